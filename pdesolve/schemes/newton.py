"""Steps whose coefficients read their own result: each is assembled and taken again until it stands still.

Within one unknown this is Newton's method, since `Operator` linearises about the last guess; a control that is
searched in NumPy is improved in the same loop. Unknowns that read one another take turns (block Gauss–Seidel).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._clock import tick
from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.time_grid import Steps
from .unknown import Unknown

#: Rounds allowed to one step; more for a stationary equation, whose coupling no short step weakens.
_ROUNDS, _STATIONARY_ROUNDS = 60, 3000
#: The first guess extrapolates the last step, by at most this many times its length.
_FURTHEST = 3.0
#: However fast the rounds contract, this share of the last change is taken as still to come.
_LEAST_REMAINDER = 0.05


def advance_together(group: Sequence[Unknown], steps: Steps, history: dict[str, Array]) -> None:
    """Take the steps, and add the group's states at each of their times to `history`."""
    for unknown in group:
        history[unknown.name] = np.empty((steps.times.size, *unknown.grid.shape))
        history[unknown.name][0] = unknown.u
    for index in range(steps.lengths.size):
        step = steps.part(index, index + 1)
        pairs = {
            name: states[index : index + 2] for name, states in history.items() if len(states) > index + 1
        }
        earlier = [unknown.previous.copy() for unknown in group]
        for unknown, previous in zip(group, earlier):
            pairs[unknown.name][1] = unknown.u + min(step.growth[0], _FURTHEST) * (unknown.u - previous)
        try:
            solves = _iterate(group, step, pairs, earlier)
        except ProblemError:
            # The extrapolated guess may have left a coefficient's range, which the last state did not.
            for unknown in group:
                pairs[unknown.name][1] = pairs[unknown.name][0]
            solves = _iterate(group, step, pairs, earlier)
        for unknown, count in zip(group, solves):
            unknown.accept(step, pairs[unknown.name], np.array([count]))


def _iterate(
    group: Sequence[Unknown], step: Steps, pairs: dict[str, Array], earlier: list[Array]
) -> list[int]:
    """`pairs` holds each unknown before the step, and a guess after it. Returns each one's linear solves."""
    time, solves, last, stationary = (
        float(step.times[-1]),
        [0] * len(group),
        math.inf,
        math.isinf(step.lengths[0]),
    )
    rounds = _STATIONARY_ROUNDS if stationary else _ROUNDS
    for _ in range(rounds):
        tick()
        worst, slowest = -1.0, (group[0], np.zeros(1))
        for position, unknown in enumerate(group):
            pair = pairs[unknown.name]
            # The stationary equation has no state before the step, so its latest one is the best start.
            unknown.u[:], unknown.previous[:] = pair[int(stationary)], earlier[position]
            (new,), count = unknown.advance(
                step, {name: pairs[name] for name in (*unknown.equation.reads, unknown.name)}, 0
            )
            change = np.abs(new - pair[1]) / (np.abs(new) + unknown.scale)
            pair[1] = new
            solves[position] += int(count[0])
            if change.max() > worst:
                worst, slowest = float(change.max()), (unknown, change)
        # If each round shrinks the change by q, then q/(1 − q) of it is still to come.
        ratio = min(worst / last, 0.999) if math.isfinite(last) else 0.5
        if (
            worst * max(ratio / (1 - ratio), _LEAST_REMAINDER) <= group[0].iteration.tolerance
            or worst < 1e-13
        ):
            for unknown in group:
                unknown.check_bounded(time)
            return solves
        last = worst
    unknown, change = slowest
    unknown.check_bounded(time)
    what = "Policy iteration" if unknown.searching else "The nonlinear iteration"
    raise ConvergenceError(
        f"{what} did not converge in {rounds} rounds at {unknown.where(change == change.max(), time)}. "
        f"The solution may blow up there. {unknown.remedy}"
    )
