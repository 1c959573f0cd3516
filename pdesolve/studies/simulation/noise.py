"""The random numbers of one time step, which the fine and the coarse paths share."""

from collections.abc import Hashable

import numpy as np

from ..._types import Array


class Noise:
    """One number for each path and purpose, drawn when it is first asked for."""

    def __init__(self, generator: np.random.Generator, size: int) -> None:
        self._generator, self._size = generator, size
        self._drawn: dict[tuple[str, Hashable], Array] = {}

    def normal(self, purpose: Hashable) -> Array:
        return self._draw("standard_normal", purpose)

    def exponential(self, purpose: Hashable) -> Array:
        return self._draw("standard_exponential", purpose)

    def uniform(self, purpose: Hashable) -> Array:
        return self._draw("random", purpose)

    def _draw(self, law: str, purpose: Hashable) -> Array:
        if (law, purpose) not in self._drawn:
            self._drawn[law, purpose] = getattr(self._generator, law)(self._size)
        return self._drawn[law, purpose]
