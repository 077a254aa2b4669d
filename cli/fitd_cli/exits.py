"""How the command ends: an exit code, and one line for whatever went wrong."""

from __future__ import annotations

import os
import sys
from enum import IntEnum

import click

from fitd.errors import FitdError, InvalidRequest
from fitd_cli.syntax import blaming_flag
from fitd_cli.terminal import tell


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    BAD_INPUT = 2  # as click has it
    NOT_CONVERGED = 3
    UNREACHABLE = 4
    DENIED = 5
    NOT_FINISHED = 6
    INTERRUPTED = 130  # as a shell reports SIGINT and SIGPIPE
    CLOSED_PIPE = 141


def code_of(error: BaseException) -> Exit:
    if isinstance(error, InvalidRequest | click.UsageError):
        return Exit.BAD_INPUT
    if wire := sys.modules.get("fitd.wire.errors"):  # none of its errors can exist before it is loaded
        if isinstance(error, wire.ServiceUnavailable | wire.ServiceBusy):
            return Exit.UNREACHABLE
        if isinstance(error, wire.AccessDenied):
            return Exit.DENIED
        if isinstance(error, wire.JobNotFound):
            return Exit.BAD_INPUT
    return Exit.FAILED


def stops_all(error: BaseException) -> bool:
    """Whether the other files or jobs of the command would fare no better."""
    return code_of(error) in (Exit.UNREACHABLE, Exit.DENIED)


def complain(message: object) -> None:
    line = " ".join(str(message).split("\n"))
    tell("Error: " + line.replace(", sent as the header `authorization: Bearer TOKEN`", "; give --token or FITD_TOKEN"))


def explain(error: BaseException) -> Exit:
    """Say what ended the command."""
    if isinstance(error, BrokenPipeError):
        return Exit.CLOSED_PIPE
    if isinstance(error, KeyboardInterrupt | click.Abort):
        tell(" ".join(["Interrupted.", *getattr(error, "__notes__", ())]))
        return Exit.INTERRUPTED
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        error.show()
    elif isinstance(error, click.UsageError) and error.ctx:
        complain(f"{error.format_message()} (see `{error.ctx.command_path} --help`)")
    elif isinstance(error, click.ClickException):
        complain(error.format_message())
    elif isinstance(error, FitdError):
        complain(blaming_flag(str(error)))
    elif os.environ.get("FITD_TRACEBACK"):
        raise error
    elif isinstance(error, OSError):
        complain(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error)
    elif isinstance(error, MemoryError):
        complain("out of memory")
    else:
        complain(f"a fault in fitd, {type(error).__name__}: {error}; FITD_TRACEBACK=1 shows where")
    return code_of(error)
