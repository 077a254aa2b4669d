"""Levenberg-Marquardt over residuals. It knows no model, job or wire format.

`structs`, `presets`, `workspace` and `library` run in the caller's process. The package `core` is the loop itself,
which numba compiles once, in a process of its own.
"""
