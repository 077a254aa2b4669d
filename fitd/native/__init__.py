"""Machine code: how it is declared, compiled, cached and loaded."""
