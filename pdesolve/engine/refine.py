"""Solving to a tolerance: widen until the cut is harmless, balance the axes, and refine until the error is in."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ConvergenceError, ProblemError
from ..grids.axis import Ruler
from ..grids.features import JUMP
from .estimate import Ladder
from .goal import Goal, Judge
from .level import Level
from .plan import MOST_NODES, MOST_STEPS, Plan
from .unknown import Settings, Unbounded

#: The default limit on a solve's effort (see `Plan.effort`): some tens of seconds.
_EFFORT = 6e9
#: Balancing the axes costs a few coarse solves, so it waits until the effort still to come is this large.
_WORTH_BALANCING = 8e6
#: About what it costs to set up a level, in the same units.
_SET_UP = 3e4
#: The shares of the tolerance that truncation, and the iterations within steps, may take.
_TRUNCATION, _ITERATION = 0.25, 0.02
_RESTARTS = 15

#: An axis, and 0 for its lower end or 1 for its upper one.
Side = tuple[int, int]


class Shortfall(Exception):
    """The goal was not reached, for the reason given."""


def multiples_from(first: int) -> Iterator[int]:
    """2, 3, 4, 6, 8, 12, ... from `first` on. Steps of √2 overshoot the goal by less than doubling would."""
    return (m for power in itertools.count() for m in (2 << power, 3 << power) if m >= first)


class Refinement:
    """One solve to a tolerance. After `run`, `ladders` holds each unknown's levels, and `plan` their grids."""

    def __init__(self, plan: Plan, goal: Goal) -> None:
        self.plan, self.goal, self.judge = plan.balanced(), goal, Judge(goal, plan.survey)
        if plan.may_corner:
            self.plan = replace(self.plan, corners=True)
        self.ladders: dict[str, Ladder] = {}
        self._equations = plan.survey.equations.values()
        self._scales: dict[str, float] = {}
        self._spent = 0.0
        self._balanced, self._doubts = False, 0
        self._sides = list(itertools.product(range(len(plan.survey.axes)), (0, 1)))
        self._cuts = [(axis, side) for axis, side in self._sides if plan.survey.axes[axis].cut[side]]
        self._rtol = min(*goal.rtols.values(), 1e-3) or 1e-7
        self._first = 4 if len(plan.survey.axes) == 1 else 2
        # Under a tight tolerance, a level that costs less than its own set-up would only have to be outgrown.
        finer = 8 if self._first == 4 else 3
        if self._rtol < 3e-5 and self.plan.effort(self.plan.evenly(finer)) < _SET_UP:
            self._first = finer

    def run(self) -> None:
        """Reach the goal, or raise `Shortfall`."""
        stumbles = 0
        for _ in range(_RESTARTS):
            try:
                if self._climb():
                    self._check_linear_ends()
                    return
            except (ConvergenceError, Unbounded) as failure:
                # An iteration can fail for no other reason than long steps or, with no steps, a cut in its way.
                if self.plan.corners:
                    self.plan = replace(self.plan, corners=False)
                    continue
                stumbles += 1
                if stumbles > 2:
                    raise (ProblemError if isinstance(failure, Unbounded) else Shortfall)(
                        str(failure)
                    ) from None
                if math.isinf(self.plan.survey.first.horizon):
                    self.plan = self._widened(self._cuts)
                else:
                    self._first *= 2
        raise Shortfall(
            "The answer keeps changing as the grid widens, so the infinite domain cannot be cut off. "
            "The solution may grow too fast; give the axis a finite end with a boundary condition."
        )

    def settings(self, steps: int) -> Settings:
        """How to solve a level of this many steps."""
        tolerance = max(_ITERATION * self._rtol / max(steps, 1), 1e-13)
        return Settings(
            self.plan.scheme, tolerance, self._scales, self.goal.threads, 0.0 if self.plan.central else 1.0
        )

    def _climb(self) -> bool:
        """Refine one family of grids. True at the goal, and False if the plan had to change."""
        base = self._solve(self.plan, self.plan.evenly(self._first))
        wide = self._solve(self._widened(self._cuts), self.plan.evenly(self._first)) if self._cuts else base
        ladders = {name: self._ladder(base[name], wide[name]) for name in base}
        for count, multiple in enumerate(multiples_from(self._first), 1):
            if count > 1:
                for name, level in self._solve(self.plan, self.plan.evenly(multiple)).items():
                    ladders[name].add(level, multiple)
            if count >= 4 or not self.ladders or len(next(iter(self.ladders.values())).levels) < count:
                self.ladders = ladders  # Until then, an earlier family has the better result to fall back on.
            if count in (2, 3):
                continue  # Too early to end the climb.
            excess, truncation = self.judge.review(ladders)
            for name, ladder in ladders.items():
                allowed = float(self.judge.tolerances[name, ()].min())
                self._scales[name] = ladder.floor = allowed / max(self.goal.rtols[()], self._rtol)
            if self.plan.corners and (count == 1 or (count > 4 and excess <= 1)):
                if not self._check_corners(ladders):
                    return False
                excess, truncation = self.judge.review(ladders)
            if count > 1 and excess <= 1 and self._check_upwinding(ladders):
                excess, truncation = self.judge.review(ladders)
            if truncation * self._rtol > 0.5 and self._doubts < 3:
                # A change as large as the value itself more likely shows a wide grid that is too coarse.
                self._first, self._doubts = 2 * self._first, self._doubts + len(self.plan.rulers)
                return False
            if truncation > _TRUNCATION:
                self._widen(base if count == 1 else None)
                return False
            if count > 1 and excess <= 1:
                return True
            if count > 1 and self._must_balance(multiple, excess) and self._balance():
                return False
        raise AssertionError("the multiples never run out")

    def _ladder(self, base: Level, wide: Level) -> Ladder:
        survey, equations = self.plan.survey, self._equations
        # Where a jump in the data meets a controlled diffusion, no value at the node is right to second order.
        steered = any(e.fully_nonlinear for e in equations)
        iterates = any(e.sets or e.jumps or e.reads or (e.obstacles() and len(e.axes) > 1) for e in equations)
        return Ladder(
            [base],
            [self._first],
            (base, wide),
            rough=steered or any(e.obstacles() or e.sets for e in equations),
            slack=2 * _ITERATION * self._rtol * iterates,
            caution=3.0
            if survey.ragged or (steered and survey.rest == JUMP)
            else 1.0 + (survey.rest == JUMP),
            first_order=steered and survey.worst == JUMP,
            obstacle=any(e.obstacles() for e in equations),
        )

    def _check_corners(self, ladders: Mapping[str, Ladder]) -> bool:
        """Whether a full search of the controls changes the coarsest level next to nothing; if not, go over to it."""
        full = replace(self.plan, corners=False)
        searched = self._solve(full, full.evenly(next(iter(ladders.values())).multiples[0]))
        for name, ladder in ladders.items():
            ladder.searches = ladder.levels[0], searched[name]
        if not self.judge.gap({name: ladder.levels[0] for name, ladder in ladders.items()}, searched) < 0.15:
            self.plan = full
        return self.plan.corners

    def _check_upwinding(self, ladders: Mapping[str, Ladder]) -> bool:
        """Measure what upwinding hides, if there was any, and say whether there was.

        It swamps a diffusion, and it also keeps a coarse level from feeling a cut that lies downwind.
        """
        multiples = self.plan.evenly(next(iter(ladders.values())).multiples[-2])
        numb = bool(self._cuts) and any(
            ladder.widths and ladder.widths[0].smeared for ladder in ladders.values()
        )
        smeared = any(ladder.levels[-2].smeared for ladder in ladders.values())
        for name, level in self._solve(self._widened(self._cuts), multiples).items() if numb else ():
            ladders[name].widths = ladders[name].levels[-2], level
        for name, level in self._solve(self.plan, multiples, dose=2.0).items() if smeared else ():
            ladders[name].doses = ladders[name].levels[-2], level
        return numb or smeared

    def _solve(self, plan: Plan, multiples: Sequence[int], **changes: Any) -> dict[str, Level]:
        nodes, steps = plan.sizes(multiples)
        limit, size = self.goal.max_work, math.prod(nodes)
        self._spent += (
            plan.effort(multiples) if limit is None else size * max(steps, 1) * len(self._equations)
        )
        if (
            self._spent > (_EFFORT if limit is None else limit)
            or size > MOST_NODES // 5
            or steps > MOST_STEPS
        ):
            raise Shortfall(
                f"The next grid, of {' × '.join(map(str, nodes))} nodes and {steps} steps, is past the limit on work. "
                "Ask for a larger rtol or atol, or raise max_work."
            )
        return plan.solve(multiples, self.settings(steps)._replace(**changes))

    def _widened(self, sides: Collection[Side]) -> Plan:
        rulers = [
            ruler.widened([(axis, side) in sides for side in (0, 1)]) if isinstance(ruler, Ruler) else ruler
            for axis, ruler in enumerate(self.plan.rulers)
        ]
        return replace(self.plan, rulers=tuple(rulers))

    def _widen(self, base: Mapping[str, Level] | None) -> None:
        """Move out the ends that matter to the coarsest level, or all. On a line, finding them costs too much."""
        sides = self._cuts
        if base and len(self.plan.rulers) > 1:
            multiples = self.plan.evenly(self._first)
            gaps = {
                side: self.judge.gap(base, self._solve(self._widened([side]), multiples)) for side in sides
            }
            sides = [side for side in sides if gaps[side] >= min(0.05 * _TRUNCATION, max(gaps.values()))]
        self.plan = self._widened(sides)

    def _must_balance(self, multiple: int, excess: float) -> bool:
        """Whether far more than the next level is to come. If that is hopeless even at fourth order, give up."""
        ahead = lambda order: self.plan.effort(
            self.plan.evenly(math.ceil(multiple * max(min(excess, 1e12) ** (1 / order), 1.3)))
        )
        if self.goal.max_work is None and self._spent > 0.05 * _EFFORT and ahead(4) > 10 * _EFFORT:
            raise Shortfall(
                "The error falls too slowly to reach the tolerance within the limit on work. "
                "Ask for a larger rtol or atol, or raise max_work."
            )
        return not self._balanced and ahead(3) > max(_WORTH_BALANCING, 3 * ahead(math.inf))

    def _balance(self) -> bool:
        """Refine each axis, and the steps, alone; then give more to those that changed the answer most."""
        self._balanced = True
        plan, multiple = self.plan, next(iter(self.ladders.values())).multiples[1]
        directions = len(plan.rulers) + math.isfinite(plan.survey.first.horizon)
        base = {name: ladder.levels[1] for name, ladder in self.ladders.items()}
        gaps = np.zeros(directions)
        for direction in range(directions if directions > 1 else 0):
            multiples = plan.evenly(multiple)
            multiples[direction] *= 2
            gaps[direction] = self.judge.gap(base, self._solve(plan, multiples))
        if not gaps.any():
            return False
        if any(ladder.doses for ladder in self.ladders.values()):
            gaps[: len(plan.rulers)] = gaps.max()
        shares = np.sqrt(np.maximum(gaps / gaps.max(), 0.02))
        least = 0.6 if len(plan.rulers) > 1 else 1.0
        densities = np.maximum(shares / np.exp(np.log(shares).mean()), least).tolist()
        densities += [1.0] * (len(plan.rulers) + 1 - directions)
        # Long steps over fine cells leave the grid's roughest modes undamped, whatever the leading error says.
        stiff = [
            density * (0.7 if reach.diffuses else 0.35)
            for density, reach in zip(densities, plan.survey.reaches)
        ]
        densities[-1] = max(densities[-1], *stiff)
        if max(densities) < 1.7 * min(densities):
            return False
        self.plan = plan.balanced([*densities[:-1], densities[-1] ** plan.time_power])
        return True

    def _check_linear_ends(self) -> None:
        """`Linear` stands for a far field, so the answer must not depend on where it is imposed."""
        first = self.plan.survey.first
        for axis, side in self._sides:
            ends = [equation.ends[axis][side] for equation in self._equations]
            if (axis, side) in self._cuts or not all(end and end.kind == "linear" for end in ends):
                continue
            multiples = self.plan.evenly(next(iter(self.ladders.values())).multiples[0])
            try:
                wider = self._widened([(axis, side)]).solve(
                    multiples, self.settings(self.plan.sizes(multiples)[1])
                )
            except (ProblemError, ConvergenceError):
                continue  # The equation does not go on beyond this end.
            gap = self.judge.gap({name: ladder.levels[0] for name, ladder in self.ladders.items()}, wider)
            if gap > 1:
                name = first.axes[axis]
                raise Shortfall(
                    f'The domain of "{name}" is too narrow for its Linear boundary condition at '
                    f"{name}={first.domain[axis][side]:g}: moving that end out changes the answer by {gap:.3g} "
                    "times the tolerance. Widen it, or make it infinite."
                )
