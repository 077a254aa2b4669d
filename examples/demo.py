"""Starts the service, fits example 1 of Gavin's paper over gRPC, prints the report, stores a few more jobs and stops.

The jobs stay in the folder that is given, by default demo-data. Each run replaces those of the run before.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

import fitd

DEMO = {"source": "demo"}
PEAK = "gaussian + constant"
X = np.linspace(-5, 5, 120)


def fit_example(client: fitd.Client) -> None:
    t, y = np.loadtxt(Path(__file__).parent / "gavin" / "example1.csv", delimiter=",", skiprows=1, unpack=True)
    opts = [0, 100, 1e-3, 1e-3, 0.1, 0.1, 0.01, 11, 9, 1]  # as lm.m takes them
    labels = DEMO | {"sample": "gavin-1"}
    print(client.fit("gavin_1", t, y, start=[5, 2, 0.2, 10], weight=4, dp=-0.01, opts=opts, labels=labels))


def store_showcase(client: fitd.Client) -> None:
    random = np.random.default_rng(0)

    def peak(center: float, height: float = 10) -> np.ndarray:
        return height * np.exp(-((X - center) ** 2) / 0.8) + 1 + random.normal(0, 0.2, len(X))

    for step in range(12):
        labels = DEMO | {"series": "warm-up", "kelvin": str(280 + 5 * step)}
        client.fit(PEAK, X, peak(0.02 * step), sigma=0.2, labels=labels)

    # The beam misses the sample in the last rows.
    rows = [peak(np.sin(row / 60), 10 * (row < 385)) for row in range(400)]
    client.fit_batch(PEAK, X, np.array(rows), sigma=0.2, labels=DEMO | {"sample": "line-map"})

    client.fit(PEAK, X, peak(-0.6) + peak(1.1, 4), sigma=0.3, labels=DEMO | {"sample": "two-peaks"})

    scan = client.live(PEAK, sigma=0.2, labels=DEMO | {"scan": "alignment"})
    for x, y in zip(np.split(X, 12), np.split(peak(0.7), 12), strict=True):
        scan.append(x, y)
    scan.finish()


def main(folder: str = "demo-data") -> None:
    command = [sys.executable, "-m", "fitd_cli", "serve", "--data-dir", folder, "--port=0", "--metrics-port=0"]
    with subprocess.Popen([*command, "--workers=1"], stdout=subprocess.PIPE, text=True) as service:
        try:
            ready = service.stdout.readline()
            print(ready, flush=True)
            if not (address := re.search(r"gRPC on (\S+),", ready)):
                sys.exit("the service did not start")
            with fitd.Client(address[1]) as client:
                for job in list(client.jobs(labels=DEMO)):
                    client.job(job.id).delete()
                store_showcase(client)
                fit_example(client)
        finally:
            service.terminate()
    program = os.path.relpath(Path(sys.executable).with_name("fitd"))
    print("\nTo see this fit and a few more, run this and open http://localhost:8080/\n")
    print("   ", shlex.join([program, "serve", "--data-dir", folder, "--web-port", "8080"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
