"""Formulas, their derivatives and machine code, and the registry of named models."""
