"""The errors that refinement cannot see, since every level shares them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ..autogrid.choices import takes_no_condition
from ..autogrid.method import switches_on_u
from ..autogrid.survey import Survey
from ..errors import ConvergenceError, ProblemError
from ..grids.time_grid import TimeGrid
from ..operators.boundaries import Boundary, DegenerateBoundary, DirichletBoundary, LinearBoundary
from ..operators.treatment import Closures
from ..schemes.discretization import Discretization, Side
from ..spec.coefficient import Coefficient
from .averaged_steps import AveragedSteps
from .cost import Shortfall
from .domain_truncation import DomainTruncation
from .family import ErrorSource, Family, Run
from .table import Twin

#: The share of a cell by which a twin's nodes move. No period of the data can match an irrational one.
_BETWEEN = (3 - math.sqrt(5)) / 2


class ArtificialDiffusion(ErrorSource):
    """Upwinding has swamped a real diffusion. The twin has twice as much."""

    name, safety, lasting = "artificial diffusion", 1.5, False

    def level(self, run: Run, converged: bool) -> int | None:
        if converged and any(table.levels[-2].swamped for table in run.tables.values()):
            return -2
        return None

    def perturbed(self, level: Discretization) -> Discretization:
        return level._replace(excess_diffusion=1.0)


class KeptNodes(ErrorSource):
    """Jumps read u on fewer nodes. The twin keeps those halfway between."""

    # Extrapolation doubles what the last level has alone.
    name, safety, allowance, lasting = "jumps on fewer nodes", 3.0, 0.5, False

    def level(self, run: Run, converged: bool) -> int | None:
        return -1 if converged and any(table.levels[-1].restricted for table in run.tables.values()) else None

    def perturbed(self, level: Discretization) -> Discretization:
        return level._replace(kept_phase=1e-9)

    def remedy(self, run: Run) -> Family:
        return run.family._replace(base=run.family.base._replace(kept_phase=None))


class HeldAxes(ErrorSource):
    """Axes along which the error was negligible are not refined with the others. The twin halves their cells."""

    name, safety, allowance, lasting = "axes left coarse", 2.5, 0.3, False

    def level(self, run: Run, converged: bool) -> int | None:
        if not any([axis.held for axis in run.family.base.axes]):
            return None
        return 1 if converged else 0

    def perturbed(self, level: Discretization) -> Discretization:
        return level._replace(axes=tuple([a.held_at(2 * a.multiple) if a.held else a for a in level.axes]))

    def remedy(self, run: Run) -> Family:
        return run.family._replace(base=run.family.base.released())


class CornerControls(ErrorSource):
    """Intervals of controls are searched at their ends alone. The twin searches them whole."""

    name, safety, allowance = "controls held at their corners", 1.5, 0.225

    def level(self, run: Run, converged: bool) -> int | None:
        if not run.family.base.corners:
            return None
        # Balanced levels follow others that passed. Their first may have too few steps to judge, so a finer one does.
        return (1 if converged else None) if run.family.gross else 0

    def perturbed(self, level: Discretization) -> Discretization:
        return level._replace(corners=False)

    def remedy(self, run: Run) -> Family:
        return Family(self.perturbed(run.family.base), run.family.first)


class LinearEnd(ErrorSource):
    """`Linear` stands for a far field, so the answer must not depend on where it is imposed."""

    allowance = 0.9

    def __init__(self, survey: Survey, side: Side) -> None:
        first, self.side = survey.equations.first, side
        self._axis, self._where = first.axes[side[0]], first.domain[side[0]][side[1]]
        self.name = f"Linear end at {self._axis}={self._where:g}"

    def level(self, run: Run, converged: bool) -> int | None:
        return 0 if converged else None

    def perturbed(self, level: Discretization) -> Discretization:
        return level.widened([self.side])

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        try:
            return super().twins(run, index)
        except (ProblemError, ConvergenceError):
            # The equation does not go on beyond the end. Then nothing at all that is imposed there may matter.
            held = DirichletBoundary(Coefficient("", 0.0, ()))
            return self._compared(
                run,
                index,
                lambda level: _with_boundary(level, self.side, dict.fromkeys(level.treatments, held)),
            )

    def remedy(self, run: Run) -> Family:
        raise Shortfall(
            f'The domain of "{self._axis}" is too narrow for its Linear boundary condition at '
            f"{self._axis}={self._where:g}: moving or changing that end changes the answer by "
            f"{run.assessment.share(self.name):.3g} times the tolerance. Widen it, or make it infinite."
        )


class InflowCondition(ErrorSource):
    """A condition is stated where the equation takes none, at an end that is never reached. The twin has none."""

    # Even a condition that the solution obeys changes a level by about its own error.
    expected, allowance = 3.0, 0.9

    def __init__(self, survey: Survey, side: Side, unknowns: Sequence[str]) -> None:
        first, self.side, self.unknowns = survey.equations.first, side, unknowns
        self._axis, self._where = first.axes[side[0]], first.domain[side[0]][side[1]]
        self.name = f"boundary condition at {self._axis}={self._where:g}"

    def level(self, run: Run, converged: bool) -> int | None:
        return -2 if converged else None

    def perturbed(self, level: Discretization) -> Discretization:
        return _with_boundary(level, self.side, dict.fromkeys(self.unknowns, DegenerateBoundary()))

    def remedy(self, run: Run) -> Family:
        raise ProblemError(
            f"The equation takes no {self.name}: there is no volatility there, and the drift points inward. "
            "Imposing one changes the answer. Write None in its place."
        )


class ShortSegments(ErrorSource):
    """The short segments of time between a table's pillars are not divided as levels refine. The twin halves them."""

    name, safety, allowance = "steps between pillars", 2.0, 0.15

    def level(self, run: Run, converged: bool) -> int | None:
        time_grid = run.family.base.time_grid
        if not isinstance(time_grid, TimeGrid) or time_grid.short is None:
            return None
        # Coarse cells hide what long steps do to a free boundary or a switch, so a finer level is asked too.
        return 0 if not converged else 1 if run.regularity.rough else None

    def perturbed(self, level: Discretization) -> Discretization:
        assert isinstance(level.time_grid, TimeGrid)
        return level._replace(time_grid=replace(level.time_grid, short_steps=2 * level.time_grid.short_steps))

    def remedy(self, run: Run) -> Family:
        (base, first, _), excess = run.family, run.assessment.share(self.name) / self.allowance
        assert isinstance(base.time_grid, TimeGrid)
        order = 2 / max(base.time_power, 1)
        steps = math.ceil(base.time_grid.short_steps * (2 * min(excess, 1e6)) ** (1 / order))
        # With about as many steps as the levels would give them, they may as well have those, and be extrapolated.
        short, steps = (base.time_grid.short, steps) if steps < 2 * base.steps_for(first) else (None, 0)
        return Family(base._replace(time_grid=replace(base.time_grid, short=short, short_steps=steps)), first)


class BetweenNodes(ErrorSource):
    """Something may fall between the nodes or the steps. The twin's lie between a level's.

    They move smoothly, by under half a cell, so a resolved solution keeps nearly the same error. Staggered levels
    that converge at second order have already confirmed one another, and need no twin.
    """

    name, expected, lasting = "what falls between the nodes", 0.5, False

    #: The observed orders that count as that: for a smooth solution, and for a rough one, whose order scatters.
    _CLEAN = (1.75, 2.25), (1.0, 2.75)
    #: The share of the family's `gross` error that counts. That is a generous bound, and the worst quantity's.
    _GROSS = 0.25

    def __init__(self) -> None:
        #: The last twins, and their multiple.
        self._last: tuple[Mapping[str, Twin], float] = {}, 0.0

    def level(self, run: Run, converged: bool) -> int | None:
        if not converged:
            self._last = {}, 0.0
            return None
        if run.family.base.order > 2:
            return -2
        orders = [table.order(run.assessment.estimates[name, ()]) for name, table in run.tables.items()]
        # A free boundary that moves averages its error over the cells. One that stands still does not, and only on a
        # line is that error bounded otherwise.
        stationary = run.survey.equations.first.stationary
        if stationary and run.regularity.obstacle and run.family.base.dimensions > 1:
            return 1
        if switches_on_u(
            run.survey.equations
        ):  # The switch can fall beside the same node or time on every level.
            return 1
        least, most = self._CLEAN[run.regularity.rough and not stationary]
        return None if all([order and least < order < most for order in orders]) else 1

    def perturbed(self, level: Discretization) -> Discretization:
        return level.shifted(-_BETWEEN)

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        multiple, (earlier, then) = next(iter(run.tables.values())).multiples[index], self._last
        gross = self._GROSS * run.family.gross / multiple**2
        twins = {name: replace(twin, gross=gross) for name, twin in super().twins(run, index).items()}
        self._last = twins, multiple
        # One twin can agree by luck, so the one before still counts, for what second order would leave of it.
        faded = {name: replace(twin, safety=(then / multiple) ** 2) for name, twin in earlier.items()}
        return {name: replace(twin, earlier=faded.get(name)) for name, twin in twins.items()}


def _with_boundary(level: Discretization, side: Side, boundaries: Mapping[str, Boundary]) -> Discretization:
    """With another boundary at one end, for some unknowns."""
    treatments, coordinates = dict(level.treatments), [axis.coordinate for axis in level.axes]
    for name, boundary in boundaries.items():
        rules = list(treatments[name].closures.rules)
        lo, hi = rules[side[0]].boundaries
        rules[side[0]] = replace(rules[side[0]], boundaries=(lo, boundary) if side[1] else (boundary, hi))
        treatments[name] = replace(treatments[name], closures=Closures(rules, coordinates))
    return level._replace(treatments=treatments)


def _lands_in_cells(survey: Survey) -> bool:
    """Whether events interpolate along an axis on which a feature is spreading.

    Until it spans a few cells, their error depends on where in its cell each node lands, and has no order.
    """
    moved = {axis for e in survey.equations.values() for event in e.events for axis in event.to}
    return any(
        [
            survey.envelopes[a].diffuses and (survey.along[a].anchored or survey.along[a].oblique)
            for a in moved
        ]
    )


def sources_for(survey: Survey, base: Discretization) -> Iterator[ErrorSource]:
    """The sources that can arise in this problem."""
    sides = list(itertools.product(range(len(base.axes)), (0, 1)))
    if base.corners:
        yield CornerControls()
    if truncated := [(axis, side) for axis, side in sides if survey.stretchings[axis].truncated[side]]:
        yield DomainTruncation(
            truncated, survey.equations.first.stationary, any([e.jumps for e in survey.envelopes])
        )
    yield ShortSegments()
    if base.averages:
        yield AveragedSteps()
    if base.order == 2:  # Levels of higher order are never upwinded, and share no nodes.
        yield from (ArtificialDiffusion(), BetweenNodes(), KeptNodes(), HeldAxes())
    elif _lands_in_cells(survey):
        yield BetweenNodes()
    for axis, side in sides:
        if all(
            isinstance(own.closures.rules[axis].boundaries[side], LinearBoundary)
            for own in base.treatments.values()
        ):
            yield LinearEnd(survey, (axis, side))
        if unknowns := [name for name in survey.equations if takes_no_condition(survey, name, axis, side)]:
            yield InflowCondition(survey, (axis, side), unknowns)
