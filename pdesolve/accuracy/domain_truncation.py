"""The error of cutting off an infinite domain, and how the ends are moved until it is small."""

from __future__ import annotations

import bisect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..autogrid.shearing import UnstableShear
from ..errors import ConvergenceError, ProblemError
from ..schemes.discretization import Discretization, Side
from .family import ErrorSource, Family, Run
from .free_boundary import difference_at_edge, difference_in_force
from .table import Twin


class DomainTruncation(ErrorSource):
    """The infinite ends are cut off. The twin is about 1.6 times as wide."""

    name, safety, allowance = "domain truncation", 2.0, 0.25

    #: An end is moved if it alone causes this share of the allowance.
    _MATTERS = 0.05
    #: A change of this share of the value itself, or one that widening does not lessen, more likely shows a wide grid
    #: that is too coarse. That is believed three times on one axis, and fewer on more, where it costs more.
    _GROSS, _DOUBTS = 0.5, 3
    #: If finer cells then show the same change, to this share, it is real. The coarser ones will do to find the ends.
    _ALIKE = 0.15
    #: A change of this many times the value shows a far field that has blown up.
    _UNSTABLE = 100.0
    #: A twin is solved again if the size of u has since grown by this factor.
    _OUTGROWN = 4.0
    #: Wide stencils on few nodes feel the ends far more than they should. Below this many tolerances, a finer
    #: level is asked.
    _REAL = 10.0
    #: The most widenings by which the twin is ahead.
    _FURTHEST = 4
    #: A twin that shows this share of the tolerance is confirmed by another: on a line, and on more axes. A line's
    #: first cells can have a Péclet number of about 1, and then pass on a hundredth of what an end downwind does.
    _NOTICEABLE = 0.002, 0.1
    #: Widening is in vain if so many in a row have not halved the change.
    _IN_VAIN = 3
    #: A jump's tail can be so heavy that each widening removes only a little of the error. So many more confirm it.
    _TAIL = 4

    def __init__(self, sides: list[Side], stationary: bool, jumps: bool) -> None:
        self._beyond = self._TAIL if jumps else int(stationary)
        self.sides, self._slow, self._doubts, self._confirming = sides, stationary, 0, False
        #: The shares of the tolerance that each widening has answered.
        self._remedied: list[float] = []
        self._furthest = self._FURTHEST
        #: The share that was last put down to coarse cells.
        self._doubted = 0.0
        #: The multiple up to which levels are not believed; and whether that has been tried at second order.
        self._misled, self._deferred = 0.0, False

    def level(self, run: Run, converged: bool) -> int | None:
        base, table = run.family.base, next(iter(run.tables.values()))
        if base.order > 2:
            if not converged:
                self._misled = run.family.first * (len(base.axes) > 3)
                return None if self._misled else 0
            return None if self.name in table.twins else bisect.bisect(table.multiples, self._misled)
        # Artificial diffusion keeps a coarse level from feeling an end that lies downwind, so a fine one is asked too.
        if not converged:
            self._confirming = False
            return None if self._misled else 0
        if self.name not in table.twins or self._is_outdated(run):
            self._confirming = True
            return -2
        # A coarse level can understate what its ends do. And with no horizon that falls so slowly that two ends can
        # agree by luck, as where the data oscillate. So a finer level is asked, and then with further ends.
        doubtful = run.assessment.share(self.name) > self._NOTICEABLE[base.dimensions > 1] or (
            self._slow and (bool(self._remedied) or base.dimensions == 1)
        )
        again = doubtful and not self._confirming
        self._confirming |= again
        if any(table.twins[self.name].level.swamped for table in run.tables.values()):
            return -2
        return 1 if again else None

    def _is_outdated(self, run: Run) -> bool:
        """Whether u has outgrown the level that was asked, which then says nothing of what the ends do to it."""
        scales = [(own.levels[-1].scale, own.twins[self.name].level.scale) for own in run.tables.values()]
        return any([now > self._OUTGROWN * then for now, then in scales])

    def perturbed(self, level: Discretization) -> Discretization:
        return level.tested(self.sides, self._ahead)

    @property
    def _stride(self) -> int:
        """The widenings that the twin is ahead. If several have not been enough, one more would do little."""
        return min(max(len(self._remedied), 1), self._furthest)

    @property
    def _ahead(self) -> int:
        """And more, to confirm what may be slow to settle."""
        return self._stride + self._beyond * (self._confirming and self._furthest > 1)

    def leading_to(self, run: Run, multiple: float) -> list[float]:
        # Nothing yet says where an obstacle binds further out, and each factoring moves its edge by one cell.
        if not (self._slow and run.regularity.rough and run.family.base.dimensions > 1):
            return []
        return [own for own in (multiple // 8, multiple // 4, multiple // 2) if own >= run.family.first]

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        try:
            twins = super().twins(run, index)
        except (ConvergenceError, ProblemError):
            if self._ahead == 1:
                raise
            self._furthest = 1  # So remote a far field can fail by itself.
            twins = super().twins(run, index)
        for name, twin in twins.items():
            run.tables[name].data_scale = twin.other.data_scale
        life = run.family.base.memory
        return {name: replace(twin, hidden=self._under_obstacle(twin, life)) for name, twin in twins.items()}

    def _under_obstacle(self, twin: Twin, life: float) -> Any:
        """What the ends may do to points that an obstacle holds on both grids, where u itself shows nothing."""
        level, other = twin.level, twin.other
        # With no horizon, ends that are further still may bring the obstacle's edge past the point.
        beyond = difference_at_edge(level, other, level.points) if self._slow else 0.0
        return beyond + difference_in_force(level, other, life)

    def remedy(self, run: Run) -> Family | None:
        (base, first, _), sides = run.family, self.sides
        levels = {name: table.levels[0] for name, table in run.tables.items() if len(table.levels) == 1}
        table = next(iter(run.tables.values()))
        asked = table.twins[self.name].level
        if (
            base.order > 2
            and (levels or asked not in table.levels[-2:])
            and run.assessment.share(self.name) < self._REAL
        ):
            self._misled = table.multiples[table.levels.index(asked)] if asked in table.levels else first
            return None
        share, lately = run.assessment.share(self.name), self._remedied[-self._IN_VAIN :]
        if share * run.rtol > self._UNSTABLE:
            # That says nothing of the ends. Finer cells may cure it, or else weights that are not negative.
            if levels and base.dimensions > 1 and not self._deferred:
                self._misled, self._deferred = first, True
                return None
            if run.survey.shear:
                raise UnstableShear
            if base.dimensions > 1 and (upwinded := base.upwinded()):
                return run.family._replace(base=upwinded)
        in_vain = len(lately) == self._IN_VAIN and 2 * share > lately[0]
        if base.order == 2:
            # The ripples of coarse central differences reach the points from any end, and widening only stirs them.
            rippling = bool(lately) and lately[-1] < 2 * share < 2 * self._GROSS / run.rtol
            if rippling and levels and base.dimensions > 1 and not self._deferred:
                self._misled, self._deferred = first, True
                return None
            self._misled = 0.0
        doubted, self._doubted = self._doubted, 0.0
        if real := abs(share - doubted) < self._ALIKE * doubted:
            self._doubts = self._DOUBTS
        # With no horizon a gross change is usually real, and wider grids cost far less than finer ones.
        gross = share * run.rtol > self._GROSS and not (self._slow and base.dimensions > 1)
        if (gross or in_vain) and self._doubts < self._DOUBTS:
            self._doubts, self._doubted = self._doubts + base.dimensions, share
            return run.family._replace(first=2 * first)
        if (
            levels and base.dimensions > 1
        ):  # On one axis, finding which end matters costs more than moving both.
            wider = lambda side: run.solve(run.family.level(first).widened([side]), f"{self.name}, one end")
            gaps = {side: run.assessment.gap(levels, wider(side)) for side in sides}
            sides = [
                side
                for side in sides
                if gaps[side] >= min(self._MATTERS * self.allowance, max(gaps.values()))
            ]
        for _ in range(self._stride if base.dimensions == 1 else 1):
            base = base.widened(sides or self.sides)
        self._remedied.append(share)
        return run.family._replace(base=base, first=first / (1 + real))
