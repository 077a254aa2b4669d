"""Finders of features in one fit's data, in the part of Python that numba compiles."""
