"""Richardson extrapolation, used only where the observed order supports it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._types import Array

#: The factor of safety on an error that an observed order implies, as in the grid convergence index (Roache, 1994);
#: and that where the order is doubtful.
SAFETY, WIDE_SAFETY = 1.25, 1.5
#: The observed order is held within these, and the ratio of successive extrapolations' changes below this.
_ORDERS, _SLOWEST = (0.5, 2.0), 0.6
#: One lucky agreement must not count: the error is at least this share of the change before, for a smooth solution
#: and for a rough one.
REMEMBERED, _REMEMBERED_ROUGH = 0.35, 0.5
#: By order: extrapolations agree if they differ by under this share of the correction that they make.
_AGREEMENT = {2: 0.5, 1: 0.125}
#: They are far apart if they differ by over this share of it.
_UNSETTLED = 0.5
#: Changes grow if they are this many times those on twice the spacing.
_GROWING = 1.5
#: The two leading powers of the spacing that an error may have: if the solution is smooth, and if it has a singular
#: point or a switching control. They may also be these: if the error is of first order, and if it has h² ln h.
SERIES, FIRST_ORDER, LOGARITHMIC = ((2, 4), (2, 3)), (1, 2), (2, 2)
#: A logarithm makes a large correction out of small changes, of which this share stays in doubt.
_LOGARITHM = 0.25
#: The orders that may be fitted. One is steady if it has changed by less than this, and so much of its correction stays
#: in doubt.
_FRACTIONAL, _STEADY, _FITTED = np.linspace(2.0, 0.8, 241), 0.04, 0.06


def multiples_from(first: float) -> Iterator[int]:
    """2, 3, 4, 6, 8, 12, ... from `first` on. Steps of √2 overshoot the goal by less than doubling would."""
    return (m for power in itertools.count() for m in (2 << power, 3 << power) if m >= first)


def extrapolate(
    multiples: Sequence[float],
    values: Sequence[Array],
    barred: Array,
    rough: bool,
    first_order: bool,
    controlled: bool = False,
) -> tuple[Array, Array]:
    """The limit as the spacing goes to 0, and its error, from the last four levels.

    A point is extrapolated only if successive extrapolations agree far better than the levels themselves,
    which is to say that the observed order is the assumed one. Its error is then the last change between
    extrapolations, or what the change before predicts if that is more. Any other point keeps the finest value,
    with the error that its observed order implies.

    Parameters
    ----------
    barred
        The points that must not be extrapolated.
    rough
        Whether a free boundary or a switching control leaves an irregular error of second order.
    first_order
        Whether an error of first order may be extrapolated too.
    controlled
        Whether what is rough is a control alone, so that extrapolations that keep moving one way will go on doing so.
    """
    changes = [after - before for before, after in zip(values, values[1:])]
    ratios = [after / before for before, after in zip(multiples, multiples[1:])]
    sizes = [np.abs(change) for change in changes]
    order = _held_order(sizes[0], sizes[2])
    tails = [size / (ratio**order - 1) for size, ratio in zip(sizes[1:], ratios[1:])]
    value, error = values[-1], SAFETY * np.maximum(tails[1], tails[0] * 2.0 ** (-0.5 * order))
    for power in (2, 1) if first_order else (2,):
        corrections = [change / (ratio**power - 1) for change, ratio in zip(changes, ratios)]
        limits = [level + correction for level, correction in zip(values[1:], corrections)]
        last, before, correction = (
            np.abs(limits[2] - limits[1]),
            np.abs(limits[1] - limits[0]),
            np.abs(corrections[2]),
        )
        # Extrapolations that turn have met a slower term, which may be of first order. A control often leaves one.
        # Otherwise it is suspected only if they were far apart. A free boundary makes them turn for no such reason.
        turned = (power == 2) & ((limits[2] - limits[1]) * (limits[1] - limits[0]) < 0)
        turned &= controlled if rough else before > _UNSETTLED * correction
        slower = turned * (last + (_REMEMBERED_ROUGH if rough else REMEMBERED) * before) / (ratios[2] - 1)
        if power == 2:
            # Where errors of opposite signs cancel, the levels agree better than they deserve to. If the solution
            # should be smooth, what spoils the extrapolation may be of first order.
            error = np.maximum(error, correction + last / (1.0 if rough else ratios[2] - 1))
            error = np.maximum(error, rough * slower)
        # If the extrapolations' changes shrink by q a level, q/(1 − q) of the last one is still to come.
        q = np.fmin(last / before, _SLOWEST)
        if power == 2 and not rough:
            bound = np.maximum(last * np.maximum(SAFETY, WIDE_SAFETY * q / (1 - q)), REMEMBERED * before)
        else:
            steady = (limits[2] - limits[1]) * (limits[1] - limits[0]) > 0 if controlled else False
            bound = WIDE_SAFETY * np.maximum(
                last * np.maximum(steady * q / (1 - q), 1), _REMEMBERED_ROUGH * before
            )
        bound = np.maximum(bound, slower)
        supported = (last <= _AGREEMENT[power] * correction) & (bound < error) & ~barred
        value, error = np.where(supported, limits[2], value), np.where(supported, bound, error)
    return value, error


def emerging(values: Sequence[Array], noise: Array, variation: float) -> Array:
    """What may be still to come, if the last four levels' changes go one way and grow.

    That is a layer much thinner than a cell. With a width δ and a slope s it moves u by δs, of which a level shows
    only δ²s/h. So the whole is the geometric mean of what is seen and the `variation` of u across a cell.
    """
    first, second, third = np.diff(values[-4:], axis=0)
    growing = (third / first > _GROWING) & (second / first > _GROWING / 2) & (np.abs(first) > noise)
    return growing * np.sqrt(np.abs(third) * variation)


def creep(limits: Sequence[Array], value: Array) -> Array:
    """How far a `value` has still to go, if it is the last of four second-order `limits` that keep moving one way.

    That is a small error of first order beneath a large one of second. Consecutive levels have unequal ratios, which
    hides it, so changes are compared two levels apart. And a last change that is smaller than those before it
    predict may be a turn, so the predicted one counts.
    """
    first, before, last = np.diff(limits, axis=0)
    steady = (first * before > 0) & (before * last > 0) & (np.abs(value - limits[-1]) < 0.1 * np.abs(last))
    q = np.fmin(last / first, 0.5)
    expected = np.abs(before) * np.fmin(before / first, _SLOWEST)
    return np.where(steady, np.maximum(np.abs(before + last) * q / (1 - q), expected), 0.0)


def limits_of(multiples: Sequence[float], values: Sequence[Array], powers: tuple[int, ...]) -> list[Array]:
    """The limits of consecutive levels, if their error is a sum of these powers of the spacing.

    A power that is repeated stands for that power times the logarithm.
    """
    count = len(powers) + 1
    return [
        np.tensordot(_eliminating(tuple(multiples[k : k + count]), powers), values[k : k + count], 1)
        for k in range(len(values) - len(powers))
    ]


@functools.lru_cache(256)
def _eliminating(multiples: tuple[float, ...], powers: tuple[int, ...]) -> Array:
    spacings = multiples[-1] / np.array(multiples)
    terms = [spacings**power * np.log(spacings) ** powers[:k].count(power) for k, power in enumerate(powers)]
    return np.linalg.inv(np.column_stack([np.ones(spacings.size), *terms]))[0]


def extrapolate_twice(
    multiples: Sequence[float],
    values: Sequence[Array],
    found: tuple[Array, Array],
    barred: Array,
    series: Iterable[tuple[int, int]],
) -> tuple[Array, Array]:
    """What `extrapolate` has `found`, improved from five levels by removing the error's next term too.

    As there, a point is extrapolated only if three such limits agree far better than what they correct.
    """
    value, error = found
    for powers in series:
        limits, once = (
            limits_of(multiples, values, powers),
            limits_of(multiples[-2:], values[-2:], powers[:1]),
        )
        last, correction = np.abs(limits[2] - limits[1]), np.abs(limits[2] - once[0])
        bound = np.maximum(_still_to_come(limits), _LOGARITHM * (powers == LOGARITHMIC) * correction)
        supported = (last <= _AGREEMENT[2] * correction) & (bound < error) & ~barred
        value, error = np.where(supported, limits[2], value), np.where(supported, bound, error)
    return value, error


def extrapolate_fractional(
    multiples: Sequence[float], values: Sequence[Array], found: tuple[Array, Array], barred: Array
) -> tuple[Array, Array]:
    """The same for an error of some lower order, as a singular corner or end leaves, if five levels show it steadily.

    Each three levels give an order and a limit, as in Aitken's process.
    """
    orders, limits = [], []
    for k in range(3):
        (a, b, c), (coarse, middle, fine) = multiples[k : k + 3], values[k : k + 3]
        shrinking = (b**-_FRACTIONAL - c**-_FRACTIONAL) / (a**-_FRACTIONAL - b**-_FRACTIONAL)
        orders.append(np.interp((fine - middle) / (middle - coarse), shrinking, _FRACTIONAL, np.nan, np.nan))
        limits.append(fine + (fine - middle) / ((c / b) ** orders[-1] - 1))
    bound = np.maximum(_still_to_come(limits), WIDE_SAFETY * _FITTED * np.abs(limits[2] - values[-1]))
    supported = (np.abs(orders[2] - orders[1]) < _STEADY) & (bound < found[1]) & ~barred
    return np.where(supported, limits[2], found[0]), np.where(supported, bound, found[1])


def _still_to_come(limits: Sequence[Array]) -> Array:
    """A bound on the error in the last of three limits."""
    last, before = np.abs(limits[2] - limits[1]), np.abs(limits[1] - limits[0])
    q = np.fmin(last / before, _SLOWEST)
    return WIDE_SAFETY * np.maximum(last * np.maximum(q / (1 - q), 1), _REMEMBERED_ROUGH * before)


def at_observed_order(multiples: Sequence[float], values: Sequence[Array]) -> Array:
    """The limit of the last four levels, if they go on converging as they have."""
    last = values[3] - values[2]
    order = _held_order(np.abs(values[1] - values[0]), np.abs(last))
    return values[3] + last / ((multiples[3] / multiples[2]) ** order - 1)


def _held_order(first: Array, third: Array) -> Array:
    """From the sizes of two changes. Two levels apart the spacing has halved, so their ratio is 2 to the order."""
    return np.fmin(np.fmax(np.log2(first / third), _ORDERS[0]), _ORDERS[1])


def extrapolate_high_order(ratio: float, values: Sequence[Array], order: int) -> tuple[Array, Array]:
    """The same from three or four levels of high order, whose cells shrink by a constant ratio.

    The error is the finest level's, as the sum of the changes still to come. They are taken to shrink as the last did,
    but at no more than second order, and to start from no less than the change before predicts at fourth: an error
    that passes through zero lets two levels agree by luck.

    Where every observed order is within one of the assumed order, the value is extrapolated, and the changes are taken
    to shrink at third order. With four levels the error is then that of the extrapolations, if it is less.
    """
    changes = [after - level for level, after in zip(values, values[1:])]
    shrunk, fastest = [after / change for change, after in zip(changes, changes[1:])], ratio**-order
    regular = np.logical_and.reduce([(fastest / ratio < own) & (own < fastest * ratio) for own in shrunk])
    q, last = np.fmax(np.fmin(np.abs(shrunk[-1]), 1 / ratio), ratio**-2), np.abs(changes[-1])
    error = np.where(
        regular, last / (ratio**3 - 1), np.maximum(last, np.abs(changes[-2]) / ratio**4) * q / (1 - q)
    )
    correction = fastest / (1 - fastest)
    if len(changes) > 2:
        before, moved = (np.abs(b + correction * (b - a)) for a, b in zip(changes, changes[1:]))
        error = np.where(
            regular, np.minimum(error, np.maximum(moved, fastest * before) / (ratio**2 - 1)), error
        )
    return values[-1] + regular * correction * changes[-1], WIDE_SAFETY * error


def observed_order(values: Sequence[Array], multiples: Sequence[float]) -> float | None:
    """From the largest first and last changes; None if they are lost in rounding."""
    first, last = np.abs(values[1] - values[0]).max(), np.abs(values[-1] - values[-2]).max()
    clear = min(first, last) > 1e-13 * np.abs(values[-1]).max()
    return math.log(first / last, multiples[-2] / multiples[0]) if clear else None
