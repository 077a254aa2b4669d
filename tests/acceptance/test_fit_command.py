"""`fitd fit` gives what the library gives for the same arrays, and says where they came from."""

import csv
import io
import os
import pty
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import fitd
from fitd.display.report import as_dict, batch_as_dict
from tests.harness.command import as_json, command, complaint
from tests.harness.fits import OPTS
from tests.harness.service import FITD, MODELS

RANDOM = np.random.default_rng(0)
X = np.linspace(0, 4, 21)
A, B = (height * np.exp(-0.7 * X) + 0.5 + RANDOM.normal(0, 0.02, 21) for height in (3, 2))
ERROR, PULSE = 0.02 + X / 100, np.exp(-8 * (X - 0.8) ** 2)
COUNTS = RANDOM.poisson(np.convolve(PULSE, 300 * np.exp(-0.7 * X))[:21] + 20)
DOWN, ACROSS = np.mgrid[:9, :12]
STACK = RANDOM.poisson([80 * np.exp(-((ACROSS - at) ** 2 + (DOWN - 4) ** 2) / 6) + 5 for at in (4, 5, 7)])
MODEL = "a*exp(-k*x) + c"
DECAY = ("--model", MODEL, "--start", "k=1")
FIT = ("fit", "data.csv", *DECAY)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, names = np.c_[X, A, B, ERROR, COUNTS, PULSE], "time (s),A,B,error,counts,pulse"
    np.savetxt("data.csv", table, delimiter=",", header=names, comments="")


def edit(line, column, text):
    rows = [row.split(",") for row in Path("data.csv").read_text().splitlines()]
    rows[line - 1][column - 1] = text
    Path("data.csv").write_text("\n".join(map(",".join, rows)), "utf-8")


def numbers(found):
    return {name: value for name, value in found.items() if name not in ("source", "warnings")}


FEATURES = {
    "": {},
    "--y B --sigma error": {"y": B, "sigma": ERROR},
    "--sigma 0.02 --absolute-sigma no": {"sigma": 0.02, "absolute_sigma": False},
    "--y counts --sigma sqrt(y)": {"y": COUNTS, "sigma": np.sqrt(COUNTS)},
    "--x 2*time --y A-col3 --weight 1/error": {"x": 2 * X, "y": A - B, "weight": 1 / ERROR},
    "--bounds k=:0.6,c=0: --start a=3": {"bounds": {"k": (None, 0.6), "c": (0, None)}, "start": {"k": 0.5, "a": 3}},
    "--fixed c=0.5": {"fixed": ["c"], "start": {"k": 0.5, "c": 0.5}},
    "--tied c=a/6 --start a=1 --derived z=max(a,k)": {
        "tied": {"c": "a/6"},
        "derived": {"z": "max(a,k)"},
        "start": {"k": 0.5, "a": 1},
    },
    "--priors k=0.7:0.01 --sigma 4 --constants c=0.5": {
        "priors": {"k": (0.7, 0.01)},
        "sigma": ERROR,
        "constants": {"c": 0.5},
    },
    "--range 0.3: --exclude 1:1.5,2:2.3": {"include": (0.3, None), "exclude": [(1, 1.5), (2, 2.3)]},
    "--lines 3:10,15: --where y>0.8": {
        "x": X[(keep := np.isin(np.arange(2, 23), np.r_[3:11, 15:23]) & (A > 0.8))],
        "y": A[keep],
    },
    "--y counts --poisson --response pulse": {"y": COUNTS, "estimator": "poisson", "response": PULSE},
    "--sigma 0.02 --sigma-x error": {"sigma": 0.02, "sigma_x": ERROR},
    "--sigma 0.02 --sigma-x x=0.01": {"sigma": 0.02, "sigma_x": 0.01},
    "--bin-width 0.2 --saturation 3": {"bin_width": 0.2, "saturation": 3},
    "--y counts --response pulse --period 4.2": {"y": COUNTS, "response": PULSE, "period": 4.2},
    "--loss cauchy --loss-scale 0.03": {"loss": "cauchy", "loss_scale": 0.03},
    "--profile all --level 0.9 --curve": {"profile": True, "level": 0.9, "curve": True},
    "--options method=more,broyden=no,search=3": {"options": fitd.Options(method="more", broyden=False, search=3)},
    f"--opts {','.join(map(str, OPTS))} --dp -0.01 --weight 2500.0 --start a=2,c=1": {
        "opts": OPTS,
        "dp": -0.01,
        "weight": 2500,
        "start": {"k": 0.5, "a": 2, "c": 1},
    },
    "--imag B --start a=1+1j,c=0j": {"y": A + 1j * B, "start": {"k": 0.5, "a": 1 + 1j, "c": 0j}},
}


@pytest.mark.parametrize("flags", FEATURES)
def test_flags_mean_what_the_arguments_do(flags):
    expected = fitd.fit(**{"model": MODEL, "x": X, "y": A, "start": {"k": 0.5}} | FEATURES[flags])
    assert numbers(as_json("fit", "data.csv", "--model", MODEL, "--start", "k=0.5", *flags.split())) == numbers(
        as_dict(expected)
    )


def test_tables_come_from_files():
    np.savetxt("shape.csv", np.c_[X, np.exp(-0.7 * X)], delimiter=",")
    expected = fitd.fit("a*s(x) + c", X, A, tables={"s": (X, np.exp(-0.7 * X))})
    assert as_json("fit", "data.csv", "--model", "a*s(x) + c", "--table", "s=shape.csv")["params"] == expected.params
    assert "NAME=FILE" in complaint(*FIT, "--table", "shape.csv")
    np.save("spot.npy", np.exp(-((ACROSS - 5) ** 2 + (DOWN - 4) ** 2) / 6))
    np.save("image.npy", STACK[0])
    flags = "--image", "--table", "s=spot.npy", "--start", "u=0,v=0", "--bin-width", "1"
    found = as_json("fit", "image.npy", "--model", "a*s(x - u, y - v) + b", *flags)["params"]
    assert (found["u"], found["v"]) == pytest.approx((-1, 0), abs=0.15)


def test_a_covariance_matrix_loses_the_rows_that_the_data_lose():
    covariance = 4e-4 * 0.5 ** abs(np.subtract.outer(*[np.arange(21)] * 2))
    np.save("covariance.npy", covariance)
    expected = fitd.fit(MODEL, X[2:], A[2:], start={"k": 1}, data_covariance=covariance[2:, 2:])
    assert as_json(*FIT, "--data-covariance", "covariance.npy", "--lines", "4:")["stderr"] == expected.stderr


@pytest.mark.parametrize(
    "cell, flags", [("", ""), ("0", "--lines 6:"), ("0", "--where index>3"), ("OVER", "--range 0.7:")]
)
def test_a_row_that_is_left_out_stays_in_the_convolution(cell, flags):
    expected = fitd.fit(MODEL, X, COUNTS, start={"k": 1}, response=PULSE, include=(0.7, None))
    for line in range(2, 6):
        edit(line, 5, cell)
    arguments = *FIT, "--y", "counts", "--response", "pulse", *flags.split()
    assert as_json(*arguments)["params"] == pytest.approx(expected.params)
    assert as_json(*arguments, "--batch", "columns")["params"]["k"] == pytest.approx([expected.params["k"]], rel=1e-4)


def test_one_of_two_curves_in_a_file_is_convolved_alone():
    np.savetxt("two.txt", np.r_[np.c_[X, COUNTS[::-1], PULSE[::-1]], np.c_[X, COUNTS, PULSE]])
    expected = fitd.fit(MODEL, X, COUNTS, start={"k": 1}, response=PULSE)
    assert as_json("fit", "two.txt", *DECAY, "--response", 3, "--lines", "22:")["params"] == expected.params


def test_variables_are_named_by_columns_by_flags_or_by_order():
    expected = fitd.fit("p*u + q*v", {"u": X, "v": B}, A).params
    assert as_json("fit", "data.csv", "--model", "p*time + q*B", "--y", "A")["params"] == expected
    assert as_json("fit", "data.csv", "--model", "p*u + q*v", "--x", "u=1,v=B")["params"] == expected
    assert as_json("fit", "data.csv", "--model", "p*x1 + q*x2", "--x", "1", "--x", "3")["params"] == expected


def test_variables_standard_input_and_python_models_serve_too():
    variables = {
        "FITD_MODEL": "py_decay",
        "FITD_START": "a = 1, k = 1",
        "FITD_Y": "A - 0.5",
        "FITD_MODELS": str(MODELS),
    }
    found = as_json("fit", "-", input=Path("data.csv").read_bytes(), env=variables)
    assert found["params"]["k"] == pytest.approx(0.7, abs=0.02)


def test_the_report_accounts_for_every_row():
    edit(5, 2, "")
    edit(6, 3, "")  # not used
    edit(9, 2, "40")
    flags = "--range", ":3.5", "--loss", "cauchy", "--loss-scale", "0.2"
    report = command(*FIT, *flags).stdout
    assert "x = column 1 (time (s)); y = column 2 (A)" in report
    assert "Rows: 17 of 21, on lines 2-4 and 6-19" in report
    assert "blank or NaN cell: 1, on line 5" in report and "--range: 3, on lines 20-22" in report
    assert "outliers: line 9\n" in report
    found = as_json(*FIT, *flags)
    assert found["n_points"] == found["source"]["rows"] == 17
    assert [part["lines"] for part in found["source"]["left_out"]] == [[[5, 5]], [[20, 22]]]
    assert "on line 5" in command(*FIT, "--csv").stderr


def test_the_librarys_rows_become_the_files_lines():
    edit(3, 2, "")
    edit(7, 4, "0")
    assert "sigma is 0 in line 7; for counts, use --poisson" in complaint(*FIT, "--sigma", "error")
    assert "data set 2: sigma is 0 in line 7" in complaint(*FIT, "--y", "A,B", "--sigma", "0.1,error", "--shared", "k")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--y conts", "did you mean 'counts'"),
        ("--y 9", "no column '9'"),
        ("--y log(Q)", "no column 'Q'"),
        ("--y log(A-1)", "y is NaN in lines"),
        ("--y __import__('os')", "no strings"),
        ("--sigma 2", "write 2.0"),
        ("--sigma 50", "write 50.0"),
        ("--start a", "NAME=NUMBER"),
        ("--start k=2", "twice"),
        ("--start z=2", "'z'"),
        ("--bounds k=1", "LOW:HIGH"),
        ("--range 9:10", "no row is left"),
        ("--range 3:1", "low end first"),
        ("--range q=1:2", "name of a variable"),
        ("--where A", "comparison"),
        ("--y A,B --imag 4", "one for each"),
        ("--y A,B --shared z", "not a parameter"),
        ("--options serch=5", "'search'"),
        ("--options search=many", "integer"),
        ("--model gausian --start center=1", "gaussian"),
        ("--model a*x^2", "**"),
        ("--image", "two variables"),
        ("--poison", "--poisson"),
        ("--json --csv", "choose one"),
        ("--output absent/out.csv", "no folder"),
        ("--output data.csv", "also read"),
        ("--plot fit.doc", ".png"),
        ("--surface a,k", "--plot"),
        ("--output out.xlsx", ".csv"),
        ("--fixed a=3 c=0.5", "with commas"),
        ("--sigma 5%", "0.05*abs(y)"),
        ("--level 95", "--level is"),
    ],
)
def test_a_mistake_gets_one_line(flags, words):
    assert words in complaint(*FIT, *flags.split())


def test_a_name_with_two_meanings_is_refused():
    edit(1, 3, "y")
    assert "could be" in complaint(*FIT, "--y", "counts", "--sigma", "sqrt(y)")


def test_a_fit_that_stops_early_is_printed_and_has_its_own_code():
    assert as_json(*FIT, "--options", "max_iterations=1", code=3)["converged"] is False


def test_a_bad_file_or_column_does_not_stop_the_rest():
    edit(4, 3, "inf")
    found = as_json("fit", "absent.csv", "data.csv", *DECAY, "--y", "B,A", code=2)
    assert [("error" in each, each["source"]["file"]) for each in found] == [
        (True, "absent.csv"),
        (True, "data.csv"),
        (False, "data.csv"),
    ]
    assert found[2]["params"] == fitd.fit(MODEL, X, A, start={"k": 1}).params


def test_a_global_fit_numbers_what_is_not_shared():
    parts = [fitd.data_set(MODEL, X, y, rename={"a": f"a_{n}", "c": f"c_{n}"}) for n, y in ((1, A), (2, B))]
    derived = {"z_1": "a_1/k", "z_2": "a_2/k"}
    expected = fitd.fit(parts, start={"k": 1, "c_1": 0.5, "c_2": 0.4}, fixed=["c_1", "c_2"], derived=derived)
    found = as_json(*FIT, "--y", "A:B", "--shared", "k", "--fixed", "c=0.5", "--start", "c_2=0.4", "--derived", "z=a/k")
    assert numbers(found) == numbers(as_dict(expected))


def test_a_batch_comes_from_columns_or_rows():
    expected = batch_as_dict(fitd.fit_batch(MODEL, X, np.array([A, B]), start={"k": 1}))
    np.savetxt("rows.txt", [X, A, B])
    assert numbers(as_json(*FIT, "--y", "2:3", "--batch", "columns")) == numbers(expected)
    assert numbers(as_json("fit", "rows.txt", *DECAY, "--batch", "rows", "--x", "1")) == numbers(expected)
    edit(5, 3, "")
    found = as_json(*FIT, "--y", "2:3", "--batch", "columns")
    assert found["dof"] == [18, 17] and "line 5" in found["source"]["notes"][-1]


def test_each_fit_of_a_batch_may_have_its_own_x():
    x, y = np.array([X, 2 * X + 0.1]), np.array([A, B])
    expected = numbers(batch_as_dict(fitd.fit_batch(MODEL, x, y, start={"k": 1})))
    for name, table in {"x.txt": x, "y.txt": y, "pairs.txt": np.c_[x[0], y[0], x[1], y[1]]}.items():
        np.savetxt(name, table)
    np.savez("both.npz", times=x, counts=y)
    pairs = "fit", "pairs.txt", *DECAY, "--batch", "columns", "--y", "2,4"
    assert numbers(as_json("fit", "y.txt", *DECAY, "--batch", "rows", "--x-from", "x.txt", "--workers", 2)) == expected
    assert (
        numbers(as_json("fit", "both.npz", *DECAY, "--batch", "rows", "--dataset", "counts", "--x-dataset", "times"))
        == expected
    )
    assert numbers(as_json(*pairs, "--x", "1,3")) == expected
    assert as_json(*pairs, "--x", "1,3", "--range", "0:4")["dof"] == [18, 7]
    assert "one for each" in complaint(*pairs, "--x", "1,3,1")
    assert "the shape (21, 4)" in complaint("fit", "y.txt", *DECAY, "--batch", "rows", "--x-from", "pairs.txt")
    assert "--batch rows" in complaint(*FIT, "--x-from", "x.txt")


def test_an_image_and_a_stack_have_x_across():
    np.savetxt("image.txt", STACK[2], "%d")
    np.save("stack.npy", STACK)
    spot = "--model", "gaussian_2d + constant", "--image", "--poisson"
    one, many = as_json("fit", "image.txt", *spot)["params"], as_json("fit", "stack.npy", *spot)["params"]
    assert (one["centerx"], one["centery"]) == pytest.approx((7, 4), abs=0.2)
    assert many["centerx"] == pytest.approx([4, 5, 7], abs=0.2)
    assert "--image" in complaint("fit", "stack.npy", *DECAY)


def test_in_csv_text_is_no_formula_and_numbers_are_numbers():
    Path("data.csv").rename("=1+1;=2.csv")
    command("fit", "=1+1;=2.csv", "@absent", *DECAY, "--y", "-A", "--output", "out.csv", code=2)
    text = Path("out.csv").read_text()
    good, bad = csv.DictReader(io.StringIO(text))
    assert (good["file"], good["y"], bad["file"]) == ("'=1+1;=2.csv", "'-A", "'@absent")
    assert '"\'=1+1;=2.csv"' in text and "cannot read" in bad["error"]
    assert float(good["a"]) == fitd.fit(MODEL, X, -A, start={"k": 1}).params["a"] < 0


def test_each_fit_gets_a_picture():
    command(*FIT, "--y", "A,B", "--plot", "fit.svg")
    assert sorted(path.name for path in Path().glob("*.svg")) == ["fit-data-2.svg", "fit-data-3.svg"]
    failed = command(*FIT, "--plot", "fit.png", "--surface", "a,nothing", code=2)
    assert "Converged" in failed.stdout and "nothing" in failed.stderr


def test_every_solver_option_is_listed():
    listed = command("fit", "--options", "help").stdout
    assert all(f"{option.name}=" in listed for option in fields(fitd.Options))


def test_help_loads_no_numpy():
    code = "import sys, fitd_cli.main as m; [m.main.get_command(None, n) for n in m._COMMANDS]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "grpc", "rich"} & set(loaded)


def test_an_ascii_terminal_gets_words_for_symbols():
    assert "chi^2 = " in command(*FIT, charset="ascii").stdout


def test_a_closed_pipe_ends_it_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        done = subprocess.run([*FITD, "models"], stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_terminal_sees_progress_and_an_interrupt_is_no_traceback():
    endless = "--model", "a*sin(k*x) + c", "--start", "k=1", "--options", "search=1000"
    ours, theirs = pty.openpty()
    arguments = [*FITD, "fit", *["data.csv"] * 5000, *endless, "--output", "out.txt"]
    with (
        subprocess.Popen(arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process,
        open(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        try:
            seen = b""
            while b"%" not in seen:
                seen += screen.read(4096)
            process.send_signal(signal.SIGINT)
            while b"Interrupted" not in seen:
                seen += screen.read(4096)
            assert process.wait(60) == 130 and b"Traceback" not in seen
        finally:
            process.kill()
