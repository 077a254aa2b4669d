"""The columns and rows of a table that the flags choose."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fitd.errors import InvalidRequest, name_all, suggest
from fitd.tables import Table, read_table
from fitd.values.request import OF_X
from fitd_cli.fitting.columns import Column, Columns
from fitd_cli.fitting.data import Data, name_lines
from fitd_cli.fitting.model_names import ModelNames
from fitd_cli.fitting.rows import Rows, within
from fitd_cli.syntax import flag_of, items, line_spans, named, refusal

_BESIDE_Y = ("imag", "sigma", "weight")


class Selection:
    """`keywords` hold the ranges. They are left to the library, which applies them after a convolution."""

    def __init__(
        self, file: str, table: Table, model: ModelNames, values: dict[str, Any], keywords: dict[str, Any]
    ) -> None:
        self._file, self._table, self._model, self._values, self._keywords = file, table, model, values, keywords
        self._columns, self._notes = Columns(table), list[str]()
        self.is_batch = bool(values["batch"] or (table.batch and not values["y"] and not values["shared"]))
        self._listed = {role: self._columns.listed(values[role], f"--{role}") for role in ("y", *_BESIDE_Y)}
        self._of_x = {
            f"{role} {name}".strip(): text
            for role in OF_X
            for name, text in (("", item) if item in table.names else named(item) for item in items(values[role]))
        }  # by role, and then the variable if one is named
        for role in OF_X:
            if len(items(values[role])) > sum(key.startswith(role) for key in self._of_x):
                raise refusal(flag_of(role), "give one column, or name the variable of each: u=COL,v=COL")
        self._own_x = self._x_for_each_y()
        self._x = self._variables(self._own_x[:1] or values["x"])
        self._settle_y()
        self.count = len(self._listed["y"])
        for role in _BESIDE_Y:
            given = len(self._listed[role])
            if given not in (0, self.count) and (given > 1 or role == "imag"):
                raise refusal(f"--{role}", f"it names {given} columns but --y names {self.count}; give one for each")

    def _settle_y(self) -> None:
        """A file's errors come with its own choice of y, unless a flag says how good the data are."""
        listed, table, values = self._listed, self._table, self._values
        is_told = any(values[flag] for flag in ("sigma", "weight", "data_covariance", "poisson", "imag"))
        if listed["sigma"] == ["none"] and self._columns.index_of("none") is None:
            listed["sigma"] = []
        was_named, listed["y"] = bool(listed["y"]), listed["y"] or self._default_y()
        if table.sigma is None or is_told or [*map(self._columns.index_of, listed["y"])] != [table.y]:
            return
        if was_named:
            self._notes.append(f"The file has errors for y; to use them, give --sigma {table.sigma + 1}.")
        else:
            listed["sigma"] = [str(table.sigma + 1)]
            self._notes.append("The errors of y are the file's own; to fit without them, give --sigma none.")

    def title(self, number: int) -> str:
        return f"{self._file}, y = {self._listed['y'][number]}" if self.count > 1 else self._file

    def one(self, number: int) -> Data:
        roles = self._roles(number)
        y = roles.pop("y")
        arrays = {role: column.values for role, column in roles.items()}
        data = self._cut(y.values, arrays, [y, *roles.values()], y, frozenset())
        data.columns |= {"y": y.label} | {role: column.label for role, column in roles.items()}
        data.y_name, data.y_title = y.name, y.title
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
        if self._own_x:
            return self._batch_of_pairs()
        stacked = {
            role: np.array([np.broadcast_to(roles[role].values, len(self._table)) for roles in each])
            for role in ("y", "sigma")
            if role in first
        }
        shared = {role: column for role, column in first.items() if role not in stacked}
        arrays = {role: column.values for role, column in shared.items()} | stacked
        read = frozenset().union(*(roles[role].read for roles in each for role in stacked))
        data = self._cut(arrays.pop("y"), arrays, list(shared.values()), first["y"], read)
        for role, column in first.items():
            labels = list(dict.fromkeys(roles[role].label for roles in each))
            data.columns[role] = (
                column.label if len(labels) == 1 else f"{labels[0]} to {labels[-1]}, {len(labels)} in all"
            )
        if (blank := self._columns.blank(read) & np.isin(self._table.lines, data.used)).any():  # type: ignore[arg-type]
            data.notes.append(
                f"Blank cells on {name_lines(self._table.lines[blank].tolist())} are left out of their fits."
            )
            data.keywords["nan_policy"] = "omit"
        data.fits = {"y": names}
        return data

    def _batch_of_pairs(self) -> Data:
        """Each pair of columns is cut as it would be alone, and the shorter ones are filled up with NaN."""
        parts = [self.one(number) for number in range(self.count)]
        data, width = parts[0], max(len(part.y) for part in parts)
        if unusable := [role for role in ("weight", "response", "data_covariance") if role in data.keywords]:
            raise refusal(flag_of(unusable[0]), "it does not go with a batch that has an x for each y")

        def table(columns: list[np.ndarray]) -> np.ndarray:
            whole = [np.broadcast_to(each, part.y.shape) for each, part in zip(columns, parts, strict=True)]
            return np.array([np.pad(each, (0, width - len(each)), constant_values=np.nan) for each in whole])

        own = [role for role in ("sigma", *OF_X) if isinstance(data.keywords.get(role), np.ndarray)]
        keywords = data.keywords | {role: table([part.keywords[role] for part in parts]) for role in own}
        columns = {
            role: f"{label} to {parts[-1].columns[role]}, each fit's own" for role, label in data.columns.items()
        }
        batch = Data(
            self._file,
            table([part.x for part in parts]),
            table([part.y for part in parts]),
            keywords,
            columns,
            data.notes,
        )
        if any(len(part.y) < len(self._table) for part in parts):
            batch.keywords["nan_policy"] = "omit"
            batch.notes = [*batch.notes, "Rows that are blank or not chosen are left out of their own fits."]
        batch.x_titles = data.x_titles
        batch.tell_of(self._table)
        batch.fits = {"y": [part.y_name for part in parts]}
        return batch

    def _taken(self) -> set[int | None]:
        """`--sigma 2` may be meant as a value, so it must not push x or y on to another column."""
        texts = [*self._listed["y"], *self._listed["imag"], self._values["response"] or ""]
        texts += [text for role in ("sigma", "weight") for text in self._listed[role] if not text.isdecimal()]
        texts += [text for text in self._of_x.values() if not text.isdecimal()]
        return {self._columns.index_of(text) for text in texts}

    def _x_for_each_y(self) -> list[str]:
        """As many unnamed columns in --x as in --y, for a model of one variable."""
        texts, names = self._values["x"], set(self._model.open)
        has_one = len(self._model.variables) == 1 or ({"x", "t"} & names and not {"y", "x2"} & names)
        if not has_one or len(self._listed["y"]) < 2 or any("=" in text for text in texts):
            return []
        listed = self._columns.listed(texts, "--x")
        if len(listed) > 1 and len(listed) != len(self._listed["y"]):
            raise refusal(
                "--x",
                f"it names {len(listed)} columns but --y names {len(self._listed['y'])}; give one, or one for each",
            )
        is_named = any(
            self._called(name) == self._columns.index_of(text) is not None for name in names for text in listed[1:]
        )
        return listed if len(listed) > 1 and not is_named else []

    def _variables(self, texts: Sequence[str]) -> dict[str, Column]:
        """x by its name in the model; "" if the library is to name it."""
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
        if self._table.x is not None and self._table.x not in taken:
            return [("", str(self._table.x + 1))]
        if self._table.lacks_x:
            raise refusal("--x", f"{self._table.lacks_x}; name a column, or to count the points from 0, give --x index")
        if (
            not self._listed["y"]
            and (y := self._table.y if self._table.y is not None else self._exactly("y")) is not None
        ):
            free = [index for index in free if index != y]
        elif not self._listed["y"] and len(free) == 1:
            free = []
        if not free:
            raise refusal("--x", f"{self._width()}; to fit against the row's number from 0, give --x index")
        if (index := self._exactly("x")) is None or index not in free:
            index = free[0]
            if len(free) > (1 if self._listed["y"] or self._exactly("y") is not None else 2):
                self._refuse_row_numbers(index, free[1])
        return [("", str(index + 1))]

    def _refuse_row_numbers(self, index: int, other: int) -> None:
        """pandas and R number the rows in a first column without a name."""
        if index == 0 and not self._table.names[0] and self._table.names[other]:
            values = self._columns.at(0).values
            if np.array_equal(values, np.round(values)):
                ways = f"if so, give --x {other + 1} for {self._table.label(other)}, and if it is x, give --x 1"
                raise refusal("--x", f"column 1 has no name and may only number the rows; {ways}")

    def _exactly(self, name: str) -> int | None:
        return next((index for index in self._table.numeric if self._table.names[index] == name), None)

    def _default_y(self) -> list[str]:
        of_x = {index for column in self._x.values() for index in column.read}
        taken = self._taken() | of_x
        free = [index for index in self._table.numeric if index not in taken]
        if not free:
            raise refusal("--y", f"{self._width()}, and none is left for y")
        if own := [index for index in self._table.batch if index in free]:
            return [str(index + 1) for index in own]
        if self._table.y in free and not self._values["batch"]:
            return [str(self._table.y + 1)]
        if self._values["batch"]:
            free = self._table.like_y(free)
            spreads = {self._columns.index_of(text) for role in ("sigma", "weight") for text in self._listed[role]}
            return [str(index + 1) for index in [index for index in free if index not in spreads] or free]
        index = self._exactly("y")
        if index is None or index not in free:
            index = next((index for index in free if index > min(of_x, default=-1)), free[0])
            self._notes += self._without_numbers(range(min(of_x, default=-1) + 1, index), "Passed over for y: {}.")
        return [str(index + 1)]

    def _without_numbers(self, indices: range, form: str) -> list[str]:
        table = self._table
        labels = [table.label(index) for index in indices if table.names[index] and index not in table.numeric]
        return [form.format(f"{name_all(labels[:4])}, without numbers")] if labels else []

    def _width(self) -> str:
        count = len(self._table.numeric)
        others = self._without_numbers(range(len(self._table.names)), " (and {})")
        return "".join([f"the table has {count or 'no'} column{'s' * (count != 1)} of numbers", *others])

    def _named_x(self) -> dict[str, Column]:
        return {name or "x": column for name, column in self._x.items()}

    def _roles(self, number: int) -> dict[str, Column]:
        """y and what goes with it, which may be an x of its own."""
        if self._own_x:
            self._x = self._variables([self._own_x[number]])
        texts = {role: listed[number % len(listed)] for role, listed in self._listed.items() if listed} | self._of_x
        if self._values["response"]:
            texts["response"] = self._values["response"]
        known = self._named_x()
        y = self._columns.get(texts.pop("y"), "--y", known)
        if "imag" in texts:
            imag = self._columns.get(texts.pop("imag"), "--imag", known)
            if np.iscomplexobj(y.values) or np.iscomplexobj(imag.values):
                raise refusal("--imag", "it and --y must each be real")
            y = Column(y.values + 1j * imag.values, f"{y.label} + i × {imag.label}", y.name, y.read | imag.read)
        roles = {
            role: self._columns.get(text, flag_of(role.split()[0]), {"y": y} | known) for role, text in texts.items()
        }
        for role, text in texts.items():
            if text.isdecimal() and any(roles[role].values is other.values for other in (y, *known.values())):
                way_out = (
                    f"for the value {text}, write {text}.0; or name others with --x and --y; or insist with col{text}"
                )
                raise refusal(flag_of(role.split()[0]), f"column {text} is already x or y; {way_out}")
        return {"y": y} | roles

    def _cut(
        self, y: np.ndarray, arrays: dict[str, np.ndarray], needed: list[Column], first_y: Column, read: frozenset[int]
    ) -> Data:
        """The data without the rows that are not chosen, or lack a cell that is needed. Blanks in `read` may stay."""
        rows, lines = Rows(self._columns), self._table.lines
        if self._values["lines"]:
            rows.leave_out(~within(lines, line_spans(self._values["lines"])), "outside --lines")
        if self._values["where"]:
            condition = self._condition(first_y)
            rows.leave_out((condition.values == 0) & ~self._columns.blank(condition.read), "by --where")
            needed = [*needed, condition]
        ranges = {field: self._by_variable(field) for field in ("include", "exclude")}
        unwanted = self._out_of_range(ranges)
        needed_cells = frozenset().union(*(column.read for column in (*needed, *self._x.values())))
        convolved = self._convolved(rows, first_y) if "response" in arrays else None
        rows.refuse_text(needed_cells | read, unwanted)
        rows.leave_out(self._columns.blank(needed_cells), "for a blank or NaN cell")
        given = rows.keep.copy()
        for reason, outside in unwanted.items():
            rows.leave_out(outside, reason)
        if convolved is not None:
            name, column = next(iter(self._x.items()))
            if len(unfitted := column.values[convolved & ~given]):
                ranges["exclude"].setdefault(name, []).extend((x, x) for x in unfitted.tolist())
            given = convolved
        if "weight" in arrays and arrays["weight"].ndim:
            rows.leave_out(arrays["weight"] == 0, "for a weight of 0")
        rows.refuse_if_none()

        keywords: dict[str, Any] = {role: each[..., given] if each.ndim else each for role, each in arrays.items()}
        for key in [key for key in keywords if " " in key]:
            role, name = key.split(" ", 1)
            if not isinstance(keywords.setdefault(role, {}), dict):
                raise refusal(flag_of(role), "name the variable of each: u=COL,v=COL")
            keywords[role][name] = keywords.pop(key)
        keywords |= {field: spans or None for field, spans in ranges.items()}
        if self._values["data_covariance"]:
            keywords["data_covariance"] = self._covariance()[np.ix_(given, given)]
        x = {name: column.values[given] for name, column in self._x.items()}
        columns = {name: column.label for name, column in self._named_x().items()}
        if "y" in columns:
            columns["variable y"] = columns.pop("y")
        data = Data(self._file, x.get("", x), y[..., given], keywords, columns, self._table.notes + self._notes)
        data.lines, data.used, data.left_out = lines[given], lines[rows.keep], rows.left_out()
        data.x_titles, data.y_title = [column.title for column in self._x.values()], first_y.title
        data.tell_of(self._table)
        return data

    def _convolved(self, rows: Rows, y: Column) -> np.ndarray:
        """The rows with x and a response. Cutting the response where y is not wanted would bend the whole curve."""
        x = next(iter(self._x.values()))
        read = x.read | self._columns.get(self._values["response"], "--response", {"y": y} | self._named_x()).read
        rows.refuse_text(read, {})
        whole = ~self._columns.blank(read)
        up_to_last_chosen = np.logical_or.accumulate(rows.keep[::-1])[::-1]
        for candidate in whole, whole & up_to_last_chosen:
            steps = np.diff(x.values[candidate])
            if len(steps) and np.allclose(steps, np.median(steps), rtol=0.25, atol=0):
                return candidate
        return whole & rows.keep  # --lines or --where chooses one of several curves

    def _out_of_range(self, ranges: dict[str, dict[str, list[tuple[float, float]]]]) -> dict[str, np.ndarray]:
        """By reason, the rows whose x is known and not wanted."""
        found = {}
        for field, reason in ("include", "outside --range"), ("exclude", "by --exclude"):
            for name, spans in ranges[field].items():
                x = self._x[name]
                is_unwanted = within(x.values, spans) == (field == "exclude")
                found[reason + f" of {name}" * (len(self._x) > 1)] = is_unwanted & ~self._columns.blank(x.read)
        return found

    def _condition(self, y: Column) -> Column:
        condition = self._columns.get(self._values["where"], "--where", {"y": y} | self._named_x())
        if not np.isin(condition.values[~self._columns.blank(condition.read)], (0, 1)).all():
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
