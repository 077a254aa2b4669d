"""Formats that are known and not read. Each is refused by name, so that the guessing reader never sees it."""

from __future__ import annotations

import os
import re
from itertools import groupby

from fitd.errors import InvalidRequest
from fitd.tables.source import Content

_EXPORT = "export the data as text or CSV from the program that wrote it"
_UNPACK = "unpack it, and give the file that it holds"
_COLUMNS = "write the numbers as columns of text or CSV"
_PICTURE = "if its pixels are the data, save it as TIFF or .npy"
_SOUND = (  # the samples alone have no x, and one channel would be fitted against the other
    "read it with `rate, y = scipy.io.wavfile.read(file)`, and save it with "
    "`numpy.save(name, numpy.c_[numpy.arange(len(y)) / rate, y])`"
)
_FRAME = "save it with to_csv(index=False), after reset_index() if the index is x"
_BINARY = rb"(?=.{0,600}\0)"  # for a mark that text could start with too

_BY_BYTES = (
    (rb"PK(\x03\x04|\x05\x06|\x07\x08)", "a zip archive other than a workbook or .npz", _UNPACK),
    (
        rb"\xd0\xcf\x11\xe0",
        "an OLE file, such as a password-protected workbook or an instrument's own file",
        "save it as plain .xlsx or CSV",
    ),
    (rb"\xfd7zXZ\0", "an xz archive", "unpack it with `xz -d`"),
    (rb"BZh[1-9]1AY&SY", "a bzip2 archive", "unpack it with `bzip2 -d`"),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", "unpack it with `zstd -d`"),
    (rb"\x1f\x8b", "a gzip archive inside another", "unpack it with `gzip -d`"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", _UNPACK),
    (rb"%PDF-\d", "a PDF document", _COLUMNS),
    (rb"%!PS-Adobe", "a PostScript document", _COLUMNS),
    (rb"\{\\rtf", "an RTF document", "save it as plain text"),
    (rb"\x89PNG\r\n", "a PNG picture", _PICTURE),
    (rb"\xff\xd8\xff", "a JPEG picture", _PICTURE),
    (rb"GIF8[79]a", "a GIF picture", _PICTURE),
    (rb"BM.{4}\0{4}", "a BMP picture", _PICTURE),
    (rb"RIFF.{4}WEBP", "a WebP picture", _PICTURE),
    (rb"RIFF.{4}WAVE", "a WAV recording", _SOUND),
    (_BINARY + rb"PAR1", "a Parquet file", f"read it with pandas.read_parquet, and {_FRAME}"),
    (rb"ARROW1\0", "an Arrow file", f"read it with pandas.read_feather, and {_FRAME}"),
    (rb"SQLite format 3\0", "an SQLite database", "export a table with `sqlite3 -csv -header`"),
    (rb"CDF[\x01\x02\x05]", "a classic NetCDF file", "convert it to NetCDF-4 with `nccopy -k nc4`"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it to HDF5 with `h4toh5`"),
    (rb"root\0", "a ROOT file", "read it with uproot, and save the arrays as .npz"),
    (rb"\x80[\x02-\x05][\x95\]}(c]", "a Python pickle", "save the arrays as .npy or .npz"),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "save the table with write.csv(row.names = FALSE)"),
    (rb"CPYU?A \d\.\d", "an Origin project", _EXPORT),
    (rb"\n\n\xfe\xfe", "a Bruker OPUS file", _EXPORT),
    (_BINARY + rb"WDF1", "a Renishaw WDF file", _EXPORT),
    (_BINARY + rb"Spectral (Data|Exte) File", "a Thermo OMNIC file", _EXPORT),
    (_BINARY + rb"PEPE", "a PerkinElmer spectrum", _EXPORT),
    (_BINARY + rb"RAW( |1\.01|2|4\.00)(?![ -~\t\r\n]{64})", "a Bruker RAW diffractogram", _EXPORT),
    (rb"PQ(TTTR|HISTO)\0", "a PicoQuant file", _EXPORT),
    (_BINARY + rb"BIO-LOGIC MODULAR FILE", "a BioLogic .mpr file", _EXPORT),
    (_BINARY + rb"ABF[ 2](?![ -~\t\r\n]{16})", "an Axon ABF recording", _EXPORT),
    (rb".{128}DICM" + _BINARY, "a DICOM image", _PICTURE),
    (rb"\0\0\0[\x03\x04].{4,8}\0\0\0\x01[\0\x01][\0\x01]", "a Gatan DigitalMicrograph file", _EXPORT),
    (rb"###CBF", "a CBF image", _PICTURE),
    (rb"\s{0,4}\{\s+(HeaderID|EDF_\w+) *=", "an ESRF EDF image", _PICTURE),
    (rb"0 {7}.{160}(\d\d\.\d\d\.\d\d){2}", "a European Data Format (EDF) recording", _EXPORT),
    (
        _BINARY + rb"(.{0,16}WAVEDESC|\xa5\xa5|(AG|RG)\d\d.{3}\0|(\x0f\x0f|\xf0\xf0):WFM#)",
        "an oscilloscope's binary file",
        _EXPORT,
    ),
    (rb".K[\0-\x0e].{4}\0|.M.[\0\xff]" + _BINARY, "a Galactic SPC file", _EXPORT),
    (rb"[\x01-\x03\x05]\0.{0,6}\0\0|\0[\x01-\x03\x05].{0,6}\0\0", "a binary file, perhaps an Igor wave", _EXPORT),
)
# A pattern for the start, and the character that ends such a file. A plain table may have any of these as its header.
_BY_TEXT = (
    (r"<.{0,2000}?<(indexed)?mz(ML|XML|Data)\b", b">", "an mzML or mzXML file", "export the spectrum as text or CSV"),
    (r"<.{0,2000}?office:spreadsheet", b">", "a spreadsheet in XML", "open it, and save it as .xlsx or CSV"),
    (r"(<.{0,2000}?)?<(!DOCTYPE html|html|table)\b", b">", "an HTML page", "paste its table into a text file"),
    (r"<[?!]?[A-Z][\w:.-]*[\s>]|<!--", b">", "XML of another kind than XRDML", _COLUMNS),
    (r'\{\s*"|\[\s*[-\[{"\d]', b"]}", "JSON", _COLUMNS),
    (r"(#[^\n]*\n\s*)*+data_\S*\s(.*\n)?\s*(loop_|_\w)", b"", "a CIF file", _COLUMNS),
    (r"VAMAS Surface Chemical Analysis", b"", "a VAMAS file", _EXPORT),
    (
        r"IGOR *\n.*?^WAVES.*^X SetScale",
        b"",
        "Igor text with scaled waves",
        "save the waves with their x as delimited text",
    ),
)
_SEARCHED_BYTES, _TAIL_BYTES, _FEWEST_ROWS = 8 << 20, 256, 3
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.I | re.A)


def refuse(content: Content) -> None:
    for pattern, name, advice in _BY_BYTES:
        if re.match(pattern, content.head, re.S):
            raise _refusal(name, advice)
    start = "\n".join(content.first_lines).lstrip()
    for opening, ends, name, advice in _BY_TEXT:
        if re.match(opening, start, re.S | re.I | re.M) and _ends_with(content, ends) and not _holds_table(content):
            raise _refusal(name, advice)


def _refusal(name: str, advice: str) -> InvalidRequest:
    return InvalidRequest(f"this is {name}, which fitd does not read; {advice}", "file")


def _ends_with(content: Content, ends: bytes) -> bool:
    file = content.file
    file.seek(-min(content.size, _TAIL_BYTES), os.SEEK_END)
    return not ends or file.read().rstrip(b" \t\r\n\0")[-1:] in ends


def _holds_table(content: Content) -> bool:
    """Whether bare rows of numbers go along an x, as in a powder pattern's CIF. The guessing reader reads those."""
    lines = content.text[0] if content.size < _SEARCHED_BYTES else content.first_lines
    rows = (line.replace(",", " ").split() for line in lines)
    for width, run in groupby(rows, lambda cells: len(cells) if all(map(_NUMBER.fullmatch, cells)) else 0):
        x = [float(cells[0]) for cells in run] if width > 1 else []
        if len(set(x)) > _FEWEST_ROWS and x in (sorted(x), sorted(x, reverse=True)):
            return True
    return False
