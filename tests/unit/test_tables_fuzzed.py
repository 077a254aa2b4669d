"""Tables written in random styles come back exactly; anything else gives a table or a one-line refusal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fitd import InvalidRequest
from fitd.tables import read_table

seeded = settings(max_examples=200, derandomize=True, database=None, deadline=None)

HEADERS = ["", "A title", "Run 12 of 2024-01-15", "# gain = 2.5", "% 1 2 3", "Points: 100", "Operator{}Ann", "Gain{}2"]
PIECES = [
    *'0123456789,,;;\t\t  \n\n\n"#.-:/|eD%',
    "1.5",
    "nan",
    "NA",
    "x",
    " s",
    "2024-01-02",
    "12:30",
    "Jan",
    "é",
    "٣",
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "data"


@st.composite
def files(draw):
    """The bytes of a file, its numbers, and the line of each row."""

    def one_of(*choices):
        return draw(st.sampled_from(choices))

    width = draw(st.integers(2, 5))
    delimiter = one_of(",", ", ", ";", "\t", " ", "   ", "|")
    mark = "." if "," in delimiter else one_of(".", ",")
    form, exponent = one_of("{!r}", "{:.2f}", "{:.6e}", "{:+.4f}", "{:.0f}"), one_of("e", "E", "D")
    quote, ending = one_of("", "", '"'), one_of("", delimiter)
    label = one_of([], [], ["ab"])
    number = st.floats(-1e9, 1e9).filter(lambda value: repr(value)[-4:-3] != ".")  # 1,234 is ambiguous
    values = draw(st.lists(st.lists(number, min_size=width, max_size=width), min_size=3, max_size=8))
    cells = [[form.format(value) for value in row] for row in values]
    if delimiter.strip(" ") and draw(st.booleans()):
        cells[draw(st.integers(0, len(cells) - 1))][draw(st.integers(0, width - 1))] = ""
    lines = [line.format(delimiter) for line in draw(st.lists(st.sampled_from(HEADERS), max_size=5))]
    lines.append(one_of("", "# ") + delimiter.join(["id"] * len(label) + [f"c{i}" for i in range(width)]))
    numbers = []
    for row in cells:
        written = [cell.replace(".", mark).replace("e", exponent) for cell in row]
        lines.append(delimiter.join(quote + cell + quote for cell in label + written) + ending)
        numbers.append(len(lines))
        lines += one_of([], [], [], [""], ["# pause"])
    lines += one_of([], ["End of data"], ["", "Elapsed: 12 s"])
    data = one_of("\n", "\r\n", "\r").join(lines).encode(one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be"))
    return data, np.array([[float(cell or "nan") for cell in row] for row in cells]), numbers


@seeded
@given(files())
def test_any_style_is_read_back(path, file):
    data, values, lines = file
    path.write_bytes(data)
    table = read_table(path)
    assert table.lines.tolist() == lines
    assert_array_equal(table.matrix(), values)
    assert [table.names[i] for i in table.numeric] == [f"c{i}" for i in range(values.shape[1])]


@seeded
@given(st.data(), st.sampled_from([",", ";", "\t", " "]), st.lists(st.sampled_from(PIECES), max_size=8))
def test_one_damaged_line_never_costs_another_row(path, data, delimiter, pieces):
    lines = [delimiter.join([f"{i}.5", f"{i}.25", "7"]) for i in range(10)]
    lines.insert(data.draw(st.integers(1, 9)), "".join(pieces).replace("\n", ""))
    path.write_text("\n".join(lines), "utf-8")
    try:
        first = read_table(path).column(0)
    except InvalidRequest as error:
        assert "line" in str(error)
    else:
        assert set(first) >= {i + 0.5 for i in range(10)}


@seeded
@given(
    st.one_of(
        st.binary(),
        st.lists(st.sampled_from(PIECES), max_size=60).map(lambda pieces: "".join(pieces).encode()),
        st.builds(bytes.__add__, st.sampled_from([b"\x93NUMPY", b"PK\3\4", b"\x1f\x8b", b"\xff\xfe"]), st.binary()),
    ),
    st.sampled_from([{}, {}, {"block": 1}, {"skip": 1}, {"decimal": ","}, {"delimiter": ";"}, {"date_order": "mdy"}]),
)
def test_any_bytes_give_a_table_or_a_refusal(path, data, flags):
    path.write_bytes(data)
    try:
        table = read_table(path, **flags)
        assert table.matrix().shape == (len(table), len(table.numeric))
    except InvalidRequest as error:
        assert len(str(error).splitlines()) == 1
