"""Quick fits of one formula are claimed and stored several at a time."""

import fitd
from tests.harness.fits import bits, decay


def test_a_group_with_a_long_fit_a_refusal_and_a_cancellation_in_it_ends_each_job_once(service, client):
    fits = [decay(points=points) for points in range(20, 60)]
    fits[9] = decay(points=2500, options=fitd.Options(search=2000))
    fits[25]["start"] = {"a": 1, "k": -1e6}
    before = service.metric("fitd_fits_total"), service.metric("fitd_iterations_total")
    with service.occupied() as first:
        jobs = [client.submit(**fit) for fit in fits]
        jobs[30].cancel()
    ends = [list(job.watch(120))[-1] for job in jobs]
    assert {place: end.state for place, end in enumerate(ends) if end.state != "succeeded"} == {
        25: "failed",
        30: "cancelled",
    }
    kept = [place for place in range(len(fits)) if place not in (25, 30)]
    results = [jobs[place].result() for place in kept]
    assert [*map(bits, results)] == [bits(fitd.fit(**fits[place])) for place in kept]
    assert service.metric("fitd_fits_total") - before[0] == len(kept) + 1
    iterations = sum(result.n_iterations for result in (*results, first.result()))
    assert service.metric("fitd_iterations_total") - before[1] == iterations
