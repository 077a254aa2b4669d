"""Touchstone files: the file's own columns, then the frequency in Hz, then each parameter in every form."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from fitd.errors import InvalidRequest
from fitd.tables.formats.base import Choice, Format, Part
from fitd.tables.formats.spectra.rows import NUMBER, Derived
from fitd.tables.formats.spectra.touchstone_file import (
    UNITS,
    Network,
    fault,
    is_option_line,
    matrix_rows,
    noise_rows,
    options_in,
    parse,
    ports_of,
    statement,
)
from fitd.tables.names import find_names
from fitd.tables.source import Content
from fitd.tables.splitting import SPACES
from fitd.tables.table import Column, Numbers, Table
from fitd.tables.text import parse_lines

_ENDING = re.compile(r"\.[syzhg]([0-9]{1,4})p$", re.I)
_FORMS = ("", "_db", "_mag", "_phase", "_re", "_im")
_WRITTEN = {"DB": ("_db", "_phase"), "MA": ("_mag", "_phase"), "RI": ("_re", "_im")}
# For the first port and for the others: an element is in ohms to the mean of its two ports' powers.
_OHMS = {"S": (0, 0), "Z": (1, 1), "Y": (-1, -1), "H": (1, -1), "G": (-1, 1)}


def _recognises(content: Content) -> bool:
    texts = [text for text in map(statement, content.first_lines) if text]
    for text in texts[:8]:
        if is_option_line(text) or re.match(r"\[number of ports\]", text, re.I):
            return True
        if re.match(NUMBER, text):
            break
    if not content.first_lines or not (ending := _ENDING.search(content.name)):
        return False
    return not texts or int(ending[1]) > 2 or (texts[0][0] == "#" and "unknown" not in options_in(texts[0]))


def _parts(content: Content, choice: Choice) -> list[Part]:
    has_noise = bool(parse(content.text[0], choice.delimiter).noise)
    return [Part({}, "network data"), *[Part({"dataset": "noise"}, "noise parameters")] * has_noise]


def _read(content: Content, choice: Choice) -> Table:
    network = parse(content.text[0], choice.delimiter)
    if choice.dataset is None:
        table = _network(content, network, choice)
    elif choice.dataset.lower() == "noise" and network.noise:
        table = _noise(network)
    else:
        ways = "leave out --dataset" + ", or give --dataset noise" * bool(network.noise)
        raise InvalidRequest(f"there is no part {choice.dataset!r}; {ways}, and choose with --y", "--dataset")
    table.notes += content.text[1]
    return table


def _hertz(network: Network, values: np.ndarray) -> Column:
    factor = UNITS[network.options.get("unit", "GHZ")][1]
    return Derived(lambda: values[:, 0] * factor)


def _noise(network: Network) -> Table:
    values, lines = noise_rows(network)
    columns = [_hertz(network, values), *map(Numbers, values.T[1:])]
    units = ["Hz", "dB", "", "deg", "ohm" if "version" in network.keywords else "normalised"]
    names = ["frequency", "NFmin", "Gopt_mag", "Gopt_phase", "Rn"]
    return Table(names, columns, lines, part="noise data", units=units, x=0, y=1)


def _network(content: Content, network: Network, choice: Choice) -> Table:
    if (ports := ports_of(network)) is None:
        return _plain(content, network, choice)
    content.afford(1024 * ports**2, f"a network of {ports} ports")  # for its columns' names and records
    shape = network.keywords.get("matrix format", "full")
    if shape not in ("full", "lower", "upper"):
        raise fault(f"[Matrix Format] is {shape[:40]!r}, not Full, Lower or Upper")
    values, lines = matrix_rows(network, 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1)))
    notes = ["The noise data were not read; --dataset noise reads them."] * bool(network.noise)
    if (ending := _ENDING.search(content.name)) and int(ending[1]) != ports:
        notes.append(f"The file's name says {ending[1]} ports, but its rows are those of {ports}.")
    unit, form = UNITS[network.options.get("unit", "GHZ")][0], network.options.get("form", "MA")
    first = network.rows[0]
    own = find_names(content.text[0][: first.number - 1], first.cells, SPACES)[0] if ports < 3 else []
    own = own if len(own) == values.shape[1] and not {"#", "R", "[Network"} & set(own) else [""] * values.shape[1]
    taken = {re.split(r"\s*[(\[]", name)[0].casefold() for name in own}

    names = [*own, "frequency_hz" if "frequency" in taken else "frequency"]
    units = [unit * (unit.lower() not in own[0].lower()), *[""] * (len(own) - 1), "Hz"]
    columns: list[Column] = [*map(Numbers, values.T), _hertz(network, values)]
    kind, labels = network.options.get("parameter", "S"), _port_labels(network, ports, notes)
    powers = [_OHMS[kind][port > 0] / 2 for port in range(ports)]
    scales = [ohms**power for ohms, power in zip(_normalisation(network, ports, notes), powers, strict=True)]
    for (i, j), place in sorted(_places(network, ports, shape).items()):
        (mode_i, port_i), (mode_j, port_j) = labels[i], labels[j]
        name = f"{kind}{mode_i}{mode_j}{port_i}{'_' * (max(port_i, port_j) > 9)}{port_j}"
        ohms = {1.0: "ohm", -1.0: "S"}.get(powers[i] + powers[j], "")
        pair = values[:, 1 + 2 * place : 3 + 2 * place]
        names += [name + (suffix or "_complex" * (name.casefold() in taken)) for suffix in _FORMS]
        units += [ohms, "dB", ohms, "deg", ohms, ohms]
        columns += [Derived(partial(_converted, pair, form, scales[i] * scales[j], suffix)) for suffix in _FORMS]

    x, y = len(own), len(own) + 1 + _FORMS.index(_WRITTEN[form][0])
    example = len(own) + 1 + len(_FORMS) * ports * (ports > 1)
    forms = ", ".join(names[example + 1 : example + len(_FORMS)])
    notes.append(f"--y takes any parameter by name: {names[example]} is complex, and there are {forms}.")
    if unit != "Hz" and ports < 3 and choice.columns and _is_own(choice.columns[0], own):
        notes.append(f"With a column of the file's own for y, x is in {unit}; for Hz, give --x {names[x]}.")
        x = 0
    return Table(names, columns, lines, notes, part=f"{ports}-port {kind} parameters", units=units, x=x, y=y)


def _plain(content: Content, network: Network, choice: Choice) -> Table:
    """Some analysers write only the parameters that they measure, and do not say which those are."""
    first = network.rows[0]
    if len({len(row.cells) for row in network.rows}) > 1 or len(first.cells) > 9:
        raise fault(f"the {len(first.cells) - 1} numbers from line {first.number} on are no square matrix of pairs")
    table = parse_lines(content.text[0], delimiter=choice.delimiter, decimal=choice.decimal)
    table.notes.append("The rows hold no square matrix, so they are plain columns, and the options are not applied.")
    return table


def _is_own(text: str, own: list[str]) -> bool:
    """Whether y is a column as the file has it, or a formula over such. It goes with the frequency as written."""
    if numbers := re.findall(r"(?:^(?=[0-9:]+$)|\bcol)([0-9]{1,9})", text):
        return int(numbers[0]) <= len(own)
    words = {text.casefold(), *re.findall(r"\w+", text.casefold())}
    return any(name.casefold() in words for name in own if name)


def _places(network: Network, ports: int, shape: str) -> dict[tuple[int, int], int]:
    """For each element of the matrix, the place of its pair in a row."""
    cells = [(i, j) for i in range(ports) for j in range(ports)]
    if shape != "full":
        half = [(i, j) for i, j in cells if (j <= i if shape == "lower" else j >= i)]
        return {cell: place for place, (i, j) in enumerate(half) for cell in ((i, j), (j, i))}
    order = network.keywords.get("two-port data order", "21_12")
    if ports == 2 and order not in ("12_21", "21_12"):
        raise fault(f"[Two-Port Data Order] is {order[:40]!r}, not 12_21 or 21_12")
    return {(j, i) if ports == 2 and order == "21_12" else (i, j): place for place, (i, j) in enumerate(cells)}


def _port_labels(network: Network, ports: int, notes: list[str]) -> list[tuple[str, int]]:
    """The mode and the number of each row of the matrix. A pair of ports has one number for both its modes."""
    if (order := network.keywords.get("mixed-mode order")) is None:
        return [("", port + 1) for port in range(ports)]
    entries = re.findall(r"([dcs])([0-9]{1,9}(?:,[0-9]{1,9})?)", order)
    if not len(entries) == len(set(entries)) == ports:
        raise fault(f"[Mixed-Mode Order] does not list {ports} modes")
    groups = sorted({tuple(sorted(map(int, group.split(",")))) for _, group in entries})
    numbered = ", ".join(f"{n} is {' with '.join(map(str, group))}" for n, group in enumerate(groups, 1))
    notes.append(f"Of the mixed-mode ports, {numbered}.")
    return [(mode, groups.index(tuple(sorted(map(int, group.split(","))))) + 1) for mode, group in entries]


def _normalisation(network: Network, ports: int, notes: list[str]) -> list[float]:
    """Version 1 divides all but S parameters by each port's resistance."""
    if network.keywords.get("version", "1").startswith("2") or network.options.get("parameter", "S") == "S":
        return [1.0] * ports
    text = network.options.get("resistance", "50")
    ohms = [] if "(" in text else [float(word) for word in text.split()]
    if len(ohms) not in (1, ports) or not all(1e-100 < each < 1e100 for each in ohms):
        raise fault(f"the reference resistance {text[:40]!r} is not one positive number, or one for each port")
    notes.append(f"The file's own columns are normalised to {text} ohms; the named parameters are not.")
    return ohms * (ports // len(ohms))


def _converted(pair: np.ndarray, form: str, scale: float, suffix: str) -> np.ndarray:
    if suffix in _WRITTEN[form] and (scale == 1 or suffix == "_phase"):  # to the last digit, and unwrapped if it was
        return pair[:, _WRITTEN[form].index(suffix)]
    first, second = pair.T
    size = 10 ** (first / 20) if form == "DB" else first
    value = scale * (first + 1j * second if form == "RI" else size * np.exp(1j * np.radians(second)))
    forms = value, 20 * np.log10(abs(value)), abs(value), np.angle(value, deg=True), value.real, value.imag
    return forms[_FORMS.index(suffix)]


TOUCHSTONE = Format("Touchstone", _recognises, _read, _parts, flags=("dataset",), has_plain_rows=True)
