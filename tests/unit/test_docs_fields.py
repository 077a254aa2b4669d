"""docs/api-fields.md is true to the .proto files, and they to the code."""

import re

import pytest

from docs.fields_page import PAGE, reference
from fitd.values.codes import Doubt, Stop

CONTRACT = """syntax = "proto3";
// Service.
service Scale {
  // Call.
  rpc Weigh(Load) returns (Load);
}
// Message.
message Load {
  // Field.
  double mass = 1;
}
// Enum.
enum Unit {
  // Value.
  GRAM = 0;
}
"""


def test_the_page_is_current():
    assert f"<!-- fields -->\n\n{reference()}\n\n<!-- /fields -->" in PAGE.read_text("utf-8"), "run `make docs`"


@pytest.mark.parametrize(
    ("comment", "name"),
    [("Call", "Scale.Weigh"), ("Message", "Load"), ("Field", "Load.mass"), ("Enum", "Unit"), ("Value", "GRAM")],
)
def test_nothing_may_lack_a_comment(tmp_path, comment, name):
    (tmp_path / "scale.proto").write_text(CONTRACT.replace(f"// {comment}.", ""))
    with pytest.raises(ValueError, match=f"^{name} has no comment"):
        reference(tmp_path)


@pytest.mark.parametrize(("field", "codes"), [("stop_codes", Stop), ("warning_bits", Doubt)])
def test_every_code_is_listed(field, codes):
    row = re.search(rf"^\| `{field}` \|.*", PAGE.read_text("utf-8"), re.MULTILINE)[0]
    assert re.findall(r"\b(\d+) (\w+)", row) == [(str(code.value), code.name.lower()) for code in codes if code]
