"""The result of one solve on one grid, and reading it between the nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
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
    #: Up to two later states, each after how much later it is; the nearer last. None where u jumps in time.
    later: list[tuple[float, Array]]
    #: For each axis, the nodes across which u is not smooth.
    breaks: list[Array]
    #: At an event or the horizon, where no interpolation follows the kinks: the points of interest, and u there.
    direct: tuple[Sequence[Array], Array] | None = None
    #: The time since the horizon; 0 if stationary.
    age: float = 0.0
    #: Where an obstacle binds, and the floor and the cap.
    active: Array | None = None
    obstacles: tuple[Array, Array] | None = None
    #: The optimal controls, and, until `Level.settle` is called, the function that finds them.
    policy: dict[str, Array] = field(default_factory=dict)
    find_policy: Callable[[], dict[str, Array]] | None = None

    @property
    def theta(self) -> Array | None:
        """∂u/∂t, from the parabola through the last three states."""
        if not self.later:
            return None
        near, last = self.later[-1]
        slope = (last - self.values) / near
        if len(self.later) < 2:
            return slope
        far, older = self.later[0]
        return slope - ((older - last) / (far - near) - slope) * (near / far)


@dataclass
class Level:
    """One unknown on one grid, at each kept time."""

    nodes: Sequence[Array]
    slices: dict[float, Slice]
    steps: int
    iterations: Array
    #: The largest |u| near the points of interest, and the same for the terminal data alone.
    scale: float
    data_scale: float
    monotone: bool
    #: See `Upwinding`.
    upwinded: bool
    smeared: bool
    #: For each axis, the nodes that lie on features of the data.
    anchors: list[Array]

    def settle(self, wanted: bool) -> None:
        """Find the policies if they are wanted, and let go of the user's functions."""
        for part in self.slices.values():
            if part.find_policy and wanted:
                part.policy = part.find_policy()
            part.find_policy = None

    def read(self, time: float, points: Sequence[Array], axes: tuple[int, ...]) -> Array:
        """A derivative at the points.

        The second derivative jumps at the edge of an obstacle, so there the interpolation drops from six nodes to four,
        whose second derivative is that of the nodes, joined by straight lines.
        """
        part = self.slices[time]
        if part.direct and not axes and all(map(np.array_equal, part.direct[0], points)):
            return part.direct[1]
        values = part.theta if TIME in axes else part.values
        if values is None:
            raise ProblemError(
                f"There is no theta at t={time:g}, where an event or the horizon makes u jump in time."
            )
        orders = [axes.count(axis) for axis in range(len(self.nodes))]
        result = self._interpolate(values, part, points, 6, orders)
        if part.active is None or not (edge := self._contact(part.active, points)[0]).any():
            return result
        near = self._interpolate(values, part, points, 4, orders)
        if not axes and part.obstacles:
            floor, cap = (
                self._interpolate(np.broadcast_to(b, values.shape), part, points, 4, orders)
                for b in part.obstacles
            )
            near = np.fmin(np.fmax(near, floor), cap)
        return np.where(edge, near, result)

    def doubt(self, time: float, points: Sequence[Array], found: Array, is_value: bool) -> tuple[Any, Array]:
        """The error from an obstacle's edge falling between nodes, and the points that lie by that edge.

        Nested grids can all miss the edge by the same distance, so comparing levels does not show this error.
        """
        part = self.slices[time]
        if part.active is None:
            return 0.0, np.zeros((), bool)
        edge, inside = self._contact(part.active, points)
        if len(self.nodes) == 1 and edge.any():
            # An edge at a kink of the obstacle is on a node of every grid.
            x, kinks = self.nodes[0], self.anchors[0]
            inside = inside | np.isin(points[0], x[kinks[part.active[kinks - 1] != part.active[kinks + 1]]])
        doubt: Any = 0.0
        for axis, x in enumerate(self.nodes if is_value and edge.any() else ()):
            cell = x.searchsorted(points[axis]).clip(1, x.size - 1)
            bend = self._interpolate(
                part.values, part, points, 4, [2 * (a == axis) for a in range(len(self.nodes))]
            )
            doubt = doubt + 0.125 * (edge & ~inside) * np.abs(bend) * (x[cell] - x[cell - 1]) ** 2
        if len(self.nodes) == 1:
            for size, height in self._standing_edges(part):
                doubt = doubt + ~inside * size * np.minimum(
                    np.abs(found) / height, 1.0 if is_value else np.inf
                )
        return doubt, edge

    def _standing_edges(self, part: Slice) -> Iterator[tuple[float, float]]:
        """For each edge on a line, the error that it leaves in u, and |u| there.

        An edge that has lately crossed many cells has averaged its error away.
        """
        assert part.active is not None
        x, u, theta = self.nodes[0], part.values, part.theta
        for cell in np.flatnonzero(part.active[1:] != part.active[:-1]).tolist():
            node = cell + 2 if part.active[cell] else cell - 1
            if 0 < node < x.size - 1 and (cell if part.active[cell] else cell + 1) not in self.anchors[0]:
                step = 0.5 * (x[node + 1] - x[node - 1])
                bend = (
                    abs(
                        (u[node + 1] - u[node]) / (x[node + 1] - x[node])
                        - (u[node] - u[node - 1]) / (x[node] - x[node - 1])
                    )
                    * step
                )
                crossed = 0.0 if theta is None else 0.25 * abs(theta[node]) * part.age / (bend + 1e-300)
                yield bend / 8 / (1 + min(crossed, 1e9)) ** 2, abs(u[node]) + bend + 1e-300

    def _contact(self, active: Array, points: Sequence[Array]) -> tuple[Array, Array]:
        """Which points have some, and which have all, of the nodes around them on an obstacle."""
        around = [weights_at(x, p, 6)[0] for x, p in zip(self.nodes, points)]
        if len(around) == 1:
            share = active[around[0]].sum(axis=-1) / around[0].shape[-1]
        else:
            share = combine(active, [(index, np.full(index.shape, 1 / index.shape[-1])) for index in around])
        inside = share > 1 - 1e-9
        return (share > 1e-9) & ~inside, inside

    def nearest(self, values: Array, points: Sequence[Array]) -> Array:
        """The values at the nodes nearest to the points."""
        index: Any = (..., *(weights_at(x, p, 1)[0][..., 0] for x, p in zip(self.nodes, points)))
        return values[index]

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
