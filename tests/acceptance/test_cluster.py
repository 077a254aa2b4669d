"""`deploy/kubernetes` on a real API server, with etcd and the controllers, on loopback. No node runs the pods."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.harness.access import certify
from tests.harness.outside import Daemon, free_port, tool
from tests.harness.service import wait_for

MANIFESTS = Path(__file__).parents[2] / "deploy" / "kubernetes"
MISSING = [name for name in ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl") if not tool(name)]
pytestmark = [pytest.mark.long, pytest.mark.skipif(bool(MISSING), reason=f"no {MISSING}; run `make test-tools`")]


def launch(name, flags, keywords):
    """With no variables, so that none can name another cluster or a proxy."""
    return subprocess.Popen([tool(name), *flags.split()], env={}, **keywords)


class Etcd(Daemon):
    def _prepare(self):
        self.url, self._peer = (f"http://127.0.0.1:{port}" for port in (self.port, free_port()))

    def _launch(self, **keywords):
        flags = f"--data-dir=data --listen-client-urls={self.url} --advertise-client-urls={self.url}"
        flags += f" --listen-peer-urls={self._peer} --initial-advertise-peer-urls={self._peer}"
        return launch("etcd", f"{flags} --initial-cluster=default={self._peer}", keywords)


class ApiServer(Daemon):
    def __init__(self, etcd):
        self._etcd = etcd

    def kubectl(self, *words, check=True):
        command = [tool("kubectl"), f"--kubeconfig={self.config}", "--request-timeout=30s", *map(str, words)]
        done = subprocess.run(command, env={"HOME": str(self.folder)}, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done

    def items(self, *words):
        return json.loads(self.kubectl("get", *words, "--output=json").stdout)["items"]

    def _prepare(self):
        token, self.config = os.urandom(16).hex(), self.folder / "kubeconfig"
        certify(self.folder, "localhost")
        (self.folder / "tokens").write_text(f"{token},operator,1,system:masters\n")
        cluster = {"server": f"https://127.0.0.1:{self.port}", "tls-server-name": "localhost"}
        config = {
            "clusters": [{"name": "test", "cluster": cluster | {"certificate-authority": "localhost.pem"}}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
            "current-context": "test",
        }
        self.config.write_text(json.dumps(config))

    def _launch(self, **keywords):
        flags = f"""--etcd-servers={self._etcd.url} --bind-address=127.0.0.1 --secure-port={self.port}
            --advertise-address=127.0.0.1 --endpoint-reconciler-type=none --service-cluster-ip-range=192.0.2.0/24
            --tls-cert-file=localhost.pem --tls-private-key-file=localhost.key --token-auth-file=tokens
            --authorization-mode=RBAC --service-account-issuer=test
            --service-account-key-file=localhost.pem --service-account-signing-key-file=localhost.key"""
        return launch("kube-apiserver", flags, keywords)

    def _answers(self):
        return super()._answers() and self.kubectl("get", "--raw=/readyz", check=False).returncode == 0


class Controllers(Daemon):
    def __init__(self, server):
        self._server = server

    def _prepare(self):
        self._flags = f"--kubeconfig={self._server.config} --bind-address=127.0.0.1 --secure-port={self.port}"

    def _launch(self, **keywords):
        names = "deployment,replicaset,serviceaccount,horizontalpodautoscaling"
        return launch("kube-controller-manager", f"{self._flags} --leader-elect=false --controllers={names}", keywords)


def test_the_files_apply_and_make_pods_under_the_strictest_pod_security():
    with Etcd() as etcd, ApiServer(etcd) as server, Controllers(server):
        wait_for(lambda: server.items("serviceaccounts"))
        server.kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
        server.kubectl("apply", "--validate=strict", "--warnings-as-errors", "--filename", MANIFESTS)
        wait_for(lambda: len(server.items("pods")) == 4)
        parts = sorted(pod["metadata"]["labels"]["part"] for pod in server.items("pods"))
        assert parts == ["broker", "server", "server", "worker"]

        for service in server.items("services", "--field-selector=metadata.name!=kubernetes"):
            selector = ",".join(map("=".join, service["spec"]["selector"].items()))
            assert server.items("pods", f"--selector={selector}"), f"{service['metadata']['name']} selects no pod"

        def conditions():
            [autoscaler] = server.items("horizontalpodautoscalers")
            return {each["type"]: each["status"] for each in autoscaler["status"].get("conditions", ())}

        assert wait_for(conditions)["AbleToScale"] == "True"
        server.kubectl("scale", "deployment/fitd-worker", "--replicas=3")
        server.kubectl("apply", "--filename", MANIFESTS)  # as at an upgrade, which must not undo the autoscaler's work
        [workers] = server.items("deployments", "--field-selector=metadata.name=fitd-worker")
        assert workers["spec"]["replicas"] == 3
