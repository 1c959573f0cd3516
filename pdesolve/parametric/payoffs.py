"""Contracts that differ only in their terminal data, such as the strikes of one expiry, share grids and operators."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..autogrid.constants import WIDTH
from ..autogrid.stretching import stretching_of
from ..autogrid.survey import Survey
from ..grids.interpolation import tensor_product
from ..operators.assembly import Demands, Operator
from ..operators.events import terminal_data
from ..schemes.discretization import Discretization
from ..schemes.exponential import TAIL
from ..schemes.level import Level, Snapshot
from ..schemes.march import March
from ..schemes.unknown import Iteration
from ..spec.arguments import TIME
from ..spec.equation import SOURCE, Equation
from ..spec.parameters import taking
from ..spec.problem import Problem
from ..spec.unknowns import Equations, equations_of
from .bumps import Readings
from .contracts import Contracts, Statement
from .restating import mentions
from .state_prices import StatePrices

#: The most payoffs on one grid. With more, their kinks would be too many for each to get a node.
MOST_PAYOFFS = 12


def payoff_parameters(contracts: Contracts) -> list[str]:
    """The columns that change only the terminal data, if the equation is linear and has no events."""
    spec = contracts.spec
    if (
        not isinstance(spec, Problem)
        or spec.control
        or spec.events
        or spec.floor is not None
        or spec.cap is not None
    ):
        return []
    parts = mentions(spec)
    return [name for name in contracts.varied if name != "t" and parts[name] <= {"terminal", "kinks"}]


class Unshared(Exception):
    """The contracts need solves of their own."""


class Payoffs:
    """Some statements, each with the points that `owners` gives it.

    Attributes
    ----------
    sum
        One problem whose terminal data have the features of all, from which the grids are chosen.
    scale
        The least size of the data near the points, on the last level.
    """

    def __init__(self, statements: Sequence[Statement], owners: Array) -> None:
        problems = [statement.plain() for statement in statements]
        self._own, self._owners, self.scale = [equations_of(own) for own in problems], owners, 0.0
        first = self._own[0].first
        if first.reads or first.discrete or not 0 < first.horizon < math.inf:
            raise Unshared
        terminals = [own.first.terminal for own in self._own]
        # With these weights no two kinks cancel.
        total = lambda **point: sum(
            [own.unchecked(point) * (2 + k) ** -0.1 for k, own in enumerate(terminals)]
        )
        names = dict.fromkeys([name for own in terminals for name in own.names])
        kinks = {axis: [x for own in problems for x in own.kinks.get(axis, ())] for axis in problems[0].kinks}
        self.sum = replace(problems[0], terminal=taking(names, total), kinks=kinks)
        self._level: Any = None

    def read(
        self,
        equations: Equations,
        level: Discretization,
        points: Sequence[Array],
        iteration: Iteration,
        derivatives: Collection[tuple[int, ...]],
    ) -> Readings:
        """Each payoff at its own points, under the operator of these equations."""
        horizon, iteration = equations.first.horizon, iteration._replace(scales={})
        if self._level is not level:
            self._level, self._march = level, March(equations, level, points, iteration)
            grid, smoother = self._march.grid, self._march.smoother
            data = [smoother.values("u", terminal_data(own)["u"], horizon, 0.0) for own in self._own]
            self._data = np.array([np.broadcast_to(own, grid.shape) for own in data])
            self.scale = min([float(np.abs(own[grid.window]).max()) for own in self._data])
            self._prices: StatePrices | None = None
            if not self.scale:
                raise Unshared  # A payoff that seems to vanish needs a closer look, from its own survey.
        places, which = np.unique(np.array(points), axis=1, return_inverse=True)
        few = places.shape[1] * len(derivatives) < len(self._own) and TIME not in itertools.chain(
            *derivatives
        )
        if few and _is_homogeneous(equations.first, level):
            return self._transposed(equations, places, which.ravel(), iteration, derivatives)
        return self._one_by_one(March(equations, level, points, iteration), points, derivatives)

    def level(self) -> Level:
        """The level last solved, to hold its readings. It has no values."""
        solved = self._march.level(self._march.unknowns["u"])
        blank = {0.0: Snapshot(np.zeros(self._march.grid.shape), None, self._march.creases)}
        upwinded, swamped = self._upwinding
        return replace(
            solved,
            snapshots=blank,
            scale=self.scale,
            data_scale=self.scale,
            upwinded=upwinded,
            swamped=swamped,
        )

    def _transposed(
        self,
        equations: Equations,
        places: Array,
        which: Array,
        iteration: Iteration,
        derivatives: Collection[tuple[int, ...]],
    ) -> Readings:
        """One solve for each place and derivative, whatever the number of payoffs."""
        mesh, data = self._march.unknowns["u"].mesh, self._data.reshape(len(self._data), -1)
        operator = Operator(
            "u", equations, {"u": mesh}, self._level.treatments["u"], Demands(False, 0.0, 0.0)
        )
        operator.look(0.0, {})
        prices = self._prices = self._prices or StatePrices(mesh)
        prices.load(operator.hamiltonian([{}], None, 0.0, {}).branches[0].terms)
        found: Readings = {}
        sizes, self._upwinding = np.abs(data).max(axis=0) + self.scale, (False, False)
        for axes in derivatives:
            along = [
                basis.weights_at(x, axes.count(a)) for a, (basis, x) in enumerate(zip(mesh.bases, places))
            ]
            values = []
            for nodes, shares in zip(*tensor_product(along, mesh.grid.shape)):
                weights = np.bincount(nodes, shares, mesh.grid.size)
                values.append(
                    data @ prices.after(weights, equations.first.horizon, sizes, TAIL * iteration.tolerance)
                )
            found["u", axes] = np.array(values)[which, self._owners]
        return found

    def _one_by_one(
        self, march: March, points: Sequence[Array], derivatives: Collection[tuple[int, ...]]
    ) -> Readings:
        unknown, level, snapshots = march.unknowns["u"], march.discretization, []
        runs = level.runs()
        for values in self._data:
            unknown.restart(values, march.equations.first.horizon)
            for steps in runs:
                march.advance(steps)
            march.keep(0.0)
            snapshots.append(march.snapshots["u"][0.0])
        solved = march.level(unknown)
        self._upwinding = solved.upwinded, solved.swamped
        found: Readings = {("u", axes): np.empty(self._owners.size) for axes in derivatives}
        for owner, snapshot in enumerate(snapshots):
            solved.snapshots[0.0], own = snapshot, self._owners == owner
            for axes in derivatives:
                found["u", axes][own] = solved.read(0.0, [x[own] for x in points], axes)
        return found


def for_separate_kinks(survey: Survey, points: Sequence[Array]) -> Survey:
    """Nodes gather between two kinks that are close, as at a spread. Those of different payoffs need no such thing."""
    stretchings = list(survey.stretchings)
    for axis, (old, envelope, found) in enumerate(zip(survey.stretchings, survey.envelopes, survey.along)):
        apart, last = list[float](), -math.inf
        for x, z in zip(found.anchors, envelope.coordinate.forward(np.array(found.anchors)).tolist()):
            if z - last > WIDTH * envelope.deviation(z) / 2:
                apart, last = [*apart, x], z
        fits = [
            fit for fit in [survey.growths["u"][axis].fit] if fit not in (None, old.coordinate.linear_growth)
        ]
        rest: Any = (old.ends, old.truncated), points[axis], fits, survey.carries[axis]
        new = stretching_of(survey.equations, axis, envelope, found._replace(anchors=apart), *rest)
        stretchings[axis] = replace(old, centres=new.centres)
    return survey._replace(stretchings=stretchings)


def _is_homogeneous(equation: Equation, level: Discretization) -> bool:
    """Whether the solution is exp(TA) times the terminal data, for a local operator of high order."""
    driven = SOURCE in equation.terms or any(end and end.value for pair in equation.ends for end in pair)
    return (
        level.scheme.exponential
        and level.order > 2
        and not (driven or equation.time_dependent or equation.jumps)
    )
