"""The result of one solve on one grid, and reading it between the nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..grids.interpolation import combine, weights_at

#: In a derivative's list of axes, time.
TIME = -1


@dataclass
class Slice:
    """One unknown at one time."""

    values: Array
    #: None where u jumps in time.
    theta: Array | None
    #: For each axis, the nodes across which u is not smooth.
    breaks: list[Array]
    #: Where an obstacle binds, and the floor and the cap.
    active: Array | None = None
    obstacles: tuple[Array, Array] | None = None
    #: The optimal controls. Until `settle` is called, a function that finds them.
    policy: dict[str, Array] | Callable[[], dict[str, Array]] = field(default_factory=dict)


@dataclass
class Level:
    """One unknown on one grid, at each kept time."""

    nodes: Sequence[Array]
    slices: dict[float, Slice]
    steps: int
    iterations: Array
    #: The largest |u| near the points of interest.
    scale: float
    monotone: bool
    smeared: bool

    def settle(self, wanted: bool) -> None:
        """Find the policies if they are wanted, and let go of the user's functions."""
        for part in self.slices.values():
            if callable(part.policy):
                part.policy = part.policy() if wanted else {}

    def read(self, time: float, points: Sequence[Array], axes: tuple[int, ...]) -> tuple[Array, Any]:
        """A derivative at the points, and its further error where they lie by the edge of an obstacle.

        The second derivative jumps at that edge, so there the interpolation drops from six nodes to four,
        whose second derivative is that of the nodes, joined by straight lines.
        """
        part = self.slices[time]
        values = part.theta if TIME in axes else part.values
        if values is None:
            raise ProblemError(
                f"There is no theta at t={time:g}, where an event or the horizon makes u jump in time."
            )
        orders = [axes.count(axis) for axis in range(len(self.nodes))]
        result = self._interpolate(values, part, points, 6, orders)
        if part.active is None:
            return result, 0.0
        around = [weights_at(x, p, 6) for x, p in zip(self.nodes, points)]
        share = combine(part.active, [(index, np.ones(index.shape) / index.shape[-1]) for index, _ in around])
        edge = (share > 1e-9) & (share < 1 - 1e-9)
        if not edge.any():
            return result, 0.0
        result = np.where(edge, self._interpolate(values, part, points, 4, orders), result)
        doubt = np.zeros(result.shape)
        for axis, x in enumerate(self.nodes):
            cell = x.searchsorted(points[axis]).clip(1, x.size - 1)
            bend = self._interpolate(
                part.values, part, points, 4, [2 * (other == axis) for other in range(len(orders))]
            )
            doubt += 0.25 * np.abs(bend) * (x[cell] - x[cell - 1]) ** 2
        if not axes and part.obstacles:
            floor, cap = (
                self._interpolate(np.broadcast_to(bound, values.shape), part, points, 4, orders)
                for bound in part.obstacles
            )
            result = np.where(edge, np.fmin(np.fmax(result, floor), cap), result)
        return result, edge * (doubt * (not axes) + 1e-300)

    def nearest(self, values: Array, points: Sequence[Array]) -> Array:
        """The values at the nodes nearest to the points."""
        return values[(..., *(weights_at(x, p, 1)[0][..., 0] for x, p in zip(self.nodes, points)))]

    def smooth_or_nearest(self, values: Array, points: Sequence[Array]) -> tuple[Array, Array]:
        """Values that may jump, such as a policy's: interpolated where they look smooth, which is also returned."""
        cubic, line = (
            combine(values, [weights_at(x, p, width) for x, p in zip(self.nodes, points)]) for width in (4, 2)
        )
        nearest = self.nearest(values, points)
        smooth = np.abs(cubic - line) <= 0.05 * np.abs(line - nearest) + 1e-4 * np.abs(line)
        return np.where(smooth, cubic, nearest), smooth

    def _interpolate(
        self, values: Array, part: Slice, points: Sequence[Array], width: int, orders: list[int]
    ) -> Array:
        return combine(
            values,
            [
                weights_at(x, p, width, order, b)
                for x, p, order, b in zip(self.nodes, points, orders, part.breaks)
            ],
        )
