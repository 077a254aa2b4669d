"""`fitd fit --server`, `fitd submit`, `fitd jobs` and `fitd models` against a running service."""

import csv
import io
import shutil
import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from fitd_cli.fitting.sending import sent_ahead
from fitd_cli.fitting.tasks import Task
from fitd_cli.main import main
from tests.harness.batches import decays
from tests.harness.command import as_json, command, complaint
from tests.harness.fits import decay
from tests.harness.service import wait_for

DECAY = ("--model", "a*exp(-k*x)", "--start", "a=1,k=1")


@pytest.fixture(autouse=True)
def at(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = decay()["x"], decay()["y"]
    np.savetxt("data.csv", np.c_[x, y, 2 * y], delimiter=",", header="time,one,two", comments="")
    return "--server", service.address


@pytest.mark.parametrize("flags", ["--sigma 0.01 --range 0.5:", "--y 2: --shared k", "--batch columns"])
def test_a_fit_is_the_same_here_and_there(at, flags):
    arguments = "fit", "data.csv", *DECAY, *flags.split()
    assert as_json(*arguments, *at) == as_json(*arguments)


def test_many_files_are_sent_at_once_and_reported_in_order(at, service, client):
    names = [shutil.copy("data.csv", f"{number}.csv") for number in range(12)]
    names.insert(5, "missing.csv")
    with ThreadPoolExecutor(1) as pool:
        with service.occupied():
            before = client.status().queued
            found = pool.submit(as_json, "fit", *names, *DECAY, *at, code=2)
            wait_for(lambda: client.status().queued == before + 12)
        found = found.result()
    assert [(entry["source"]["file"], entry["converged"]) for entry in found] == [
        (n, n != "missing.csv") for n in names
    ]


def test_the_fits_that_were_sent_ahead_are_cancelled_when_the_command_is_left(service, client):
    def submit(task):
        return client.submit(**decay(), labels={"sent": "ahead"})

    with service.occupied(), closing(sent_ahead(iter([Task("data.csv", "data")] * 5), submit)) as sent:
        current = next(sent)[1].result()
        wait_for(lambda: len(list(client.jobs(labels={"sent": "ahead"}))) == 5)
    assert current.result().ok
    assert len(list(client.jobs(labels={"sent": "ahead"}, states="cancelled"))) == 4


def test_a_job_that_has_not_succeeded_shows_what_it_has(at, service, client):
    scan = client.live("a*exp(-k*x)")
    scan.append(decay()["x"], decay()["y"])
    scan.wait()
    assert "Points: 40, of which 40 fitted\n--partial gives" in command("jobs", "show", scan.id, *at, code=6).stdout
    shown = as_json("jobs", "show", scan.id, "--partial", "--plot", "so_far.png", *at, code=6)
    assert shown["params"]["k"] == pytest.approx(0.7, abs=0.01) and Path("so_far.png").exists()
    scan.cancel()
    with service.occupied():
        (batch := client.submit_batch(**decays(5))).cancel()
    rows = csv.DictReader(io.StringIO(command("jobs", "show", batch.id, "--partial", "--csv", *at, code=1).stdout))
    assert [(row["stop_reason"], row["ok"].lower()) for row in rows] == [("unfinished", "false")] * 5


def test_a_services_refusal_names_the_line(at):
    assert "sigma is 0 in line 2" in complaint("fit", "data.csv", *DECAY, "--sigma", "x/10", *at)
    assert "the lamp is off" in complaint("fit", "data.csv", *DECAY, "--model", "raises", *at, code=1)


def test_jobs_are_submitted_once_listed_shown_and_deleted(at):
    name = uuid.uuid4().hex
    job = "--request-id", name, "--label", f"run={name}", "--label", "note=\x1b[2J", "--priority", 2, "--deadline", "1h"
    ids, again = (command("submit", "data.csv", *DECAY, "--y", "2:", *job, *at).stdout.split() for _ in range(2))
    assert ids == again and len(set(ids)) == 2
    rows = list(csv.DictReader(io.StringIO(command("jobs", "watch", *ids, "--csv", *at).stdout)))
    assert [(row["job"], row["y"]) for row in rows] == list(zip(ids, ("one", "two"), strict=True))
    assert [float(row["a"]) for row in rows] == pytest.approx([3, 6], abs=0.05)

    listing = "jobs", "list", "--label", f"run={name}", *at
    assert [(job["id"], job["priority"]) for job in as_json(*listing)] == [(ids[1], 2), (ids[0], 2)]
    assert "note=\\x1b[2J" in command(*listing).stdout
    assert command(*listing, "--csv").stdout.count("succeeded") == 2
    assert command(*listing, "--ids", "--limit", 1).stdout.split() == ids[1:]
    shown = as_json("jobs", "show", ids[0], "--plot", "job.png", *at)
    assert shown["params"] == as_json("fit", "data.csv", *DECAY)["params"] and shown["job"]["state"] == "succeeded"
    assert Path("job.png").read_bytes().startswith(b"\x89PNG")

    command("jobs", "delete", ids[0], *at)
    assert ids[0] in complaint("jobs", "show", ids[0], *at)
    assert command("jobs", "delete", *ids, *at, code=2).stdout == f"{ids[1]} deleted\n"


def test_an_unfinished_job_has_its_own_code_and_can_be_cancelled(service, at):
    (service.signals / "gate").touch()
    try:
        job = command("submit", "data.csv", *DECAY, "--model", "gated", *at).stdout.strip()
        assert "params" not in as_json("jobs", "show", job, *at, code=6)
        assert command("jobs", "cancel", job, *at).stdout == f"{job} cancelled\n"
        assert "was cancelled" in complaint("jobs", "watch", job, *at, code=1)
    finally:
        (service.signals / "gate").unlink()


def test_a_registered_model_is_shown_and_shares_parameters(at):
    name = f"decay_{uuid.uuid4().hex}"
    command("models", "register", name, "a*exp(-k*u)", "--variables", "u", "--start", "k=1", "--bounds", "k=0:", *at)
    assert as_json("models", "show", name, *at)["bounds"] == {"k": [0, None]}
    assert name in command("models", *at).stdout and name not in command("models").stdout
    found = as_json("fit", "data.csv", "--model", name, "--y", "2:", "--shared", "k", *at)
    assert found["params"] == pytest.approx({"a_1": 3, "a_2": 6, "k": 0.7}, abs=0.05)
    assert "fwhm" in command("models", "gaussian").stdout


def test_an_absent_service_has_its_own_code_and_the_token_is_never_shown():
    secret = {"FITD_TOKEN": "a-secret-token"}
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        line = complaint("fit", "data.csv", "data.csv", *DECAY, "--server", address, code=4, env=secret)
    assert address in line and "secret" not in line + command("fit", "--help", env=secret).output


def test_the_manual_has_every_flag():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text()
    commands = [main.get_command(None, name) for name in ("fit", "submit", "jobs", "models")]
    commands = [each for group in commands for each in getattr(group, "commands", {"": group}).values()]
    assert {
        flag
        for each in commands
        for p in each.params
        if (flag := p.opts[0]).startswith("--") and f"`{flag}" not in manual
    } == set()
