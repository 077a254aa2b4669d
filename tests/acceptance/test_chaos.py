"""The short forms of `make chaos` and `make soak`."""

import pytest

from benchmarks import chaos, soak
from tests.harness.sites import one_host

pytestmark = pytest.mark.long


@pytest.mark.parametrize("database", chaos.SITES)
def test_one_fault_of_each_kind_loses_nothing_and_changes_nothing(request, tmp_path, database):
    if database == "postgresql":
        request.getfixturevalue("has_postgresql")
    with chaos.trial_on(database, tmp_path / "site", seed=1) as trial:
        for kinds_to_come in chaos.disturb(trial, seed=1):
            if not kinds_to_come:
                break
        outcome = trial.outcome(tmp_path / "undisturbed")
    assert outcome.broken_promises() == [], outcome


def test_formulas_add_no_series_and_500_watchers_leave_room_for_submissions(tmp_path):
    with one_host(tmp_path) as site:
        [service] = site.servers
        first, last = soak.soak(service, jobs=100, formulas=6, samples=2)
        assert (last.jobs, last.series) == (100, first.series)
        assert soak.watch(service, watchers=500, submissions=20) == 500
