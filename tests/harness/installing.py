"""Fresh environments, outside the checkout."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*words, **keywords):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def uv(*arguments):
    return run(sys.executable, "-m", "uv", "--quiet", *arguments).stdout


class Environment:
    def __init__(self, folder):
        self.folder = folder
        uv("venv", "--python", sys.executable, folder)

    def pip(self, verb, *arguments):
        return uv("pip", verb, "--python", self.folder, *arguments)

    def python(self, *arguments):
        """Without the variables that could add to its path or keep it from leaving bytecode."""
        return run(self.folder / "bin" / "python", "-I", *arguments, cwd=self.folder)
