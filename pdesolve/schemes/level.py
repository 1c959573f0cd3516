"""The result of one solve on one grid, and reading it between the nodes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..errors import ProblemError
from ..grids.differences import Basis
from ..grids.interpolation import combine, weights_at
from ..grids.shear import Shear
from ..spec.arguments import TIME

#: The nodes along each axis from which a value is read; fewer by an obstacle's edge, where u″ jumps.
WIDTH, EDGE_WIDTH = 6, 4
#: A policy is smooth at a point if a cubic is within this share of what a line adds to the nearest node's value,
#: plus this share of its size.
_SMOOTH, _NEGLIGIBLE = 0.05, 1e-4


class Contact(NamedTuple):
    """One obstacle or intervention, on a grid with one continuous axis. Arrays are by node."""

    label: str
    #: How far u is from it, and whether it binds.
    gap: Array
    binding: Array
    #: Where an intervention sends the state along that axis, and whether it is a singular control.
    landing: Array | None = None
    singular: bool = False


@dataclass
class Snapshot:
    """One unknown at one time."""

    values: Array
    #: ∂u/∂t; None where u jumps in time.
    theta: Array | None
    #: For each axis, the nodes across which u is not smooth.
    breaks: list[Array]
    #: At an event or the horizon, where no interpolation follows the kinks: the points of interest, and u there.
    direct: tuple[Sequence[Array], Array] | None = None
    #: The time since the horizon, and the length of the last step; both 0 if stationary.
    age: float = 0.0
    step: float = 0.0
    #: Where an obstacle binds, and the floor and the cap.
    active: Array | None = None
    obstacles: tuple[Array, Array] | None = None
    #: The `active` of the stepper's state, and the force with which an obstacle holds u.
    sides: Array | None = None
    force: Array | None = None
    contacts: list[Contact] = field(default_factory=list)
    #: The optimal controls and choices, and, until `Level.detach` is called, the functions that find them.
    policy: dict[str, Array] = field(default_factory=dict)
    finders: list[Callable[[], dict[str, Array]]] = field(default_factory=list)


@dataclass(eq=False)
class Level:
    """One unknown on one grid, at each kept time."""

    nodes: Sequence[Array]
    snapshots: dict[float, Snapshot]
    steps: int
    #: The linear solves in each step, block by block.
    iterations: list[Array]
    #: The largest |u| near the points of interest, and the same for the terminal data alone.
    scale: float
    data_scale: float
    monotone: bool
    #: See `Upwinding`.
    upwinded: bool
    swamped: bool
    #: For each axis, the nodes that lie on features of the data.
    anchors: list[Array]
    #: How each axis is read between its nodes, if the differences were of high order.
    bases: Sequence[Basis] | None = None
    #: How the user's points become points of these axes, if they are not the user's own.
    shear: Shear | None = None
    #: The solve's own points, and what has been read there at t = 0.
    points: Sequence[Array] | None = None
    #: How many of the first axes are discrete.
    discrete: int = 0
    #: The axes along which it was seen to be constant at every step.
    idle: Sequence[int] = ()
    #: Whether a jump read u on fewer nodes.
    restricted: bool = False
    _readings: dict[tuple[int, ...], Array] = field(default_factory=dict)

    def detach(self, wanted: bool) -> None:
        """Find the policies if they are wanted, and let go of the user's functions."""
        for part in self.snapshots.values():
            for find in part.finders if wanted else ():
                part.policy |= find()
            part.finders = []

    def read(self, time: float, points: Sequence[Array], axes: tuple[int, ...]) -> Array:
        """A derivative at the points."""
        if time or points is not self.points:
            return self._read(time, points, axes)
        if axes not in self._readings:
            self._readings[axes] = self._read(time, points, axes)
        return self._readings[axes]

    def _read(self, time: float, points: Sequence[Array], axes: tuple[int, ...]) -> Array:
        part = self.snapshots[time]
        if part.direct and not axes and all(map(np.array_equal, part.direct[0], points)):
            return part.direct[1]
        values = part.theta if TIME in axes else part.values
        if values is None:
            raise ProblemError(
                f"There is no theta at t={time:g}, where an event or the horizon makes u jump in time."
            )
        orders = [axes.count(axis) for axis in range(len(self.nodes))]
        if shear := self.shear:
            if orders[shear.moved] + orders[shear.by] > 3:
                raise ProblemError(
                    "Along two strongly correlated axes, a derivative can be of at most third order in all."
                )
            new, terms = shear.points(points), shear.derivative(points, orders)
            return np.asarray(sum(factor * self._between(values, part, new, own) for factor, own in terms))
        return self._between(values, part, points, orders)

    def own(self, points: Sequence[Array]) -> Sequence[Array]:
        """The user's points, on the axes of the `nodes`. All that follows here takes those."""
        return self.shear.points(points) if self.shear else points

    def _between(self, values: Array, part: Snapshot, points: Sequence[Array], orders: list[int]) -> Array:
        result = self._smooth(values, part, points, orders)
        if part.active is None or not (edge := self.contact(part.active, points)[0]).any():
            return result
        near = self.interpolate(values, part, points, EDGE_WIDTH, orders)
        if values is part.values and not any(orders) and part.obstacles:
            floor, cap = (
                self.interpolate(np.broadcast_to(b, values.shape), part, points, EDGE_WIDTH, orders)
                for b in part.obstacles
            )
            near = np.fmin(np.fmax(near, floor), cap)
        return np.where(edge, near, result)

    def _smooth(self, values: Array, part: Snapshot, points: Sequence[Array], orders: list[int]) -> Array:
        if not self.bases:
            return self.interpolate(values, part, points, WIDTH, orders)
        return combine(values, [basis.weights_at(x, k) for basis, x, k in zip(self.bases, points, orders)])

    def contact(self, active: Array, points: Sequence[Array]) -> tuple[Array, Array]:
        """Which points have some, and which have all, of the nodes around them on an obstacle."""
        around = [
            weights_at(x, p, WIDTH if a >= self.discrete else 1)[0]
            for a, (x, p) in enumerate(zip(self.nodes, points))
        ]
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
        smooth = np.abs(cubic - line) <= _SMOOTH * np.abs(line - nearest) + _NEGLIGIBLE * np.abs(line)
        return np.where(smooth, cubic, nearest), smooth

    def interpolate(
        self, values: Array, part: Snapshot, points: Sequence[Array], width: int, orders: list[int]
    ) -> Array:
        """A derivative of these orders, from `width` nodes along each axis, which do not cross a break."""
        return combine(
            values,
            [
                weights_at(x, p, width, order, b)
                for x, p, order, b in zip(self.nodes, points, orders, part.breaks)
            ],
        )
