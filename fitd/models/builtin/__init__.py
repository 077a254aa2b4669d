"""The models that every registry has."""

from fitd.models.builtin import backgrounds, decays, electrical, gavin, images, oscillations, peaks, responses, steps
from fitd.values.model import Model

BUILTINS: dict[str, Model] = {
    **peaks.MODELS,
    **backgrounds.MODELS,
    **decays.MODELS,
    **oscillations.MODELS,
    **steps.MODELS,
    **responses.MODELS,
    **images.MODELS,
    **electrical.MODELS,
    **gavin.MODELS,
}
