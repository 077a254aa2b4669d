"""The columns and rows of a table that the flags choose."""

from __future__ import annotations

from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.tables import Table, read_table
from fitd_cli.fitting.columns import Column, Columns
from fitd_cli.fitting.data import Data, name_lines
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.syntax import items, named, refusal, span

_BESIDE_Y = ("imag", "sigma", "weight")


class Selection:
    """`keywords` hold the ranges. They are left to the library, which applies them after a convolution."""

    def __init__(
        self, file: str, table: Table, model: ModelNames, values: dict[str, Any], keywords: dict[str, Any]
    ) -> None:
        self._file, self._table, self._model, self._values, self._keywords = file, table, model, values, keywords
        self._columns = Columns(table)
        self._listed = {role: self._columns.listed(values[role], f"--{role}") for role in ("y", *_BESIDE_Y)}
        self._x = self._variables()
        self._listed["y"] = self._listed["y"] or self._default_y()
        self.count = len(self._listed["y"])
        for role in _BESIDE_Y:
            given = len(self._listed[role])
            if given not in (0, self.count) and (given > 1 or role == "imag"):
                raise refusal(f"--{role}", f"it names {given} columns but --y names {self.count}; give one for each")

    def title(self, number: int) -> str:
        return f"{self._file}, y = {self._listed['y'][number]}" if self.count > 1 else self._file

    def one(self, number: int) -> Data:
        roles = self._roles(number)
        y = roles.pop("y")
        data = self._cut(y.values, {role: column.values for role, column in roles.items()}, [y, *roles.values()], y)
        data.columns |= {"y": y.label} | {role: column.label for role, column in roles.items()}
        data.y_name = y.name
        if self.count > 1:
            data.y_key = str(min(y.read) + 1) if self._columns.index_of(y.name) is not None else f"y{number + 1}"
        return data

    def batch(self) -> Data:
        """A blank cell takes its point from that fit alone."""
        if self._values["where"] and self.count > 1:
            self._columns.get(self._values["where"], "--where", self._named_x())  # it cannot depend on the fit's y
        each = [self._roles(number) for number in range(self.count)]
        first, names = each[0], [roles["y"].name for roles in each]
        if "weight" in first and not all(
            np.array_equal(r["weight"].values, first["weight"].values, True) for r in each
        ):
            raise refusal("--weight", "a batch shares its weights; for errors that differ, use --sigma")
        stacked = {
            role: np.array([np.broadcast_to(roles[role].values, len(self._table)) for roles in each])
            for role in ("y", "sigma")
            if role in first
        }
        shared = {role: column for role, column in first.items() if role not in stacked}
        arrays = {role: column.values for role, column in shared.items()} | stacked
        data = self._cut(arrays.pop("y"), arrays, list(shared.values()), first["y"])
        for role, column in first.items():
            labels = list(dict.fromkeys(roles[role].label for roles in each))
            data.columns[role] = (
                column.label if len(labels) == 1 else f"{labels[0]} to {labels[-1]}, {len(labels)} in all"
            )
        read = frozenset().union(*(roles[role].read for roles in each for role in stacked))
        if (blank := self._blank(read) & np.isin(self._table.lines, data.used)).any():  # type: ignore[arg-type]
            data.notes.append(
                f"Blank cells on {name_lines(self._table.lines[blank].tolist())} are left out of their fits."
            )
            data.keywords["nan_policy"] = "omit"
        data.fits = {"y": names}
        return data

    def _taken(self) -> set[int | None]:
        """`--sigma 2` may be meant as a value, so it must not push x or y on to another column."""
        texts = [*self._listed["y"], *self._listed["imag"], self._values["response"] or ""]
        texts += [text for role in ("sigma", "weight") for text in self._listed[role] if not text.isdecimal()]
        return {self._columns.index_of(text) for text in texts}

    def _variables(self) -> dict[str, Column]:
        """x by its name in the model; "" if the library is to name it."""
        texts = self._values["x"]
        given = [
            named(item) if item not in self._table.names else ("", item)
            for text in texts
            for item in ([text] if text in self._table.names else items([text]) or [text])
        ] or self._default_x()
        found = {}
        for place, (name, text) in enumerate(given):
            column = self._columns.get(text, "--x")
            name = name or self._name_for(text, place, len(given))
            if name in found:
                raise refusal("--x", f"{name!r} is given twice")
            if len(given) > 1 and name not in (self._model.variables or self._model.open):
                raise refusal("--x", f"the model has no variable {name!r}; name each as in the model: u=COL,v=COL")
            found[name] = column
        return found

    def _called(self, name: str) -> int | None:
        """The column that a name in the model means. Case counts there."""
        index = self._columns.index_of(name)
        return index if index is not None and self._table.names[index].startswith(name) else None

    def _name_for(self, text: str, place: int, count: int) -> str:
        names, index = self._model.open, self._columns.index_of(text)
        if count == 1 and {"x", "t"} & set(names):
            return ""
        if len(self._model.variables) == count:
            by_name = [name for name in self._model.variables if index is not None and self._called(name) == index]
            return "" if count == 1 else by_name[0] if by_name else self._model.variables[place]
        own = [name for name in names if index is not None and self._called(name) == index]
        if own or count == 1:
            return own[0] if own else ""
        return "xyz"[place] if count <= 3 and set("xyz"[:count]) <= set(names) else f"x{place + 1}"

    def _default_x(self) -> list[tuple[str, str]]:
        taken = self._taken()
        free = [index for index in self._table.numeric if index not in taken]
        if not {"x", "t"} & set(self._model.open):
            in_model = [(name, self._called(name)) for name in self._model.variables or self._model.open]
            if found := [(name, f"{index + 1}") for name, index in in_model if index is not None and index in free]:
                return found
        if not self._listed["y"] and (y := self._exactly("y")) is not None:
            free = [index for index in free if index != y]
        elif not self._listed["y"] and len(free) == 1:
            free = []
        if not free:
            raise refusal("--x", f"{self._width()}; to fit against the row's number from 0, give --x index")
        index = self._exactly("x")
        return [("", str((index if index is not None and index in free else free[0]) + 1))]

    def _exactly(self, name: str) -> int | None:
        return next((index for index in self._table.numeric if self._table.names[index] == name), None)

    def _default_y(self) -> list[str]:
        of_x = {index for column in self._x.values() for index in column.read}
        taken = self._taken() | of_x
        free = [index for index in self._table.numeric if index not in taken]
        if not free:
            raise refusal("--y", f"{self._width()}, and none is left for y")
        if self._values["batch"]:
            spreads = {self._columns.index_of(text) for role in ("sigma", "weight") for text in self._listed[role]}
            return [str(index + 1) for index in [index for index in free if index not in spreads] or free]
        index = self._exactly("y")
        if index is None or index not in free:
            index = next((index for index in free if index > min(of_x, default=-1)), free[0])
        return [str(index + 1)]

    def _width(self) -> str:
        count = len(self._table.numeric)
        return f"the table has {count or 'no'} column{'s' * (count != 1)} of numbers"

    def _named_x(self) -> dict[str, Column]:
        return {name or "x": column for name, column in self._x.items()}

    def _roles(self, number: int) -> dict[str, Column]:
        """y and what goes with it."""
        texts = {role: listed[number % len(listed)] for role, listed in self._listed.items() if listed}
        if self._values["response"]:
            texts["response"] = self._values["response"]
        known = self._named_x()
        y = self._columns.get(texts.pop("y"), "--y", known)
        if "imag" in texts:
            imag = self._columns.get(texts.pop("imag"), "--imag", known)
            if np.iscomplexobj(y.values) or np.iscomplexobj(imag.values):
                raise refusal("--imag", "it and --y must each be real")
            y = Column(y.values + 1j * imag.values, f"{y.label} + i × {imag.label}", y.name, y.read | imag.read)
        roles = {role: self._columns.get(text, f"--{role}", {"y": y} | known) for role, text in texts.items()}
        for role, text in texts.items():
            if text.isdecimal() and any(roles[role].values is other.values for other in (y, *known.values())):
                way_out = (
                    f"for the value {text}, write {text}.0; or name others with --x and --y; or insist with col{text}"
                )
                raise refusal(f"--{role}", f"column {text} is already x or y; {way_out}")
        return {"y": y} | roles

    def _blank(self, read: frozenset[int]) -> np.ndarray:
        blank = np.zeros(len(self._table), bool)
        for index in read:
            blank |= np.isnan(self._columns.at(index).values)
        return blank

    def _cut(self, y: np.ndarray, arrays: dict[str, np.ndarray], needed: list[Column], first_y: Column) -> Data:
        """The data without the rows that are not chosen, or lack a cell that is needed."""
        lines, left_out = self._table.lines, {}
        keep = np.ones(len(lines), bool)

        def leave_out(rows: np.ndarray, reason: str) -> None:
            if (keep & rows).any():
                left_out[reason] = lines[keep & rows]
                keep[rows] = False

        if self._values["lines"]:
            texts = [text if ":" in text else f"{text}:{text}" for text in items(self._values["lines"])]
            leave_out(~_within(lines, [span(text, "--lines") for text in texts]), "outside --lines")
        if self._values["where"]:
            condition = self._condition(first_y)
            leave_out((condition.values == 0) & ~self._blank(condition.read), "by --where")
            needed = [*needed, condition]
        read = frozenset().union(*(column.read for column in (*needed, *self._x.values())))
        leave_out(self._blank(read), "for a blank or NaN cell")
        given = keep.copy()
        ranges = {field: self._by_variable(field) for field in ("include", "exclude")}
        for name, spans in ranges["include"].items():
            leave_out(~_within(self._x[name].values, spans), "outside --range" + f" of {name}" * (len(self._x) > 1))
        for name, spans in ranges["exclude"].items():
            leave_out(_within(self._x[name].values, spans), "by --exclude" + f" of {name}" * (len(self._x) > 1))
        if "weight" in arrays and arrays["weight"].ndim:
            leave_out(arrays["weight"] == 0, "for a weight of 0")
        if not keep.any():
            reasons = name_all(f"{len(at):,} {why}" for why, at in left_out.items()) if left_out else "all"
            raise InvalidRequest(f"no row is left to fit; left out are {reasons}")

        keywords: dict[str, Any] = {role: each[..., given] if each.ndim else each for role, each in arrays.items()}
        keywords |= {field: spans or None for field, spans in ranges.items()}
        if self._values["data_covariance"]:
            keywords["data_covariance"] = self._covariance()[np.ix_(given, given)]
        x = {name: column.values[given] for name, column in self._x.items()}
        columns = {name: column.label for name, column in self._named_x().items()}
        if "y" in columns:
            columns["variable y"] = columns.pop("y")
        data = Data(self._file, x.get("", x), y[..., given], keywords, columns, list(self._table.notes))
        data.lines, data.used, data.left_out = lines[given], lines[keep], left_out
        data.x_name = next(iter(self._x.values())).name if len(x) == 1 else ""
        return data

    def _condition(self, y: Column) -> Column:
        condition = self._columns.get(self._values["where"], "--where", {"y": y} | self._named_x())
        if not np.isin(condition.values[~self._blank(condition.read)], (0, 1)).all():
            raise refusal("--where", 'give a comparison, such as "y > 0"')
        return condition

    def _by_variable(self, field: str) -> dict[str, list[tuple[float, float]]]:
        flag, found = "--range" if field == "include" else "--exclude", dict[str, list[tuple[float, float]]]()
        for name, spans in self._keywords.get(field, {}).items():
            if len(self._x) == 1 and (name in ("", "x") or (name == "t" and "" in self._x)):
                name = next(iter(self._x))
            if name not in self._x:
                way_out = f"{suggest(name, self._named_x())}" + " (for other columns, use --where)" * bool(name)
                raise refusal(flag, f"write NAME=LOW:HIGH with the name of a variable; {way_out}")
            found.setdefault(name, []).extend(spans)
        return found

    def _covariance(self) -> np.ndarray:
        try:
            matrix, size = read_table(self._values["data_covariance"]).matrix(), len(self._table)
        except InvalidRequest as error:
            raise refusal("--data-covariance", str(error)) from None
        if matrix.shape != (size, size):
            raise refusal("--data-covariance", f"it is {len(matrix)} by {matrix.shape[1]}, but there are {size} rows")
        return matrix


def _within(values: np.ndarray, spans: list[tuple[float, float]]) -> Any:
    return np.any([(values >= low) & (values <= high) for low, high in spans], axis=0)
