"""The lines along which data and coefficients are scanned for features."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..operators.controls import each, extremes
from ..operators.event_chain import Function
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from . import constants as C
from .envelope import Envelope
from .sampling import sample, scattered

#: A drift or a correlation has no features worth finding if it is under this share of its natural unit.
_NEGLIGIBLE = 1e-8


def lines_through(
    envelopes: Sequence[Envelope], equation: Equation, count: int, anchors: Sequence[Sequence[float]] = ()
) -> dict[str, Any]:
    """Scattered values of the axes, time and the controls: each is one line along which to sample.

    If each axis's `anchors` are given, some lines run between them, however close they are.
    """
    lines = {"t": scattered(count, 3) * (0.0 if equation.stationary else equation.horizon)}
    for axis, (name, envelope) in enumerate(zip(equation.axes, envelopes)):
        spread = C.LINE_SPREAD * envelope.deviations[0]
        lo = max(envelope.paths[0][0] - spread, envelope.truncation[0])
        hi = min(envelope.paths[1][1] + spread, envelope.truncation[1])
        lines[name] = envelope.coordinate.back(
            lo + (hi - lo) * scattered(count, axis if axis < 3 else axis + 4)
        )
    for name, own in zip(equation.axes, anchors):
        between = [(a + b) / 2 for a, b in itertools.pairwise(sorted(own))][: count // 2]
        lines[name][: len(between)] = between
    if equation.sets:
        lines |= each(
            lambda values: values[(scattered(count, 4) * values.size).astype(int)], extremes(equation.sets)
        )
    return lines


def times_between(breaks: Sequence[float], horizon: float) -> dict[str, Array]:
    """Times for the usual lines, such that each of a few segments has two. What is on in one alone is then seen."""
    if not 0 < len(breaks) < C.LINES // 2:
        return {}
    edges, segment = np.array([0.0, *sorted(breaks), horizon]), np.arange(C.LINES) % (len(breaks) + 1)
    return {"t": edges[segment] + np.diff(edges)[segment] * scattered(C.LINES, 3)}


def with_windows(lines: Arguments, coefficient: Coefficient, equation: Equation) -> Arguments:
    """With two more lines between any two numbers that a coefficient mentions, in case it is on only there."""
    for along, (lo, hi) in zip(equation.axes, equation.domain):
        if along in coefficient.names and not coefficient.seamless:
            usual, numbers = lines[along][: C.LINES], coefficient.mentions
            room = 0.25 * np.ptp(usual)
            edges = max(usual.min() - room, lo), min(usual.max() + room, hi)
            if 0 < (inside := numbers[(edges[0] < numbers) & (numbers < edges[1])]).size <= C.LINES:
                marks, count = np.array([edges[0], *inside, edges[1]]), len(lines["t"])
                more = (marks[:-1] + np.outer([0.4, 0.7], np.diff(marks))).ravel()
                lines = each(functools.partial(np.resize, new_shape=count + more.size), lines)
                lines[along][count:] = more
    return lines


@functools.lru_cache(8)
def even_shares(samples: int) -> Array:
    # The irregular offsets keep round numbers from falling exactly on, or midway between, the samples.
    return 1.3e-7 + 0.9999996 * np.linspace(0.0, 1.0, samples)


def scannable(coefficient: Coefficient, equation: Equation, equations: Equations) -> Function:
    """A coefficient to scan. Where its terms cancel, as Itô's may, their rounding would pass for features."""
    function = functools.partial(sample, coefficient, equation, equations)
    if coefficient.algebraic or not (unit := _unit_of(coefficient, equation, equations)):
        return function

    def cleared(point: Arguments) -> Any:
        values = function(point)
        return (
            0 * values
            if np.ndim(values) and not (np.abs(values) > _NEGLIGIBLE * unit(point)).any()
            else values
        )

    return cleared


def _unit_of(coefficient: Coefficient, equation: Equation, equations: Equations) -> Function | None:
    """For a drift, that which covers a deviation over the horizon or a lifetime; and 1 for a correlation."""
    if coefficient in equation.correlation.values():
        return lambda point: 1.0
    noise = next(
        (equation.volatility.get(a) for a, own in equation.drift.items() if own is coefficient), None
    )
    read = [noise, *[equation.discount] * equation.stationary]
    if not equation.horizon or not all([own and set(own.names) <= set(coefficient.names) for own in read]):
        return None
    size = lambda given, point: np.abs(sample(given, equation, equations, point))
    rate = lambda point: size(equation.discount, point) if equation.stationary else 1 / equation.horizon
    return lambda point: size(noise, point) * np.sqrt(rate(point))


def line_count(names: Sequence[str], along: str, lines: int = 0) -> int:
    return 1 if set(names) == {along} else lines or C.LINES


def along_lines(
    function: Function, names: Sequence[str], along: str, lines: Arguments
) -> Callable[[Array, Array], Any]:
    """A function of points along one variable, and of which line each row of them lies on."""
    # An unknown that is named stands at its terminal value, which may read every axis.
    wanted = lines if set(names) - set(lines) else [*names, "t"]
    others = {name: value for name, value in lines.items() if name != along and name in wanted}
    return lambda x, which: function({**each(lambda values: values[which, np.newaxis], others), along: x})
