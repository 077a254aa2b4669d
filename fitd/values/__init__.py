"""Requests, options, results, codes and limits: plain data."""
