"""Putting rough data on the grid, at the horizon and after each event, so that the differences keep their order."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..grids.euler_maclaurin import Corrector, Crossings
from ..grids.features import KINK, SMOOTH
from ..grids.grid import Grid
from ..grids.restriction import Restriction
from ..grids.smoothing import Data, blurred, smoothed
from ..operators.event_chain import Function
from ..operators.events import Bounded, is_affine, just_before
from ..spec.coefficient import unchecked
from ..spec.controls import Interval
from ..spec.unknowns import Equations
from .discretization import Discretization
from .unknown import Iteration

#: A feature between the nodes is placed until its effect is known to this many times all steps' tolerance, or to this
#: share. Uncorrected, that effect is itself under a hundredth of u.
_PLACED, _PLACED_ROUGHLY = 25.0, 1e-4
#: An obstacle that moves u by under this share of its size has only rounded it.
_TOUCHING = 1e-8
#: Over more decisions than this, where their kinks fall in the cells averages out. One from an interval is too dear.
_MANY_DECISIONS = 40


class Smoother:
    """For one level. Second order smooths the data, and higher orders correct them.

    If the grid has been `divided` along an axis for a ridge, only the lines along that one resolve it.
    """

    def __init__(
        self,
        equations: Equations,
        grid: Grid,
        discretization: Discretization,
        iteration: Iteration,
        divided: int | None = None,
    ) -> None:
        self.equations, self.grid, self.discretization = equations, grid, discretization
        self.iteration, self.divided = iteration, divided
        self._found: dict[Hashable, list[Crossings]] = {}
        steps = discretization.time_grid.size
        self._tolerance = min(_PLACED * iteration.tolerance * steps, _PLACED_ROUGHLY)

    @functools.cached_property
    def _corrector(self) -> Corrector:
        features = self.discretization.features
        return Corrector(self.grid, features.anchors, features.averaged, self._tolerance, self.divided)

    @functools.cached_property
    def _finer(self) -> tuple[Restriction, Smoother]:
        ridge = self.discretization.features.ridge
        assert ridge
        own = Restriction(self.grid, ridge, self.discretization.order)
        return own, Smoother(self.equations, own.fine, self.discretization, self.iteration, ridge.axis)

    def values(self, name: str, function: Function, time: float, scale: float) -> Array:
        """Node values for an unknown's data at this time. `scale` is about the size of the answer."""
        first, data = time == self.equations.first.horizon, self._by_position(function)
        ridge = self.discretization.features.ridge
        if ridge and (first or ridge.renewed) and self.divided is None:
            restriction, finer = self._finer
            return restriction(finer.values(name, function, time, scale))
        crossings = None if first or self._is_cut(function, scale) else self._crossings(name, time)
        if self.discretization.order == 2:
            integrated = self._is_integrated(name, time)
            return self._smoothed(name, data, first, not first and crossings != [], integrated)
        if crossings is None:
            searched = self.discretization.features.oblique or not first
            crossings = self._corrector.find(data, self._tolerance * scale * (not first)) if searched else []
        return self._corrector.values(data, crossings)

    def _by_position(self, function: Function) -> Data:
        return lambda point: function(dict(zip(self.grid.names, point)))

    def _is_cut(self, function: Function, scale: float) -> bool:
        """Whether an obstacle may put a new kink in the data. Across a coupon it usually just goes on holding u.

        Smoothing is a diffusion, and over many dates it would be most of the error. A given grid is always smoothed.
        """
        if not isinstance(function, Bounded):
            return False
        return not self.iteration.checked or function.binds(self.grid.point, _TOUCHING, scale)

    def _is_integrated(self, name: str, time: float) -> bool:
        """Whether features between the nodes are worth integrating over their cells, after the events at this time."""
        equation = self.equations[name]
        sets = [own for event in equation.events_at(time) for own in event.decision.sets.values()]
        return not sets or (Interval not in map(type, sets) and len(equation.decisions) <= _MANY_DECISIONS)

    def _smoothed(self, name: str, data: Data, first: bool, stirred: bool, integrated: bool) -> Array:
        grid, features, equation = self.grid, self.discretization.features, self.equations[name]
        adrift = list(map(len, grid.anchors)) != list(map(len, features.anchors))
        oblique = (
            max(features.oblique * (first or stirred), features.anchored * adrift, KINK * stirred)
            * integrated
        )
        # An impulse's cubic would overshoot a kink that was left sharp.
        averaged = first or (equation.interventions and self.iteration.checked)
        put = lambda rest: smoothed(
            data,
            grid.nodes,
            grid.anchors,
            rest,
            features.averaged if averaged else [False] * grid.ndim,
            range(sum(grid.discrete)) if self.divided is None else set(range(grid.ndim)) - {self.divided},
            self.discretization.treatments[name].rests,
        )
        values, closures = put(oblique), self.discretization.treatments[name].closures
        # Smoothed data overshoot, which is harmless only while the equation is linear in them.
        steered = equation.fully_nonlinear or (equation.sets and self.discretization.corrected)
        if oblique and (equation.obstacles or steered):
            shares = [(not (own or r.filtered)) / 6 for r, own in zip(closures.rules, grid.discrete)]
            everywhere = blurred(values, grid.nodes, shares)
            # A blur is a diffusion, and over many dates it would be most of the error.
            local = self.iteration.checked and not first
            values = np.where(_around(values != put(SMOOTH)), everywhere, values) if local else everywhere
        values = blurred(values, grid.nodes, [r.filtered / 4 for r in closures.rules])
        for axis, side in closures.degenerate if oblique else ():
            if equation.steers(axis) and values.shape[axis] > 1:
                # The state collects at a constraint, where a mean over the cell beside it is off at first order.
                values[grid.edge(axis, side)] = data(list(grid.face(axis, side).values()))
        return values

    def _crossings(self, name: str, time: float) -> list[Crossings] | None:
        """The features of the events at this time, or None if they depend on the unknowns.

        If those are affine in the unknowns, their features lie where they do whatever the unknowns are. So they are
        looked for with a plane in place of the interpolant and its ripples, and once for all events that are alike.
        """
        equation = self.equations[name]
        events = equation.events_at(time)
        parts = [
            (axis, own) for event in events for axis, own in (*event.to.items(), (-1, event.value)) if own
        ]
        dated = any(["t" in coefficient.names for _, coefficient in parts])
        key = (name, dated and time, *[(axis, coefficient.identity) for axis, coefficient in parts])
        if key not in self._found:
            if not all(is_affine(event, equation, {**self.grid.point, "t": time}) for event in events):
                return None
            planes = dict.fromkeys(self.equations, self._plane)
            probe = just_before(self.equations, time, planes, unchecked)[name]
            probe = probe.free if isinstance(probe, Bounded) else probe
            self._found = {
                **dict(list(self._found.items())[-3:]),
                key: self._corrector.find(self._by_position(probe), 0.0),
            }
        return self._found[key]

    def _plane(self, point: Arguments) -> Any:
        grid = self.grid
        lengths = [np.ptp(x[window]) or np.ptp(x) for x, window in zip(grid.nodes, grid.window)]
        return 0.7 + sum(
            point[name] * (2 + a) ** 0.3 / length for a, (name, length) in enumerate(zip(grid.names, lengths))
        )


def _around(marked: Array) -> Array:
    """These nodes and their neighbours, across corners too."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(marked, 3)
