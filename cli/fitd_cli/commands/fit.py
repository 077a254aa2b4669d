"""`fitd fit`."""

from __future__ import annotations

from typing import Any

import click

from fitd_cli.fitting.flags import MODELS_FLAG, fit_flags
from fitd_cli.flags import SectionedCommand, section
from fitd_cli.output.flags import output_flags
from fitd_cli.remote import connected_if_asked, optional_connection_flags

_WORKERS = "Threads for a batch that is fitted here. By default one for each core."
_EXITS = """Exit codes: 0 converged, 1 failed, 2 bad input, 3 not converged, 4 service unreachable, 5 access denied."""


@click.command(cls=SectionedCommand, epilog=_EXITS)
@fit_flags
@section("The model", MODELS_FLAG)
@section("The method", ("--workers", {"type": click.IntRange(1), "metavar": "N", "help": _WORKERS}))
@output_flags
@optional_connection_flags
def fit(files: tuple[str, ...], **values: Any) -> None:
    """Fit a model to each FILE: a table, an instrument's own file, or - for standard input. See `fitd inspect`.

    \b
    fitd fit decay.csv --model "a*exp(-x/tau) + c" --start tau=2 --plot decay.png
    fitd fit raman.txt --model "lorentzian + linear" --x shift --y counts --range 450:590
    fitd fit scans/*.dat --model "exponential + constant" --poisson --output results.csv
    fitd fit cell.z --model "R0 + R1/(1 + 2j*pi*x*R1*C)" --start R1=400,C=1e-5 --y 5 --imag 6
    fitd fit runs.csv --model "a*exp(-x/tau)" --start tau=2 --y 2:5 --shared tau
    """
    from fitd_cli.fitting.run import fit_all
    from fitd_cli.output.results import Output

    with Output(values, files) as output, connected_if_asked(values) as client:
        fit_all(files, values, client, output)
    click.get_current_context().exit(output.code)
