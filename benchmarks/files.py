"""Reading a clean text of 100 MB, against `pandas.read_csv`: `python -m benchmarks.files`."""

from __future__ import annotations

import gzip
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import tables

HEADER = "100 MB of text", "speed against pandas", "fitd", "pandas", "peak memory over the numbers"
_KINDS = {
    "2 columns of 6 digits": ("%.6g", ",", 2, ""),
    "4 columns of 17 digits": ("%.17g", ",", 4, ""),
    "3 columns aligned by spaces": ("%14.6e", " ", 3, r"sep=r'\s+'"),
    "2 columns, gzip": ("%.9g", ",", 2, ""),
}
# Each in a new process, with its libraries loaded first. It prints seconds, bytes of growth, and bytes of numbers.
_PROGRAM = """import sys, time, psutil, {modules}
peak = lambda: int(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1]) * 1024
path, before, began = sys.argv[1], psutil.Process().memory_info().rss, time.perf_counter()
{reading}
print(time.perf_counter() - began, peak() - before, sum(each.nbytes for each in columns))"""
_OURS = "table = fitd.tables.read_table(path); columns = [table.column(i) for i in table.numeric]"
_THEIRS = "frame = pandas.read_csv(path, {}); columns = [frame[name].values for name in frame]"


def _write(path: Path, form: str, delimiter: str, width: int) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print(*"txyz"[:width], sep=delimiter, file=file)
        values = np.c_[np.linspace(0, 50, 100_000), random.normal(0, 1, (100_000, width - 1))]
        block = "".join(delimiter.join([form] * width) % tuple(row) + "\n" for row in values.tolist())
        file.writelines([block] * round(1e8 / len(block)))


def _measured(path: Path, modules: str, reading: str) -> np.ndarray:
    command = [sys.executable, "-c", _PROGRAM.format(modules=modules, reading=reading), str(path)]
    return np.array(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(), float)


def speeds() -> Iterator[tuple[str, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (*form, keywords) in _KINDS.items():
            _write(path := Path(folder, "long.txt"), *form)  # type: ignore[arg-type]
            if "gzip" in name:
                with path.open("rb") as plain, gzip.open(path := path.with_suffix(".gz"), "wb", 1) as packed:
                    shutil.copyfileobj(plain, packed)
            readers = ("fitd.tables, pyarrow.csv", _OURS), ("pandas", _THEIRS.format(keywords))
            ours, theirs = np.min([[_measured(path, *reader) for reader in readers] for _ in range(3)], axis=0)
            times = map(tables.duration, (ours[0], theirs[0]))
            yield name, f"**{theirs[0] / ours[0]:.2f}×**", *times, f"{ours[1] / ours[2]:.1f}×"


if __name__ == "__main__":
    tables.publish({"files": tables.markdown(HEADER, speeds())})
