"""The stages, in the part of Python that numba compiles."""
