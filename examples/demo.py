"""Starts the service, fits example 1 of Gavin's paper over gRPC, prints the report and stops."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fitd


def fit_example(address: str) -> None:
    t, y = np.loadtxt(Path(__file__).parent / "gavin" / "example1.csv", delimiter=",", skiprows=1, unpack=True)
    opts = [0, 100, 1e-3, 1e-3, 0.1, 0.1, 0.01, 11, 9, 1]  # as lm.m takes them
    with fitd.Client(address) as client:
        print(client.fit("gavin_1", t, y, start=[5, 2, 0.2, 10], weight=4, dp=-0.01, opts=opts))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fitd_cli", "serve", "--data-dir", folder, "--port=0", "--metrics-port=0"]
        with subprocess.Popen([*command, "--workers=1"], stdout=subprocess.PIPE, text=True) as service:
            try:
                ready = service.stdout.readline()
                print(ready, flush=True)
                if not (address := re.search(r"gRPC on (\S+),", ready)):
                    sys.exit("the service did not start")
                fit_example(address[1])
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
