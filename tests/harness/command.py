"""Runs the `fitd` command in this process."""

import json

from click.testing import CliRunner

from fitd_cli.main import main


def command(*arguments, code=0, charset="utf-8", **keywords):
    outcome = CliRunner(charset).invoke(
        main,
        list(map(str, arguments)),
        env={"FITD_TRACEBACK": "1"} | keywords.pop("env", {}),
        catch_exceptions=False,
        **keywords,
    )
    assert outcome.exit_code == code, outcome.output
    return outcome


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def as_json(*arguments, **keywords):
    return json.loads(command(*arguments, "--json", **keywords).stdout, parse_constant=_refuse)


def complaint(*arguments, code=2, **keywords):
    """The one line that a mistake gets."""
    (line,) = command(*arguments, code=code, **keywords).stderr.splitlines()
    assert line.startswith("Error: ")
    return line


def pairs(values):
    return ",".join(f"{name}={value!r}" for name, value in dict(values).items())
