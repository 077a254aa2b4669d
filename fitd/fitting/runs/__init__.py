"""Runs of the solver, which can be watched, saved and stopped."""
