import json
import signal
import subprocess

from click.testing import CliRunner

from fitd_cli.main import main
from tests.harness.fits import decay
from tests.harness.service import FITD


def test_status_agrees_with_the_metrics(service, client):
    client.fit(**decay())
    with service.occupied():
        waiting = client.submit(**decay())
        text, data = (
            CliRunner().invoke(main, ["status", "--server", service.address, *more]) for more in ([], ["--json"])
        )
        fits = service.metric("fitd_fits_total")
    waiting.result(60)
    assert "workers 1, running 1, waiting 1, the oldest" in text.stdout and "converged" in text.stdout
    assert (
        sum(total["value"] for total in json.loads(data.stdout)["totals"] if total["name"] == "fitd_fits_total") == fits
    )


def test_a_watch_shows_rates_until_it_is_interrupted(service, client):
    client.fit(**decay())
    words = [*FITD, "status", "--server", service.address, "--watch", "--interval=0.1"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as watch:
        try:
            assert next(line for line in watch.stdout if "/s" in line).startswith("Fits by model")
        finally:
            watch.send_signal(signal.SIGINT)
        watch.communicate(timeout=30)  # closing the pipe first could end it with SIGPIPE
    assert watch.returncode == 130
