"""Whole installations, whose parts come back at the same addresses after a kill."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from tests.harness.outside import PostgreSQL, Valkey, free_port
from tests.harness.service import MODELS, Service, serve


@dataclass
class Site:
    servers: list
    workers: list
    outside: dict = field(default_factory=dict)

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


@contextmanager
def one_host(folder, *flags):
    """`fitd serve` with two worker processes, on SQLite."""
    with serve(folder, "--workers=2", *_ports(), *flags) as service:
        yield Site([service], [service])


@contextmanager
def many_hosts(folder, *flags):
    """Two of `fitd server` and two of `fitd worker`, started together on an empty PostgreSQL and a Valkey."""
    with PostgreSQL() as database, Valkey() as broker, ExitStack() as stack:
        shared = (f"--database={database.url()}", f"--broker={broker.url()}", f"--models={MODELS}", *flags)
        commands = [Service(folder, "server", *shared, *_ports()) for _ in range(2)]
        commands += [Service(folder, "worker", *shared, "--workers=1") for _ in range(2)]
        for command in commands:
            stack.push(command)
        for command in commands:
            command.wait_until_ready()
        yield Site(commands[:2], commands[2:], {"postgresql": database, "broker": broker})
