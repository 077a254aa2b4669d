"""Each link under each kind of fault, with two servers and two workers at work."""

import time

import pytest
import redis

from benchmarks.chaos_trial import MOVING_SECONDS, Trial
from tests.harness.faults import link_fault
from tests.harness.service import wait_for
from tests.harness.sites import many_hosts

pytestmark = pytest.mark.long
LINKS = ["client to server", "server to database", "worker to database", "server to broker", "worker to broker"]
SECONDS = {"cut": 1, "delayed": 1, "black-holed": 6, "dead": 1}  # 6 s pass the timeouts; a dead link does so anyway


@pytest.fixture(scope="module")
def trial(has_postgresql, tmp_path_factory):
    with many_hosts(tmp_path_factory.mktemp("links"), proxied=True) as site, Trial(site) as trial:
        yield trial


@pytest.mark.parametrize("kind", SECONDS)
@pytest.mark.parametrize("link", LINKS)
def test_work_moves_again(trial, link, kind):
    fault = link_fault(kind, trial.site.links[link])
    assert trial.suffer(f"{kind} {link}", fault, SECONDS[kind], slow_fit="broker" not in link) <= MOVING_SECONDS


def test_everyone_is_back_at_the_broker_after_dead_links(trial):
    """Polling would hide a worker that no longer hears its wake-ups."""
    site = trial.site
    with link_fault("dead", site.links["server to broker"] + site.links["worker to broker"]):
        time.sleep(2)  # a worker's wait at the broker lasts a second, and a server pings it after two
    with redis.Redis.from_url(site.outside["broker"].url()) as broker:
        wait_for(lambda: broker.info("clients")["blocked_clients"] == len(site.workers), MOVING_SECONDS)
    wait_for(lambda: all(client.status().broker_reachable for client in trial.clients), MOVING_SECONDS)


def test_nothing_was_lost_finished_twice_or_changed(trial, tmp_path):
    outcome = trial.outcome(tmp_path)
    assert outcome.broken_promises() == [], outcome
