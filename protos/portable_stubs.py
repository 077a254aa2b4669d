"""`python protos/portable_stubs.py FOLDER` lets generated stubs run on the oldest runtimes that fitd-client allows.

The generators refuse any runtime older than themselves, though proto3 stubs need nothing newer than protobuf 4.25.
tests/acceptance/test_light_client.py runs them there.
"""

import re
import sys
from pathlib import Path

_TOO_NEW = (
    r"from google.protobuf import runtime_version .*\n",
    r"_runtime_version.ValidateProtobufRuntimeVersion\([^)]*\)\n",
    r"import warnings\n",
    r"(?s)GRPC_GENERATED_VERSION = .*?\n    \)\n\n",
    r",\s+_registered_method=True",  # a keyword that older channels lack
)

if __name__ == "__main__":
    for path in Path(sys.argv[1]).glob("*_pb2*.py"):
        text = path.read_text("utf-8")
        for pattern in _TOO_NEW:
            text = re.sub(pattern, "", text)
        path.write_text(text, "utf-8")
