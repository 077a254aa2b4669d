"""A real Prometheus, with the deployed rules and dashboard, watches two servers and two workers."""

import json
import math
import shutil
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from fitd.client import JobFailed
from tests.harness.fits import decay
from tests.harness.outside import free_port
from tests.harness.service import wait_for
from tests.harness.sites import many_hosts

ROOT = Path(__file__).parents[2]
RULES = ROOT / "deploy" / "prometheus"
PANELS = json.loads((ROOT / "deploy" / "grafana" / "dashboards" / "fitd.json").read_text())["panels"]
ALERTS = yaml.safe_load((RULES / "alerts.yml").read_text())["groups"][0]["rules"]
needs_prometheus = pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus is not installed")


@contextmanager
def prometheus(folder, servers):
    """Yields a function that gives a query's values."""
    targets = [urllib.parse.urlsplit(server.metrics_url).netloc for server in servers]
    scrape = {"job_name": "fitd", "scrape_interval": "500ms", "static_configs": [{"targets": targets}]}
    (folder / "prometheus.yml").write_text(yaml.dump({"scrape_configs": [scrape]}))
    address, opener = f"127.0.0.1:{free_port()}", urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def query(text):
        question = urllib.parse.urlencode({"query": text.replace("$__rate_interval", "5m")})
        with suppress(OSError), opener.open(f"http://{address}/api/v1/query?{question}") as answer:
            return [float(series["value"][1]) for series in json.load(answer)["data"]["result"]]
        return []

    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=series", f"--web.listen-address={address}"
    with subprocess.Popen(["prometheus", *flags, "--log.level=warn"], cwd=folder) as process:
        try:
            wait_for(lambda: query("fitd_workers") == [2, 2])
            yield query
        finally:
            process.kill()


@needs_prometheus
@pytest.mark.parametrize("words", [("check", "config", "prometheus.yml"), ("test", "rules", "alerts_test.yml")])
def test_promtool_passes(words):
    subprocess.run(["promtool", *words], cwd=RULES, check=True)


def test_each_alert_has_a_test_and_a_remedy():
    tests, manual = (RULES / "alerts_test.yml").read_text(), (ROOT / "docs" / "monitoring.md").read_text()
    assert [rule["alert"] for rule in ALERTS if rule["alert"] not in tests or rule["alert"] not in manual] == []


@needs_prometheus
def test_the_dashboard_has_data_and_its_counts_are_exact(tmp_path, has_postgresql):
    with many_hosts(tmp_path) as site, prometheus(tmp_path, site.servers) as query:
        first, second = (server.client for server in site.servers)
        jobs = [client.submit(**decay(), sigma=1e-4) for client in (first, second) for _ in range(50)]
        jobs.append(second.submit_batch(**decay(y=np.tile(decay()["y"], (3000, 1)))))
        with pytest.raises(JobFailed):
            first.fit(**decay("raises"))
        with site.servers[0].signal("slow"):
            jobs.append(site.servers[0].slow_fit_past_a_checkpoint())
            for worker in site.workers:
                worker.stop()
        site.start()
        for job in jobs:
            job.result(120)

        expressions = {panel["title"]: panel["targets"][0]["expr"] for panel in PANELS}
        wait_for(lambda: query("sum by (instance) (fitd_jobs_total)") == [103, 103])
        wait_for(lambda: query(expressions["Live workers"]) == [2])
        assert query(expressions["Fits in all"]) == [3101]
        assert query('max(fitd_jobs_total{outcome="failed"})') == [1]
        resumes = jobs[-1].status().resumes  # two, if the worker that stops last took the fit up in between
        assert resumes in (1, 2) and query("max(fitd_resumes_total)") == [resumes]
        assert query("max(rate(fitd_evaluations_saved_total[5m]))")[0] > 0
        for panel in PANELS:
            for target in panel["targets"]:
                assert any(map(math.isfinite, query(target["expr"]))), panel["title"]
        assert [query(rule["expr"]) for rule in ALERTS] == [[]] * len(ALERTS)
        for worker in site.workers:
            worker.stop()
        wait_for(lambda: query(next(rule["expr"] for rule in ALERTS if rule["alert"] == "FitdNoWorkers")))
