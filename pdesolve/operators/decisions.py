"""The best choice for an impulse or on a date, at many points at once.

What is chosen moves the state, so the objective is as dear as an interpolation and may have several humps. An interval
is therefore scanned once, and its best bracket is closed by Brent's method (1973) at only those points that need it.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._clock import tick
from .._types import Arguments, Array
from ..kernels import brackets
from ..spec.coefficient import Coefficient
from ..spec.controls import Interval, nearest_zero
from ..spec.rules import Decision
from .controls import along_line, nudge

#: What is to be maximised, at a point that holds the choices too; −inf where they are not allowed.
Gain = Callable[[Arguments], Any]
#: For one choice and a point, further values worth trying, along a new first axis; or None.
Hints = Callable[[str, Arguments], Any]

_EVEN_SCAN = 17
_MAGNITUDES = 10.0 ** np.arange(-8.0, 12.5, 0.5)
#: The same for scouts, which lie these shares of the way through all states. No grid's rows match an irrational one.
_CLOSE_SCAN, _CLOSE_MAGNITUDES = 257, 10.0 ** np.arange(-8.0, 12.0, 0.04)
_SCOUTS = np.arange(1, 13) * (math.sqrt(5) - 1) / 2 % 1
_ROUNDS, _SWEEPS = 80, 20
#: How exactly a decision is made unless a tolerance says: so that its noise cannot pass for a feature.
EXACTLY = 1e-13
#: The least move.
_BESIDE = 1e-10
_ROUNDING = 1e-9


class Lattice(NamedTuple):
    """Where choices come to rest along an axis: on these places, or these steps away from where the state is."""

    places: Sequence[float]
    steps: Sequence[float]


def landing_on(targets: Array, to: Coefficient, name: str, given: Interval, point: Arguments) -> Array:
    """The values of one choice that would land on the targets, if the landing point were affine in it."""
    return choices_for(targets, lambda choice: to.unchecked({**point, name: choice}), given)


def choices_for(targets: Array, landing: Callable[[Any], Any], given: Interval) -> Array:
    """The same, for any function from the choice to where it lands. It may be an exponential too, as s·exp(z) is."""
    first = nearest_zero(given)
    second = min(first + 1.0, given.hi) if first < given.hi else max(first - 1.0, given.lo)
    here, between, there = (landing(np.float64(y)) for y in (first, 0.5 * (first + second), second))
    if not np.allclose(here + there, 2 * between, _ROUNDING, 0.0) and np.allclose(
        here * there, between**2, _ROUNDING, 0.0
    ):
        targets, here, there = np.log(targets / here), 0.0, np.log(there / here)
    return np.nan_to_num(
        first + (targets - here) * ((second - first) / (there - here)), False, first, first, first
    )


def scouts_of(point: Arguments) -> dict[str, Array]:
    """A few of the states, which can afford a far closer scan than all."""
    shape = np.broadcast_shapes((1,), *map(np.shape, point.values()))
    few = np.unravel_index(np.unique((_SCOUTS * math.prod(shape)).astype(int)), shape)
    return {key: np.broadcast_to(own, shape)[few] if np.ndim(own) else own for key, own in point.items()}


def scouted(gain: Gain, name: str, given: Interval, to: Coefficient, point: Arguments) -> Array:
    """Where a few states land at the top of their best inner hump, if they have more humps than one."""
    scouts, (lo, hi) = scouts_of(point), (given.lo, given.hi)
    close = np.linspace(lo, hi, _CLOSE_SCAN) if math.isfinite(hi - lo) else _outward(given, _CLOSE_MAGNITUDES)
    values = gain(scouts | {name: close[:, np.newaxis]}) + np.zeros((close.size, 1))
    inner = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    humps = inner.sum(axis=0) + (values[0] > values[1]) + (values[-1] > values[-2])
    inner &= (close[1:-1] != nearest_zero(given))[:, np.newaxis]  # Doing nothing would hide the best move.
    best = close[1:-1][np.where(inner, values[1:-1], -math.inf).argmax(axis=0)]
    landed = to.unchecked(scouts | {name: best}) + 0 * best
    return np.unique(landed[(humps > 1) & inner.any(axis=0) & np.isfinite(landed)])


def _outward(given: Interval, distances: Array) -> Array:
    origin = given.lo if math.isfinite(given.lo) else given.hi if math.isfinite(given.hi) else 0.0
    return np.unique(
        np.concatenate([origin - distances, [origin], origin + distances]).clip(given.lo, given.hi)
    )


def joined(parts: Sequence[Array]) -> Any:
    """Several sets of values along the first axis as one; None for none."""
    shape = np.broadcast_shapes(*[part.shape[1:] for part in parts])
    return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts]) if parts else None


def decide(
    decision: Decision,
    gain: Gain,
    point: Arguments,
    precision: float,
    enough: Any = -math.inf,
    hints: Hints | None = None,
    switches: bool = False,
    humps: int = 1,
) -> tuple[dict[str, Any], Any]:
    """The best choices, and their gain to this relative `precision`. A gain that cannot reach `enough` stays rough.

    If it `switches`, the gain may jump where a choice is 0, as a fixed cost makes it. So many of the scan's `humps` are
    climbed. One will do only if the hints close up as levels refine.
    """
    intervals = {name: given for name, given in decision.sets.items() if isinstance(given, Interval)}
    listed: dict[str, Any] = {name: given for name, given in decision.sets.items() if name not in intervals}
    best: dict[str, Any] = {}
    highest: Any = None
    # The line along a ridge is only as exact as the two points that give it.
    exactness = min(precision, EXACTLY) if len(intervals) > 1 else precision

    def search(gain: Gain, name: str, here: Arguments) -> tuple[Array, Array]:
        scan = scan_of(intervals[name], hints and hints(name, here), max(map(np.ndim, here.values())))
        if len(intervals) > 1:
            scan = np.sort(joined([scan, here[name] + 0 * scan[:1]]), axis=0)
        along = functools.partial(_along, gain, name, here, precision=exactness, enough=enough, humps=humps)
        return _apart_from_zero(along, gain, name, here, intervals[name], scan) if switches else along(scan)

    for values in itertools.product(*listed.values()):
        choices: dict[str, Any] = dict(zip(listed, map(np.float64, values)))
        choices |= {name: np.float64(nearest_zero(given)) for name, given in intervals.items()}
        value = -math.inf if intervals else gain({**point, **choices})
        for _ in range(_SWEEPS if len(intervals) > 1 else 1):
            before = value
            for name in intervals:
                choices[name], value = search(gain, name, {**point, **choices})
            for name, sign in itertools.product(list(intervals)[:-1], (1, -1)):
                together, value = _together(search, gain, intervals, name, sign, {**point, **choices})
                choices |= together
            if not np.any(value - before > precision * np.abs(value)):
                break
        if highest is None:
            best, highest = choices, value
        else:
            wins = value > highest
            best = {name: np.where(wins, x, best[name]) for name, x in choices.items()}
            highest = np.maximum(value, highest)
    return best, highest


def _together(
    search: Callable[..., tuple[Array, Array]],
    gain: Gain,
    intervals: Mapping[str, Interval],
    name: str,
    sign: float,
    point: Arguments,
) -> tuple[dict[str, Any], Array]:
    """Nudge one choice, let the others respond, and search along the line through both points (Powell, 1964)."""
    others = {own: given for own, given in intervals.items() if own != name}
    nudged = {**point, name: point[name] + nudge(intervals[name], point[name], sign)}
    for other in others:
        nudged[other] = search(gain, other, nudged)[0]
    # The two points travel with the others' arrays, as the search drops the places that are done.
    ends = {f"{end} {own}": x[own] for end, x in (("first", point), ("second", nudged)) for own in intervals}

    def slid(at: Arguments) -> dict[str, Any]:
        first, second = ({own: at[f"{end} {own}"] for own in intervals} for end in ("first", "second"))
        return along_line(others, name, first, second, at[name])

    x, value = search(lambda at: gain({**at, **slid(at)}), name, {**point, **ends})
    return slid({**ends, name: x}), value


def _apart_from_zero(
    along: Callable[[Array], tuple[Array, Array]],
    gain: Gain,
    name: str,
    point: Arguments,
    given: Interval,
    scan: Array,
) -> tuple[Array, Array]:
    """The better of doing nothing and the best move. If the gain jumps between them, the first hides the second."""
    zero, step = nearest_zero(given), _BESIDE * min(given.hi - given.lo, 1.0)
    beside = np.unique([x for x in (zero - step, zero + step) if given.lo <= x <= given.hi])
    beside = beside.reshape(-1, *[1] * (scan.ndim - 1))
    idle = gain({**point, name: np.float64(zero)})
    if not (beside.size and np.any(idle - gain({**point, name: beside}) > _BESIDE**0.5 * np.abs(idle))):
        return along(scan)
    x, value = along(np.sort(joined([np.where(scan == zero, beside[0], scan), beside]), axis=0))
    return np.where(value > idle, x, zero), np.maximum(value, idle)


def scan_of(given: Interval, hinted: Any, dimensions: int) -> Array:
    """Increasing values along a new first axis."""
    lo, hi = given.lo, given.hi
    if math.isfinite(hi - lo):
        scan = np.linspace(lo, hi, _EVEN_SCAN)
    else:
        scan = _outward(given, _MAGNITUDES * (hinted is None))
    scan = scan.reshape((-1,) + (1,) * dimensions)
    return scan if hinted is None else np.sort(joined([scan, hinted.clip(lo, hi)]), axis=0)


def _along(
    gain: Gain, name: str, point: Arguments, scan: Array, precision: float, enough: Any, humps: int
) -> tuple[Array, Array]:
    """The best value of one choice, and its gain."""
    shape = np.broadcast_shapes(scan.shape[1:], *map(np.shape, point.values()))
    flat = lambda values: np.broadcast_to(values, (len(scan), *shape)).reshape(len(scan), -1)
    tried, values = flat(scan), flat(gain({**point, name: scan}))
    every, enough = np.arange(values.shape[1]), np.full(shape, enough, float).ravel()
    whole = {key: np.broadcast_to(value, shape).ravel() for key, value in point.items() if np.ndim(value)}
    at = lambda choice, which: gain(
        {**point, **{key: own[which] for key, own in whole.items()}, name: choice}
    )

    def climbed(top: Array, enough: Array) -> tuple[Array, Array]:
        # A scan may repeat a value, of which `top` is the first.
        after = np.minimum((tried <= tried[top, every]).sum(axis=0), len(scan) - 1)
        rows = np.array([np.maximum(top - 1, 0), top, after])
        x, f = tried[rows, every], values[rows, every]
        _close_in(at, x, f, precision, enough)
        return x[1], f[1]

    best, highest = climbed(top := values.argmax(axis=0), enough)
    heights = np.where(_peaks(values), values, -math.inf) if humps > 1 else values
    for _ in range(humps - 1):
        heights[top, every] = -math.inf
        if not (left := heights[top := heights.argmax(axis=0), every] > -math.inf).any():
            break
        x, f = climbed(top, np.where(left, np.maximum(enough, highest), math.inf))
        best, highest = np.where(f > highest, x, best), np.maximum(f, highest)
    return best.reshape(shape), highest.reshape(shape)


def _peaks(values: Array) -> Array:
    """The local maxima along the first axis, ends included. Of a plateau it is the first value."""
    changes = np.sign(np.nan_to_num(np.diff(values, axis=0)))
    rising = np.concatenate([np.ones_like(values[:1], bool), changes > 0])
    falls = np.ones_like(rising)
    for row in range(len(changes) - 1, -1, -1):
        falls[row] = np.where(changes[row] == 0, falls[row + 1], changes[row] < 0)
    return rising & falls


def _close_in(
    gain: Callable[[Array, Array], Any], x: Array, f: Array, precision: float, enough: Array
) -> None:
    """Narrow each column's bracket in place. See `kernels.brackets`."""
    which = np.flatnonzero(np.isfinite(f[1]) & (x[0] < x[2]) & (enough < math.inf))
    if not which.size:
        return
    size, state, trials = np.abs(f[1]), np.full((4, f.shape[1]), math.inf), np.empty(which.size)
    state[brackets.ALLOWED] = precision * (size + 1e-3 * np.median(size[which]))
    # The scan's best is often a corner, on which parabolas close slowly. So each of its sides is probed first.
    state[brackets.PROBES] = (np.diff(x, axis=0) > 0).sum(axis=0)
    for _ in range(_ROUNDS):
        tick()
        which = which[: brackets.propose(x, f, state, enough, math.sqrt(precision), which, trials)]
        if not which.size:
            return
        values = gain(trials[: which.size], which) + np.zeros(which.size)
        which = which[: brackets.accept(x, f, state, which, trials, values)]
