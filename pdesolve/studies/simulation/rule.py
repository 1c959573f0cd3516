"""The decisions of a solution, read off its grid for paths to follow."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._types import Array
from ...errors import ProblemError
from ...solution import Solution
from ...spec.controls import Ball
from .monitoring import TOUCHING, check_thickness, check_windows
from .process import SAME_TIME, Points, Process

#: Kept times must be at most 1/16 of the horizon apart, or thinning them says little of what they miss.
_FEWEST_INTERVALS = 16
#: A kept time stands for the moment after an event if it is within this share of the way to the next.
_JUST_AFTER = 0.01


class _Cells:
    """The cell of the grid that holds each point. Beyond the grid, it is the last one."""

    def __init__(self, grid: Mapping[str, Array], points: Points) -> None:
        self._lower, self._shares = [], []
        for axis, nodes in grid.items():
            lower = np.searchsorted(nodes[1:-1], points[axis])
            self._lower.append(lower)
            self._shares.append(np.clip((points[axis] - nodes[lower]) / np.diff(nodes)[lower], 0, 1))
        self._corners = list(itertools.product((0, 1), repeat=len(grid)))

    def corners(self, table: Array) -> Array:
        return np.array([table[tuple(k + up for k, up in zip(self._lower, ups))] for ups in self._corners])

    def nearest(self, table: Array) -> Array:
        return table[tuple(k + (share > 0.5) for k, share in zip(self._lower, self._shares))]

    def linear(self, table: Array) -> Array:
        values = self.corners(table)
        for share in self._shares:
            below, above = np.split(values, 2)
            values = below + share * (above - below)
        return values[0]


class Rule:
    """When to stop and how to steer. With no solution, it refuses whatever needs one.

    Attributes
    ----------
    times
        The times before the horizon at which the controls change and paths may stop, if there are any.
    """

    def __init__(self, process: Process, solution: Solution | None, points: Points) -> None:
        self._process, self._solution = process, solution
        self._close = 0.0 if process.stationary else SAME_TIME * process.horizon
        self.times: list[float] = []
        if solution is not None:
            if not isinstance(solution, Solution) or set(solution.axes) != set(process.axes):
                raise ProblemError(
                    f"solution must be what solve returns on the axes {', '.join(process.axes)}."
                )
            solution.at(0.0, **points)  # refuses points that are off its grid
            self._grid = solution.grid
            # The fine and the coarse paths each follow one kept time.
            self._on_grid = functools.lru_cache(maxsize=2)(self._tables)
        if process.controls or process.stops:
            self._check_decisions()
        if process.stops and solution is not None and self.times:
            for time in {self.times[0], self.times[len(self.times) // 2]}:
                check_thickness(process, solution, time)
            if not process.stationary:
                check_windows(process, solution, self.times, points)

    def controls(self, index: int, points: Points) -> dict[str, Any]:
        """The policy at `times[index]`. A control from a list is that of the nearest node."""
        if not self._process.controls:
            return {}
        cells, policy = _Cells(self._grid, points), self._on_grid(self.times[index])[0]
        chosen: dict[str, Any] = {}
        for name, allowed in self._process.controls.items():
            if isinstance(allowed, Ball):
                chosen[name] = tuple(cells.linear(component) for component in policy[name])
            else:
                chosen[name] = (cells.nearest if isinstance(allowed, tuple) else cells.linear)(policy[name])
        return chosen

    def exercise(self, index: int, points: Points) -> tuple[Array, Array, Array]:
        """Whether to stop at `times[index]`, the obstacle then paid, and what is lost if that is too soon."""
        process, time = self._process, self.times[index]
        cells, (_, exercised, values) = _Cells(self._grid, points), self._on_grid(time)
        floor, cap = process.obstacles(points, time)
        if "t" in process.floor.names + process.cap.names:  # an exercise window may be closing just now
            earlier = process.obstacles(points, process.just_before(time))
            floor, cap = np.maximum(floor, earlier[0]), np.minimum(cap, earlier[1])
        value = cells.linear(values)
        above, below = value - floor, cap - value
        payoff, gap = np.where(above <= below, floor, cap), np.minimum(above, below)
        # In a cell on the edge of the region the obstacle may jump, and only one side of it is worth taking.
        share = cells.linear(exercised.astype(float))
        on_edge = (share > 0.5) & (gap <= 2 * np.ptp(cells.corners(values), axis=0))
        # Where waiting costs nothing the obstacle does not bind, but a path that waits may miss its chance.
        touching = gap <= TOUCHING * np.abs(value)
        stop = ((share == 1) | on_edge | touching) & np.isfinite(payoff)
        return stop, payoff, np.where(share == 1, 0.0, np.maximum(gap, 0.0))

    def value_after(self, time: float, points: Points, why: str) -> Array:
        """The solution just after the events at `time`. At that very time, it holds the value before them."""
        later = [event.time for event in self._process.events if event.time > time + self._close]
        latest = time + _JUST_AFTER * (min([*later, self._process.horizon]) - time)
        kept = [
            t for t in (self._solution.times if self._solution else ()) if time + self._close < t <= latest
        ]
        if not kept:
            raise ProblemError(
                f"{why}, so simulate needs solution= with a kept time just after t={time:g}. Solve with each "
                f"such date plus {(latest - time) / 100:.0e} in times."
            )
        return _Cells(self._grid, points).linear(self._on_grid(min(kept))[2])

    def _tables(self, time: float) -> tuple[dict[str, Array], Array, Array]:
        assert self._solution is not None
        view = self._solution.on_grid(time)
        return view.policy if self._process.controls else {}, view.exercised, view.values

    def _check_decisions(self) -> None:
        process, horizon = self._process, self._process.horizon
        keep = "" if process.stationary else f", times=np.linspace(0, {horizon:.15g}, 101)"
        if self._solution is None:
            what = "a control" if process.controls else "an obstacle"
            raise ProblemError(
                f"The problem has {what}, so simulate needs a rule to follow. "
                f"Give it solution=solve(problem, at{keep})."
            )
        if horizon == 0:
            return
        self.times = (
            [0.0] if process.stationary else [t for t in self._solution.times if t < horizon - self._close]
        )
        gap = np.diff([*self.times, horizon]).max()
        if not process.stationary and gap > horizon / _FEWEST_INTERVALS + self._close:
            raise ProblemError(
                f"The solution's kept times are up to {gap:.3g} apart, too far to follow its rule; "
                f"the most is {horizon / _FEWEST_INTERVALS:.3g}. Use solve(problem, at{keep})."
            )
        policy, exercised, _ = self._on_grid(0.0)
        for name in process.controls.keys() - policy.keys():
            raise ProblemError(f'solution has no policy for the control "{name}". Is it of another problem?')
        if process.stops and exercised is None:
            raise ProblemError("solution has no exercise region. Is it of another problem?")
