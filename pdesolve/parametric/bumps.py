"""Derivatives by parameters on one level, as differences between nearby problems on the same cells and steps."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..accuracy.cost import Shortfall
from ..accuracy.family import ErrorSource, Family
from ..accuracy.frozen import following
from ..accuracy.table import Twin
from ..autogrid.choices import discretization_of
from ..autogrid.pilot import surveyed
from ..autogrid.sizes import coarsest
from ..autogrid.survey import Survey
from ..errors import ProblemError
from ..schemes.discretization import Discretization
from ..spec.arguments import interest_of
from ..spec.unknowns import Equations, equations_of
from .contracts import Statement
from .restating import OPERATOR, mentions
from .wanted import size_of

#: By unknown, and by the axes of a derivative: what a level has at the points.
Readings = dict[tuple[str, tuple[int, ...]], Array]
#: Solves some equations on a level, and reads them.
Reader = Callable[[Equations, Discretization], Readings]
#: Each parameter that is moved, the entry of it, and by how much.
_Bump = tuple[tuple[str, int, float], ...]

#: The first bump, as a share of the parameter's size, for a derivative of first order and of second.
_STEPS = {1: 1e-3, 2: 1e-2}
#: By order: the weights of each multiple of the bump, in a central rule and in a one-sided one.
_CENTRAL = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {1: {0: -1.5, 1: 2.0, 2: -0.5}, 2: {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}
#: A rule of first order, and its share of the usual bump. It serves an optimiser, which needs few digits.
_FORWARD, _FORWARD_SHARE = {0: -1.0, 1: 1.0}, 0.1


class Bumps:
    """The problems near one statement.

    Attributes
    ----------
    shares
        By parameter, what its usual bump has been multiplied by.
    """

    def __init__(
        self,
        statement: Statement,
        survey: Survey,
        points: Sequence[Array],
        times: Sequence[float],
        forward: bool,
    ) -> None:
        self.statement, self.survey, self.points, self.times, self.forward = (
            statement,
            survey,
            points,
            times,
            forward,
        )
        self.shares = dict.fromkeys(statement.spec.parameters, _FORWARD_SHARE if forward else 1.0)
        self._parts = mentions(statement.spec)
        #: For an entry at the edge of its range, as a correlation of 1 is: the way in which it can move.
        self._sides: dict[tuple[str, int], int] = {}
        self._problems: dict[_Bump, tuple[Equations, Survey | None]] = {}
        self._bases: dict[Any, Discretization] = {}

    def derivative(
        self,
        names: tuple[str, ...],
        level: Discretization,
        read: Reader,
        known: dict[_Bump, Readings],
        stretch: float,
    ) -> Readings:
        """By one or two parameters. An array's entries are along a first axis. `known` keeps this level's readings."""
        value = self.statement.values[names[0]]
        found = [
            self._difference(names, entry, level, read, known, stretch) for entry in range(np.size(value))
        ]
        return (
            {key: np.array([own[key] for own in found]) for key in found[0]} if np.ndim(value) else found[0]
        )

    def _difference(
        self,
        names: tuple[str, ...],
        entry: int,
        level: Discretization,
        read: Reader,
        known: dict[_Bump, Readings],
        stretch: float,
    ) -> Readings:
        rules = [
            self._rule(name, entry, names.count(name), _STEPS[len(names)] * stretch)
            for name in dict.fromkeys(names)
        ]
        total: Readings = {}
        for terms in itertools.product(*rules):
            bump = tuple([(name, entry, move) for name, move, _ in terms if move])
            try:
                if bump not in known:
                    known[bump] = read(*self._moved(bump, level))
            except ProblemError as error:
                if not bump:
                    raise
                if not (free := [own for own in bump if own[:2] not in self._sides]):
                    read(self.survey.equations, level)  # The fault may not be the bump's.
                    moved = " and ".join(names)
                    raise ProblemError(
                        f"There is no derivative by {moved}, which cannot move either way: {error}"
                    ) from error
                self._sides[free[0][:2]] = -1 if free[0][2] > 0 else 1
                return self._difference(names, entry, level, read, known, stretch)
            weight = np.prod([weight for _, _, weight in terms])
            total = {key: total.get(key, 0.0) + weight * values for key, values in known[bump].items()}
        return total

    def _rule(self, name: str, entry: int, order: int, share: float) -> list[tuple[str, float, float]]:
        """The moves of one entry, and their weights."""
        side = self._sides.get((name, entry), 0)
        step = float(share * self.shares[name] * size_of(np.ravel(self.statement.values[name])[entry])) * (
            side or 1
        )
        weights = _FORWARD if self.forward else (_ONE_SIDED if side else _CENTRAL)[order]
        return [(name, multiple * step, weight / step**order) for multiple, weight in weights.items()]

    def _moved(self, bump: _Bump, level: Discretization) -> tuple[Equations, Discretization]:
        if bump not in self._problems:
            self._problems[bump] = self._problem(bump)
        equations, survey = self._problems[bump]
        if survey is None:
            return equations, level
        if (key := (bump, level.scheme, level.order)) not in self._bases:
            times = [time for time in self.times if time <= equations.first.horizon]
            self._bases[key] = coarsest(survey, discretization_of(survey, level.scheme, times, level.order))
        return equations, following(level, self._bases[key])

    def _problem(self, bump: _Bump) -> tuple[Equations, Survey | None]:
        """The equations, and their own survey unless nothing on the grid can have moved."""
        changes, before = {}, self.survey.equations
        for name, entry, move in bump:
            values = np.array(self.statement.values[name])
            values.flat[entry] += move
            changes[name] = values if values.ndim else float(values)
        if not changes:
            return before, None
        equations = equations_of(self.statement.plain(**changes), before.first.axes)
        if self.leaves_features(changes, equations):
            return equations, None
        points = interest_of(dict(zip(before.first.axes, self.points)), equations.first, {})
        return equations, surveyed(equations, points, {}, True)

    def leaves_features(self, names: Iterable[str], equations: Equations) -> bool:
        """Whether changing these parameters, which gave these equations, can have moved no kink, end or date."""
        return all(self._parts[name] <= OPERATOR for name in names) and not any(
            equation.sets
            or equation.terms.keys() != self.survey.equations[name].terms.keys()
            or not all(own.constant is not None or own.algebraic for own in equation.operator)
            for name, equation in equations.items()
        )

    def move_to(self, statement: Statement, survey: Survey, points: Sequence[Array]) -> None:
        """Bump another statement of the same problem."""
        self.statement, self.survey, self.points = statement, survey, points
        self._problems, self._bases, self._sides = {}, {}, {}


class BumpLength(ErrorSource):
    """A difference is not the derivative. The twin's bumps are twice as long, and so err four times as much."""

    name, safety, allowance = "the length of a bump", 0.5, 0.25

    #: A bump that is too long is divided by this, but not below this share of the first.
    _SHORTER, _SHORTEST = 4.0, 1e-3

    def level(self, run: Any, converged: bool) -> int | None:
        # On a coarse level, a free boundary or a switch that crosses a node would pass for curvature.
        return (-2 if converged else None) if run.regularity.rough else (None if converged else 0)

    def perturbed(self, level: Discretization) -> Discretization:
        return level

    def twins(self, run: Any, index: int) -> Mapping[str, Twin]:
        multiple = next(iter(run.tables.values())).multiples[index]
        longer, twins = run.slopes(run.family.level(multiple), 2.0, adjoints=False), {}
        for name, table in run.tables.items():
            level = table.levels[index]
            readings = {
                axes: level.read(0.0, run.tolerance.points, axes)
                for axes in (*run.tolerance.rtols, *run.keys.values())
            }
            readings |= {axes: values for (unknown, axes), values in longer.items() if unknown == name}
            twins[name] = Twin(level, replace(level, snapshots={}, _readings=readings), self.safety)
        return twins

    def remedy(self, run: Any) -> Family:
        for (_, axes), found in run.assessment.estimates.items():
            if np.any(found.shares.get(self.name, 0.0) > self.allowance * run.assessment.allowed[_, axes]):
                for name in run.parameters_in(axes):
                    run.bumps.shares[name] /= self._SHORTER
                    if run.bumps.shares[name] < self._SHORTEST:
                        raise Shortfall(
                            f"The solution is not smooth in {name}: differences change as they shorten."
                        )
        return run.family
