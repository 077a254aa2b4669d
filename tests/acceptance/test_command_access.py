"""Tokens and TLS from the command's side."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.harness.access import certify, new_token
from tests.harness.command import as_json, command, complaint
from tests.harness.service import FITD, serve

DECAY = (Path(__file__).parents[2] / "examples" / "decay.csv", "--model", "a*exp(-x/tau) + c", "--start", "tau=1")


@pytest.mark.parametrize("mutual", [False, True])
def test_the_command_brings_its_token_and_certificates(tmp_path, monkeypatch, mutual):
    monkeypatch.chdir(tmp_path)
    authority = certify(tmp_path, "ca")
    for name in "localhost", "raman":
        certify(tmp_path, name, authority)
    certify(tmp_path, "stranger")
    token = new_token(tmp_path, "raman")
    flags = "--tls-cert=localhost.pem", "--tls-key=localhost.key", *["--tls-client-ca=ca.pem"] * mutual
    with serve(tmp_path, *flags) as service:
        server = "--server", service.address.replace("127.0.0.1", "localhost")
        at = *server, "--tls-ca", "ca.pem", *["--client-cert=raman.pem", "--client-key=raman.key"] * mutual
        assert as_json("fit", *DECAY, *at, env={"FITD_TOKEN": token}) == as_json("fit", *DECAY)
        job = command("submit", *DECAY, *at, "--token", token).stdout.strip()
        assert as_json("jobs", "watch", job, *at, "--token", token)["converged"]

        for words in ("fit", DECAY[0], *DECAY), ("submit", DECAY[0], *DECAY), ("jobs", "delete", job, job), ("status",):
            assert "token is unknown" in complaint(*words, *at, "--token", token + "x", code=5)
        if mutual:
            assert as_json("fit", *DECAY, *at)["converged"]  # the certificate stands in for a token
            assert "--client-key" in complaint("jobs", "list", *at[:-1])
            return
        assert "give --token or FITD_TOKEN" in complaint("jobs", "list", *at, code=5)
        complaint("models", "register", "line", "a*x", *at, "--token", token, code=5)
        assert "--tls-ca: " in complaint("jobs", "list", *server, "--tls-ca", DECAY[0])

        # gRPC logs to the descriptor, which only another process shows.
        environment = {name: value for name, value in os.environ.items() if name != "GRPC_VERBOSITY"}
        distrustful = [*FITD, "jobs", "list", *at, "--tls-ca", "stranger.pem"]
        done = subprocess.run(distrustful, env=environment, capture_output=True, text=True, timeout=120)
        (line,) = done.stderr.splitlines()
        assert done.returncode == 4 and server[1] in line
