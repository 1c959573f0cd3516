"""Coordinates that move along one axis, with a strong drift or a moving barrier. At t = 0 they are the user's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .coordinates import Coordinate


@dataclass(frozen=True)
class Frame:
    """It follows the path from `centre` of the drift speed + rate·(z − centre), and stretches if paths fan out."""

    axis: int
    coordinate: Coordinate
    centre: float
    speed: float = 0.0
    rate: float = 0.0
    #: A further move in z, as a piecewise polynomial in t.
    track: Any = None

    def scale(self, t: Any) -> Any:
        """The length in z of the new coordinate's unit."""
        return np.exp(self.rate * t) if self.rate > 0 else 1.0

    def _path(self, t: Any) -> Any:
        drifted = self.centre + self.speed * (np.expm1(self.rate * t) / self.rate if self.rate else t)
        return drifted + self.track(t) if self.track else drifted

    def old(self, x: Any, t: Any) -> Any:
        """A point of the new axis, on the user's."""
        own = self.coordinate
        return own.back(self._path(t) + self.scale(t) * (own.forward(x) - self.centre))

    def new(self, x: Any, t: Any) -> Any:
        """And back again."""
        own = self.coordinate
        return own.back(self.centre + (own.forward(x) - self._path(t)) / self.scale(t))

    def velocities(self, x: Any, t: Any) -> tuple[Any, Any, Any]:
        """How fast a point of the new axis moves in z: with the drift, by stretching, and on the track."""
        fanning = max(self.rate, 0.0) * self.scale(t) * (self.coordinate.forward(x) - self.centre)
        return self.speed * np.exp(self.rate * t), fanning, self.track(t, 1) if self.track else 0.0
