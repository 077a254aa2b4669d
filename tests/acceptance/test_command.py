import os
import shlex
import subprocess
import sys
from pathlib import Path

import click
import httpx
import pytest

from fitd.jobs.counters import COUNTERS, HISTOGRAMS
from fitd_cli.main import main
from tests.harness.fits import decay
from tests.harness.service import FITD, FREE_PORTS, Service, serve, wait_for

ROOT = Path(__file__).parents[2]


def refusal(*arguments):
    done = subprocess.run([*FITD, *map(str, arguments)], capture_output=True, text=True, timeout=120)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr.splitlines()[0]
    return done.stderr


def flags(name):
    command = main.get_command(None, name)
    commands = command.commands.values() if isinstance(command, click.Group) else [command]
    return [option for each in commands for option in each.params if isinstance(option, click.Option)]


def test_the_demo_prints_a_report_and_the_command_that_shows_its_jobs(tmp_path):
    for _ in range(2):
        words = sys.executable, ROOT / "examples" / "demo.py"
        printed = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert "p4" in printed and ("50.4" in printed or "50.5" in printed)
    program, *words = shlex.split(printed.splitlines()[-1].replace("--web-port 8080", "--web-port 0"))
    with Service(tmp_path, *words, *FREE_PORTS, "--workers=1", command=[program]) as service:
        jobs = httpx.get(f"{service.web_url}/v1/jobs", trust_env=False).json()["jobs"]
    example, scan, misfit, batch, *series = jobs
    assert {job["state"] for job in jobs} == {"succeeded"} and [job["fits_ok"] for job in series] == [1] * 12
    assert (example["fits_ok"], scan["fits_ok"], scan["points"], misfit["fits_ok"]) == (1, 1, 120, 0)
    assert 370 < batch["fits_ok"] < batch["fits_total"]


def test_help_and_the_client_load_nothing_heavy():
    code = "import sys, fitd, fitd_cli.main, fitd_cli.commands.serve, fitd_cli.commands.fit\n"
    code += "fitd.Client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "celery", "sqlalchemy", "scipy"} & set(loaded)


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_flag_has_a_variable(name):
    for flag in flags(name):
        variable = "FITD_" + flag.opts[0][2:].upper().replace("-", "_")
        assert flag.envvar == (None if (name, variable) == ("jobs", "FITD_MODEL") else variable)  # it would hide jobs


def test_the_manual_lists_every_service_flag_and_counter():
    manual = (ROOT / "docs" / "flags.md").read_text() + (ROOT / "docs" / "monitoring.md").read_text()
    names = [flag.opts[0] for command in ("serve", "server", "worker") for flag in flags(command)]
    assert [name for name in (*names, *COUNTERS, *HISTOGRAMS) if f"`{name}`" not in manual] == []


def test_a_folder_or_a_port_in_use_is_refused(service, tmp_path):
    assert "another `fitd serve`" in refusal("serve", "--data-dir", service.signals.parent / "data", *FREE_PORTS)
    port = service.address.rpartition(":")[2]
    assert "choose another --port" in refusal("serve", "--data-dir", tmp_path, *FREE_PORTS, "--port", port)


def test_a_folder_of_all_users_is_not_made_private(tmp_path):
    tmp_path.chmod(0o1777)
    assert "shared by all users" in refusal("serve", "--data-dir", tmp_path, *FREE_PORTS)
    assert tmp_path.stat().st_mode & 0o7777 == 0o1777


def test_a_broken_models_file_stops_the_start(tmp_path):
    (tmp_path / "models.py").write_text("import no_such_module\n")
    assert "no_such_module" in refusal("serve", "--data-dir", tmp_path, *FREE_PORTS, "--models", tmp_path / "models.py")


def test_a_long_odd_folder_works_and_is_private(tmp_path):
    folder = tmp_path / ("a long name?" + "x" * 120)
    with serve(folder) as service:
        assert service.client.fit(**decay()).converged
        assert [path.name for path in (folder / "data").iterdir() if path.stat().st_mode & 0o077] == []
    assert os.stat(folder / "data").st_mode & 0o777 == 0o700
    assert (folder / "data" / "fitd.db").exists()


def test_a_server_and_a_worker_run_apart_without_a_broker(tmp_path, database_url):
    outside = (f"--database={database_url}", f"--broker=unix://{tmp_path}/absent")
    with Service(tmp_path, "server", *outside, *FREE_PORTS) as server:
        job = server.client.submit(**decay())
        assert (server.client.status().queued, server.client.status().workers) == (1, 0)
        with Service(tmp_path, "worker", *outside, "--workers=1"):
            assert job.result(60).converged
            assert server.client.status().workers == 1
        wait_for(lambda: any("broker is unreachable" in line["message"] for line in server.logs()))
