"""Formulas: parsing, derivatives, tracing and machine code."""
