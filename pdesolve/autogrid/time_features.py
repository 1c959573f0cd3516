"""Looking along time for the breaks, pulses and shocks of a problem's coefficients."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._types import Arguments, Array
from ..grids.breaks import Breaks, Sampler, distinct, find_breaks
from ..grids.spikes import find_spikes
from ..spec.unknowns import Equations
from . import constants as C
from .lines import along_lines, even_shares, line_count, scannable, with_windows

#: A smooth spike and its surroundings are divided into so many segments.
_PARTS = 8
#: Steps get no closer to either end of the horizon than the first of these shares. A power law is read between them.
_CLOSEST = np.array([1e-9, 1e-7])
#: One with a power between these is singular and has an integral.
_POWERS = 0.05, 0.99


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
    #: For each coefficient that is singular at 0 or at the horizon: the share of its integral that lies closer than
    #: any step can, that time, and its label.
    singular: list[tuple[float, float, str]]


def features_in_time(equations: Equations, lines: Mapping[str, Arguments]) -> TimeFeatures:
    """Scan every coefficient that names t."""
    horizon = equations.first.horizon
    known = [
        time for equation in equations.values() for time in equation.kinks.get("t", ()) if 0 < time < horizon
    ]
    features = TimeFeatures(known.copy(), {name: [] for name in equations}, [], [], [], [])
    widths = [0.0] * len(known)
    for name, equation in equations.items():
        for coefficient in equation.coefficients if equation.time_dependent and horizon > 0 else ():
            if "t" not in coefficient.names or coefficient is equation.best:
                continue
            probed = scannable(coefficient, equation, equations)
            function = lambda point, own=probed: own({"size": 0.1, **point})
            own_lines = with_windows(lines[name], coefficient, equation)
            on_lines = along_lines(function, coefficient.names, "t", own_lines)
            sampler = lambda times, which, own=on_lines: own(times[np.newaxis], which)
            count = line_count(coefficient.names, "t", len(own_lines["t"]))
            if (found := find_breaks(sampler, count, horizon)) is None:
                features.unresolved.append(coefficient.label)
                continue
            found, instants = _with_spikes(found, sampler, count, coefficient.mentions, horizon)
            if coefficient in equation.obstacles:
                features.shocks[name] += instants
            if singular := _singular_share(
                sampler, count, horizon, coefficient in equation.volatility.values()
            ):
                features.singular.append((*singular, coefficient.label))
            features.breaks.extend(found.times)
            widths += found.widths
            features.stops.extend(found.stops)
            if coefficient not in equation.operator:
                features.binding.extend([*found.times, *found.stops, *known])
            if found.times and coefficient not in equation.operator:
                features.shocks[name] += _abrupt(sampler, count, horizon, np.array(found.times))
    return features._replace(breaks=distinct(features.breaks, widths))


def _with_spikes(
    found: Breaks, sampler: Sampler, lines: int, places: Array, horizon: float
) -> tuple[Breaks, list[float]]:
    """With what a closer scan finds around any spike at these places; and the spikes that last only an instant."""
    on_rows = lambda times, which: sampler(times[0], which)
    look = functools.partial(find_spikes, on_rows, lines, places, horizon * even_shares(C.TIME_SAMPLES))
    spikes = look(found.times)
    if reaches := [reach for _, reach in spikes if reach]:
        # Others like them may lie anywhere.
        found = find_breaks(sampler, lines, horizon, shortest=0.5 * min(reaches)) or found
        spikes = look(found.times)
    since = lambda start, times, which: sampler(start + times, which)
    times, stops, widths = map(list, found)
    for time, reach in (spike for spike in spikes if spike[1]):
        start, stop = max(time - 2 * reach, 0.0), min(time + 2 * reach, horizon)
        if own := find_breaks(functools.partial(since, start), lines, stop - start):
            times += [start + t for t in own.times]
            stops += [] if own.times else np.linspace(start, stop, _PARTS + 1).tolist()
            widths += own.widths
    return Breaks(times, stops, widths), [time for time, reach in spikes if not reach]


def _singular_share(
    sampler: Sampler, lines: int, horizon: float, squared: bool
) -> tuple[float, float] | None:
    """The share of a function's integral, or its square's, that lies `_CLOSEST` to an end; and that end."""
    shares = np.concatenate([_CLOSEST, 1 - _CLOSEST, even_shares(11)[1:-1]])
    sizes = (
        np.abs(sampler(horizon * shares, np.arange(lines))) ** (1 + squared) + np.zeros((lines, shares.size))
    ).mean(0)
    with np.errstate(all="ignore"):  # A function that is zero by an end has no power there.
        powers = np.log(sizes[[0, 2]] / sizes[[1, 3]]) / np.log(_CLOSEST[1] / _CLOSEST[0])
        integrals = sizes[[0, 2]] * _CLOSEST[0] / (1 - powers)
    near = np.where((_POWERS[0] < powers) & (powers < _POWERS[1]), integrals, 0)
    end = int(near.argmax())
    return (float(near[end] / (near[end] + sizes[4:].mean())), end * horizon) if near[end] else None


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
