"""A change of coordinates along a diagonal, such as y = ln s − ρv/ξ for Heston's model, or s₁/s₂ for an exchange."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .coordinates import Coordinate


@dataclass(frozen=True)
class Shear:
    """The coordinate of the `moved` axis loses slope·(z − centre), where z is that of another axis, `by`.

    Axes are known by position. The new one keeps the old one's units, and is equal to it where z is the centre.
    """

    moved: int
    by: int
    coordinates: tuple[Coordinate, Coordinate]
    slope: float
    centre: float

    def shifted(self, x: Any, other: Any, sign: float) -> Any:
        """The new axis from the old for a `sign` of −1, and back again for 1."""
        own, theirs = self.coordinates
        return own.moved(x, sign * self.slope * (theirs.forward(other) - self.centre))

    def points(self, points: Sequence[Any]) -> list[Any]:
        """The same points on the new axes."""
        new = list(points)
        new[self.moved] = np.asarray(self.shifted(points[self.moved], points[self.by], -1.0))
        return new

    def derivative(self, points: Sequence[Any], orders: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
        """A derivative of these orders at some old points, as factors times derivatives along the new axes.

        With D for d/dz, U for dx/dz and g for its slope, Uⁿ dⁿ/dxⁿ = D(D − g)...(D − (n − 1)g). The moved axis's D is
        the new one's, and the other's D gains −slope times that.
        """
        (own, theirs), m, n = self.coordinates, orders[self.moved], orders[self.by]
        first, second, new = _falling(own, m + n), _falling(theirs, n), self.points(points)
        powers = np.zeros((m + n + 1, n + 1))
        for i, j in np.ndindex(m + 1, n + 1):
            for k in range(j + 1):
                powers[i + k, j - k] += first[m, i] * second[n, j] * math.comb(j, k) * (-self.slope) ** k
        weights = np.linalg.inv(first).T @ powers @ np.linalg.inv(second)
        units = own.unit(new[self.moved]), theirs.unit(points[self.by])
        scale = own.unit(points[self.moved]) ** m * units[1] ** n
        for i, j in np.argwhere(np.abs(weights) > 1e-13).tolist():
            wanted = list(orders)
            wanted[self.moved], wanted[self.by] = i, j
            yield weights[i, j] * units[0] ** i * units[1] ** j / scale, wanted


def _falling(coordinate: Coordinate, highest: int) -> Array:
    """By n, the coefficients of D(D − g)...(D − (n − 1)g)."""
    table = np.eye(highest + 1)
    for n in range(highest):
        table[n + 1] = np.roll(table[n], 1) - n * coordinate.linear_growth * table[n]
    return table
