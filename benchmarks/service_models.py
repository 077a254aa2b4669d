"""The Python model that the benchmark's service loads."""

import fitd
from benchmarks.batches import spectrum

spectrum = fitd.model("py_spectrum")(spectrum)
