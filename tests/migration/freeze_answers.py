"""Writes this release's answers, as pickled results, and checkpoints from along the way to each."""

import pickle
import zipfile
from pathlib import Path

import fitd
from tests.harness.stepping import watched
from tests.migration.fits import BATCH, FITS

ANSWERS = Path(__file__).with_name("answers")

if __name__ == "__main__":
    with zipfile.ZipFile(ANSWERS / f"{fitd.__version__}.zip", "x", zipfile.ZIP_LZMA) as archive:
        archive.writestr("batch.pickle", pickle.dumps(fitd.fit_batch(**BATCH)))
        archive.writestr("refusal.pickle", pickle.dumps(fitd.InvalidRequest("y is empty", "y")))
        for name, arguments in FITS.items():
            archive.writestr(f"{name}/result.pickle", pickle.dumps(fitd.fit(**arguments)))
            saved = watched(arguments)[1]
            for number in sorted({0, len(saved) // 2, max(len(saved) - 2, 0)}):
                archive.writestr(f"{name}/{number}.checkpoint", saved[number])
