"""A family of levels, and how an error that they all share is measured.

One level is solved again on a perturbed discretization, and the difference enters the error. If it is more than the
source's allowance, the source's remedy changes the family.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

from ..autogrid.survey import Survey
from ..schemes.discretization import Discretization
from ..schemes.level import Level
from .regularity import Regularity
from .richardson import multiples_from
from .table import RichardsonTable, Twin
from .tolerance import Assessment

#: The share of a cell by which the first level's nodes move. No period of the data can match an irrational one.
_STAGGER = (math.sqrt(5) - 2) / 8
#: The ratio between levels of high order, on one axis, two, three and more.
_GROWTH = (math.sqrt(2), math.sqrt(2), 1.3, 1.2)


class Family(NamedTuple):
    """The levels that refine `base` by `first`, and by the multiples after it."""

    base: Discretization
    first: float
    #: If known, the relative errors of the axes and the steps at a multiple of 1, added up whatever their signs.
    #: Where those cancel, the levels look far finer than they are.
    gross: float = 0.0

    def multiples(self) -> Iterator[float]:
        """Those of the levels in turn. The more axes, the less a level of high order can afford to grow."""
        if self.base.order == 2:
            return multiples_from(self.first)
        return (self.first * _GROWTH[min(len(self.base.axes), 4) - 1] ** level for level in itertools.count())

    def level(self, multiple: float) -> Discretization:
        """One level."""
        return self.base.refined(multiple, self.stagger(multiple))

    def stagger(self, multiple: float) -> float:
        """Nested levels would share their blind spots, so each has its nodes and times moved by this share of a cell.

        The move falls as the square of the spacing, and so adds only to the error of fourth order.
        """
        return _STAGGER * self.first / multiple


class Run(Protocol):
    """What a source may use of the solve."""

    survey: Survey
    family: Family
    tables: dict[str, RichardsonTable]
    assessment: Assessment
    regularity: Regularity
    rtol: float

    def solve(self, level: Discretization, reason: str, start: Mapping[str, Level] = {}) -> dict[str, Level]:
        """Each unknown on one level."""


class ErrorSource(ABC):
    """One way in which all levels may be wrong together.

    Attributes
    ----------
    safety, expected
        See `Twin`.
    lasting
        Whether its twin still counts when a finer level has been added.
    allowance
        The share of the tolerance above which refining is no use, and `remedy` is called.
    """

    name: str
    safety, expected = 1.0, 0.0
    allowance, lasting = math.inf, True

    @abstractmethod
    def level(self, run: Run, converged: bool) -> int | None:
        """Which level of the tables needs a twin: at the start, or once the levels have `converged`."""

    @abstractmethod
    def perturbed(self, level: Discretization) -> Discretization:
        """The twin's discretization."""

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        """Solve the twin of a level, for each unknown."""
        return self._compared(run, index, self.perturbed)

    def leading_to(self, run: Run, multiple: float) -> list[float]:
        """The multiples of the twins that are solved first, each as a start for the next."""
        return []

    def _compared(
        self, run: Run, index: int, perturbed: Callable[[Discretization], Discretization]
    ) -> Mapping[str, Twin]:
        multiple = next(iter(run.tables.values())).multiples[index]
        others: dict[str, Level] = {}
        for own in [*self.leading_to(run, multiple), multiple]:
            others = run.solve(perturbed(run.family.level(own)), self.name, others)
        return {
            name: Twin(table.levels[index], others[name], self.safety, self.expected)
            for name, table in run.tables.items()
        }

    def remedy(self, run: Run) -> Family | None:
        """Better grids, or an error that says what the user can do. None discards the twin, to ask a finer level."""
        return run.family
