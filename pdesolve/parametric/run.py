"""A solve to a tolerance that also covers derivatives by parameters, or several payoffs.

Each is one more quantity that every level is read for. So it is extrapolated as the value is, and each source of error
is measured for it too.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._clock import Clock
from ..accuracy.cost import TIMEOUT, Budget, Shortfall, solving
from ..accuracy.refinement import Refinement
from ..accuracy.richardson import WIDE_SAFETY
from ..accuracy.table import Estimate, RichardsonTable
from ..accuracy.tolerance import Assessment, Tolerance
from ..autogrid.choices import bases_for
from ..autogrid.method import sweep_order
from ..autogrid.pilot import surveyed
from ..autogrid.shearing import decorrelated
from ..errors import ConvergenceError, ProblemError
from ..schemes.discretization import Discretization
from ..schemes.level import Level
from ..schemes.march import march
from ..schemes.unknown import Iteration
from ..solution import solutions_of
from ..spec import arguments
from ..spec.unknowns import Equations, equations_of
from .adjoint import Adjoint, NoAdjoint, Recording, revealing_survey, suits_adjoint
from .bumps import BumpLength, Bumps, Readings
from .contracts import Statement
from .free_boundary import level_edge_share
from .payoffs import Payoffs, Unshared, for_separate_kinks
from .results import ParametricSolution
from .wanted import NEGLIGIBLE, Derivative, size_of

#: How much more exactly bumped problems iterate, since differences magnify what they leave.
STRICTER = 10_000
#: Among a derivative's axes, the first set of parameters has this number, and the others count down from it.
_BY_PARAMETERS = arguments.TIME - 1


class Run(Refinement):
    """See `solved`.

    Attributes
    ----------
    keys
        For each derivative that is wanted, the tuple of axes by which levels and tables know it.
    """

    def __init__(
        self,
        statement: Statement,
        at: Any,
        wanted: Mapping[Derivative, float],
        options: Mapping[str, Any],
        clock: Clock,
        payoffs: Payoffs | None,
        adjoints: bool,
        rough: bool,
    ) -> None:
        self.statement, self.payoffs, self.wanted = statement, payoffs, wanted
        self._levels: dict[int, Discretization] = {}
        #: The last stationary levels. Bumped problems start from their policy, which is all but their own.
        self._latest: dict[str, Level] = {}
        problem = payoffs.sum if payoffs else statement.plain()
        scheme, order = options.get("scheme"), arguments.order_of(options.get("order"))
        equations = equations_of(problem)
        if not equations.first.stationary and (axes := sweep_order(equations)) != equations.first.axes:
            equations = equations_of(problem, axes)
        first, known = equations.first, statement.spec.parameters
        by = {names: tuple([name for name in names if name in known]) for names in wanted}
        self._sets = list(dict.fromkeys(filter(None, by.values())))
        self.keys, rtols = {}, dict[tuple[int, ...], float]()
        for names, rtol in wanted.items():
            plain = arguments.derivative_of(
                [n for n in names if n not in known], first.axes, len(first.discrete)
            )
            self.keys[names] = (_BY_PARAMETERS - self._sets.index(by[names]), *plain) if by[names] else plain
            rtols[plain] = rtols.get(plain, rtol) if by[names] else rtol
        points = arguments.interest_of(at, first, {})
        if points is None:
            raise ProblemError("at is needed: the tolerance holds at its points.")
        times = arguments.times_of(options.get("times"), first.horizon)

        arrays = [names[0] for names in self._sets if np.ndim(known[names[0]])]
        usual = scheme in (None, "crank-nicolson", "bdf2", "implicit") and order in (None, 2)
        timeless = all(
            arguments.TIME not in self.keys[names] for names in wanted if set(by[names]) & set(arrays)
        )
        arrays = [name for name in arrays if suits_adjoint(statement, equations, name)] * (
            adjoints and usual and timeless
        )
        self.adjoints = {name: Adjoint(statement, name, min(wanted.values()) or 1.0) for name in arrays}
        survey = (
            revealing_survey(statement, equations, arrays, points)
            if arrays
            else surveyed(equations, points, {}, True)
        )
        if (
            payoffs
            and not rough
            and (scheme, order) == (None, None)
            and decorrelated(problem, survey, points)
        ):
            raise Unshared
        survey = for_separate_kinks(survey, points) if payoffs else survey
        self.bumps = Bumps(statement, survey, points, times, rough)
        bases = bases_for(survey, times, min(wanted.values()), scheme, 2 if arrays else order)
        budget = Budget(equations, arguments.work_of(options.get("max_work")), clock)
        tolerance = Tolerance(points, rtols, arguments.atols_of(options.get("atol"), equations))
        super().__init__(survey, bases, tolerance, budget, arguments.threads_of(options.get("threads")))
        self.rtol = min([self.rtol, *filter(None, wanted.values())])

    def level_above(self, finer: int) -> Discretization:
        """So many levels above the first. It is the same object each time, so that its payoffs are put on it once."""
        if finer not in self._levels:
            self._levels[finer] = self.family.level(
                next(itertools.islice(self.family.multiples(), finer, None))
            )
        return self._levels[finer]

    def move_to(self, statement: Statement, at: Any) -> bool:
        """Take other parameters and points, if the same grids will roughly do for them."""
        before, old = self.survey.equations, self.statement.values
        changed = [name for name, value in statement.values.items() if not np.array_equal(value, old[name])]
        equations = equations_of(statement.plain(), before.first.axes)
        points = arguments.interest_of(at, equations.first, {})
        assert points is not None
        tabled = set(changed) <= self.adjoints.keys() and not any(
            own.discontinuous for own in self.survey.along
        )
        near = all(
            lo <= x.min() and x.max() <= hi for x, (lo, hi) in zip(points, self.survey.features.window)
        )
        if not (near and (tabled or self.bumps.leaves_features(changed, equations))):
            return False
        self.statement, self.survey = statement, self.survey._replace(equations=equations)
        self.tolerance = self.tolerance._replace(points=points)
        self.bumps.move_to(statement, self.survey, points)
        self.adjoints = {name: own.at(statement) for name, own in self.adjoints.items()}
        return True

    def parameters_in(self, axes: tuple[int, ...]) -> tuple[str, ...]:
        """Those of a derivative."""
        return self._sets[_BY_PARAMETERS - axes[0]] if axes and axes[0] <= _BY_PARAMETERS else ()

    def _begin(self, base: Discretization, reason: str) -> None:
        super()._begin(base, reason)
        if any(names[0] not in self.adjoints for names in self._sets):
            self.sources.append(BumpLength())

    def _read(
        self, equations: Equations, level: Discretization, stricter: int = STRICTER, only: Any = None
    ) -> Readings:
        points, derivatives = self.tolerance.points, only or self.tolerance.rtols
        iteration = self.iteration(level, stricter)
        if self.payoffs:
            return self.payoffs.read(equations, level, points, iteration, derivatives)
        levels = march(equations, level, points, iteration._replace(start=self._latest or self.survey.pilot))
        return {
            (name, axes): own.read(0.0, points, axes) for name, own in levels.items() for axes in derivatives
        }

    def slopes(
        self,
        level: Discretization,
        stretch: float = 1.0,
        adjoints: bool = True,
        known: Any = None,
        forward: Recording | None = None,
    ) -> Readings:
        """The derivatives by parameters on one level, from bumps of `stretch` times their length."""
        found, known = Readings(), known or {}
        read = functools.partial(
            self._read, only={axes[1:] for axes in self.keys.values() if self.parameters_in(axes)}
        )
        for axes in self.keys.values():
            if not (names := self.parameters_in(axes)):
                continue
            if names[0] not in self.adjoints:
                readings = self.bumps.derivative(names, level, read, known, stretch)
                found |= {(name, axes): readings[name, axes[1:]] for name in self.survey.equations}
            elif adjoints:
                points, iteration = (
                    self.tolerance.points,
                    self.iteration(level)._replace(threads=1),
                )
                forward = forward or Recording(self.survey.equations, level, points, iteration)
                found[forward.unknown.name, axes] = self.adjoints[names[0]].gradient(
                    forward, points[0], len(axes) - 1
                )
        return found

    def march(self, level: Discretization, iteration: Iteration) -> dict[str, Level]:
        found, forward = Readings(), None
        if self.payoffs:
            found, levels = self._read(self.survey.equations, level, 1), {"u": self.payoffs.level()}
        elif self.adjoints:
            forward = Recording(self.survey.equations, level, self.tolerance.points, iteration)
            levels = {forward.unknown.name: forward.level_solved}
        else:
            levels = super().march(level, iteration)
            self._latest = levels if self._nests else {}
        for (name, axes), values in (found | self.slopes(level, forward=forward)).items():
            levels[name]._readings[axes] = values
        return levels

    def _estimate(
        self, table: RichardsonTable, axes: tuple[int, ...], earlier: Estimate | None = None
    ) -> Estimate:
        found = table.estimate(0.0, self.tolerance.points, axes, earlier)
        if not self.parameters_in(axes):
            return found
        region = None if self.survey.equations.first.stationary else self.survey.region
        share = level_edge_share(table.levels[-1], self.tolerance.points, region)
        shares = {**found.shares, "an edge that bumps do not move": WIDE_SAFETY * share * np.abs(found.value)}
        return found._replace(error=sum(shares.values()), shares=shares)

    def _assess(self, earlier: Assessment | None = None) -> None:
        super()._assess(earlier)
        assessment = self.assessment
        for (name, table), (names, axes) in itertools.product(self.tables.items(), self.keys.items()):
            if not (by := self.parameters_in(axes)):
                continue
            before = earlier.estimates[name, axes] if earlier else None
            found = assessment.estimates[name, axes] = self._estimate(table, axes, before)
            rtol, plain = self.wanted[names], np.abs(assessment.estimates[name, axes[1:]].value)
            floor = (
                assessment.allowed[name, axes[1:]]
                - self.tolerance.rtols[axes[1:]] * plain
                + NEGLIGIBLE * rtol * plain
            )
            size = np.abs(found.value).max(axis=0) if found.value.ndim > plain.ndim else np.abs(found.value)
            allowed = rtol * size + np.abs(floor) / math.prod(
                [size_of(self.statement.values[own]).max() for own in by]
            )
            assessment.allowed[name, axes] = allowed + 1e-70
            if not (worst := float((found.error / (allowed + 1e-70)).max())) < assessment.excess:
                assessment.excess, assessment.worst = math.inf if math.isnan(worst) else worst, (name, axes)

    def shaped(self, names: Derivative, values: Any) -> Any:
        """With an array parameter's own shape last."""
        by = self.parameters_in(self.keys[names])
        if not (by and (shape := np.shape(self.statement.values[by[0]]))):
            return values
        return np.moveaxis(values, 0, -1).reshape(*np.shape(values)[1:], *shape)

    def solutions(self, reached: bool) -> dict[str, ParametricSolution]:
        """Each unknown, from the best levels so far."""
        points, slopes = self.tolerance.points, {}
        for name, table in self.best.items():
            found = {names: self._estimate(table, axes) for names, axes in self.keys.items()}
            slopes[name] = {
                names: Estimate(self.shaped(names, own.value), self.shaped(names, own.error + 0 * own.value))
                for names, own in found.items()
            }
            table.twins.pop(BumpLength.name, None)
        plain = solutions_of(
            self.survey, self.scheme, self.best, points, self.solved, self if reached else None
        )
        parameters = tuple(self.statement.spec.parameters)
        return {name: ParametricSolution.of(own, slopes[name], parameters) for name, own in plain.items()}


def running(
    finish: Callable[[Run], Any],
    statement: Statement,
    at: Any,
    wanted: Mapping[Derivative, float],
    options: Mapping[str, Any],
    payoffs: Payoffs | None,
    rough: bool,
) -> Any:
    """What `finish` makes of a `Run`, within the time limit. If the adjoint fails it, a second run bumps."""
    limit = arguments.timeout_of(
        options.get("timeout"), TIMEOUT if options.get("max_work") is None else math.inf
    )
    with solving(limit) as clock:
        try:
            return finish(Run(statement, at, wanted, options, clock, payoffs, True, rough))
        except NoAdjoint:
            return finish(Run(statement, at, wanted, options, clock, payoffs, False, rough))


def solved(
    statement: Statement,
    at: Any,
    wanted: Mapping[Derivative, float],
    options: Mapping[str, Any],
    payoffs: Payoffs | None = None,
) -> dict[str, ParametricSolution]:
    """Each unknown, with all that is `wanted` within its tolerance. With `payoffs`, only those readings are theirs."""

    def finish(run: Run) -> dict[str, ParametricSolution]:
        try:
            run.run()
        except Shortfall as reason:
            remedy = f" Raise {reason.limit}, or ask for a larger rtol." * bool(reason.limit)
            if not run.best:
                raise ConvergenceError(f"{reason}{remedy}") from None
            worst = next((own for own, axes in run.keys.items() if axes == run.assessment.worst[1]), ())
            what = f"the derivative by {' and '.join(worst)}" if worst else "the value"
            best = (
                f" Furthest from its tolerance is {what}; this error's .solution has the best result so far."
            )
            raise ConvergenceError(f"{reason}{best}{remedy}", run.solutions(False)) from None
        return run.solutions(True)

    return running(finish, statement, at, wanted, options, payoffs, False)
