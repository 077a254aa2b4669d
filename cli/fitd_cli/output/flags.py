"""The flags that say where results go, and in what form."""

from __future__ import annotations

from fitd_cli.flags import section

output_flags = section(
    "Output",
    ("--json", {"is_flag": True, "help": "Print strict JSON: an object for one fit, and a list for several."}),
    ("--csv", {"is_flag": True, "help": "Print a row for each fit."}),
    ("--output", {"metavar": "FILE", "help": "Write there. The endings .json and .csv choose the form."}),
    ("--plot", {"metavar": "FILE", "help": "Draw the fit, as .png, .svg or .pdf."}),
    ("--surface", {"metavar": "a,b", "help": "Add χ² over these two parameters to the plot."}),
)
