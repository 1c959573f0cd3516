"""The catalogue: ready-made models, each a spec on the public API with its closed form."""

import re

from .base import Model, NoClosedFormError, Result

__all__ = ["MODELS", "Model", "NoClosedFormError", "Result"]

_CATALOGUE: tuple[type[Model], ...] = ()

#: The models by their names on the command line, such as "good-deal-option".
MODELS: dict[str, type[Model]] = {
    re.sub(r"(?<=[a-z])(?=[A-Z])", "-", model.__name__).lower(): model for model in _CATALOGUE
}
