"""The short forms of `make chaos` and `make soak`."""

import pytest

from benchmarks import chaos, soak
from tests.harness.sites import one_host

KILLS = 4


@pytest.fixture(scope="module")
def requests():
    return chaos.workload(jobs=80, batches=2, rows=5000, rounds=KILLS, seed=1)


@pytest.fixture(scope="module")
def expected(tmp_path_factory, requests):
    return chaos.undisturbed(tmp_path_factory.mktemp("undisturbed"), requests)


@pytest.mark.parametrize("kind", chaos.SITES)
def test_random_kills_lose_nothing_and_change_nothing(request, tmp_path, kind, requests, expected):
    if kind == "postgresql":
        request.getfixturevalue("has_postgresql")
    with chaos.SITES[kind](tmp_path) as site:
        outcome = chaos.disturbed(site, requests, expected, KILLS, seed=1)
    assert chaos.broken_promises(outcome, requests) == [], outcome


def test_formulas_add_no_series_and_500_watchers_leave_room_for_submissions(tmp_path):
    with one_host(tmp_path) as site:
        [service] = site.servers
        first, last = soak.soak(service, jobs=100, formulas=6, samples=2)
        assert (last.jobs, last.series) == (100, first.series)
        assert soak.watch(service, watchers=500, submissions=20) == 500
