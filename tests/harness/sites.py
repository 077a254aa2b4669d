"""Whole installations, whose parts come back at the same addresses after a kill."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from tests.harness.outside import PostgreSQL, Valkey, free_port
from tests.harness.proxy import Proxy
from tests.harness.service import MODELS, Service, serve


@dataclass
class Site:
    servers: list
    workers: list
    database_url: str
    outside: dict = field(default_factory=dict)
    links: dict = field(default_factory=dict)  # by name: for each command at that end, its proxies

    @property
    def commands(self):
        return list(dict.fromkeys(self.servers + self.workers))

    def kill(self):
        for part in *self.commands, *self.outside.values():
            part.kill()

    def start(self):
        """Bring back whatever is dead."""
        for part in self.outside.values():
            part.start()
        dead = [command for command in self.commands if command.process.poll() is not None]
        for command in dead:
            command.launch()
        for command in dead:
            command.wait_until_ready()


def _ports():
    return f"--port={free_port()}", f"--metrics-port={free_port()}"


def _client_links(stack, servers):
    return [[stack.enter_context(Proxy(int(server.address.rpartition(":")[2])))] for server in servers]


@contextmanager
def one_host(folder, *flags, server_flags=(), proxied=False):
    """`fitd serve` with two worker processes, on SQLite."""
    with serve(folder, "--workers=2", *_ports(), *flags, *server_flags) as service, ExitStack() as stack:
        links = {"client to server": _client_links(stack, [service])} if proxied else {}
        yield Site([service], [service], f"sqlite:///{folder}/data/fitd.db", links=links)


@contextmanager
def many_hosts(folder, *flags, server_flags=(), database=PostgreSQL, proxied=False):
    """Two of `fitd server` and two of `fitd worker`, started together on an empty PostgreSQL and a Valkey."""
    with database() as store, Valkey() as broker, ExitStack() as stack:
        commands, links = [], {}
        for role in "server", "server", "worker", "worker":
            urls = store.url(), broker.url()
            if proxied:
                *to_store, to_broker = (stack.enter_context(Proxy(port)) for port in (*store.ports, broker.port))
                links.setdefault(f"{role} to database", []).append(to_store)
                links.setdefault(f"{role} to broker", []).append([to_broker])
                urls = store.url(ports=[proxy.port for proxy in to_store]), broker.url(to_broker.port)
            own = [*_ports(), *server_flags] if role == "server" else ["--workers=1"]
            shared = f"--database={urls[0]}", f"--broker={urls[1]}", f"--models={MODELS}", *flags
            commands.append(stack.push(Service(folder, role, *shared, *own)))
        for command in commands:
            command.wait_until_ready()
        if proxied:
            links["client to server"] = _client_links(stack, commands[:2])
        yield Site(commands[:2], commands[2:], store.url(), {"postgresql": store, "broker": broker}, links)
