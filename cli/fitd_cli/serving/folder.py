"""The data folder of `fitd serve`."""

from __future__ import annotations

import fcntl
import re
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy import URL

from fitd.errors import FitdError

_SOCKET_PATH = re.compile(r"[\w/.-]{1,100}", re.ASCII)  # the kernel allows about 104 bytes, and it goes into a URL


def database_url(folder: Path) -> str:
    """Makes the folder, or makes it private."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.stat().st_mode & stat.S_ISVTX:  # such as /tmp, which root could close to everyone else
            raise FitdError(f"{folder} is shared by all users; give --data-dir a folder of its own")
        folder.chmod(0o700)
    except OSError as error:
        raise _unusable(folder, error) from None
    return URL.create("sqlite", database=str(folder.resolve() / "fitd.db")).render_as_string()


@contextmanager
def opened(folder: Path) -> Iterator[tuple[str, str]]:
    """Lock the folder. Yields the URLs of the database and of the broker."""
    database, folder = database_url(folder), folder.resolve()
    with ExitStack() as stack:
        try:
            (lock := folder / "serve.lock").touch(0o600)
            fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FitdError(f"another `fitd serve` is using {folder}; stop it, or choose another --data-dir") from None
        except OSError as error:
            raise _unusable(folder, error) from None
        socket = folder / "broker.sock"
        if not _SOCKET_PATH.fullmatch(str(socket)):
            socket = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fitd-", dir="/tmp"))) / socket.name
        stack.callback(socket.unlink, missing_ok=True)
        yield database, f"unix://{socket}"


def _unusable(folder: Path, error: OSError) -> FitdError:
    return FitdError(f"cannot use {folder} as the data folder: {error.strerror}")
