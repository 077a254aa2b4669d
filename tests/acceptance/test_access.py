"""Tokens, TLS, a full queue, retention and backups, as an operator sets them up."""

import shutil
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import pytest
from click.testing import CliRunner
from grpc_health.v1 import health_pb2, health_pb2_grpc

import fitd
from fitd.client import AccessDenied, JobNotFound, ServiceBusy, ServiceUnavailable
from fitd.jobs.queue import Queue
from fitd.v1 import service_pb2
from fitd_cli.commands.administration import token
from fitd_workers.app import celery_app
from tests.harness.access import certify, command, new_token
from tests.harness.fits import bits, decay
from tests.harness.service import FREE_PORTS, serve, wait_for


def is_refused(call, kind=AccessDenied):
    try:
        call()
    except kind:
        return True
    return False


def test_a_stranger_is_refused_before_the_request_is_read(tmp_path):
    secret, over = new_token(tmp_path, "raman"), threading.Event()

    def silence():
        over.wait(30)
        yield from ()

    with serve(tmp_path) as service:
        submit = service.channel.stream_unary("/fitd.v1.FitService/SubmitFit")
        try:
            assert submit.future(silence(), timeout=20).code() == grpc.StatusCode.UNAUTHENTICATED
        finally:
            over.set()
        empty = submit.future(iter([]), metadata=[("authorization", f"Bearer {secret}")])
        assert empty.code() == grpc.StatusCode.INVALID_ARGUMENT and "without its SubmitFitRequest" in empty.details()


def test_tokens_keep_owners_apart(tmp_path):
    secrets = [new_token(tmp_path, "raman"), new_token(tmp_path, "nmr", "--register-models")]
    with serve(tmp_path, "--log-level=debug") as service:
        raman, nmr, wrong = (fitd.Client(service.address, secret) for secret in (*secrets, secrets[0] + "x"))
        assert is_refused(service.client.status) and is_refused(lambda: wrong.fit(**decay()))
        for method in service_pb2.DESCRIPTOR.services_by_name["FitService"].methods:
            with pytest.raises(grpc.RpcError) as refusal:
                list(service.channel.stream_stream(f"/fitd.v1.FitService/{method.name}")(iter([b""])))
            assert refusal.value.code() == grpc.StatusCode.UNAUTHENTICATED
        assert health_pb2_grpc.HealthStub(service.channel).Check(health_pb2.HealthCheckRequest()).status == 1

        own, other = raman.submit(**decay(), request_id="scan"), nmr.submit(**decay(points=9), request_id="scan")
        assert (own.result().n_points, other.result().n_points) == (40, 9)
        assert [job.id for job in raman.jobs()] == [own.id]
        for name in "status", "result", "request", "cancel", "delete":
            assert is_refused(getattr(nmr.job(own.id), name), JobNotFound)
        assert (
            is_refused(lambda: raman.register_model("line", "a*x")) and nmr.register_model("line", "a*x").version == 1
        )

        with ThreadPoolExecutor(8) as pool:  # streamed and plain answers of both owners share the server's threads
            turns = [(raman, own), (nmr, other)] * 40
            seen = pool.map(lambda turn: (turn[0].job(turn[1].id).result().n_points, len([*turn[0].jobs()])), turns)
            assert list(seen) == [(40, 1), (9, 1)] * 40

        listing = command(tmp_path, "token", "list").stdout
        for line in listing.splitlines():
            assert command(tmp_path, "token", "revoke", line.split()[0]).returncode == 0
        wait_for(lambda: is_refused(raman.status) and is_refused(nmr.status))
        assert is_refused(service.client.status)
        with fitd.Client(service.address, new_token(tmp_path, "raman")) as successor:
            assert successor.job(own.id).result().converged
        for client in raman, nmr, wrong:
            client.close()
    kept = listing.encode() + b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert not any(secret.encode() in kept for secret in secrets)


def test_a_token_is_refused_by_a_service_that_has_none(service):
    with fitd.Client(service.address, "fitd_other") as client, pytest.raises(AccessDenied, match="has no tokens"):
        client.status()


def test_the_token_command_works_on_the_store_that_was_named(tmp_path):
    run, flag = CliRunner(env={"FITD_DATABASE": f"sqlite:///{tmp_path}/other.db"}).invoke, f"--data-dir={tmp_path}/data"
    assert "holds no store" in str(run(token, ["list", flag]).exception)
    assert list(tmp_path.iterdir()) == []
    assert "data/fitd.db" in run(token, ["create", "raman", flag]).stderr
    assert ("raman" in run(token, ["list", flag]).stdout, run(token, ["list"]).stdout) == (True, "")


def test_an_open_service_is_not_bound_beyond_loopback(tmp_path):
    refusal = command(tmp_path, "serve", "--host=0.0.0.0", *FREE_PORTS)
    assert refusal.returncode == 1 and "fitd token create" in refusal.stderr and "--insecure" in refusal.stderr


@pytest.mark.parametrize("mutual", [False, True])
def test_tls(tmp_path, mutual):
    authority = certify(tmp_path, "ca")
    for name in "localhost", "raman", "nmr":
        certify(tmp_path, name, authority)
    certify(tmp_path, "stranger")
    flags = ["--tls-cert=localhost.pem", "--tls-key=localhost.key", *["--tls-client-ca=ca.pem"] * mutual]
    with serve(tmp_path, *flags) as service:

        def as_client(name, call, trusting="ca"):
            identity = {"tls_cert": tmp_path / f"{name}.pem", "tls_key": tmp_path / f"{name}.key"} if name else {}
            address = service.address.replace("127.0.0.1", "localhost")
            with fitd.Client(address, tls_ca=tmp_path / f"{trusting}.pem", retry_seconds=0, **identity) as client:
                return call(client)

        assert as_client("raman" * mutual, lambda client: client.fit(**decay())).converged
        assert is_refused(lambda: as_client("raman", fitd.Client.status, trusting="stranger"), ServiceUnavailable)
        with fitd.Client(service.address, retry_seconds=0) as plain:
            assert is_refused(plain.status, ServiceUnavailable)
        if mutual:
            assert is_refused(lambda: as_client("", fitd.Client.status), ServiceUnavailable)
            assert is_refused(lambda: as_client("stranger", fitd.Client.status), ServiceUnavailable)
            assert [as_client(name, lambda client: len([*client.jobs()])) for name in ("raman", "nmr")] == [1, 0]


@pytest.mark.parametrize("trusted", [False, True])
@pytest.mark.parametrize("part", ["server", "worker"])
def test_only_a_broker_with_a_trusted_certificate_is_spoken_to(tmp_path, part, trusted):
    certify(tmp_path, "localhost")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "localhost.pem", tmp_path / "localhost.key")
    with ThreadPoolExecutor(1) as pool, socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"rediss://:secret@localhost:{listener.getsockname()[1]}/0"
        url += f"?ssl_ca_certs={tmp_path}/localhost.pem" * trusted
        pool.submit(Queue(url).wake if part == "server" else celery_app(url).connection_for_read().connect)
        listener.settimeout(60)
        heard = b""
        with suppress(ssl.SSLError, ConnectionError), context.wrap_socket(listener.accept()[0], True) as link:
            heard = link.recv(4096)
    assert (b"secret" in heard) == trusted


def test_a_key_that_is_not_the_certificates_is_named(tmp_path):
    certify(tmp_path, "a"), certify(tmp_path, "b")
    refusal = command(tmp_path, "serve", f"--tls-cert={tmp_path}/a.pem", f"--tls-key={tmp_path}/b.key", *FREE_PORTS)
    assert refusal.returncode == 1 and "--tls-key" in refusal.stderr


def test_a_full_queue_asks_for_patience_and_old_results_go(tmp_path):
    with serve(tmp_path, "--max-queued=3", f"--retention-days={3 / 86400}") as service:
        with service.occupied(), fitd.Client(service.address, retry_seconds=0) as client:
            waiting = [client.submit(**decay(), request_id=str(number)) for number in range(3)]
            with pytest.raises(ServiceBusy, match="max_queued") as refusal:
                client.submit(**decay())
            assert refusal.value.retry_delay > 0
            assert client.submit(**decay(), request_id="0").id == waiting[0].id
        assert service.client.fit(**decay()).converged
        wait_for(lambda: not [*service.client.jobs()])
        assert service.metric("fitd_fits_total") == 5


def test_a_backup_of_a_running_service_is_restored_and_goes_on(service, client, tmp_path):
    done = client.submit(**decay())
    expected, live = bits(done.result()), service.signals.parent
    with service.occupied() as running:
        waiting = client.submit(**decay())
        assert command(live, "backup", tmp_path / "copy.db").returncode == 0
    assert "exists already" in command(live, "backup", tmp_path / "copy.db").stderr
    assert (tmp_path / "copy.db").stat().st_mode & 0o077 == 0
    (tmp_path / "data").mkdir()
    shutil.copy(tmp_path / "copy.db", tmp_path / "data" / "fitd.db")
    with serve(tmp_path) as restored:
        assert [bits(restored.client.job(job.id).result(60)) for job in (done, waiting)] == [expected] * 2
        assert restored.client.job(running.id).result(60).converged
