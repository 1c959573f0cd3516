"""The error of steps that average over a table's pillars."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ..autogrid.sizes import coarsest
from ..errors import ConvergenceError
from ..grids.time_grid import TimeGrid
from ..schemes.discretization import Discretization
from ..schemes.level import Level
from .family import ErrorSource, Family, Run
from .table import Twin


class Biased(ConvergenceError):
    """Averaging leaves too much. Steps must stop at each pillar."""


class AveragedSteps(ErrorSource):
    """Terms that do not commute leave an error in proportion to the pillars' distance, however long the steps are.

    On few nodes, the limit of the last two levels' steps is compared with that of steps which stop at every pillar.
    """

    name, safety, lasting = "averaging over steps", 1.5, False

    #: Beyond this share of the tolerance, the steps that stop are halved too. It is the allowance at the second try.
    _BIAS = 0.3

    def __init__(self) -> None:
        #: The family that was last asked about, and its solves that stop, each with twice the steps of the one before.
        self._family: Family | None = None
        self._stopping: list[dict[str, Level]] = []
        #: What those are solved on: its base with even steps between its pillars.
        self._even: Discretization

    def level(self, run: Run, converged: bool) -> int | None:
        return -1 if converged and self.name not in next(iter(run.tables.values())).twins else None

    def perturbed(self, level: Discretization) -> Discretization:
        assert level.pillars
        return level._replace(time_grid=level.pillars, pillars=None, averages={})

    def twins(self, run: Run, index: int) -> Mapping[str, Twin]:
        base, cells = run.family.base, [max(int(run.family.first) // 2, 1)] * len(run.family.base.axes)
        solve = lambda own, multiple: run.solve(own.divided(cells, base.steps_for(multiple)), self.name)
        coarse, fine = next(iter(run.tables.values())).multiples[-2:]
        averaged = _limits(solve(base, coarse), solve(base, fine), fine / coarse)
        again = self._family is run.family
        if not again:
            grid = coarsest(run.survey, self.perturbed(base)).time_grid.refined(base.steps_for(fine))
            assert isinstance(grid, TimeGrid)
            self._even = self.perturbed(base)._replace(
                time_grid=replace(grid, counts=grid.divisions, short=None)
            )
            self._family, self._stopping = run.family, [solve(self._even, 1)]
        stopping, self.allowance = self._stopping, self._BIAS if again else math.inf
        best = lambda: _limits(stopping[-2], stopping[-1], 2.0) if len(stopping) > 1 else stopping[0]
        while len(stopping) < 2 + again and self.safety * run.assessment.gap(averaged, best()) > self._BIAS:
            stopping.append(solve(self._even, 2 ** len(stopping)))
        return {name: Twin(averaged[name], own, self.safety) for name, own in best().items()}

    def remedy(self, run: Run) -> Family:
        raise Biased("Steps that average over the pillars do not reach the tolerance.")


def _limits(coarse: Mapping[str, Level], fine: Mapping[str, Level], ratio: float) -> dict[str, Level]:
    return {name: _limit(coarse[name], own, ratio) for name, own in fine.items()}


def _limit(coarse: Level, fine: Level, ratio: float) -> Level:
    """Richardson's extrapolation at every node of two levels that differ in their steps alone."""
    snapshots, share = {}, 1 / (ratio**2 - 1)
    for time, own in fine.snapshots.items():
        other = coarse.snapshots[time]
        theta = (
            None
            if own.theta is None or other.theta is None
            else own.theta + share * (own.theta - other.theta)
        )
        snapshots[time] = replace(own, values=own.values + share * (own.values - other.values), theta=theta)
    return replace(fine, snapshots=snapshots, _readings={})
