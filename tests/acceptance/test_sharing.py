"""One owner cannot take the places, the queue, the workers or the memory from another."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import grpc
import numpy as np
import pytest

import fitd
from fitd.client import ServiceBusy
from fitd.client.submission import fill_submission
from fitd.jobs.database import Database
from fitd.jobs.states import Submission
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.v1 import service_pb2
from fitd.wire.errors import SIZE_KEY
from tests.harness.access import new_token
from tests.harness.fits import bits, decay, traced
from tests.harness.service import serve, wait_for


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shared")
    secrets = [new_token(folder, name) for name in ("greedy", "modest")]
    flags = (
        "--max-watches=4",
        "--max-queued=20",
        f"--max-message-bytes={100 << 20}",
        f"--max-inflight-bytes={110 << 20}",
    )
    with serve(folder, *flags) as service, ExitStack() as stack:
        clients = [stack.enter_context(fitd.Client(service.address, each, retry_seconds=0)) for each in secrets]
        yield service, *clients, secrets[0]


def test_owners_take_turns_whatever_their_priorities(database_url):
    with closing(Database(database_url)) as database:
        store, tasks = Store(database), Tasks(database)
        for owner, priority in [("a", 9)] * 3 + [("b", -1), ("b", 0), ("c", 0)]:
            store.submit(Submission(owner, None, b"", b"", "m", "formula", {}, priority, {}, None))
        order = [(claim.job.owner, claim.job.priority) for claim in iter(tasks.claim, None)]
    assert order == [("a", 9), ("b", 0), ("c", 0), ("a", 9), ("b", -1), ("a", 9)]


def test_with_every_place_the_queue_and_the_worker_taken_another_owner_still_fits(shared):
    service, greedy, modest, _ = shared
    undisturbed = greedy.fit(**traced())
    with service.signal("slow"):
        long, queued = greedy.submit(**traced(), priority=1000), []
        wait_for(lambda: long.status().state == "running")
        with pytest.raises(ServiceBusy, match="max_queued"):
            for _ in range(100):
                queued.append(greedy.submit(**traced(), priority=100))
        watches = [long.watch() for _ in range(5)]
        with pytest.raises(ServiceBusy, match="max_watches"):
            list(map(next, watches))
        assert modest.fit(**decay(), priority=-5, timeout=60).converged
        scan = modest.live("a*x")
        scan.append([1, 2], [2, 4])
        assert scan.finish(60).params["a"] == pytest.approx(2) and not long.status().done
        for job in queued:
            job.cancel()
        for watch in watches:
            watch.close()
    wait_for(lambda: long.status().done)
    assert long.status().resumes > 0 and bits(long.result()) == bits(undisturbed)


@pytest.mark.parametrize("declares", [True, False])
def test_of_eight_largest_requests_each_is_stored_or_told_to_retry_in_bounded_memory(shared, declares):
    service, greedy, modest, secret = shared
    fill_submission(message := service_pb2.SubmitFitRequest(), "a*x", x := np.arange(6.5e6), x, {})
    message.job_options.Clear()
    data, [server] = message.SerializeToString(), service.parts("server")
    headers = [("authorization", f"Bearer {secret}"), *[(SIZE_KEY, str(len(data)))] * declares]
    before = peak = server.memory_info().rss

    def send(_):
        try:
            reply = service.channel.unary_unary("/fitd.v1.FitService/SubmitFit")(data, metadata=headers)
        except grpc.RpcError as error:
            return error.code()
        greedy.job(service_pb2.SubmitFitResponse.FromString(reply).job.id).delete()
        return grpc.StatusCode.OK

    with ThreadPoolExecutor(8) as pool:
        sent = [pool.submit(send, number) for number in range(8)]
        while not all(each.done() for each in sent):
            peak = max(peak, server.memory_info().rss)
    assert {each.result() for each in sent} == {grpc.StatusCode.OK, grpc.StatusCode.RESOURCE_EXHAUSTED}
    assert peak - before < 6 * len(data) and modest.fit(**decay(), timeout=60).converged
