"""`fitd token` and `fitd backup`, which work on the store itself and not through a server."""

from __future__ import annotations

import os
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from fitd.errors import FitdError
from fitd_cli.flags import flag
from fitd_cli.serving.needs import need_posix

_DATA_DIR = flag(
    "--data-dir", type=click.Path(file_okay=False, path_type=Path), default="fitd-data", help="That of `fitd serve`."
)
_DATABASE = flag("--database", metavar="URL", help="In place of --data-dir: that of `fitd server`.")


def _store_in(data_dir: Path) -> Path:
    if not (store := data_dir / "fitd.db").is_file():
        raise FitdError(f"{data_dir} holds no store; name the folder of `fitd serve` with --data-dir")
    return store


@contextmanager
def _tokens(data_dir: Path, database: str | None, *, may_be_new: bool = False) -> Iterator[tuple[Any, str]]:
    """The tokens, and the name of their database. A flag outranks the other's variable."""
    need_posix()
    from fitd.jobs.database import Database
    from fitd.jobs.tokens import Tokens
    from fitd_cli.serving import folder

    source, typed = click.get_current_context().get_parameter_source, click.core.ParameterSource.COMMANDLINE
    if not database or (source("data_dir") is typed and source("database") is not typed):
        if not may_be_new:
            _store_in(data_dir)
        database = folder.database_url(data_dir)
    with closing(Database(database)) as opened:
        yield Tokens(opened), opened.name


@click.group()
def token() -> None:
    """Make, list and revoke bearer tokens. Once one has been made, every call needs one."""


@token.command()
@click.argument("owner")
@flag("--register-models", is_flag=True, help="Also allow RegisterModel.")
@flag(
    "--valid-days", type=click.FloatRange(0, 1e6, min_open=True), metavar="N", help="Let it expire; by default never."
)
@_DATA_DIR
@_DATABASE
def create(owner: str, register_models: bool, valid_days: float | None, data_dir: Path, database: str | None) -> None:
    """Print a new token. It sees only OWNER's jobs, so give each instrument or person a name of their own.

    \b
    export FITD_TOKEN=$(fitd token create raman-1)
    """
    need_posix()
    from fitd.jobs.tokens import REGISTER_MODELS

    with _tokens(data_dir, database, may_be_new=True) as (tokens, place):
        id, secret = tokens.create(owner, [REGISTER_MODELS] * register_models, valid_days and valid_days * 86400)
    click.echo(f"Token {id} for {owner!r}, in {place}. Keep it now: it cannot be shown again.", err=True)
    click.echo(secret)


@token.command("list")
@_DATA_DIR
@_DATABASE
def list_tokens(data_dir: Path, database: str | None) -> None:
    """Show each token's id, owner, rights and end."""
    with _tokens(data_dir, database) as (tokens, _):
        for each in tokens.all():
            end = f"until {datetime.fromtimestamp(each.expire_time):%Y-%m-%d %H:%M}" if each.expire_time else "no end"
            rights = ", ".join(["fit", *each.rights])
            click.echo(f"{each.id}  {each.owner:<20}  {rights:<20}  {end if each.is_valid else 'ended'}")


@token.command()
@click.argument("id")
@_DATA_DIR
@_DATABASE
def revoke(id: str, data_dir: Path, database: str | None) -> None:
    """End the token with this ID. Its jobs stay, for another token of the same owner."""
    with _tokens(data_dir, database) as (tokens, _):
        tokens.revoke(id)


@click.command()
@click.argument("target", type=click.Path(dir_okay=False, path_type=Path))
@_DATA_DIR
def backup(target: Path, data_dir: Path) -> None:
    """Copy the SQLite store to the new file TARGET, consistently, while the service runs.

    To restore, put the copy in an empty folder under the name fitd.db, and serve that folder.
    """
    source = _store_in(data_dir)
    if target.exists():
        raise FitdError(f"{target} exists already; choose a new name")
    try:
        # Private from the start, and under its own name only once it is whole.
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fitd-") as private:
            part = Path(private) / "copy"
            with closing(sqlite3.connect(source, timeout=60)) as store:
                store.execute("VACUUM INTO ?", [str(part)])
            part.chmod(0o600)
            with part.open("rb") as file:
                os.fsync(file.fileno())
            part.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise FitdError(f"cannot write {target}: {getattr(error, 'strerror', error)}") from None
    click.echo(f"{target}: {target.stat().st_size:,} bytes")
