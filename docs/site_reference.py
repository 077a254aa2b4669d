"""Tells mkdocstrings, which reads the source without running it, what fitd makes at run time."""

import dataclasses
from typing import Any

import griffe

import fitd


def _describe_twins(blocking: griffe.Class, twin: griffe.Class) -> None:
    """A line such as `fit = _waited(AsyncClient.fit)` is a method with its twin's signature and text."""
    for name, member in list(blocking.attributes.items()):
        if name in twin.functions:
            method = twin.functions[name]
            blocking[name] = griffe.Function(
                name,
                lineno=member.lineno,
                parameters=method.parameters,
                returns=str(method.returns).replace("Async", ""),
                docstring=method.docstring,
            )


def _describe_options(options: griffe.Class) -> None:
    for option in dataclasses.fields(fitd.Options):
        choices = ", ".join(f'`"{choice}"`' for choice in option.metadata["choices"])
        options[option.name].value = "None"
        options[option.name].docstring = griffe.Docstring(
            option.metadata["help"] + (f" One of {choices}." if choices else "")
        )
    for parameter in list(options.parameters)[1:]:
        parameter.default = "None"


class RunTime(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        _describe_twins(pkg["client.blocking.Client"], pkg["client.client.AsyncClient"])
        _describe_twins(pkg["client.blocking.Job"], pkg["client.job.AsyncJob"])
        _describe_options(pkg["values.options.Options"])
        pkg["bluesky"]["LiveFitPlot"] = griffe.Alias("LiveFitPlot", "fitd.bluesky.plot.LiveFitPlot")
