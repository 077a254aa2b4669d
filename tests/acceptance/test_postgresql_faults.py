"""A failover, a pooler and a full disk, each on a real PostgreSQL with two servers and two workers at work."""

import shutil
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest

from benchmarks.chaos import at_once
from benchmarks.chaos_trial import MOVING_SECONDS, Trial
from tests.harness.faults import files_capped, frozen
from tests.harness.outside import PgBouncer, Replicated, pgbouncer_program
from tests.harness.service import wait_for
from tests.harness.sites import many_hosts

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("has_postgresql")]


@contextmanager
def tried(folder, **keywords):
    """Afterwards every promise must have held, and no process of fitd may have been started again."""
    with many_hosts(folder / "site", proxied=True, **keywords) as site, Trial(site) as trial:
        before = [command.processes() for command in site.commands]
        yield trial, site.outside["postgresql"]
        outcome = trial.outcome(folder / "undisturbed")
        assert outcome.broken_promises() == [], outcome
        wait_for(lambda: all(server.is_serving() for server in site.servers), MOVING_SECONDS)
        assert [command.processes() for command in site.commands] == before


def test_a_standby_is_promoted_under_load_and_then_the_other(tmp_path):
    with tried(tmp_path, database=Replicated) as (trial, pair):
        for _ in range(2):
            trial.suffer("failover", at_once(pair.fail_over), 0)
        assert pair.primary.execute("SELECT pg_walfile_name(pg_current_wal_lsn())").startswith("00000003")


def test_the_old_primary_stays_up_and_read_only_after_a_failover(tmp_path):
    with tried(tmp_path, database=Replicated) as (trial, pair):

        def switch():
            pair.primary.configure(default_transaction_read_only="on")
            time.sleep(1)  # for the transactions that had begun
            pair.promote()
            pair.primary.configure(synchronous_standby_names="")

        trial.suffer("failover", at_once(switch), 0)
        assert pair.standby.execute("SHOW transaction_read_only") == "on"


def test_the_old_primary_stays_silent_after_a_failover(tmp_path):
    """As when its host loses power. It is the first in the URL, so each new connection could wait for it."""
    with tried(tmp_path, database=Replicated) as (trial, pair), ExitStack() as silence:

        def switch():
            for to_primary, _ in trial.site.links["server to database"] + trial.site.links["worker to database"]:
                silence.enter_context(to_primary.dead())
            pair.fail_over()

        trial.suffer("failover", at_once(switch), 0)
        assert trial.suffer("flood", trial.flood(), 0, slow_fit=False) < 5  # which needs more connections


@pytest.mark.skipif(not pgbouncer_program(), reason="PgBouncer is not installed")
def test_behind_pgbouncer_in_transaction_mode(tmp_path, postgresql):
    with postgresql.database() as url, tried(tmp_path, database=partial(PgBouncer, postgresql, url)) as (trial, pooler):
        for _ in range(20):  # psycopg would prepare a statement that it has seen five times
            trial.suffer("none", at_once(), 0, slow_fit=False)
        assert [line for command in trial.site.commands for line in command.logs() if line["level"] == "error"] == []
        trial.suffer("killed PgBouncer", at_once(pooler.kill), 0)
        trial.suffer("frozen PostgreSQL", frozen(postgresql.processes), 6)


@pytest.mark.skipif(not shutil.which("prlimit"), reason="prlimit is not installed")
def test_postgresql_runs_out_of_space(tmp_path):
    with tried(tmp_path) as (trial, database):

        @contextmanager
        def full():
            with files_capped(database, 1 << 20):
                wait_for(lambda: not any(server.is_serving() for server in trial.site.servers), MOVING_SECONDS)
                yield

        trial.suffer("full disk", full(), 1)
        assert "File too large" in (database.folder / "log").read_text()
