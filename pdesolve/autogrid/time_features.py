"""Looking along time for the breaks, pulses and shocks of a problem's coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..grids.breaks import Sampler, distinct, find_breaks
from ..spec.equation import Equations
from . import constants as C
from .lines import along_lines, even_shares, line_count, scannable


class TimeFeatures(NamedTuple):
    """What happens between 0 and the horizon, apart from events."""

    #: Where anything kinks or jumps; and by unknown, the part of that where its obstacles or boundary values do.
    breaks: list[float]
    shocks: dict[str, list[float]]
    #: Further times to land on, so that steps resolve what is smooth but fast.
    stops: list[float]
    #: The coefficients that vary too fast for that.
    unresolved: list[str]
    #: Those of the breaks and stops that may belong to something else than the operator, and so cannot be averaged.
    binding: list[float]


def features_in_time(equations: Equations, lines: Mapping[str, Arguments]) -> TimeFeatures:
    """Scan every coefficient that names t."""
    horizon = equations.first.horizon
    known = [
        time for equation in equations.values() for time in equation.kinks.get("t", ()) if 0 < time < horizon
    ]
    features = TimeFeatures(known.copy(), {name: [] for name in equations}, [], [], [])
    widths = [0.0] * len(known)
    for name, equation in equations.items():
        for coefficient in equation.coefficients if equation.time_dependent and horizon > 0 else ():
            if "t" not in coefficient.names or coefficient is equation.best:
                continue
            probed = scannable(coefficient, equation, equations)
            function = lambda point, own=probed: own({"size": 0.1, **point})
            on_lines = along_lines(function, coefficient.names, "t", lines[name])
            sampler = lambda times, which, own=on_lines: own(times[np.newaxis], which)
            if (found := find_breaks(sampler, line_count(coefficient.names, "t"), horizon)) is None:
                features.unresolved.append(coefficient.label)
                continue
            features.breaks.extend(found.times)
            widths += found.widths
            features.stops.extend(found.stops)
            if coefficient not in equation.operator:
                features.binding.extend([*found.times, *found.stops, *known])
            if found.times and coefficient not in equation.operator:
                features.shocks[name] += _abrupt(
                    sampler, line_count(coefficient.names, "t"), horizon, np.array(found.times)
                )
    return features._replace(breaks=distinct(features.breaks, widths))


def _abrupt(sampler: Sampler, lines: int, horizon: float, times: Array) -> list[float]:
    """The breaks at which a function jumps, or starts or ends a steep ramp."""
    at = lambda t: np.nan_to_num(
        sampler(t.clip(0, horizon), np.arange(lines)) + np.zeros((lines, 1)), posinf=1e300, neginf=-1e300
    )
    usual = (
        np.quantile(np.abs(np.diff(at(horizon * even_shares(C.SAMPLES)))), C.USUAL, 1, keepdims=True)
        * C.SAMPLES
    )
    abrupt = np.zeros(times.size, bool)
    for share in (1e-9, 1e-4):
        before, after = at(times - share * horizon), at(times + share * horizon)
        abrupt |= (np.abs(after - before) > C.ABRUPT * 2 * share * usual + 1e-12 * np.abs(after)).any(axis=0)
    return times[abrupt].tolist()
