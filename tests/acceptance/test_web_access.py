"""Who may use the web port, and how much."""

import socket
import ssl
from urllib.parse import urlsplit

import httpx
import pytest

import fitd
from fitd.display.report import plain
from tests.harness.access import certify, command, new_token
from tests.harness.fits import decay
from tests.harness.service import FREE_PORTS, serve, wait_for

SMALL = plain(decay())


def connected(service):
    address = urlsplit(service.web_url)
    return socket.create_connection((address.hostname, address.port), timeout=60)


def head(length, more=""):
    return f"POST /v1/fit HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n{more}\r\n".encode()


def test_it_is_off_unless_asked_for(service):
    listening = [link for link in service.parts("server")[0].net_connections() if link.status == "LISTEN"]
    assert service.web_url is None and len({link.laddr.port for link in listening}) == 2


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "evil.example"},
        {"host": "localhost.evil.example"},
        {"host": "192.0.2.1"},
        {"origin": "http://evil.example"},
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(http, headers):
    before = http.get("/v1/jobs?page_size=1").json()
    assert http.post("/v1/fit", json=SMALL, headers=headers).status_code == 403
    assert http.get("/", headers=headers).status_code == 403
    assert http.get("/v1/jobs?page_size=1").json() == before


def test_its_own_origin_and_a_tunnel_are_let_in_under_a_strict_policy(http, web_service):
    for headers in {"origin": web_service.web_url}, {"host": "localhost:8000", "origin": "http://localhost:8000"}:
        reply = http.post("/v1/fit", json=SMALL, headers=headers)
        assert reply.status_code == 200
    for answer in reply, http.get("/nothing"):
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy and "*" not in policy


def test_a_sender_that_leaves_frees_its_place(web_service, http):
    with web_service.occupied():
        with pytest.raises(httpx.ReadTimeout):
            http.post("/v1/fit", json=SMALL, timeout=0.5)
        wait_for(lambda: web_service.metric("fitd_watches") == 0)


def test_tokens_keep_owners_apart_and_bodies_have_limits(tmp_path):
    raman, nmr = ({"authorization": f"Bearer {new_token(tmp_path, name)}"} for name in ("raman", "nmr"))
    flags = "--web-port=0", "--web-name=fits.example.org", "--max-body-bytes=100000", "--max-body-seconds=1"
    with (
        serve(tmp_path, *flags) as service,
        httpx.Client(base_url=service.web_url, trust_env=False, timeout=60) as http,
        connected(service) as slow_head,
    ):
        slow_head.sendall(b"GET / HT")
        job = http.post("/v1/jobs", json=SMALL, headers=raman).headers["location"]
        for headers in {}, {"authorization": "Bearer wrong"}:
            replies = http.post("/v1/fit", content="{", headers=headers), http.get(job, headers=headers)
            assert [(each.status_code, each.headers["www-authenticate"]) for each in replies] == [(401, "Bearer")] * 2
        for method, route in ("GET", ""), ("GET", "/result"), ("POST", "/cancel"), ("DELETE", ""):
            assert http.request(method, job + route, headers=nmr).status_code == 404
        assert http.get("/v1/jobs", headers=nmr).json()["jobs"] == []
        assert http.get(f"{job}/result?wait=60", headers=raman | {"host": "Fits.example.org"}).json()["ok"]

        for content in b" " * 100_001, iter([b" " * 60_000] * 2):
            reply = http.post("/v1/fit", content=content, headers=raman)
            assert reply.status_code == 413 and "max_body_bytes" in reply.json()["error"]["message"]
        token = f"Authorization: {raman['authorization']}\r\n"
        for sent, status in (head(10**12), b"401"), (head(10**12, token), b"413"), (head(50, token) + b"{", b"408"):
            with connected(service) as line:
                line.sendall(sent)
                assert line.recv(12).split()[1] == status
        assert slow_head.recv(1) == b""


def test_beyond_loopback_it_needs_tokens_and_tls(tmp_path):
    flags = "serve", "--host=0.0.0.0", "--web-port=0", *FREE_PORTS
    assert "fitd token create" in command(tmp_path, *flags).stderr
    new_token(tmp_path, "raman")
    assert (refusal := command(tmp_path, *flags)).returncode == 1 and "--tls-cert" in refusal.stderr


def test_with_mutual_tls_a_certificate_is_the_owner_it_is_over_grpc(tmp_path):
    authority = certify(tmp_path, "ca")
    for name in "localhost", "raman", "nmr":
        certify(tmp_path, name, authority)
    flags = "--tls-cert=localhost.pem", "--tls-key=localhost.key", "--tls-client-ca=ca.pem", "--web-port=0"

    def jobs(name):
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # the test's certificates lack key identifiers
        if name:
            context.load_cert_chain(tmp_path / f"{name}.pem", tmp_path / f"{name}.key")
        address = service.web_url.replace("127.0.0.1", "localhost")
        return [job["id"] for job in httpx.get(f"{address}/v1/jobs", verify=context, trust_env=False).json()["jobs"]]

    with serve(tmp_path, *flags) as service:
        own = {"tls_ca": tmp_path / "ca.pem", "tls_cert": tmp_path / "raman.pem", "tls_key": tmp_path / "raman.key"}
        with fitd.Client(service.address.replace("127.0.0.1", "localhost"), **own) as client:
            job = client.submit(**decay())
        assert (jobs("raman"), jobs("nmr")) == ([job.id], [])
        with pytest.raises(httpx.TransportError):
            jobs("")
