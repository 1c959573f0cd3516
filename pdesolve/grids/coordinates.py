"""Coordinate maps z(x), in which an axis spreads evenly. They place nodes; differences are taken in x."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

#: The largest distance, and the reciprocal of the smallest, whose square is still a normal number.
_HUGE = 1e120


@dataclass(frozen=True)
class Coordinate:
    """z = x, and the base of the other maps.

    Far from the points of interest, data tend to be exponential in the coordinate `far`. Their *growth* is the
    exponent: a power of x on a geometric axis, and the rate of an exponential on any other.
    """

    #: The lower end, from which a curved map measures.
    origin: float = 0.0

    #: Whether the state moves in proportion to its distance from the origin, as a price does.
    geometric: ClassVar[bool] = False
    #: Whether the map is a square root at an end, where nodes then crowd.
    square_root: ClassVar[bool] = False

    @property
    def linear_growth(self) -> float:
        """The growth of a function that is linear in x."""
        return 0.0

    def forward(self, x: Any) -> Any:
        """z for x."""
        return x

    def back(self, z: Any) -> Any:
        """x for z."""
        return z

    def moved(self, x: Any, distance: Any) -> Any:
        """x, this much further in z."""
        return self.back(self.forward(x) + distance)

    @property
    def limits(self) -> tuple[float, float]:
        """The range of z in which nodes stay distinct and their squares finite."""
        return -_HUGE, _HUGE

    @property
    def far(self) -> Coordinate:
        """The coordinate in which growth is measured."""
        return self if self.geometric else IDENTITY

    def toward(self, side: int) -> Coordinate:
        """What `far` tends to at the lower (0) or upper (1) end."""
        return self.far

    def unit(self, x: Any) -> Any:
        """The change in x for a unit of the coordinate `far`."""
        return 1.0

    def unit_slope(self, x: Any) -> Any:
        """The derivative of `unit`, which is the growth of a line near x."""
        return self.linear_growth

    @property
    def unit_bend(self) -> float:
        """The second derivative of `unit`."""
        return 0.0

    def span(self, lo: float, hi: float) -> tuple[float, float]:
        """z for the ends of an interval, held within `limits`."""
        (bottom, top), limits = self.forward(np.array([lo, hi])).tolist(), self.limits
        return max(bottom, limits[0]), min(top, limits[1])

    def continued(self, growth: float, x: Any, end: Any, inside: Any) -> Any:
        """(f(x) − f(end)) / (f(end) − f(inside)), for the function f with this growth."""
        if growth != self.linear_growth:
            x, end, inside = map(self.far.forward, (x, end, inside))
            if growth:
                return -np.expm1(growth * (x - end)) / np.expm1(growth * (inside - end))
        return (x - end) / (end - inside)


IDENTITY = Coordinate()


@dataclass(frozen=True)
class Logarithm(Coordinate):
    """z = ln(x − origin); or with a `sign` of −1, its mirror image −ln(origin − x), for an axis below the origin."""

    sign: float = 1.0

    geometric = True

    @property
    def linear_growth(self) -> float:
        return self.sign

    def forward(self, x: Any) -> Any:
        return np.log(x - self.origin) if self.sign > 0 else -np.log(self.origin - x)

    def back(self, z: Any) -> Any:
        return self.origin + np.exp(z) if self.sign > 0 else self.origin - np.exp(-z)

    def moved(self, x: Any, distance: Any) -> Any:
        return self.origin + (x - self.origin) * np.exp(self.sign * distance)

    @functools.cached_property
    def limits(self) -> tuple[float, float]:
        near, far = math.log(max(1e-9 * abs(self.origin), 1 / _HUGE)), math.log(_HUGE)
        return (near, far) if self.sign > 0 else (-far, -near)

    def unit(self, x: Any) -> Any:
        return self.sign * (x - self.origin)


@dataclass(frozen=True)
class Logit(Coordinate):
    """A logarithm at both ends, `origin` and `top`. Differences on it are fitted to nothing but a line."""

    top: float = 1.0

    geometric = True

    @property
    def linear_growth(self) -> float:
        return 1.0

    def forward(self, x: Any) -> Any:
        return np.log(x - self.origin) - np.log(self.top - x)

    def back(self, z: Any) -> Any:
        inset = (self.top - self.origin) / (1 + np.exp(np.abs(z)))
        return np.where(z < 0, self.origin + inset, self.top - inset)

    @functools.cached_property
    def limits(self) -> tuple[float, float]:
        width = math.log(self.top - self.origin)
        return self.toward(0).limits[0] - width, self.toward(1).limits[1] + width

    def toward(self, side: int) -> Coordinate:
        return Logarithm(self.top, -1.0) if side else Logarithm(self.origin)

    def unit(self, x: Any) -> Any:
        return (x - self.origin) * (self.top - x) / (self.top - self.origin)

    def unit_slope(self, x: Any) -> Any:
        return (self.top + self.origin - 2 * x) / (self.top - self.origin)

    @property
    def unit_bend(self) -> float:
        return -2 / (self.top - self.origin)


@dataclass(frozen=True)
class SquareRoot(Coordinate):
    """z = √(x − origin), or its mirror image. A one-sided difference at that end is then of second order."""

    sign: float = 1.0

    square_root = True

    def forward(self, x: Any) -> Any:
        return np.sqrt(x - self.origin) if self.sign > 0 else -np.sqrt(self.origin - x)

    def back(self, z: Any) -> Any:
        return self.origin + self.sign * z * z

    @property
    def limits(self) -> tuple[float, float]:
        return (0.0, math.sqrt(_HUGE)) if self.sign > 0 else (-math.sqrt(_HUGE), 0.0)


@dataclass(frozen=True)
class Arcsine(Coordinate):
    """A square root at both ends, `origin` and `top`."""

    top: float = 1.0

    square_root = True

    def forward(self, x: Any) -> Any:
        return np.arcsin(np.sqrt((x - self.origin) / (self.top - self.origin)))

    def back(self, z: Any) -> Any:
        return self.origin + (self.top - self.origin) * np.sin(z) ** 2

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, math.pi / 2
