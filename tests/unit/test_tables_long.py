"""A long text is thinned before it is judged. It must read just as it does whole."""

import gzip
import random
import subprocess
import sys

import numpy as np
import pytest

from fitd import InvalidRequest
from fitd.errors import LimitExceeded
from fitd.tables import guessing, read_table, thinning
from fitd.tables.long_text import read_long

ROWS = 900
STYLES = {
    "commas": lambda i, a, b: f"{i},{a:.6f},{b:.3e}",
    "17 digits": lambda i, a, b: f"{i / 7!r}, {a!r}, {b * 1e-300!r}",
    "decimal commas": lambda i, a, b: f"{i};{a:.4f};{b:.2f}".replace(".", ","),
    "aligned": lambda i, a, b: f"  {i:6d} {a:12.5f}\t{b:+.4f}  ",
    "tabs around": lambda i, a, b: f"\t{i}\t{a:.5f}\t{b:.5f}\t",
    "blanks": lambda i, a, b: f"{i},{a:.4f},{b:.4f}" if i % 7 else f"{i},,NA",
    "sparse": lambda i, a, b: f"{i},{a:.4f}," + ("5" if i == 333 else ""),
    "labels": lambda i, a, b: f'"probe {i % 3}",{a:.4f},{b:.4f}',
    "stamps": lambda i, a, b: f"2024-03-{1 + i // 40:02d}T{i % 40 // 2:02d}:{i % 2 * 30:02d}:00,{a:.4f},{b:.4f}",
    "dates and times": lambda i, a, b: f"{1 + i // 40:02d}/03/2024 {i % 40 // 2:02d}:00:{i % 2:02d} {b:.4f}",
    "times alone": lambda i, a, b: f"{i % 24:02d}:00:00,{a:.4f},{b:.4f}",
    "units": lambda i, a, b: f"{i};{a:.4f} mV;{1000 * b:,.2f}",
    "thousands": lambda i, a, b: (
        f"{i};{a:.2f};{abs(1e3 * b):,.0f}".replace(",", "#").replace(".", ",").replace("#", ".")
    ),
    "fortran": lambda i, a, b: f"{i} {a:.5E} {b:.5E}".replace("E", "D"),
}
ODD_LINES = [
    "",
    "# pause",
    "Stopped at 25 °C",
    "5",
    "1,2,3,4,5",
    ",,",
    "1,ERR,2",
    "1;2,5;x",
    "7 8",
    '"open',
    "1,1.2.3,4",
]


def outcome(data, **flags):
    try:
        table = read_table(data, **flags)
    except InvalidRequest as error:
        return str(error)
    columns = []
    for index in table.numeric:
        try:
            values, faults = table.column_with_faults(index)
            columns.append((values.tobytes(), dict(faults)))
        except InvalidRequest as error:
            columns.append(str(error))
    return table.names, table.numeric, table.lines.tolist(), columns, table.notes


def lines_in(style, dice):
    return [STYLES[style](row, dice.gauss(0, 3), dice.gauss(0, 3)) for row in range(ROWS)]


@pytest.fixture
def both_ways(monkeypatch):
    def read(data, **flags):
        whole, thinned = outcome(data, **flags), []
        with monkeypatch.context() as patch:
            patch.setattr(thinning, "PIECE_BYTES", 4096)
            patch.setattr(guessing, "read_long", lambda *given: thinned.append(read_long(*given)) or thinned[0])
            assert outcome(data, **flags) == whole
        return any(thinned)

    return read


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "cp1252")])
def test_each_style(both_ways, style, ending, encoding):
    text = ending.join(["# Température", "Gain: 5", *lines_in(style, random.Random(1)), "", "End of run"])
    assert both_ways(text.encode(encoding)) == (style not in ("sparse", "times alone"))


@pytest.mark.parametrize("seed", range(120))
def test_odd_lines_anywhere_are_judged_as_in_a_short_file(both_ways, seed):
    dice = random.Random(seed)
    lines = lines_in(dice.choice(list(STYLES)), dice)
    for _ in range(dice.randint(1, 3)):
        lines.insert(dice.randrange(len(lines) + 1), dice.choice(ODD_LINES))
    both_ways("\n".join(lines).encode(), **dice.choice([{}, {}, {"block": 2}, {"skip": dice.randrange(ROWS)}]))


def test_the_longest_table_is_taken_although_it_is_thinned_most(both_ways):
    lines = [f"{row} {row % 9}" for row in range(150)] + ["Results", "t a b"]
    assert both_ways("\n".join(lines + lines_in("aligned", random.Random(1))).encode())


def measured(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("packed", [False, True])
def test_memory_stays_within_three_times_the_numbers(tmp_path, packed):
    block = "".join(f"{row / 7!r},{row * 0.1!r}\n" for row in range(20_000)).encode()
    with (gzip.open if packed else open)(tmp_path / "long", "wb", **{"compresslevel": 1} if packed else {}) as file:
        file.writelines([b"t,y\n", *[block] * 50])
    code = """import sys, tracemalloc, pyarrow.csv, fitd.tables
tracemalloc.start()
table = fitd.tables.read_table(sys.argv[1])
x, y = table.column(0), table.column(1)
print(len(y), x[-1], tracemalloc.get_traced_memory()[1])"""
    rows, last, peak = map(float, measured(code, tmp_path / "long").split())
    assert (rows, last) == (1e6, 19_999 / 7) and peak < 3 * 16 * rows


def test_a_file_that_unpacks_without_end_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "endless.gz").write_bytes(gzip.compress(b"0,0\n" * (4 << 20)) * 1000)  # 16 GiB
    code = """import sys, resource, psutil, fitd.tables
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (100 << 20),) * 2)
try: fitd.tables.read_table(sys.argv[1])
except fitd.InvalidRequest as error: print(error)"""
    assert "raise it with --max-file-mb" in measured(code, tmp_path / "endless.gz")


def test_raising_the_limit_reads_the_file():
    data = gzip.compress(b"1,2\n3,4\n" * 200_000)
    with pytest.raises(LimitExceeded, match="--max-file-mb"):
        read_table(data, max_file_mb=1)
    assert np.array_equal(read_table(data, max_file_mb=2).matrix(), np.tile([[1, 2], [3, 4]], (200_000, 1)))
