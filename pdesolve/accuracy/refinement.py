"""The one loop that reaches a tolerance: refine, measure every source of error, and apply its remedy."""

from __future__ import annotations

import math
import time

from .._clock import OutOfTime
from ..autogrid.sizes import coarsest
from ..autogrid.survey import Survey
from ..errors import ConvergenceError, ProblemError
from ..grids.features import JUMP
from ..schemes.discretization import Discretization
from ..schemes.level import Level
from ..schemes.march import march
from ..schemes.unknown import Iteration, Unbounded
from ..spec.arguments import TooLarge
from .balance import rebalanced
from .cost import SET_UP, Budget, Shortfall, effort
from .richardson import multiples_from
from .sources import DomainTruncation, Family, sources_for
from .table import Regularity, RichardsonTable
from .tolerance import Assessment, Tolerance
from .trace import Solved

#: The share of the tolerance that the iterations within steps may take.
_ITERATION = 0.02
#: The loosest rtol that iterations are held to, and the one for a tolerance that is only absolute.
_LOOSEST, _ABSOLUTE = 1e-3, 1e-7
#: The first multiple on one axis and on more; and below this rtol, the finer one that is worth starting from if it
#: costs no more than its own set-up.
_FIRST, _FINER_FIRST, _TIGHT = (4, 2), (8, 3), 3e-5
#: Balancing the axes costs a few coarse solves, so it waits until the effort still to come is this large.
_WORTH_BALANCING = 8e6
#: A solve gives up early if even at fourth order it would need this many times its limit on time.
_HOPELESS = 10.0
#: How often the family of grids may change, and how often for an iteration that failed.
_FAMILIES, _FAILURES = 15, 2


def iteration_for(rtol: float, steps: int, scales: dict[str, float], threads: int) -> Iteration:
    """The iterations of so many steps, such that together they take their share of rtol."""
    return Iteration(max(_ITERATION * rtol / max(steps, 1), 1e-13), scales, threads)


class Refinement:
    """One solve to a tolerance.

    Attributes
    ----------
    tables, assessment
        Each unknown's levels in the present `family`, and how far they are from the tolerance.
    best
        The tables to return. Until the present family has four levels, an earlier one may have the better result.
    """

    def __init__(
        self, survey: Survey, base: Discretization, tolerance: Tolerance, budget: Budget, threads: int
    ) -> None:
        self.survey, self.tolerance, self.budget, self.threads = survey, tolerance, budget, threads
        self.rtol = min(*tolerance.rtols.values(), _LOOSEST) or _ABSOLUTE
        base, several = coarsest(survey, base)._replace(corners=_may_corner(survey)), len(base.axes) > 1
        cheap = self.rtol < _TIGHT and effort(survey.equations, base.refined(_FINER_FIRST[several])) < SET_UP
        self.family = Family(base, (_FINER_FIRST if cheap else _FIRST)[several])
        self.sources, self.regularity = list(sources_for(survey, base)), _regularity(survey, self.rtol)
        self.tables: dict[str, RichardsonTable] = {}
        self.best = self.tables
        self.scales: dict[str, float] = {}
        self.solved: list[Solved] = []
        self._balanced, self._reason = False, "the first level"

    def run(self) -> None:
        """Reach the tolerance, or raise `Shortfall`."""
        if unresolved := self.survey.in_time.unresolved:
            raise Shortfall(
                f"{unresolved[0]} changes too often in time for steps to follow it. "
                "Give its average over longer periods."
            )
        failures = 0
        for _ in range(_FAMILIES):
            try:
                if self._refine():
                    return
            except TooLarge as reason:
                raise Shortfall(str(reason)) from None
            except OutOfTime:
                raise Shortfall(f"The solve has reached {self.budget.time_limit}", "timeout") from None
            except (ConvergenceError, Unbounded) as failure:
                failures += not self.family.base.corners
                if failures > _FAILURES:
                    raise (ProblemError if isinstance(failure, Unbounded) else Shortfall)(
                        str(failure)
                    ) from None
                self.family, self._reason = self._after_failure(), "starting again, as an iteration failed"
        raise Shortfall(
            "The answer keeps changing as the grid widens, so the infinite domain cannot be cut off. "
            "The solution may grow too fast; give the axis a finite end with a boundary condition."
        )

    def solve(self, level: Discretization, reason: str) -> dict[str, Level]:
        """Each unknown on one level, if the budget allows."""
        self.budget.spend(level)
        steps, began = level.time_grid.size, time.perf_counter()
        self.budget.clock.status = reason, level
        try:
            return march(
                self.survey.equations,
                level,
                self.tolerance.points,
                iteration_for(self.rtol, steps, self.scales, self.threads),
            )
        finally:
            self.solved.append(Solved(tuple(level.shape), steps, reason, time.perf_counter() - began))

    def _refine(self) -> bool:
        """Refine one family of grids. True at the tolerance, and False if the family had to change."""
        tables = self.tables = {
            name: RichardsonTable(regularity=self.regularity) for name in self.survey.equations
        }
        lasting = {source.name for source in self.sources if source.lasting}
        for count, multiple in enumerate(multiples_from(self.family.first), 1):
            for name, level in self.solve(
                self.family.level(multiple), "refining" if count > 1 else self._reason
            ).items():
                tables[name].add(level, multiple)
                tables[name].twins = {
                    source: twin for source, twin in tables[name].twins.items() if source in lasting
                }
            if count >= 4 or count > max([0, *[len(table.levels) for table in self.best.values()]]):
                self.best = tables
            if count in (2, 3):
                continue  # Too few for an observed order.
            if count == 1:
                self._measure(converged=False)
            self._assess()
            if self.assessment.excess <= 1 and self._measure(converged=True):
                self._assess(self.assessment)
            for source in self.sources:
                if source.allowance < math.inf and self.assessment.share(source.name) > source.allowance:
                    self.family, self._reason = (
                        source.remedy(self),
                        f"starting again, because of {source.name}",
                    )
                    return False
            if self.assessment.excess <= 1:
                return True
            if count > 1 and self._must_balance(multiple) and (family := rebalanced(self)):
                self.family, self._reason = family, "starting again, with the directions balanced"
                return False
        raise AssertionError("the multiples never run out")

    def _measure(self, converged: bool) -> bool:
        """Solve the twins that the sources want and do not have. Returns whether there were any."""
        table, measured = next(iter(self.tables.values())), False
        for source in self.sources:
            index, twin = source.level(self, converged), table.twins.get(source.name)
            if index is not None and not (twin and twin.level is table.levels[index]):
                for name, twin in source.twins(self, index).items():
                    twin.other.detach(wanted=False)
                    self.tables[name].twins[source.name], measured = twin, True
        return measured

    def _assess(self, earlier: Assessment | None = None) -> None:
        self.assessment = Assessment(self.tolerance, self.survey, self.tables, earlier)
        for name, table in self.tables.items():
            allowed = float(self.assessment.allowed[name, ()].min())
            self.scales[name] = table.floor = allowed / max(self.tolerance.rtols[()], self.rtol)

    def _after_failure(self) -> Family:
        """An iteration can fail for no other reason than long steps or, with no steps, an end in its way."""
        base, first = self.family
        if base.corners:
            return Family(base._replace(corners=False), first)
        if not self.survey.equations.first.stationary:
            return Family(base, 2 * first)
        return Family(
            base.widened([side for s in self.sources if isinstance(s, DomainTruncation) for side in s.sides]),
            first,
        )

    def _must_balance(self, multiple: int) -> bool:
        """Whether far more than the next level is to come. If that is hopeless, give up."""
        excess, budget = min(self.assessment.excess, 1e12), self.budget
        ahead = lambda order: self.family.base.refined(math.ceil(multiple * max(excess ** (1 / order), 1.3)))
        if budget.seconds(ahead(4)) > _HOPELESS * budget.clock.limit:
            raise Shortfall(
                f"The error falls too slowly to reach the tolerance within {budget.time_limit}", "timeout"
            )
        cost = lambda order: effort(self.survey.equations, ahead(order))
        if self._balanced or cost(3) <= max(_WORTH_BALANCING, 3 * cost(math.inf)):
            return False
        self._balanced = True
        return True


def _may_corner(survey: Survey) -> bool:
    """Under uncertain volatility and correlation, the optimum is usually at a corner of the intervals."""
    return any(
        search.quadratic and search.cornered().tabulated
        for name, search in survey.searches.items()
        if survey.equations[name].fully_nonlinear and not survey.equations[name].best
    )


def _regularity(survey: Survey, rtol: float) -> Regularity:
    equations, features = survey.equations.values(), survey.features
    # Where a jump in the data meets a controlled diffusion, no value at the node is right to second order.
    steered, obstacle = any([e.fully_nonlinear for e in equations]), any([e.obstacles for e in equations])
    iterates = any([e.sets or e.jumps or e.reads for e in equations]) or (obstacle and len(survey.along) > 1)
    # A jump that falls elsewhere in its cell on each level leaves an irregular error, the more so in a coefficient.
    oblique = features.oblique == JUMP
    return Regularity(
        rough=steered or obstacle or any([e.sets for e in equations]),
        obstacle=obstacle,
        first_order=steered and features.anchored == JUMP,
        caution=3.0
        if any([found.ragged for found in survey.along]) or (steered and oblique)
        else 1.0 + oblique,
        slack=2 * _ITERATION * rtol * iterates,
    )
