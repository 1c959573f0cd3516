"""Solving to a tolerance: widen until the cut is harmless, balance the axes, and refine until the error is in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.axis import Ruler
from .estimate import Estimate, Ladder
from .level import Level
from .plan import MOST_NODES, MOST_STEPS, Plan
from .unknown import Settings

#: The default limit on a solve's effort (see `Plan.effort`): some tens of seconds.
_EFFORT = 6e9
#: Balancing the axes costs a few coarse solves, so it waits until the effort still to come is this large.
_WORTH_BALANCING = 4e6
#: The shares of the tolerance that truncation, and the iterations within steps, may take.
_TRUNCATION, _ITERATION = 0.2, 0.02
_WIDENINGS = 10


@dataclass(frozen=True)
class Goal:
    """What must hold at the points: `rtols` has an entry for the value, (), and for each derivative's axes."""

    points: Sequence[Array]
    rtols: Mapping[tuple[int, ...], float]
    atol: float | None
    max_work: float | None
    threads: int


class Shortfall(Exception):
    """The goal was not reached, for the reason given."""


def multiples_from(first: int) -> Iterator[int]:
    """2, 3, 4, 6, 8, 12, ... from `first` on. Steps of √2 overshoot the goal by less than doubling would."""
    return (m for power in itertools.count() for m in (2 << power, 3 << power) if m >= first)


class Refinement:
    """One solve to a tolerance. After `run`, `ladders` holds each unknown's levels, and `plan` their grids."""

    def __init__(self, plan: Plan, goal: Goal) -> None:
        self.plan, self.goal = plan.balanced(), goal
        self.equations = plan.survey.equations
        self.ladders: dict[str, Ladder] = {}
        self.scales: dict[str, float] = {}
        self._spent = 0.0
        self._memos: dict[str, dict[Any, Any]] = {}
        self._first = 4 if len(self.plan.rulers) == 1 else 2
        iterates = any(
            e.sets or e.jumps or e.reads or (e.obstacles() and len(e.axes) > 1)
            for e in self.equations.values()
        )
        rtol = min(goal.rtols.values())
        self._slack = _ITERATION * (min(rtol, 1e-3) if rtol > 0 else 1e-7)
        self._iterates = iterates

    def run(self) -> None:
        """Reach the goal, or raise `Shortfall`."""
        balanced, widenings, stumbles = False, 0, 0
        while True:
            try:
                change = self._climb(balanced)
            except ConvergenceError as failure:
                # An iteration can fail for no other reason than that the steps are long.
                stumbles += 1
                if stumbles > 2:
                    raise Shortfall(str(failure)) from None
                self._first *= 2
                continue
            if change is None:
                self._check_linear_ends()
                return
            if change == "balance":
                balanced = True
            elif (widenings := widenings + 1) > _WIDENINGS:
                raise Shortfall(
                    "The answer keeps changing as the grid widens, so the infinite domain cannot be cut off. "
                    "The solution may grow too fast; give the axis a finite end with a boundary condition."
                )

    def _climb(self, balanced: bool) -> str | None:
        """Refine one family of grids. Returns None at the goal, or what had to change in the plan."""
        sequence = multiples_from(self._first)
        base = self._solve(self.plan, self.plan.evenly(next(sequence)))
        wider = self._widened([ruler.axis.cut for ruler in self._rulers])
        wide = base if wider.rulers == self.plan.rulers else self._solve(wider, wider.evenly(self._first))
        self._memos = {name: {} for name in base}
        self.ladders = {}
        for name, equation in self.equations.items():
            rough = any(e.obstacles() or e.sets for e in self.equations.values()) or equation.fully_nonlinear
            slack = 2 * self._slack * self._iterates
            self.ladders[name] = Ladder([base[name]], [self._first], (base[name], wide[name]), rough, slack)
        count, multiple = 1, self._first
        while True:
            # The second and third levels cannot end the climb, so they are not judged.
            if count == 1 or count >= 4:
                excess, truncation = self._judge()
                if truncation > _TRUNCATION:
                    self._widen(base, truncation)
                    return "widen"
                if count >= 4 and excess <= 1:
                    return None
                if count >= 4 and not balanced and self._remaining(multiple, excess) > _WORTH_BALANCING:
                    balanced = True
                    if self._balance():
                        return "balance"
            multiple, count = next(sequence), count + 1
            for name, level in self._solve(self.plan, self.plan.evenly(multiple)).items():
                for old in self.ladders[name].levels[:-1]:
                    old.settle(wanted=False)
                self.ladders[name].add(level, multiple)

    @property
    def _rulers(self) -> list[Ruler]:
        return [ruler for ruler in self.plan.rulers if isinstance(ruler, Ruler)]

    def _widened(self, sides: Sequence[Sequence[bool]]) -> Plan:
        rulers = [ruler.widened(pair) if any(pair) else ruler for ruler, pair in zip(self._rulers, sides)]
        return replace(self.plan, rulers=tuple(rulers))

    def settings(self, steps: int) -> Settings:
        """How to solve a level of this many steps."""
        return Settings(
            self.plan.scheme, max(self._slack / max(steps, 1), 1e-13), self.scales, self.goal.threads
        )

    def _solve(self, plan: Plan, multiples: Sequence[int]) -> dict[str, Level]:
        nodes, steps = plan.sizes(multiples)
        limit = self.goal.max_work
        self._spent += (
            plan.effort(multiples)
            if limit is None
            else math.prod(nodes) * max(steps, 1) * len(self.equations)
        )
        if (
            self._spent > (_EFFORT if limit is None else limit)
            or math.prod(nodes) > MOST_NODES // 5
            or steps > MOST_STEPS
        ):
            raise Shortfall(
                f"The next grid, of {' × '.join(map(str, nodes))} nodes and {steps} steps, is past the limit on work. "
                "Ask for a larger rtol or atol, or raise max_work."
            )
        return plan.solve(multiples, self.settings(steps))

    def tolerance(self, name: str, axes: tuple[int, ...], value: Array) -> Array:
        """atol + rtol·|value|. For a derivative, atol is divided by the spread along each of its axes."""
        rtol, survey = self.goal.rtols[axes], self.plan.survey
        atol = self.goal.atol
        if atol is None:
            atol = max(1e-4 * rtol, 1e-13) * self.ladders[name].levels[-1].scale
        for axis in axes:
            reach = survey.reaches[axis]
            ends = reach.chart.back(
                reach.starts[0]
                + np.array([0.0, min(reach.spreads[0], 1.0 if reach.chart.kind == "log" else math.inf)])
            )
            atol /= (abs(ends[1] - ends[0]) if axis >= 0 else min(survey.first.horizon, 1e3)) or 1.0
        return atol + rtol * np.abs(value) + 1e-70

    def estimates(self) -> dict[tuple[str, tuple[int, ...]], Estimate]:
        """Every quantity that the goal covers, as the ladders now give it."""
        return {
            (name, axes): ladder.estimate(0.0, self.goal.points, axes, self._memos[name])
            for name, ladder in self.ladders.items()
            for axes in self.goal.rtols
        }

    def _judge(self) -> tuple[float, float]:
        """The worst error and the worst truncation error, each over its tolerance."""
        excess = truncation = 0.0
        self.latest = self.estimates()
        self._tolerances = {
            key: self.tolerance(*key, estimate.value) for key, estimate in self.latest.items()
        }
        for (name, axes), estimate in self.latest.items():
            allowed = self._tolerances[name, axes]
            excess = max(excess, float((estimate.error / allowed).max()))
            truncation = max(truncation, float((estimate.truncation / allowed).max()))
            if not axes:
                floor = float(allowed.min()) / max(self.goal.rtols[()], self._slack / _ITERATION)
                self.scales[name] = self.ladders[name].floor = floor
        return excess, truncation

    def _gap(self, first: Mapping[str, Level], second: Mapping[str, Level]) -> float:
        """The largest difference between two solves, over its tolerance."""
        points = self.goal.points
        return max(
            float(
                (
                    np.abs(first[name].read(0.0, points, axes) - second[name].read(0.0, points, axes))
                    / allowed
                ).max()
            )
            for (name, axes), allowed in self._tolerances.items()
        )

    def _widen(self, base: Mapping[str, Level], truncation: float) -> None:
        """Move out the ends that matter."""
        cuts = [ruler.axis.cut for ruler in self._rulers]
        if len(cuts) > 1:
            gaps = {}
            for axis, side in itertools.product(range(len(cuts)), (0, 1)):
                if cuts[axis][side]:
                    trial = self._widened(
                        [[(a, s) == (axis, side) for s in (0, 1)] for a in range(len(cuts))]
                    )
                    gaps[axis, side] = self._gap(base, self._solve(trial, trial.evenly(self._first)))
            least = min(0.05 * _TRUNCATION, max(gaps.values()))
            cuts = [
                (gaps.get((axis, 0), -1) >= least, gaps.get((axis, 1), -1) >= least)
                for axis in range(len(cuts))
            ]
        self.plan = self._widened(cuts)

    def _remaining(self, multiple: int, excess: float) -> float:
        """The effort of the level that would reach the goal, if the error fell as the cube of the spacing."""
        return self.plan.effort(self.plan.evenly(math.ceil(multiple * max(min(excess, 1e6) ** (1 / 3), 1.3))))

    def _balance(self) -> bool:
        """Refine each axis, and the steps, alone; then give more to those that changed the answer most."""
        plan, multiple = self.plan, next(iter(self.ladders.values())).multiples[1]
        base = {name: ladder.levels[1] for name, ladder in self.ladders.items()}
        gaps = []
        for direction in range(len(plan.rulers) + math.isfinite(plan.survey.first.horizon)):
            multiples = plan.evenly(multiple)
            multiples[direction] *= 2
            gaps.append(self._gap(base, self._solve(plan, multiples)))
        if len(gaps) < 2 or max(gaps) == 0:
            return False
        shares = np.sqrt(np.maximum(np.array(gaps) / max(gaps), 0.02))
        densities = np.maximum(shares / np.exp(np.log(shares).mean()), 0.6).tolist()
        if max(densities) < 1.7 * min(densities):
            return False
        densities += [1.0] * (len(plan.rulers) + 1 - len(densities))
        densities[-1] **= plan.time_power
        self.plan = plan.balanced(densities)
        return True

    def _check_linear_ends(self) -> None:
        """`Linear` stands for a far field, so the answer must not depend on where it is imposed."""
        ends = [equation.ends for equation in self.equations.values()]
        for axis, side in itertools.product(range(len(self._rulers)), (0, 1)):
            if self._rulers[axis].axis.cut[side] or not all(
                (end := e[axis][side]) and end.kind == "linear" for e in ends
            ):
                continue
            trial = self._widened(
                [[(a, s) == (axis, side) for s in (0, 1)] for a in range(len(self._rulers))]
            )
            base = {name: ladder.levels[0] for name, ladder in self.ladders.items()}
            multiple = next(iter(self.ladders.values())).multiples[0]
            try:
                gap = self._gap(
                    base,
                    trial.solve(
                        trial.evenly(multiple), self.settings(trial.sizes(trial.evenly(multiple))[1])
                    ),
                )
            except (ProblemError, ConvergenceError):
                continue  # The equation does not go on beyond this end.
            if gap > 1:
                name, limit = self.plan.survey.first.axes[axis], self.plan.survey.first.domain[axis][side]
                raise Shortfall(
                    f'The domain of "{name}" is too narrow for its Linear boundary condition at {name}={limit:g}: moving '
                    f"that end out changes the answer by {gap:.3g} times the tolerance. Widen it, or make it infinite."
                )
