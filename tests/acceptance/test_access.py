"""Tokens, TLS, a full queue, retention and backups, as an operator sets them up."""

import datetime
import shutil
import subprocess

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from grpc_health.v1 import health_pb2, health_pb2_grpc

import fitd
from fitd.client import AccessDenied, JobNotFound, ServiceBusy, ServiceUnavailable
from fitd.v1 import service_pb2
from tests.harness.fits import bits, decay
from tests.harness.service import FITD, FREE_PORTS, serve, wait_for


def command(folder, *words):
    return subprocess.run([*FITD, *words, "--data-dir", folder / "data"], capture_output=True, text=True, timeout=60)


def new_token(folder, *words):
    return command(folder, "token", "create", *words).stdout.strip()


def is_refused(call, kind=AccessDenied):
    try:
        call()
    except kind:
        return True
    return False


def test_tokens_keep_owners_apart(tmp_path):
    secrets = [new_token(tmp_path, "raman"), new_token(tmp_path, "nmr", "--register-models")]
    with serve(tmp_path, "--log-level=debug") as service:
        raman, nmr, wrong = (fitd.Client(service.address, token) for token in (*secrets, secrets[0] + "x"))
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


def test_an_open_service_is_not_bound_beyond_loopback(tmp_path):
    refusal = command(tmp_path, "serve", "--host=0.0.0.0", *FREE_PORTS)
    assert refusal.returncode == 1 and "fitd token create" in refusal.stderr and "--insecure" in refusal.stderr


def certify(folder, name, issuer=None):
    """Writes NAME.pem and NAME.key. Without an issuer, it is an authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signer_name = issuer or (key, subject)
    hour = datetime.timedelta(hours=1)
    builder = x509.CertificateBuilder(
        signer_name, subject, key.public_key(), x509.random_serial_number(), now - hour, now + hour
    )
    builder = builder.add_extension(x509.BasicConstraints(issuer is None, None), True)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), False)
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(builder.sign(signer, hashes.SHA256()).public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return key, subject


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
