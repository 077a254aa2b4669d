"""Conversion between the library's plain values and the messages of `fitd.v1`."""
