"""The flags that describe a fit, which `fitd fit` and `fitd submit` share."""

from __future__ import annotations

from typing import Any

import click

from fitd_cli.flags import section
from fitd_cli.syntax import repeatable
from fitd_cli.terminal import aligned, show

READER_FLAGS = (
    "delimiter",
    "decimal",
    "encoding",
    "skip",
    "sheet",
    "dataset",
    "date_order",
    "block",
    "scan",
    "clock",
    "max_file_mb",
)
MODELS_FLAG = (
    "--models",
    {"multiple": True, "metavar": "FILE.py", "type": click.Path(), "help": "Load Python models."},
)


def _switch(help: str) -> dict[str, Any]:
    return {"is_flag": True, "help": help}


def _list_options(context: click.Context, _: click.Parameter, texts: tuple[str, ...]) -> tuple[str, ...]:
    if "help" in texts:
        from dataclasses import fields

        from fitd.values.options import Options

        forms, rows = {bool: "true|false", int: "N", float: "NUMBER", str: "NAME"}, []
        for option in fields(Options):
            rules = option.metadata
            choices = f" One of {', '.join(rules['choices'])}." if rules["choices"] else ""
            rows.append((f"{option.name}={forms[rules['type']]}", rules["help"] + choices))
        show(aligned(rows))
        context.exit()
    return texts


TABLE_FLAG = (
    "--table",
    repeatable("NAME=FILE", "A measured shape to call as NAME(x): two columns. A wider matrix is NAME(column, row)."),
)
_MODEL = section(
    "The model",
    ("--model", {"required": True, "metavar": "M", "help": 'A formula, "a*exp(-x/tau)", or names from `fitd models`.'}),
    ("--start", repeatable("a=1,b=2", "Where parameters start. Those left out are guessed.")),
    ("--bounds", repeatable("a=LOW:HIGH", "Keep a parameter within these. An end may be left out: tau=0:")),
    ("--fixed", repeatable("a,b=2", "Hold parameters at their start, or at a value.")),
    ("--tied", repeatable("b=FORMULA", "Make a parameter follow from others.")),
    ("--priors", repeatable("a=MEAN:SD", "Gaussian priors. They need --sigma, or --absolute-sigma no.")),
    ("--constants", repeatable("T=293", "Values for names in the model that are not parameters.")),
    TABLE_FLAG,
    ("--derived", repeatable("z=FORMULA", "Also report this, with its propagated error.")),
)
_COLUMNS = section(
    "Columns (COL is a name, a number from 1, or a formula such as sqrt(y) or col2/col3)",
    (
        "--x",
        repeatable("COL", "x; by default the first numeric column. Several variables: u=COL,v=COL. Or one for each y."),
    ),
    ("--y", repeatable("COL", "y; by default the next. Several, as 2,4 or 2:5 or 2:, get a fit each.")),
    ("--imag", repeatable("COL", "The imaginary part of y.")),
    ("--sigma", repeatable("COL", "The standard deviation of y. A number with a point, 0.5 or 2.0, is its value.")),
    ("--weight", repeatable("COL", "In place of --sigma, 1/σ².")),
    ("--data-covariance", {"metavar": "FILE", "help": "In place of --sigma, the covariance matrix of y."}),
    ("--response", {"metavar": "COL", "help": "The instrument's response, to convolve the model with."}),
    ("--sigma-x", repeatable("COL", "The standard deviation of x, or its value. Several variables: u=COL,v=COL.")),
    ("--bin-width", repeatable("COL", "y is a mean over a bin this wide. For pixels, 1.0.")),
    ("--saturation", {"type": float, "metavar": "NUMBER", "help": "A y at this level is only a lower limit."}),
    ("--period", {"type": float, "metavar": "NUMBER", "help": "With --response, the time between pulses."}),
)
_ROWS = section(
    "Rows",
    ("--range", repeatable("LOW:HIGH", "Fit only where x is within this. Name one of several variables: u=0:5.")),
    ("--exclude", repeatable("LOW:HIGH", "Leave out where x is within this.")),
    ("--where", {"metavar": "CONDITION", "help": 'Use only rows that meet it: "y > 0 and col4 == 1".'}),
    ("--lines", repeatable("FIRST:LAST", "Use only these lines of the file.")),
)
_SHAPE = section(
    "Images and many fits",
    ("--image", _switch("The matrix is an image: x counts its columns and y its rows, from 0. A stack is a batch.")),
    ("--batch", {"type": click.Choice(["columns", "rows"]), "help": "Fit each column, or each row, as one batch."}),
    ("--x-from", {"metavar": "FILE", "help": "With --batch rows: a matrix like the data, with each fit's own x."}),
    ("--x-dataset", {"metavar": "NAME", "help": "The array that holds it, in that file or in the data's."}),
    ("--chain", _switch("In a batch, start each fit from the one before.")),
    ("--shared", repeatable("a,b|all", "Make one global fit of all files and y columns, with these in common.")),
)
_METHOD = section(
    "The method",
    ("--poisson", _switch("y holds counts: maximise the Poisson likelihood.")),
    ("--loss", {"metavar": "NAME", "help": "Play down outliers: huber, soft_l1 or cauchy."}),
    ("--loss-scale", {"type": float, "metavar": "NUMBER", "help": "The weighted residual at which the loss sets in."}),
    (
        "--absolute-sigma",
        {"type": bool, "is_flag": False, "flag_value": "yes", "metavar": "[yes|no]"}
        | {"help": "With no, errors are scaled by χ²/dof. By default yes if sigma is given."},
    ),
    ("--profile", repeatable("a,b|all", "Give profile-likelihood intervals for these.")),
    ("--level", {"type": float, "metavar": "P", "help": "What intervals and bands cover, such as 0.95."}),
    ("--curve", _switch("Add the fitted curve and its errors to the result.")),
    ("--covariance", _switch("Add each fit's covariance matrix to a batch's result.")),
    (
        "--options",
        repeatable("NAME=VALUE", "Solver options, such as search=50. `--options help` lists them.")
        | {"is_eager": True, "callback": _list_options},
    ),
    ("--opts", repeatable("N,N,...", "Gavin's method, with the opts vector of lm.m.")),
    ("--dp", repeatable("N,N,...", "Its difference steps: one for all, a list, or a=N,b=N.")),
)
FILE_FLAGS = section(
    "Reading the file (only where fitd cannot tell)",
    ("--delimiter", {"metavar": "TEXT", "help": "What separates cells: a character, tab or space."}),
    ("--decimal", {"metavar": ".|,", "help": "The decimal mark."}),
    ("--encoding", {"metavar": "NAME", "help": "Such as cp1252."}),
    ("--skip", {"type": click.IntRange(0), "metavar": "N", "help": "Pass over the first N lines."}),
    ("--block", {"type": click.IntRange(1), "metavar": "N", "help": "Which of several tables in the file, from 1."}),
    ("--date-order", {"metavar": "ORDER", "help": "dmy, mdy or ymd."}),
    ("--sheet", {"metavar": "NAME", "help": "The sheet of a workbook."}),
    (
        "--dataset",
        {"metavar": "NAME", "help": "The group, array, page, table or extension, as `fitd inspect` lists it."},
    ),
    ("--scan", {"metavar": "N", "help": "The scan of a SPEC file; N.2 is the second with that number."}),
    ("--clock", {"metavar": "m:s|h:m", "help": "What a time such as 0:30 means."}),
    (
        "--max-file-mb",
        {"type": click.IntRange(1), "metavar": "N", "help": "Unpack or load up to so many MiB; 2,048 by default."},
    ),
)


def fit_flags(command: Any) -> Any:
    for flags in FILE_FLAGS, _METHOD, _SHAPE, _ROWS, _COLUMNS, _MODEL:
        command = flags(command)
    return click.argument("files", nargs=-1, required=True, metavar="FILE...")(command)
