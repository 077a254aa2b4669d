"""Runs the `fitd` command as an operator would, on loopback, and sees that nothing outlives it."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import grpc
import psutil
from prometheus_client.parser import text_string_to_metric_families

import fitd
from fitd.v1.service_pb2_grpc import FitServiceStub

FITD = (sys.executable, "-m", "fitd_cli")
MODELS = Path(__file__).with_name("models.py")
FREE_PORTS = ("--port=0", "--metrics-port=0")


def wait_for(condition, seconds=90):
    """The first true value of `condition()`. The time only bounds a hang."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Service:
    """A running `fitd serve`, `fitd server` or `fitd worker`."""

    def __init__(self, folder, *arguments, command=FITD):
        self.signals = folder / "signals"
        self.signals.mkdir(parents=True, exist_ok=True)
        self._log = folder / f"{arguments[0]}.log"
        environment = os.environ | {"TEST_SIGNALS": str(self.signals)}
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [*command, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log, text=True
            )
        self.client = self.channel = None

    def __enter__(self):
        try:
            ready = self.process.stdout.readline()
            assert ready.startswith("fitd is ready"), self._log.read_text()
        except BaseException:
            self.process.kill()
            raise
        if found := re.search(r"gRPC on (\S+), metrics on ([^\s,]+)", ready):
            self.address, self.metrics_url = found.groups()
            self.client, self.channel = fitd.Client(self.address), grpc.insecure_channel(self.address)
            self.stub = FitServiceStub(self.channel)
        return self

    def __exit__(self, *_):
        if self.client:
            self.client.close()
            self.channel.close()
        try:
            self.stop()
        finally:
            self.process.kill()
            self.process.stdout.close()
            print(self._log.read_text()[-5000:])

    def stop(self, number=signal.SIGTERM):
        if self.process.poll() is None:
            parts = self.parts()
            self.process.send_signal(number)
            self.process.wait(60)
            wait_for(lambda: all(map(has_ended, parts)))
        return self.process.returncode

    def parts(self, name=""):
        """The living processes of one kind: broker, server or worker."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                words = child.cmdline()
                if not name or name in words or (name == "broker" and child.name() == "valkey-server"):
                    found.append(child)
        return found

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.metrics_url) as page:
            families = text_string_to_metric_families(page.read().decode())
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def logs(self):
        return [json.loads(line) for line in self._log.read_text().splitlines() if line.startswith("{")]

    @contextmanager
    def signal(self, name):
        """Set a file that the test models look at."""
        (self.signals / name).touch()
        try:
            yield
        finally:
            (self.signals / name).unlink(missing_ok=True)

    @contextmanager
    def occupied(self):
        """Keep the one worker inside a model, and yield that job."""
        (self.signals / "at_gate").unlink(missing_ok=True)
        with self.signal("gate"):
            job = self.client.submit("gated", [0, 1, 2, 3], [2, 1.1, 0.5, 0.3], start=[1, 1])
            wait_for((self.signals / "at_gate").exists)
            yield job


def serve(folder, *flags, **keywords):
    flags = ("--data-dir", str(folder / "data"), "--workers=1", f"--models={MODELS}", *FREE_PORTS, *flags)
    return Service(folder, "serve", *flags, **keywords)
