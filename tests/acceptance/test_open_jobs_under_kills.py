"""The same Python objects go on working after SIGKILL of the whole service."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import fitd
from fitd.client import ServiceUnavailable
from fitd.values.batch_record import joined_records
from tests.harness.batches import content, decays
from tests.harness.fits import bits, decay
from tests.harness.service import wait_for
from tests.harness.sites import one_host


def test_a_scan_a_stream_and_a_watch_outlast_the_service(tmp_path):
    given, batch = decay(), decays(chain=True)
    with one_host(tmp_path) as site, ThreadPoolExecutor(1) as pool:
        client, hasty = site.servers[0].client, fitd.Client(site.servers[0].address, retry_seconds=0.1)
        ended, before = client.watch(), client.submit(**given)
        assert next(ended).id == before.id
        scan = client.live(given["model"], start=given["start"], idle_seconds=5)
        scan.append(given["x"][:20], given["y"][:20])
        same, killed = hasty.job(scan.id), []

        def detector():
            for number, block in enumerate(np.split(decays()["y"], 10)):
                while number == 5 and not killed:
                    time.sleep(0.01)
                yield block

        parts = client.stream_batch(batch["model"], batch["x"], detector(), start=batch["start"], chain=True)
        found = list(itertools.islice(parts, 3))
        site.kill()
        killed.append(True)
        with pytest.raises(ServiceUnavailable):
            same.append(given["x"][20], given["y"][20])
        time.sleep(4)  # with the restart, longer than the scan may be idle
        rest = pool.submit(list, parts)  # it may wait out a dead worker's lease, for longer than the scan may be idle
        site.start()

        def is_repeated():
            with suppress(ServiceUnavailable):  # until this client has connected again
                same.append(given["x"][20], given["y"][20])
                return True

        with hasty:
            wait_for(is_repeated)
        scan.append(given["x"][21:], given["y"][21:])
        assert bits(scan.finish()) == bits(before.result())
        assert content(joined_records(found + rest.result())) == content(fitd.fit_batch(**batch))
        assert sorted((job.kind, job.state) for job in itertools.islice(ended, 2)) == [
            ("batch", "succeeded"),
            ("fit", "succeeded"),
        ]
