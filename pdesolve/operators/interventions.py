"""Impulse and singular control on a grid. Each bounds u by a payoff plus u where the state lands.

A singular control is taken as an impulse that carries the state across one cell. Where the control starts, u is
twice differentiable, so that is an error of second order. Such hops follow one another by the hundred, and the
maximum would keep every overshoot of a cubic. So they read u linearly. Across two axes that is of first order, unless
`curvature` corrects it.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..grids.interpolation import Weights, combine, tensor_product
from ..spec.coefficient import Evaluate, checked, unchecked
from ..spec.controls import Interval
from ..spec.equation import Equation
from ..spec.rules import InterventionRule
from .curvature import CurvedHop
from .decisions import Gain, decide, joined, landing_on, scouts_of
from .interpolation import weights_along
from .mesh import Mesh

#: A scan strides over this many times the root of the number of nodes near the points, so that it too is refined.
_STRIDE = 0.6
#: The key under which a point says which of a stack of states it reads.
_STEP = "the step"


class Move(NamedTuple):
    """One way to intervene at every node, for a block of steps. Arrays have the shape (steps or 1, nodes, ...)."""

    #: 1 for a floor, and −1 for a cap.
    sense: float
    neighbours: Array
    weights: Array
    #: Infinitely bad where the move is not allowed.
    payoff: Array
    #: Where the state lands, by axis.
    landing: list[Array]

    def value(self, u: Array, step: int = -1) -> Array:
        """The bound that this puts on a flat state."""
        neighbours, weights, payoff = self.in_step(step)
        return payoff + np.einsum("ij,ij->i", weights, u[neighbours])

    def in_step(self, step: int) -> list[Array]:
        """The neighbours, the weights and the payoff."""
        return [part[min(step, len(part) - 1)] for part in (self.neighbours, self.weights, self.payoff)]


class Intervention:
    """One `InterventionRule` on a mesh.

    Attributes
    ----------
    searched
        Whether it has a choice from an interval, which must be searched for again as u changes.
    latest
        The last move, if its weights follow u.
    """

    def __init__(
        self, rule: InterventionRule, equation: Equation, mesh: Mesh, monotone: bool, corrected: bool
    ) -> None:
        self.rule, self.equation, self.mesh, self.grid = rule, equation, mesh, mesh.grid
        self.searched, self._width = is_searched(rule), 2 if monotone or rule.singular else 4
        self._dated = any("t" in own.names for own in (*rule.to.values(), rule.payoff))
        self._moves: list[Move] = []
        self._corrected = corrected and rule.slanted
        self.latest: Move | None = None

    def moves(self, time: Any, states: Array | None, precision: float, straight: bool) -> list[Move]:
        """One move for each listed choice; or if `searched`, the one that is best for these states."""
        point = {**self.grid.point, "t": time}
        if self.searched:
            assert states is not None
            return [self.move(point | self.best(point, states, precision, self.rule.decision.sense * states))]
        if self._dated or not self._moves:
            self._moves = [self.move(point | choices) for choices in self._listed()]
            if self._corrected:
                landing = self._moves[0].landing
                self._curved = CurvedHop(self.mesh, self.rule.to, landing, self._weights(landing))
        if straight or not self._corrected:
            return self._moves
        assert states is not None
        self.latest = self._moves[0]._replace(weights=self._curved.weights(states))
        return [self.latest]

    def best(
        self, point: Arguments, states: Array, precision: float, enough: Any = -math.inf
    ) -> dict[str, Any]:
        """The choices that are best for a stack of states."""
        decision = self.rule.decision

        def gain(at: Arguments) -> Any:
            landing, payoff, allowed = self._landed(at, unchecked)
            steps = at[_STEP][..., np.newaxis]
            value = payoff + combine(states, [(steps, np.ones(steps.shape)), *self._weights(landing)])
            return np.where(allowed, np.fmax(decision.sense * value, -math.inf), -math.inf)

        steps = self.grid.stacked(np.arange(len(states)))
        hints = functools.partial(self._hints, gain)
        return decide(decision, gain, {**point, _STEP: steps}, precision, enough, hints)[0]

    def move(self, point: Arguments) -> Move:
        """The move for the choices that the point holds."""
        grid, sense = self.grid, self.rule.decision.sense
        landing, payoff, allowed = self._landed(point, unchecked)
        if not np.all(np.isfinite(payoff) | (sense * payoff == -math.inf) | ~allowed):
            self._landed(point, checked)
        neighbours, weights = tensor_product(self._weights(landing), grid.shape)
        shape = np.broadcast_shapes((1, *grid.shape), weights.shape[:-1], np.shape(payoff))
        flat = lambda values, *more: np.broadcast_to(values, (*shape, *more)).reshape(shape[0], -1, *more)
        width = weights.shape[-1]
        payoff = np.where(allowed, payoff, -sense * math.inf)
        return Move(
            sense, flat(neighbours, width), flat(weights, width), flat(payoff), list(map(flat, landing))
        )

    def _listed(self) -> Iterator[dict[str, Any]]:
        sets: Any = self.rule.decision.sets
        return (dict(zip(sets, map(np.float64, values))) for values in itertools.product(*sets.values()))

    def _landed(self, point: Arguments, evaluate: Evaluate) -> tuple[list[Array], Any, Any]:
        """Where the state lands, what that pays, and whether it stays on the grid."""
        names = self.grid.names
        moved, payoff = self._pushed(point) if self.rule.singular else self._sent(point, evaluate)
        allowed: Any = np.True_
        for axis, x in moved.items():
            if np.isnan(x).any():
                self.rule.to[axis](point)
            if states := self.equation.discrete.get(axis):
                allowed = allowed & ~states.misses(x)
            else:
                lo, second, last, hi = self.grid.nodes[axis][[0, 1, -2, -1]]
                allowed = allowed & (x >= lo - 1e-9 * (second - lo)) & (x <= hi + 1e-9 * (hi - last))
        landing = [
            np.clip(moved[axis], x[0], x[-1]) if axis in moved else point[name]
            for axis, (name, x) in enumerate(zip(names, self.grid.nodes))
        ]
        return landing, payoff, allowed

    def _sent(self, point: Arguments, evaluate: Evaluate) -> tuple[dict[int, Any], Any]:
        return {axis: to.unchecked(point) for axis, to in self.rule.to.items()}, evaluate(
            self.rule.payoff, point
        )

    def _pushed(self, point: Arguments) -> tuple[dict[int, Any], Any]:
        """Along the direction to the first face of the cell, by the midpoint rule. Not moving is not allowed."""
        names, middle = self.grid.names, point
        for _ in range(2):
            direction, length = (
                {axis: own(middle) for axis, own in self.rule.to.items()},
                np.float64(math.inf),
            )
            for axis, speed in direction.items():
                cells = np.diff(self.grid.nodes[axis])
                below, above = (self.grid.along(axis, cells[own]) for own in _sides(cells.size))
                length = np.fmin(length, np.where(speed > 0, above, below) / np.abs(speed))
            still = np.isinf(length)
            moved = {
                axis: point[names[axis]] + np.where(still, 0, length) * x for axis, x in direction.items()
            }
            middle = {**point} | {
                names[axis]: np.clip(0.5 * (point[names[axis]] + x), *self.grid.nodes[axis][[0, -1]])
                for axis, x in moved.items()
            }
        return moved, np.where(still, -self.rule.decision.sense * math.inf, length * self.rule.payoff(middle))

    def _weights(self, landing: list[Array]) -> list[Weights]:
        return [
            weights_along(self.mesh, axis, x, self._width if axis in self.rule.to else 1)
            for axis, x in enumerate(landing)
        ]

    def _hints(self, gain: Gain, name: str, point: Arguments) -> Any:
        """The choices that would land on some of the nodes, and on those that a few states find best of all.

        Where impulses are made the gain is flat, so the former alone can miss a narrow band.
        """
        given: Any = self.rule.decision.sets[name]
        shape, found = np.broadcast_shapes(*map(np.shape, point.values())), list[Array]()
        for axis, to in self.rule.to.items():
            if name in to.names and math.isinf(given.hi - given.lo) >= bool(found):
                x, scanned = self.grid.nodes[axis], self._scanned(axis)
                if scanned.size < x.size:
                    scouts = scouts_of(point)
                    choices = landing_on(x[:, np.newaxis], to, name, given, scouts).clip(given.lo, given.hi)
                    scanned = np.union1d(scanned, gain(scouts | {name: choices}).argmax(axis=0))
                found.append(landing_on(x[scanned].reshape(-1, *[1] * len(shape)), to, name, given, point))
        return joined(found)

    def _scanned(self, axis: int) -> Array:
        """The nodes that every state tries. They are counted from the window, so that widening moves none of them."""
        size = self.grid.shape[axis]
        near = range(size)[self.grid.window[axis]]
        stride = 1 if axis in self.equation.discrete else max(round(_STRIDE * len(near) ** 0.5), 1)
        return np.union1d(np.arange(near.start % stride, size, stride), [0, size - 1])


def is_searched(rule: InterventionRule) -> bool:
    """Whether it has a choice from an interval."""
    return Interval in map(type, rule.decision.sets.values())


def _sides(cells: int) -> tuple[Array, Array]:
    """For each node, the cell below it and the cell above; at an end, the only one."""
    nodes = np.arange(cells + 1)
    return np.maximum(nodes - 1, 0), np.minimum(nodes, cells - 1)
