"""Writes small files of the formats that hold arrays or sheets."""

import io
import zipfile

import h5py
import numpy as np
import scipy.io

X = np.linspace(1, 5, 9)
Y = 3 * X + 2 + np.tile([0.01, -0.02, 0.01], 3)
LINE = "--model", "a*x + b"


def written(write):
    """The bytes that `write` puts in a file."""
    write(file := io.BytesIO())
    return file.getvalue()


def hdf5(items, target=None, **keywords):
    """`group@name` is an attribute."""
    with h5py.File(target or (buffer := io.BytesIO()), "w", **keywords) as file:
        for key, value in items.items():
            path, _, attribute = key.partition("@")
            if attribute:
                (file[path] if path in file else file.create_group(path)).attrs[attribute] = value
            else:
                file[path] = value
    return target or buffer.getvalue()


def nxdata(items, group="entry/data"):
    items = items | {"@NX_class": "NXdata"}
    return {group + "/" * (key[0] != "@") + key: value for key, value in items.items()}


def mat(variables, **keywords):
    return written(lambda file: scipy.io.savemat(file, variables, **keywords))


def mat73(variables):
    items = {}
    for name, value in variables.items():
        value = np.atleast_2d(value).T
        if np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        items |= {name: value, f"{name}@MATLAB_class": np.bytes_("char" if value.dtype == "u2" else "double")}
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + hdf5(items, userblock_size=512)[128:]


def tiff(*arrays, **keywords):
    import tifffile

    with tifffile.TiffWriter(file := io.BytesIO(), imagej=keywords.pop("imagej", False)) as writer:
        for array in arrays:
            writer.write(array, **{"photometric": "minisblack"} | keywords)
    return file.getvalue()


def fits(*units):
    from astropy.io import fits

    return written(fits.HDUList(list(units)).writeto)


def tdms(*channels):
    """Each is a group, a name, values and properties."""
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(file := io.BytesIO()) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def ods(sheets):
    """Each sheet is the XML of its rows."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    tables = "".join(f'<table:table table:name="{title}">{rows}</table:table>' for title, rows in sheets.items())
    content = f"<office:document-content {spaces}>{tables}</office:document-content>"
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def ods_row(*cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'


def ods_cell(value, repeats=1, kind="float"):
    start = f'<table:table-cell table:number-columns-repeated="{repeats}"'
    if value is None:
        return start + "/>"
    if kind == "string":
        return f'{start} office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    return f'{start} office:value-type="{kind}" office:{"" if kind == "float" else kind + "-"}value="{value}"/>'
