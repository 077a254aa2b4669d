"""docs/flags.md is true to the commands."""

import click

from docs.flags_page import PAGE, commands, reference


def test_the_list_of_flags_is_current():
    assert f"<!-- flags -->\n\n{reference()}\n\n<!-- /flags -->" in PAGE.read_text("utf-8"), "run `make docs`"


def test_each_command_has_its_flags_in_its_own_section():
    sections = dict(section.split("\n", 1) for section in PAGE.read_text("utf-8").split("\n## ")[1:])
    flags = [(name, p.opts[0]) for name, each in commands() for p in each.params if isinstance(p, click.Option)]
    assert ("fitd token create", "--valid-days") in flags
    assert [(name, flag) for name, flag in flags if f"`{flag}`" not in sections[name]] == []
