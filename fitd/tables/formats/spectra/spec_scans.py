"""Parts a SPEC file into its scans."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from fitd.tables.formats.spectra.rows import Line, bare, once
from fitd.tables.source import Content

START = re.compile(r"#S[\s,;]+([0-9]{1,12})(?![^\s,;])[\s,;]*(.*)")
_CONTROL = re.compile(r"#(@?[A-Za-z]+)[0-9]*(?:[\s,;]+(.*))?")
_MCA = re.compile(r"@([0-9]*)A?([0-9]*)")
_PADDED = re.compile(r"\s{2,}|\s*\t\s*")


@dataclass
class Scan:
    number: int
    command: str
    motors: dict[str, str]  # their names by their mnemonics, from the file header that came last before it
    key: str = ""  # for --scan: "3", or "3.2" for the second scan with that number
    controls: dict[str, list[str]] = field(default_factory=dict)  # the texts of the lines #L, #C and so on
    rows: list[Line] = field(default_factory=list)
    spectra: dict[str, list[list[Line]]] = field(default_factory=dict)  # by analyser, the lines of each
    strays: list[int] = field(default_factory=list)  # rows after it that a file header parts from it

    def said(self, control: str) -> list[str]:
        return self.controls.get(control, [])


def names_in(text: str) -> list[str]:
    """SPEC parts names by two spaces, since they may hold one."""
    return _PADDED.split(text) if text else []


@once
def scans_of(content: Content) -> list[Scan]:
    scans: list[Scan] = []
    header: dict[str, list[str]] = {}
    controls = header
    spectrum: list[Line] | None = None  # while a backslash says that it goes on
    for number, line in enumerate(content.text[0], 1):
        if not (text := bare(line)):
            continue
        if start := START.fullmatch(text):
            scans.append(Scan(int(start[1]), " ".join(start[2].split()), _motors(header)))
            controls, spectrum = scans[-1].controls, None
        elif text[0] == "#":
            if control := _CONTROL.fullmatch(text):
                if control[1] in ("F", "E") and controls is not header and _is_over(scans[-1]):
                    controls = header = {}
                controls.setdefault(control[1], []).append(control[2] or "")
        elif controls is header:
            if scans:
                scans[-1].strays.append(number)
        elif (mca := _MCA.match(text)) or spectrum is not None:
            if mca or spectrum is None:
                spectrum = []
                scans[-1].spectra.setdefault("mca" + "".join(mca.groups() if mca else ()), []).append(spectrum)
            spectrum.append(Line(number, text[mca.end() if mca else 0 :].rstrip("\\")))
            spectrum = spectrum if text.endswith("\\") else None
        else:
            scans[-1].rows.append(Line(number, line))
    counts, seen = Counter(scan.number for scan in scans), Counter[int]()
    for scan in scans:
        seen[scan.number] += 1
        scan.key = f"{scan.number}.{seen[scan.number]}" if counts[scan.number] > 1 else str(scan.number)
    return scans


def _is_over(scan: Scan) -> bool:
    """Some programs write #E or #F among a scan's first lines, where it starts no file header."""
    return bool(scan.said("L") or scan.rows or scan.spectra)


def _motors(header: dict[str, list[str]]) -> dict[str, str]:
    names = [name for text in header.get("O", []) for name in names_in(text)]
    mnemonics = " ".join(header.get("o", [])).split()
    return dict(zip(mnemonics, names, strict=True)) if len(names) == len(mnemonics) else {}
