"""Intervening at once, on the data of the horizon or of a date.

The best landing point is often a kink or a jump of the data. Smoothing would first take a share of a cell off it, and a
step the root of its length, and every state that lands there would lose as much. So the bound is found on the data as
they are. It then holds them up like an obstacle, and only the result is smoothed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._clock import tick
from .._types import Arguments, Array
from ..grids.axis import open_grid
from ..grids.interpolation import combine, weights_at
from ..grids.smoothing import beside, split_at
from ..operators.event_chain import Function
from ..operators.events import instant
from ..operators.interventions import Intervention, Move, is_searched
from ..operators.mesh import Mesh
from ..spec.equation import Equation

#: The bound where no move is allowed. An infinite one could not be interpolated.
_NONE = -1e300


class Lift:
    """One equation's interventions that choose where to land. They read straight lines, which never overshoot.

    What it leaves undone, the steps will do. So it leaves out a game, in which the other side might undo a move.
    """

    def __init__(self, equation: Equation, mesh: Mesh, tolerance: float) -> None:
        self.equation, self.mesh, self.tolerance = equation, mesh, tolerance
        senses = {rule.decision.sense for rule in equation.interventions}
        self.interventions = [
            Intervention(rule, equation, mesh, monotone=True, corrected=False)
            for rule in equation.interventions
            if (rule.singular or is_searched(rule)) and len(senses) == 1
        ]

    def __call__(self, data: Function, time: float) -> Function:
        """The data, just before this time."""
        if not self.interventions:
            return data
        grid, sense = self.mesh.grid, self.interventions[0].rule.decision.sense
        sides = (
            open_grid([beside(x, own, side) for x, own in zip(grid.nodes, grid.anchors)]) for side in (0, 1)
        )
        worth = np.maximum(
            *[sense * data(dict(zip(grid.names, own))) + np.zeros(grid.shape) for own in sides]
        )
        now, states = time - instant(self.equation.horizon), sense * worth[np.newaxis]
        moves = [move for own in self.interventions for move in own.moves(now, states, self.tolerance, True)]
        if (bound := self._bound(moves, sense, worth.ravel())) is None:
            return data

        nodes, bound = list(map(split_at, grid.nodes, grid.anchors)), bound.reshape(grid.shape)
        for axis, own in enumerate(zip(grid.nodes, grid.anchors)):
            bound = _two_sided(bound.swapaxes(axis, -1), *own).swapaxes(axis, -1)

        def lifted(point: Arguments) -> Any:
            weights = [weights_at(x, np.asarray(point[name], float), 2) for x, name in zip(nodes, grid.names)]
            return sense * np.maximum(sense * data(point), combine(bound, weights))

        return lifted

    def _bound(self, moves: list[Move], sense: float, worth: Array) -> Array | None:
        """What moves, one after another, make each node worth; None if they gain nothing anywhere."""
        best = lambda worth: np.fmax.reduce(
            [sense * own.value(sense * worth) for own in moves], initial=_NONE
        )
        bound, slack = best(worth), 1e-13 * np.abs(worth)
        if not np.any(bound > worth + slack):
            return None
        for _ in range(sum(self.mesh.grid.shape)):
            tick()
            worth = np.maximum(worth, bound)
            if not np.any((bound := best(worth)) > worth + slack):
                break
        return bound


def _two_sided(bound: Array, x: Array, anchors: Array) -> Array:
    """With its two limits at each anchor of the last axis. A state just past a jump may have no way back to it."""
    limits = []
    for side in (-1, 1):
        near, far = ((anchors + cells * side).clip(0, x.size - 1) for cells in (1, 2))
        ratio = (x[anchors] - x[near]) / np.where(near == far, np.inf, x[near] - x[far])
        limits.append(
            np.minimum(bound[..., anchors], bound[..., near] + ratio * (bound[..., near] - bound[..., far]))
        )
    split = np.insert(bound, anchors, limits[0], axis=-1)
    split[..., anchors + np.arange(anchors.size) + 1] = limits[1]
    return split
