"""The errors that refinement cannot see, since every level shares them.

Each is measured in the same way: one level is solved again on a perturbed discretization, and the difference enters
the error. If it is more than the source's allowance, the source's remedy changes the family of grids.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from ..autogrid.survey import Survey
from ..operators.boundaries import LinearBoundary
from ..schemes.discretization import Discretization, Side
from ..schemes.level import Level
from .cost import Shortfall
from .table import RichardsonTable, Twin
from .tolerance import Assessment


class Family(NamedTuple):
    """The levels that refine `base` by `first`, and by the multiples after it."""

    base: Discretization
    first: int


class Run(Protocol):
    """What a source may use of the solve."""

    survey: Survey
    family: Family
    tables: dict[str, RichardsonTable]
    assessment: Assessment
    rtol: float

    def solve(self, level: Discretization, reason: str) -> dict[str, Level]:
        """Each unknown on one level."""


class ErrorSource(ABC):
    """One way in which all levels may be wrong together.

    Attributes
    ----------
    safety
        What the difference from the twin is multiplied by.
    allowance
        The share of the tolerance above which refining is no use, and `remedy` is called.
    """

    name: str
    safety = 1.0
    allowance = math.inf

    @abstractmethod
    def level(self, run: Run, converged: bool) -> int | None:
        """Which level of the tables needs a twin: at the start, or once the levels have `converged`."""

    @abstractmethod
    def perturbed(self, level: Discretization) -> Discretization:
        """The twin's discretization."""

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        """Solve the twin of a level, for each unknown."""
        multiple = next(iter(run.tables.values())).multiples[index]
        others = run.solve(self.perturbed(run.family.base.refined(multiple)), self.name)
        return {
            name: Twin(table.levels[index], others[name], self.safety) for name, table in run.tables.items()
        }

    def remedy(self, run: Run) -> Family:
        """Better grids, or an error that says what the user can do."""
        return run.family


class DomainTruncation(ErrorSource):
    """The infinite ends are cut off. The twin is about 1.6 times as wide."""

    name, safety, allowance = "domain truncation", 2.0, 0.25

    #: An end is moved if it alone causes this share of the allowance.
    _MATTERS = 0.05
    #: A change of this share of the value itself more likely shows a wide grid that is too coarse. That is believed
    #: three times on one axis, and fewer on more, where it costs more.
    _GROSS, _DOUBTS = 0.5, 3

    def __init__(self, sides: list[Side]) -> None:
        self.sides, self._doubts = sides, 0

    def level(self, run: Run, converged: bool) -> int | None:
        # Artificial diffusion keeps a coarse level from feeling an end that lies downwind, so a fine one is asked too.
        if not converged:
            return 0
        return -2 if any(table.twins[self.name].level.swamped for table in run.tables.values()) else None

    def perturbed(self, level: Discretization) -> Discretization:
        return level.widened(self.sides)

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        twins = super().twins(run, index)
        for name, twin in twins.items():
            run.tables[name].data_scale = twin.other.data_scale
        return twins

    def remedy(self, run: Run) -> Family:
        (base, first), sides = run.family, self.sides
        if run.assessment.share(self.name) * run.rtol > self._GROSS and self._doubts < self._DOUBTS:
            self._doubts += len(base.axes)
            return Family(base, 2 * first)
        levels = {name: table.levels[0] for name, table in run.tables.items() if len(table.levels) == 1}
        if (
            levels and len(base.axes) > 1
        ):  # On one axis, finding which end matters costs more than moving both.
            wider = lambda side: run.solve(base.refined(first).widened([side]), f"{self.name}, one end")
            gaps = {side: run.assessment.gap(levels, wider(side)) for side in sides}
            sides = [
                side
                for side in sides
                if gaps[side] >= min(self._MATTERS * self.allowance, max(gaps.values()))
            ]
        return Family(base.widened(sides or self.sides), first)


class ArtificialDiffusion(ErrorSource):
    """Upwinding has swamped a real diffusion. The twin has twice as much."""

    name, safety = "artificial diffusion", 1.5

    def level(self, run: Run, converged: bool) -> int | None:
        if converged and any(table.levels[-2].swamped for table in run.tables.values()):
            return -2
        return None

    def perturbed(self, level: Discretization) -> Discretization:
        return level._replace(excess_diffusion=1.0)


class CornerControls(ErrorSource):
    """Intervals of controls are searched at their ends alone. The twin searches them whole."""

    name, safety, allowance = "controls held at their corners", 1.5, 0.225

    def level(self, run: Run, converged: bool) -> int | None:
        return 0 if run.family.base.corners else None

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

    def remedy(self, run: Run) -> Family:
        raise Shortfall(
            f'The domain of "{self._axis}" is too narrow for its Linear boundary condition at '
            f"{self._axis}={self._where:g}: moving that end changes the answer by "
            f"{run.assessment.share(self.name):.3g} times the tolerance. Widen it, or make it infinite."
        )


def sources_for(survey: Survey, base: Discretization) -> Iterator[ErrorSource]:
    """The sources that can arise in this problem."""
    sides = list(itertools.product(range(len(base.axes)), (0, 1)))
    if base.corners:
        yield CornerControls()
    if truncated := [(axis, side) for axis, side in sides if survey.stretchings[axis].truncated[side]]:
        yield DomainTruncation(truncated)
    yield ArtificialDiffusion()
    for axis, side in sides:
        if all(
            isinstance(own.closures.rules[axis].boundaries[side], LinearBoundary)
            for own in base.treatments.values()
        ):
            yield LinearEnd(survey, (axis, side))
