"""What holds at the end of an axis: how it closes the differences, and what u is beyond it."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._types import Arguments
from ..grids.coordinates import IDENTITY, Coordinate
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.parts import Dirichlet, Neumann
from ..spec.rules import End


@dataclass(frozen=True)
class Boundary:
    """An end of a grid. As it stands, it has a one-sided first difference and no second, and stops the state."""

    #: Whether u is given there, so that the equation is not used.
    fixed: ClassVar[bool] = False
    #: Whether u goes on beyond the end, in a shape that the last two nodes determine.
    extrapolates: ClassVar[bool] = False
    #: Whether the end's row has a second derivative that approximates u's own.
    curved: ClassVar[bool] = False

    def closure(
        self, coordinate: Coordinate, fit: float, end: float, inside: float
    ) -> tuple[float, float] | None:
        """The weights of u(inside) − u(end) in the first and second derivative at the end.

        None keeps those of the fitted differences, which continue u with the growth `fit`.
        """
        return None if fit == coordinate.linear_growth else (1.0 / (inside - end), 0.0)

    def beyond(self, values: Any, name: str, landed: Arguments, stopped: Arguments) -> Any:
        """u at points that have `landed` past the end of the axis `name`, from its values where they `stopped`."""
        return values

    def varies_beyond(self, name: str) -> bool:
        """Whether `beyond` can differ from the value at the end."""
        return False


class DegenerateBoundary(Boundary):
    """No condition: the volatility vanishes and the drift does not lead out, so the equation holds (Fichera)."""


@dataclass(frozen=True)
class DirichletBoundary(Boundary):
    """u is given, also beyond the end."""

    value: Coefficient
    #: Whether it jumps across anchors along its face, which then take the mean of the two sides.
    discontinuous: bool = False

    fixed = True

    def beyond(self, values: Any, name: str, landed: Arguments, stopped: Arguments) -> Any:
        return self.value.unchecked(landed)

    def varies_beyond(self, name: str) -> bool:
        return name in self.value.names


@dataclass(frozen=True)
class NeumannBoundary(Boundary):
    """The slope is given, or is 0. A ghost node mirrors the neighbour, and the slope goes into the source."""

    slope: Coefficient | None = None

    curved = True

    def closure(self, coordinate: Coordinate, fit: float, end: float, inside: float) -> tuple[float, float]:
        return 0.0, 2.0 / (inside - end) ** 2

    def beyond(self, values: Any, name: str, landed: Arguments, stopped: Arguments) -> Any:
        return (
            values + self.slope.unchecked(stopped) * (landed[name] - stopped[name]) if self.slope else values
        )

    def varies_beyond(self, name: str) -> bool:
        return self.slope is not None


class ReflectingCut(NeumannBoundary):
    """Where an axis is truncated and u is held flat. That is only roughly so, and needs no difference of high order."""


@dataclass(frozen=True)
class FarField(Boundary):
    """Where an axis is truncated: u goes on with this growth, or as the parabola with this vertex.

    If it `levels_off`, it is continued for only a few times the length over which its slope is read. A heavy-tailed
    jump would otherwise multiply that slope by an astronomical distance.
    """

    #: The coordinate in which the growth is measured.
    coordinate: Coordinate = IDENTITY
    growth: float = 0.0
    vertex: float | None = None
    levels_off: bool = False
    #: Whether a control must keep the state from drifting out, if it can. The row of an outward drift has a negative
    #: weight, which a control would exploit unless the shape is exactly u's own.
    confines: bool = False
    #: The slope of ln u at the end, in that coordinate, if the data have one that all its lines share.
    tilt: float = 0.0

    extrapolates = curved = True

    def closure(
        self, coordinate: Coordinate, fit: float, end: float, inside: float
    ) -> tuple[float, float] | None:
        step, own = inside - end, self.coordinate
        if self.vertex is None and self.growth == fit and own is coordinate.far:
            return None
        if self.vertex is not None and (end - self.vertex) / step < -1:
            second = 2.0 / (step * (inside + end - 2 * self.vertex))
            return second * (end - self.vertex), second
        if self.growth == own.linear_growth:
            return 1.0 / step, 0.0
        ghost = -step * own.unit(end) / own.unit(inside)
        ratio = own.continued(self.growth, end + ghost, end, inside)
        return (1 + ratio) / (step - ghost), 2.0 * (ratio / ghost + 1 / step) / (step - ghost)

    def outgrowth(self, side: int, end: float) -> tuple[float, float]:
        """f′/f and f″/f for the shape f at the end, if it grows outward; else zeros."""
        if self.growth * (2 * side - 1) <= 0:
            return 0.0, 0.0
        unit = self.coordinate.unit(end)
        return self.growth / unit, self.growth * (self.growth - self.coordinate.linear_growth) / unit**2


class LinearBoundary(FarField):
    """The user's own truncation, with no second derivative."""


def stated_boundary(end: End | None) -> Boundary:
    """The boundary at a finite end of the domain."""
    if end is None:
        return DegenerateBoundary()
    if end.value is None:
        return LinearBoundary()
    if end.kind is Dirichlet:
        return DirichletBoundary(end.value)
    assert end.kind is Neumann
    return NeumannBoundary(None if end.value.constant == 0 else end.value)


def barriers(equation: Equation, axes: Iterable[int]) -> list[tuple[str, int, float, Boundary]]:
    """The ends of these axes at which a jump or an event stops: each one's axis, side, place and boundary."""
    return [
        (equation.axes[axis], side, limit, boundary)
        for axis in axes
        for side, (limit, end) in enumerate(zip(equation.domain[axis], equation.ends[axis]))
        if math.isfinite(limit) and not (boundary := stated_boundary(end)).extrapolates
    ]


class Landing:
    """Points that may have left the domain along some axes. `stopped` holds them at the ends that they crossed."""

    def __init__(self, equation: Equation, point: Arguments, moved: Iterable[int]) -> None:
        self.point, self.stopped, self._barriers = point, dict(point), barriers(equation, moved)
        for name, side, limit, _ in self._barriers:
            self.stopped[name] = (np.minimum if side else np.maximum)(self.stopped[name], limit)

    @property
    def outside(self) -> Any:
        """Which points crossed an end."""
        return functools.reduce(
            np.logical_or, [self.stopped[name] != self.point[name] for name, *_ in self._barriers]
        )

    def value(self, values: Any) -> Any:
        """u at the points, from its `values` where they stopped."""
        for name, side, limit, boundary in self._barriers:
            if boundary.fixed or boundary.varies_beyond(name):
                outside = self.point[name] > limit if side else self.point[name] < limit
                values = np.where(outside, boundary.beyond(values, name, self.point, self.stopped), values)
        return values

    def excess(self) -> Any:
        """What `value` adds to u where the points stopped, which does not depend on u."""
        total = self.value(0.0)
        for name, side, limit, boundary in self._barriers:
            if isinstance(boundary, DirichletBoundary):
                outside = self.point[name] > limit if side else self.point[name] < limit
                total = total - outside * boundary.value({**self.point, name: np.float64(limit)})
        return total
