"""Writes every command's flags into flags.md. Run by `make docs`."""

import inspect
import re
from collections.abc import Iterator

import click

from benchmarks.tables import DOCS, markdown, write
from fitd_cli.main import main

PAGE = DOCS / "flags.md"
Row = tuple[str, str, str, str]


def commands(group: click.Group = main, path: str = "fitd") -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if not isinstance(command, click.Group) or command.invoke_without_command:
            yield f"{path} {name}", command
        if isinstance(command, click.Group):
            yield from commands(command, f"{path} {name}")


def _escaped(text: str) -> str:
    """Leaves what is between backticks alone."""
    return re.sub(r"(`.*?`)|[*|<\[]", lambda found: found[1] or f"\\{found[0]}", " ".join(text.split()))


def _row(option: click.Option, context: click.Context) -> Row:
    value = "" if option.is_flag else option.make_metavar(context)
    default = option.default if type(option.default) in (str, int, float) else ""
    return f"`{option.opts[0]}`", _escaped(value), str(default).removesuffix(".0"), _escaped(option.help or "")


def _section(name: str, command: click.Command, seen: dict[Row, str]) -> Iterator[str]:
    context = click.Context(command)
    summary, *more = inspect.cleandoc(command.help or "").split("\n\n")
    yield f"## {name}"
    yield _escaped(summary)
    yield from (_escaped(paragraph) for paragraph in more if "\b" not in paragraph)
    yield f"```\n{' '.join([name, *command.collect_usage_pieces(context)])}\n```"
    rows = [_row(each, context) for each in command.params if isinstance(each, click.Option) and not each.hidden]
    if own := [row for row in rows if row not in seen]:
        yield markdown(("flag", "value", "default", "meaning"), own)
    for other in dict.fromkeys(seen[row] for row in rows if row in seen):
        shared = ", ".join(row[0] for row in rows if seen.get(row) == other)
        yield f"As for [{other}](#{other.replace(' ', '-')}): {shared}."
    seen |= dict.fromkeys(own, name)


def reference() -> str:
    """A flag that several commands share is described under the first."""
    seen: dict[Row, str] = {}
    return "\n\n".join(block for name, command in commands() for block in _section(name, command, seen))


if __name__ == "__main__":
    write(PAGE, "flags", reference())
