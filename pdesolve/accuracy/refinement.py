"""The one loop that reaches a tolerance: refine, measure every source of error, and apply its remedy."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

from .._clock import OutOfTime
from ..autogrid.choices import Bases
from ..autogrid.shearing import UnstableShear
from ..autogrid.sizes import coarsest
from ..autogrid.survey import Survey
from ..errors import ConvergenceError, ProblemError
from ..schemes.discretization import Discretization
from ..schemes.exponential import TooStiff
from ..schemes.idle import unnamed
from ..schemes.level import Level
from ..schemes.march import march
from ..schemes.unknown import Iteration, Unbounded
from ..spec.arguments import TooLarge
from ..spec.unknowns import Equations
from .averaged_steps import Biased
from .balance import gathered, rebalanced
from .cost import SET_UP, Budget, Shortfall, effort
from .domain_truncation import DomainTruncation
from .family import Family
from .free_boundary import FREE_BOUNDARY
from .regularity import regularity_of
from .sources import sources_for
from .table import RichardsonTable
from .tolerance import Assessment, Tolerance
from .trace import Solved
from .unresolved import refuse_unresolved_steps, refuse_unresolved_times
from .vanishing import refuse_unseen_data

#: The share of the tolerance that the iterations within steps may take.
_ITERATION = 0.02
#: The loosest rtol that iterations are held to, and the one for a tolerance that is only absolute.
_LOOSEST, _ABSOLUTE = 1e-3, 1e-7
#: The first multiple on one axis and on more; and below this rtol, the finer one that is worth starting from if it
#: costs no more than its own set-up.
_FIRST, _FINER_FIRST, _TIGHT = (4, 2), (8, 3), 3e-5
#: A line starts from the least multiple too if its first level has so many node-steps and costs so much. Its tables,
#: events or drift have then made it finer than the tolerance needs. But decisions cost the same on any level.
#: A stationary solve counts as so many steps.
_LARGE, _DEAR, _STATIONARY_STEPS = 1e4, 1e6, 10
#: At high order the coarsest cells suit this rtol, and for a tighter one are divided by at most so much.
_USUAL, _FINEST_FIRST = 1e-4, 2.0
#: High order is given up when so many levels in a row show under half of it; or when a level at the usual rtol takes
#: more products than this for each node of its longest axis, and more than this for each step.
_PATIENCE, _PRODUCTS, _PRODUCTS_A_STEP = 3, 60, 100
#: An order is rising if it is this much above the last few.
_RISING = 0.5
#: An observed order is low below these, at second order and at sixth.
_SLOW = (1.5, 3.0)
#: Balancing the axes costs a few coarse solves, so it waits until the effort still to come is this large.
_WORTH_BALANCING = 8e6
#: So does leaving the monotone scheme, whose steps grow as the square of the cells.
_WORTH_FILTERING = 5e7
#: Nodes gather at a free boundary that takes this share of the tolerance on a level that falls short; and
#: once more, where it then turns out to lie, if it takes this.
_WORTH_GATHERING = (0.5, 4.0, math.inf)
#: A solve gives up early if even at fourth order it would need this many times its limit on time.
_HOPELESS = 10.0
#: How often the family of grids may change, and how often for an iteration that failed.
_FAMILIES, _FAILURES = 15, 2
_REASONS: dict[type, str] = {TooStiff: "exponential steps were too dear", Biased: "averaging left too much"}


def iteration_for(
    equations: Equations, level: Discretization, rtol: float, scales: dict[str, float], threads: int
) -> Iteration:
    """The iterations of a level's steps, such that together they take their share of rtol.

    With no steps, a free boundary on a line moves one cell in each round, and may have all the cells still to go.
    """
    repeats = max(level.time_grid.size, 1)
    if (
        equations.first.stationary
        and level.dimensions == 1
        and any([e.constrained for e in equations.values()])
    ):
        repeats = level.shape[-1]
    return Iteration(max(_ITERATION * rtol / repeats, 1e-13), scales, threads, checked=True)


class Refinement:
    """One solve to a tolerance. It refines the first of the `bases`, and falls back on the next if that disappoints.

    Attributes
    ----------
    tables, assessment
        Each unknown's levels in the present `family`, and how far they are from the tolerance.
    best
        The tables to return. Until the present family has an estimate, an earlier one may have the better result.
    """

    def __init__(
        self,
        survey: Survey,
        bases: Bases,
        tolerance: Tolerance,
        budget: Budget,
        threads: int,
    ) -> None:
        self.survey, self.tolerance, self.budget, self.threads = survey, tolerance, budget, threads
        self.rtol = min(*tolerance.rtols.values(), _LOOSEST) or _ABSOLUTE
        self.tables: dict[str, RichardsonTable] = {}
        self.best = self.tables
        self.scales: dict[str, float] = {}
        self.solved = budget.solved
        self._bases, first, self._gathered = list(bases.tried), survey.equations.first, 0
        self._filtered, self._alone = bases.filtered, bases.alone
        #: What the monotone scheme had found, while another has taken over from it.
        self._monotone: Assessment | None = None
        #: Whether levels start from the best so far. Limiters that read an interpolant would mislead a slanted push.
        self._nests = (
            first.stationary
            and not first.slanted
            and any([e.sets or e.reads or e.constrained for e in survey.equations.values()])
        )
        self._begin(self._bases.pop(0)(), "the first level")
        self.scheme = self.family.base.scheme

    def _begin(self, base: Discretization, reason: str) -> None:
        survey = self.survey
        base = coarsest(survey, base)._replace(corners=_may_corner(survey))
        self.family, self._balanced, self._reason = Family(base, self._first(base)), False, reason
        self.sources = list(sources_for(survey, base))
        self.regularity = regularity_of(survey, base, 2 * _ITERATION * self.rtol)

    def _first(self, base: Discretization) -> float:
        """The multiple of the first level."""
        if base.order > 2:
            return min((_USUAL / self.rtol) ** (1 / 6), _FINEST_FIRST)
        usual, finer = _FIRST[base.dimensions > 1], _FINER_FIRST[base.dimensions > 1]
        cost = lambda multiple: effort(self.survey.equations, base.refined(multiple))
        if self.rtol < _TIGHT and cost(finer) < SET_UP:
            return finer
        deciding = any([e.choices for e in self.survey.equations.values()])
        level = base.refined(usual)
        steps = level.time_grid.size or _STATIONARY_STEPS
        large = math.prod(level.shape) * steps > _LARGE and effort(self.survey.equations, level) > _DEAR
        return min(_FIRST) if large and not deciding else usual

    def _fall_back(self, reason: str) -> bool:
        """Begin again on the next base, if there is one."""
        if not self._bases:
            return False
        base, self._monotone = self._bases.pop(0)(), None
        self._begin(base, f"starting again with {base.scheme.name}, as {reason}")
        return True

    def run(self) -> None:
        """Reach the tolerance, or raise `Shortfall`."""
        refuse_unresolved_times(self.survey, self.rtol)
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
                if self._fall_back(_REASONS.get(type(failure), "a level failed")):
                    continue
                failures += not self.family.base.corners
                if failures > _FAILURES:
                    if self.survey.shear:
                        raise UnstableShear from None
                    raise (ProblemError if isinstance(failure, Unbounded) else Shortfall)(
                        str(failure)
                    ) from None
                self.family = self._after_failure(failures)
                self._reason = "starting again, as an iteration failed"
        raise Shortfall(
            "The answer keeps changing as the grid widens, so the infinite domain cannot be cut off. "
            "The solution may grow too fast; give the axis a finite end with a boundary condition."
        )

    def solve(self, level: Discretization, reason: str, start: Mapping[str, Level] = {}) -> dict[str, Level]:
        """Each unknown on one level, if the budget allows. A stationary one may `start` from other than the best."""
        self.budget.spend(level)
        steps, began = level.time_grid.size, time.perf_counter()
        self.budget.clock.status = reason, level
        iteration = self.iteration(level)
        if level.order > 2 and self._bases and not len(level.axes) > 3:
            products = _PRODUCTS * max(level.shape) * (_USUAL / self.rtol) ** 0.25 + _PRODUCTS_A_STEP * steps
            iteration = iteration._replace(products=products)
        if self._nests:
            latest = {name: table.levels[-1] for name, table in self.best.items() if table.levels}
            iteration = iteration._replace(start=start or latest or self.survey.pilot)
        try:
            return self.march(level, iteration)
        finally:
            self.solved.append(Solved(tuple(level.shape), steps, reason, time.perf_counter() - began))

    def iteration(self, level: Discretization, stricter: int = 1) -> Iteration:
        """For this run's tolerance, scales and threads."""
        return iteration_for(self.survey.equations, level, self.rtol / stricter, self.scales, self.threads)

    def march(self, level: Discretization, iteration: Iteration) -> dict[str, Level]:
        """What is refined."""
        return march(self.survey.equations, level, self.tolerance.points, iteration)

    def scrutinize(self, tables: Mapping[str, RichardsonTable]) -> None:
        """Refuse levels that agree only because none of them sees the data."""
        refuse_unseen_data(self.survey, tables)
        refuse_unresolved_steps(self.survey, tables)

    def _refine(self) -> bool:
        """Refine one family of grids. True at the tolerance, and False if the family had to change."""
        tables = self.tables = {
            name: RichardsonTable(regularity=self.regularity, gross=self.family.gross)
            for name in self.survey.equations
        }
        self._set_idle(known := unnamed(self.survey.equations, self.family.base))
        orders, lasting = list[float](), {source.name for source in self.sources if source.lasting}
        for count, multiple in enumerate(self.family.multiples(), 1):
            for name, level in self.solve(
                self.family.level(multiple), "refining" if count > 1 else self._reason
            ).items():
                tables[name].add(level, multiple)
                tables[name].twins = {
                    source: twin for source, twin in tables[name].twins.items() if source in lasting
                }
            if count >= self.regularity.depth or count > max(
                [0, *[len(table.levels) for table in self.best.values()]]
            ):
                self.best, self.scheme = tables, self.family.base.scheme
            if 1 < count < self.regularity.depth:
                continue  # Too few for an observed order.
            if count == 1:
                self._measure(converged=False)
                self._set_idle(known | {name: own for name, table in tables.items() if (own := table.idle)})
            if not self._confirm():
                return False
            if self.assessment.excess <= 1:
                if self._monotone and not self.assessment.agrees_with(self._monotone):
                    return not self._fall_back("the answer left the monotone scheme's bounds")
                self.scrutinize(tables)
                return True
            if count > 1 and self._leave_monotone(multiple):
                return False
            if (
                count > 1
                and self._bases
                and self._is_slow(orders)
                and self._fall_back("the observed order was low")
            ):
                return False
            if count > 1 and self._must_gather() and (survey := gathered(self)):
                self.survey, self._gathered, self._balanced = survey, self._gathered + 1, False
                if (
                    survey.equations.first.stationary
                ):  # Then the edge's own bound covers all that is irregular.
                    self.regularity = self.regularity._replace(obstacle=False)
                self.family = self.family._replace(base=coarsest(survey, self.family.base))
                self._reason = "starting again, with nodes gathered at the free boundary"
                return False
            if (
                count > 1
                and self._must_balance(multiple)
                and (family := rebalanced(self, self._alone * self._needed(multiple, 2)))
            ):
                self.family, self._reason = family, "starting again, with the directions balanced"
                return False
        raise AssertionError("the multiples never run out")

    def _set_idle(self, idle: Mapping[str, tuple[int, ...]]) -> None:
        if self._alone and idle != self.family.base.idle:
            self.family = self.family._replace(base=self.family.base._replace(idle=idle))

    def _confirm(self) -> bool:
        """Assess the levels, with their twins if they have converged. False if a source has changed the family."""
        self._assess()
        if self.assessment.excess <= 1 and self._measure(converged=True):
            self._assess(self.assessment)
        for source in self.sources:
            if source.allowance < math.inf and self.assessment.share(source.name) > source.allowance:
                if family := source.remedy(self):
                    self.family, self._reason = family, f"starting again, because of {source.name}"
                    return False
                for table in self.tables.values():
                    del table.twins[source.name]
                return self._confirm()
        return True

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

    def _after_failure(self, failures: int) -> Family:
        """An iteration can fail for no other reason than long steps or, with no steps, an end in its way.

        With no steps, that on the jumps may not contract either. On a line they are then solved for directly.
        And the negative weights of a far field or an interpolant can make a policy cycle, or u blow up. Those go too,
        though under a control only at the second failure, since its far field may rest on u's growth.
        """
        base, first, _ = self.family
        if base.corners:
            return Family(base._replace(corners=False), first)
        if failures > bool(self.survey.searches):
            base = (base.reflected() or base)._replace(monotone_landings=self.regularity.rough)
        if not self.survey.equations.first.stationary:
            return Family(base, 2 * first)
        if base.dimensions == 1 and any(self.survey.laws.values()):
            base = base._replace(stiff_jumps=True)
        return Family(
            base.widened([side for s in self.sources if isinstance(s, DomainTruncation) for side in s.sides]),
            first,
        )

    def _is_slow(self, orders: list[float]) -> bool:
        """Whether what is furthest from its tolerance keeps converging far more slowly than it should.

        While the order rises, the grids are merely still too coarse. `orders` are those so far, and get one more.
        """
        name, axes = self.assessment.worst
        orders.append(self.tables[name].order(self.assessment.estimates[name, axes]) or math.inf)
        recent = orders[-_PATIENCE:]
        return (
            len(recent) == _PATIENCE
            and max(recent) < _SLOW[self.regularity.order > 2]
            and recent[-1] < max(recent[:-1]) + _RISING
        )

    def _needed(self, multiple: float, gain: float) -> int:
        """The multiple that would reach the tolerance, if extrapolation gained so many orders. It gains up to two."""
        excess = min(self.assessment.excess, 1e12)
        return math.ceil(multiple * max(excess ** (1 / (self.family.base.order + gain)), 1.3))

    def _ahead(self, multiple: float, gain: float) -> Discretization:
        return self.family.base.refined(self._needed(multiple, gain))

    def _leave_monotone(self, multiple: float) -> bool:
        """Go on at second order in time, if much is to come. The answer must then lie within the present bounds.

        This is the filter of Froese and Oberman (2013), applied to the answer and not to each step.
        """
        base = self.family.base
        if not (self._filtered and base.scheme.monotone):
            return False
        if effort(self.survey.equations, self._ahead(multiple, 1)) < _WORTH_FILTERING:
            return False
        filtered, self._filtered, self._monotone = self._filtered(), None, self.assessment
        self._bases.insert(0, lambda: base)
        self._begin(
            filtered, f"starting again with {filtered.scheme.name}, within the monotone scheme's bounds"
        )
        return True

    def _must_gather(self) -> bool:
        return self.assessment.share(FREE_BOUNDARY) > _WORTH_GATHERING[self._gathered]

    def _must_balance(self, multiple: float) -> bool:
        """Whether far more than the next level is to come. If that is hopeless, give up."""
        budget = self.budget
        if budget.seconds(self._ahead(multiple, 2)) > _HOPELESS * budget.clock.limit:
            raise Shortfall(
                f"The error falls too slowly to reach the tolerance within {budget.time_limit}", "timeout"
            )
        cost = lambda gain: effort(self.survey.equations, self._ahead(multiple, gain))
        if self._balanced or cost(1) <= max(_WORTH_BALANCING, 3 * cost(math.inf)):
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
