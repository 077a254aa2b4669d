"""Bad input as any gRPC client would send it, past the checks of the Python one."""

import math

import grpc
import pytest
from google.rpc import error_details_pb2
from grpc import StatusCode
from grpc_status import rpc_status

from fitd.v1 import service_pb2 as pb


def request(*, data=None, options=None, **changes):
    data_set = {"model": "a*x + b", "x": {"values": [1, 2, 3, 4]}, "y": {"values": [2, 4, 5, 8]}} | (data or {})
    return pb.FitRequest(spec={"data": [data_set], "start": {"named": {"a": 1, "b": 0}}} | changes, job_options=options)


def refusal(method, message):
    with pytest.raises(grpc.RpcError) as caught:
        reply = method(message, timeout=60, wait_for_ready=True)
        list(reply)  # a stream fails only when it is read
    bad = error_details_pb2.BadRequest()
    for detail in rpc_status.from_call(caught.value).details:
        detail.Unpack(bad)
    return caught.value.code(), "".join(item.field for item in bad.field_violations), caught.value.details()


@pytest.mark.parametrize(
    ("message", "field", "words"),
    [
        (request(data={"y": {"values": [1, 2, 3]}}), ("x", "y"), "3"),
        (request(data={"y": {"values": [1, 2, math.nan, 4]}}), ("y",), "row 2"),
        (request(data={"x": {"values": [1, math.inf, 3, 4]}}), ("x",), "row 1"),
        (request(data={"sigma": {"values": [1, 1, 1, 0]}}), ("sigma",), "row 3"),
        (request(data={"x": {"values": [1], "shape": [1]}, "y": {"values": [1], "shape": [1]}}), ("y",), "parameters"),
        (request(start={"named": {"a": 1, "b": 0, "bb": 2}}), ("start",), "did you mean 'b'"),
        (request(lower={"named": {"a": 2}}), ("start",), "bounds"),
        (request(opts={"values": [0] * 11}), ("opts",), "11"),
        (request(data={"model": "a*x + b + open('f')"}), ("model",), "open"),
        (request(data={"model": "a*x.real + b[0]"}), ("model",), "model"),
        (request(data={"model": "log(-a*x) + b"}), ("model", "start"), "finite"),
        (request(options={"labels": {"": "v"}}), ("labels",), "1 to 63"),
        (request(options={"labels": {"k": "\0"}}), ("labels",), "NUL"),
        (request(options={"request_id": "x" * 201}), ("request_id",), "200"),
        (request(options={"deadline": {"seconds": 2**60}}), ("deadline",), "9999"),
        (request(options={"deadline": {}}), ("deadline",), "1970"),
        (request(upper={}), ("upper",), "no numbers"),
        (pb.FitRequest(), ("data",), "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_field(service, message, field, words):
    code, named, text = refusal(service.stub.Fit, message)
    assert code == StatusCode.INVALID_ARGUMENT
    assert named in field
    assert words in text


def test_an_unknown_model_is_not_found_and_the_nearest_is_offered(service):
    code, field, text = refusal(service.stub.Fit, request(data={"model": "py_decai"}))
    assert (code, field) == (StatusCode.NOT_FOUND, "model")
    assert "py_decay" in text


@pytest.mark.parametrize("id", ["", "\0", "f" * 32], ids=["empty", "nul", "absent"])
@pytest.mark.parametrize("method", ["GetJob", "WatchJob", "CancelJob", "DeleteJob", "ReadResult", "ReadSpec"])
def test_an_unknown_job_is_not_found(service, method, id):
    assert refusal(getattr(service.stub, method), getattr(pb, f"{method}Request")(id=id))[0] == StatusCode.NOT_FOUND


@pytest.mark.parametrize(("field", "value"), [("page_token", "next"), ("page_size", -1), ("states", [9])])
def test_a_bad_listing_is_refused(service, field, value):
    assert refusal(service.stub.ListJobs, pb.ListJobsRequest(**{field: value}))[:2] == (
        StatusCode.INVALID_ARGUMENT,
        field,
    )


def test_a_job_that_has_not_ended_has_no_result_to_read(service):
    with service.occupied() as job:
        assert refusal(service.stub.ReadResult, pb.ReadResultRequest(id=job.id))[0] == StatusCode.FAILED_PRECONDITION


def test_bytes_that_are_no_message_are_refused(service):
    assert (
        refusal(service.channel.unary_unary("/fitd.v1.FitService/Fit"), b"\xff\xff")[0] == StatusCode.INVALID_ARGUMENT
    )
