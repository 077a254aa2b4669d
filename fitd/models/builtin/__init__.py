"""The models that every registry has."""

from fitd.models.builtin import gavin
from fitd.models.definition import Model

BUILTINS: dict[str, Model] = {model.name: model for model in gavin.MODELS}
