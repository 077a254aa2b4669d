"""A client leaves a dead link soon, but must not take a slow one for dead."""

import pytest

import fitd
from tests.harness.fits import decay
from tests.harness.proxy import Proxy

pytestmark = pytest.mark.long


def test_a_call_gets_through_a_link_on_which_every_ping_is_late(service):
    with Proxy(int(service.address.rpartition(":")[2])) as link, fitd.Client(f"127.0.0.1:{link.port}") as client:
        client.status()
        with link.delayed(4.5):
            assert client.fit(**decay(), timeout=90).converged
