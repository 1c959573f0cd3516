"""The survey of a problem with unbounded controls, whose dynamics only a first rough solve can tell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..schemes.catalogue import SCHEMES
from ..spec.equation import Equation
from .plan import Plan
from .survey import Survey, survey_of
from .unknown import Settings

#: The shares of the horizon at which the policy is read.
_TIMES = (0.0, 0.4, 0.7, 0.9, 0.97)


def surveyed(
    equations: Mapping[str, Equation], points: Sequence[Array] | None, grid: Mapping[int, Array]
) -> Survey:
    """The survey, made again with the policy of a coarse solve if any control had to be guessed."""
    survey = survey_of(equations, points, grid)
    horizon = survey.first.horizon
    if not any(survey.guesses.values()) or points is None or horizon == 0 or len(grid) == len(points):
        return survey
    times = [share * horizon for share in _TIMES] if math.isfinite(horizon) else [0.0]
    plan = Plan.of(survey, SCHEMES["implicit"], times, None).balanced().stepped(12)
    try:
        levels = plan.solve([6 // len(points)] * len(points) + [1], Settings(plan.scheme, 1e-4, {}, 1))
    except (ConvergenceError, ProblemError):
        return survey  # If the fault is the problem's and not the coarse grid's, the solve proper reports it.
    centre = [np.array(np.median(x)) for x in points]
    guesses: dict[str, dict] = {}
    for name, level in levels.items():
        level.settle(wanted=True)
        guesses[name] = {}
        for control, guess in survey.guesses[name].items():
            values = [
                float(level.smooth_or_nearest(level.slices[t].policy[control], centre)[0]) for t in plan.times
            ]  # type: ignore[index]
            unit = float(centre[survey.first.axes.index(guess.axis)]) if guess.axis else 1.0
            guesses[name][control] = (
                replace(guess, times=plan.times, values=tuple(v / unit for v in values)) if unit else guess
            )
    return survey_of(equations, points, grid, guesses)
