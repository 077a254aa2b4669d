import asyncio
import inspect

import numpy as np
import pytest

import fitd
from fitd.client import AsyncJob, Job, JobFailed, ServiceUnavailable
from fitd.values.batch_record import joined_records
from tests.harness.batches import content, decays
from tests.harness.fits import bits, decay
from tests.harness.outside import free_port


@pytest.fixture
def run(service):
    def run(work):
        client = fitd.AsyncClient(service.address)  # made outside the loop, as at the top of a script

        async def main():
            async with client:
                return await work(client)

        return asyncio.run(main())

    return run


@pytest.mark.parametrize(("blocking", "twin"), [(fitd.Client, fitd.AsyncClient), (Job, AsyncJob)])
def test_it_has_all_that_the_blocking_one_has(blocking, twin):
    def methods(kind):
        found = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or isinstance(member, property))
        return {
            name: list(inspect.signature(getattr(member, "fget", member)).parameters)
            for name, member in found
            if not name.startswith("_")
        }

    assert methods(blocking) == methods(twin) and len(methods(twin)) > 10


def test_fits_jobs_and_models(run, client):
    async def work(own):
        cursor, labels = await own.cursor(), {"from": "asyncio"}
        results = await asyncio.gather(*(own.fit(**decay(points=points)) for points in range(20, 40)))
        assert [result.n_points for result in results] == list(range(20, 40))
        assert content(await own.fit_batch(**decays(), progress=lambda *_: None)) == content(fitd.fit_batch(**decays()))
        await own.register_model("awaited", "a*exp(-k*x)")
        assert (await own.model("awaited")) in await own.models() and (await own.status()).workers
        job = await own.submit(**decay("awaited"), labels=labels)
        assert [status.state async for status in job.watch()][-1] == "succeeded"
        assert [status.id async for status in own.jobs(labels=labels)] == [job.id]
        ended = await anext(own.watch(labels, cursor=cursor))
        assert (await ended.request()).data[0].model == "awaited" and ended.state == "succeeded"
        assert bits(await ended.result()) == bits(client.fit(**decay("awaited")))
        await job.delete()
        with pytest.raises(JobFailed, match="the lamp is off"):
            await own.fit(**decay("raises"))
        with pytest.raises(fitd.InvalidRequest, match="sigma") as refusal:
            await own.fit(**decay(sigma=0))
        assert refusal.value.field == "sigma"

    run(work)


def test_a_live_fit(run, client):
    async def work(own):
        given = decay()
        scan = await own.live(given["model"], start=given["start"])
        assert await scan.latest is None
        for x, y in zip(given["x"], given["y"], strict=True):
            await scan.append(x, y)
        assert (await scan.wait()).n_points == 40
        return await scan.finish()

    assert bits(run(work)) == bits(client.fit(**decay()))


@pytest.mark.parametrize("kind", ["list", "generator", "asynchronous"])
def test_a_stream(run, kind):
    batch = decays()
    blocks = np.split(batch.pop("y"), 30)

    async def detector():
        for block in blocks:
            await asyncio.sleep(0.001)
            yield block

    async def work(own):
        given = blocks if kind == "list" else iter(blocks) if kind == "generator" else detector()
        return [part async for part in own.stream_batch(**batch, blocks=given)]

    assert content(joined_records(run(work))) == content(fitd.fit_batch(**decays()))


def test_a_wait_leaves_the_loop_free_and_can_be_cancelled(run, service):
    async def work(own):
        with service.occupied() as job:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(own.job(job.id).result(), 0.2)
            with pytest.raises(TimeoutError):
                await own.job(job.id).result(timeout=0.1)
        assert (await own.job(job.id).result()).converged

    run(work)


def test_a_service_that_is_away():
    with pytest.raises(ServiceUnavailable):
        asyncio.run(fitd.AsyncClient(f"127.0.0.1:{free_port()}", retry_seconds=0.2).status())


def test_the_blocking_client_works_within_a_loop_as_in_a_notebook(client):
    async def cell():
        batch = decays(20)
        return client.fit(**decay()), list(client.stream_batch(blocks=[batch.pop("y")], **batch)), next(client.jobs())

    result, [part], status = asyncio.run(cell())
    assert result.converged and part.converged.all() and status.fits_total == 20


def test_a_blocking_iterator_outlasts_the_loop_that_it_began_in(client):
    batch = decays(20)
    parts = client.stream_batch(blocks=np.split(batch.pop("y"), 4), **batch)

    async def cell():
        return next(parts)

    assert [len(part) for part in (asyncio.run(cell()), *parts)] == [5] * 4


def test_a_source_that_stalls_ends_at_the_timeout_and_needs_this_client(run, client):
    batch = decays(5)
    y = batch.pop("y")

    async def detector():
        yield y
        await asyncio.Event().wait()

    async def work(own):
        return [part async for part in own.stream_batch(**batch, blocks=detector(), timeout=1)]

    with pytest.raises(TimeoutError):
        run(work)
    with pytest.raises(fitd.InvalidRequest, match="AsyncClient"):
        list(client.stream_batch(**batch, blocks=detector()))
