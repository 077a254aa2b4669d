"""A model's description as a message, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from fitd.v1 import model_pb2, spec_pb2
from fitd.values.model import Model
from fitd.values.request import Table
from fitd.wire.arrays import get_tables, put_tables


@dataclass(frozen=True)
class ModelInfo:
    """A model that the service knows by name."""

    name: str
    version: int
    kind: str
    description: str
    formula: str
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    defaults: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    derived: dict[str, str]
    tables: dict[str, Table] = field(default_factory=dict, compare=False)


def model_message(model: Model, with_tables: bool = True) -> model_pb2.Model:
    message = model_pb2.Model(
        name=model.name,
        version=model.version,
        kind=model.kind,
        description=model.description,
        formula=model.formula,
        variables=model.variables,
        parameters=model.parameters,
        defaults={name: value.real for name, value in model.defaults.items()},
        bounds={name: bounds_message(*ends) for name, ends in model.bounds.items()},
        derived=[spec_pb2.NamedFormula(name=name, formula=formula) for name, formula in model.derived.items()],
    )
    if with_tables:
        put_tables(message.tables, model.tables)
    return message


def bounds_message(lower: float | None, upper: float | None) -> model_pb2.Bounds:
    return model_pb2.Bounds(lower=None if lower == -math.inf else lower, upper=None if upper == math.inf else upper)


def get_model(message: model_pb2.Model) -> ModelInfo:
    bounds = {
        name: (ends.lower if ends.HasField("lower") else -math.inf, ends.upper if ends.HasField("upper") else math.inf)
        for name, ends in message.bounds.items()
    }
    return ModelInfo(
        name=message.name,
        version=message.version,
        kind=message.kind,
        description=message.description,
        formula=message.formula,
        variables=tuple(message.variables),
        parameters=tuple(message.parameters),
        defaults=dict(sorted(message.defaults.items())),
        bounds=dict(sorted(bounds.items())),
        derived={item.name: item.formula for item in message.derived},
        tables=get_tables(message.tables),
    )
