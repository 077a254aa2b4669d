"""`fitd fit` on tables with text among the numbers, row numbers and empty columns."""

from pathlib import Path

import pytest

from tests.harness.command import as_json, command, complaint

FIT = ("fit", "data.csv", "--model", "a*x + b")
ROWS = [f"{x},{2 * x + 1},{3 * x}" for x in range(1, 8)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*lines):
    Path("data.csv").write_text("\n".join(lines))


def test_a_clean_file_gets_no_note():
    write("# run 3", "t,u,v", *ROWS)
    assert "Note" not in command(*FIT).stdout


@pytest.mark.parametrize(
    "flags, reason",
    [
        ("--lines 3:", "outside --lines"),
        ("--lines 3-9", "outside --lines"),
        ("--range 1:", "outside --range"),
        ("--exclude :0.5", "by --exclude"),
        ("--where t>0", "by --where"),
    ],
)
def test_text_in_a_row_that_is_not_wanted_does_no_harm(flags, reason):
    write("t,u,v", "0,OVER,0", *ROWS)
    found = as_json(*FIT, *flags.split())
    assert found["params"] == pytest.approx({"a": 2, "b": 1})
    assert found["source"]["left_out"] == [{"reason": reason, "rows": 1, "lines": [[2, 2]]}]
    assert as_json(*FIT, *flags.split(), "--batch", "columns")["params"]["a"] == pytest.approx([2, 3])


@pytest.mark.parametrize(
    "flags", ["", "--range :5", "--where y>0", "--x u --y v --range 3:", "--batch columns", "--y v --sigma u"]
)
def test_text_in_a_row_that_may_be_wanted_is_refused(flags):
    write("t,u,v", "0,OVER,0", *ROWS)
    assert "line 2, column 2 (u): 'OVER' is not a number" in complaint(*FIT, *flags.split())


def test_row_numbers_are_not_taken_for_x():
    write(",u,v", *ROWS)
    assert "give --x 2 for column 2 (u)" in complaint(*FIT)
    assert as_json(*FIT, "--x", 2)["params"] == pytest.approx({"a": 1.5, "b": -1.5})
    assert as_json(*FIT, "--y", "2:", "--batch", "columns")["params"]["a"] == pytest.approx([2, 3])


def test_a_column_without_numbers_is_named():
    write("t,u,v", *(f"{x},#DIV/0!,{3 * x}" for x in range(5)))
    assert "column 2 (u), without numbers" in as_json(*FIT)["source"]["notes"][0]
    write("t,u", *(f"{x}," for x in range(5)))
    assert "column 2 (u), without numbers" in complaint(*FIT)


def test_text_among_times_can_be_left_out():
    write("t,u", "10:00:00,1", "10:00:01,3", "reset,0", "10:00:03,7", "10:00:04,9")
    assert "line 4, column 1 (t): 'reset'" in complaint(*FIT)
    assert as_json(*FIT, "--where", "line != 4")["params"] == pytest.approx({"a": 2, "b": 1})
