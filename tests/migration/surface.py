"""The public names, one to a line."""

import dataclasses
import inspect

import click

import fitd
import fitd.client
from fitd.jobs.counters import COUNTERS, HISTOGRAMS
from fitd.models.builtin import BUILTINS
from fitd.values.codes import Doubt, Stop
from fitd.wire.errors import REASONS
from fitd_cli.main import main


def _python(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        yield from (f"python {name}({argument})" for argument in inspect.signature(value).parameters)
    elif inspect.isclass(value):
        if dataclasses.is_dataclass(value):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(value))
        elif "__init__" in vars(value):
            yield from _python(f"{name}.__init__", value.__init__)
        for member, item in (pair for base in value.__mro__[:-1] for pair in vars(base).items()):
            if not member.startswith("_"):
                yield from _python(f"{name}.{member}", item)


def _flags(words, command):
    yield f"command {words}"
    yield from (f"command {words} {name}" for flag in command.params for name in flag.opts if name.startswith("-"))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from _flags(f"{words} {name}", command.get_command(None, name))


def public_names():
    names = {*_flags("fitd", main)}
    for module in fitd, fitd.client:
        names.update(*(_python(f"{module.__name__}.{name}", getattr(module, name)) for name in module.__all__))
    names |= {f"metric {name}" for name in (*COUNTERS, *HISTOGRAMS)} | {f"reason {name}" for name in REASONS}
    names |= {f"code {kind.__name__}.{code.name} {code.value}" for kind in (Stop, Doubt) for code in kind}
    return names | {f"model {name}({', '.join(model.parameters)})" for name, model in BUILTINS.items()}
