"""Statements that every job needs, compiled once and run on the driver's cursor, which takes a fifth of the time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sqlalchemy import Connection


class Prepared:
    """Values and rows pass as the driver has them. Each call must name the same values; in an INSERT or an UPDATE,
    those named like columns are written to them.
    """

    def __init__(self, statement: Any) -> None:
        self._statement = statement
        self._forms: dict[str, tuple[str, Callable[[Mapping[str, Any]], Any]]] = {}

    def rows(self, connection: Connection, **values: Any) -> list[Any]:
        return self._run(connection, values).fetchall()

    def first(self, connection: Connection, **values: Any) -> Any:
        rows = self._run(connection, values).fetchall()
        return rows[0] if rows else None

    def run(self, connection: Connection, **values: Any) -> int:
        """Returns the number of rows changed."""
        return self._run(connection, values).rowcount

    def run_many(self, connection: Connection, rows: list[dict[str, Any]]) -> None:
        if rows:
            sql, arrange = self._form(connection, rows[0])
            connection.connection.cursor().executemany(sql, map(arrange, rows))  # type: ignore[arg-type]

    def _run(self, connection: Connection, values: Mapping[str, Any]) -> Any:
        sql, arrange = self._form(connection, values)
        cursor = connection.connection.cursor()
        cursor.execute(sql, arrange(values))
        return cursor

    def _form(self, connection: Connection, names: Iterable[str]) -> tuple[str, Callable[[Mapping[str, Any]], Any]]:
        dialect = connection.dialect
        if dialect.name not in self._forms:
            compiled = self._statement.compile(dialect=dialect, column_keys=list(names))
            constants = {name: bind.value for bind, name in compiled.bind_names.items() if not bind.required}
            order = compiled.positiontup

            def arrange(values: Mapping[str, Any]) -> Any:
                given = {**constants, **values}
                return [given[name] for name in order] if dialect.positional else given

            self._forms[dialect.name] = str(compiled), arrange
        return self._forms[dialect.name]
