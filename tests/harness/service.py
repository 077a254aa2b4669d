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
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from prometheus_client.parser import text_string_to_metric_families

import fitd
from fitd.v1.service_pb2_grpc import FitServiceStub
from tests.harness.fits import traced

FITD = (sys.executable, "-m", "fitd_cli")
MODELS = Path(__file__).with_name("models.py")
FREE_PORTS = ("--port=0", "--metrics-port=0")
RECOVERY_SECONDS = 20  # the promised 10 s, after the 10 s of a lost worker's lease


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


def kill_tree(parent):
    """SIGKILL a process and all below it. It is stopped first, so that it can neither fork nor clear up."""
    parent.suspend()
    family = [*parent.children(recursive=True), parent]
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: all(map(has_ended, family)))


class Service:
    """A running `fitd serve`, `fitd server` or `fitd worker`."""

    def __init__(self, folder, *arguments, command=FITD, environment=os.environ):
        self.signals = folder / "signals"
        self.signals.mkdir(parents=True, exist_ok=True)
        self._log = folder / f"{arguments[0]}.log"
        self._folder, self._command, self._environment = folder, [*command, *arguments], environment
        self.process = self.client = self.channel = None
        self.launch()

    def launch(self):
        if self.process:
            self.process.stdout.close()
        environment = self._environment | {"TEST_SIGNALS": str(self.signals)}
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, cwd=self._folder, env=environment, stdout=subprocess.PIPE, stderr=log, text=True
            )

    def wait_until_ready(self):
        try:
            ready = self.process.stdout.readline()
            assert ready.startswith("fitd is ready"), self._log.read_text()
        except BaseException:
            self.process.kill()
            raise
        if not self.client and (found := re.search(r"gRPC on (\S+), metrics on ([^\s,]+)", ready)):
            self.address, self.metrics_url = found.groups()
            self.web_url = (re.search(r"web on ([^\s,]+)/", ready) or [None, None])[1]
            self.client = fitd.Client(self.address)
            self.channel = grpc.insecure_channel(self.address, [("grpc.max_reconnect_backoff_ms", 1000)])
            self.stub = FitServiceStub(self.channel)

    def __enter__(self):
        self.wait_until_ready()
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

    def kill(self):
        """As when its machine loses power."""
        if self.process.poll() is None:
            kill_tree(psutil.Process(self.process.pid))
            self.process.wait()

    def processes(self):
        return [psutil.Process(self.process.pid), *self.parts()]

    def is_serving(self, name=""):
        reply = HealthStub(self.channel).Check(HealthCheckRequest(service=name), timeout=60, wait_for_ready=True)
        return reply.status == HealthCheckResponse.SERVING

    def parts(self, name=""):
        """The living processes of one kind: broker, server or worker."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                words = child.cmdline()
                if not name or name in words or (name == "broker" and child.name() == "valkey-server"):
                    found.append(child)
        return found

    def samples(self):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.metrics_url) as page:
            families = text_string_to_metric_families(page.read().decode())
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        return sum(s.value for s in self.samples() if s.name == name and labels.items() <= s.labels.items())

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

    def calls(self):
        """The process id of each call of the model `traced`."""
        return [int(pid) for pid in (self.signals / "calls").read_text().split()]

    def slow_fit_past_a_checkpoint(self):
        """To be called within `signal("slow")`."""
        (self.signals / "calls").unlink(missing_ok=True)
        before = self.metric("fitd_checkpoints_total")
        job = self.client.submit(**traced())
        wait_for(lambda: self.metric("fitd_checkpoints_total") > before)
        return job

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
