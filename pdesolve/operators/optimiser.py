"""The best control at every node, for controls that cannot be tabulated, and for reporting the policy."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Arguments, Array
from ..errors import ProblemError
from ..spec.controls import Ball, Interval
from ..spec.equation import Equation
from .controls import Controls, ControlSearch, along_line, each, nudge

#: What is to be maximised. Controls may have one more leading axis than the grid, to try several at once.
Objective = Callable[[Controls], Array]

#: An unbounded interval is scanned at these distances from its end. A bounded one is scanned evenly, and at these
#: shares of its length from each end, where a utility is steep.
_MAGNITUDES = 10.0 ** np.arange(-16.0, 17.0)
_EVEN_SCAN, _EDGE_SCAN = 17, 10.0 ** np.arange(-10.0, -1.0)
#: The bracket around the last optimum, relative to it; and the most that a round may shrink a bracket by.
_NARROWEST = 0.02
#: A parabola is trusted if it predicts its own top to this share of its curvature.
_TRUSTED = 0.02
#: How many steps a bracket extends when the optimum is at its edge.
_EXPANSION = 6.0
#: A control escapes if that gains this many times the precision. From 0, which has no scale, these multiples are tried.
_ESCAPES, _WORTH_ESCAPING = 10.0 ** np.arange(0.0, 33.0, 2.0), 1e3
#: A line search goes on to this share of the precision, since a policy is only as exact as the root of its gain.
_EXACTER = 1e-3
#: With no volatility, u would learn of the data one node at a time. So a control of it starts from the first of these;
#: or from the second, where only a discount bounds the value, and a policy that outgrew it would have none.
_STIRRING = 1.0, 0.1
_ROUNDS = 60
_AROUND = np.arange(5.0)


def first_guess(
    equation: Equation,
    guesses: Mapping[str, Callable[[Arguments], Any]],
    point: Arguments,
    shape: tuple[int, ...],
) -> Controls:
    """A moderate control everywhere."""
    controls: Controls = {}
    for name, given in equation.sets.items():
        if isinstance(given, Ball):
            controls[name] = tuple(np.zeros((given.dim, *shape)))
        elif isinstance(given, Interval):
            value = guesses[name](point) if name in guesses else 0.5 * (given.lo + given.hi)
            if name in guesses and not np.any(value) and any(name in own.names for own in equation.diffusion):
                value = min(given.hi, _STIRRING[equation.stationary and equation.discount.constant != 0])
            controls[name] = np.full(shape, value)
        else:
            controls[name] = np.full(shape, given[0])
    return controls


def chosen(where: Array, first: Controls, second: Controls) -> Controls:
    """`first` where the condition holds, and `second` elsewhere."""
    return {
        name: tuple(np.where(where, a, b) for a, b in zip(first[name], other))
        if isinstance(other, tuple)
        else np.where(where, first[name], other)
        for name, other in second.items()
    }


def from_closed_form(equation: Equation, arguments: Arguments, current: Controls) -> tuple[Controls, Array]:
    """The user's optimiser, held inside the sets, and where it is not finite; there `current` stays."""
    assert equation.best
    try:
        found = equation.best.call(
            equation.best.listed({name: np.array(arguments[name]) for name in equation.best.names})
        )
    except Exception as error:
        raise ProblemError(
            f"best must work on NumPy arrays, but raised {type(error).__name__}: {error}"
        ) from error
    if len(current) == 1 and not isinstance(found, Mapping):
        found = (found,)
    if isinstance(found, (tuple, list)) and len(found) == len(current):
        found = dict(zip(current, found))
    if not isinstance(found, Mapping) or set(found) != set(current):
        raise ProblemError(f"best must return a dict with the controls {', '.join(current)}.")
    controls: Controls = {}
    lost: Any = False
    found = {**found, **{name: own.own(found[name], arguments) for name, own in equation.moving.items()}}
    for name, given in equation.sets.items():
        if isinstance(given, Ball):
            if not hasattr(found[name], "__len__") or len(found[name]) != given.dim:
                raise ProblemError(f'best must return {given.dim} components for the Ball "{name}".')
            length = np.sqrt(sum(np.square(part) for part in found[name]))
            controls[name] = tuple(
                part * np.where(length > given.radius, given.radius / length, 1.0) for part in found[name]
            )
            lost = lost | ~np.isfinite(length)
        else:
            lo, hi = (given.lo, given.hi) if isinstance(given, Interval) else (min(given), max(given))
            controls[name] = np.clip(found[name], lo, hi)
            lost = lost | ~np.isfinite(controls[name])
    return chosen(lost, current, controls), np.asarray(lost)


def optimise(
    objective: Objective, search: ControlSearch, current: Controls, precision: Array, scan: bool = True
) -> tuple[Controls, Array]:
    """The best controls, and where there is no best: there a control is moved a long way toward its infinite end.

    In a game, each choice of the first player is judged after the others' best reply. Without a `scan`, `current` is
    taken to lie on the highest hump.
    """
    if (inner := search.reply) is None:
        return _take_turns(objective, search, current, precision, scan)

    def signed(controls: Controls) -> Array:
        value = search.reply_sense * objective(controls)
        return np.where(np.isfinite(value), value, -np.inf)

    def reply(controls: Controls) -> tuple[Controls, Array]:
        parts = [part for x in controls.values() for part in (x if isinstance(x, tuple) else (x,))]
        shape = np.broadcast_shapes(precision.shape, *map(np.shape, parts))
        spread = lambda values: np.broadcast_to(values, shape)
        return optimise(signed, inner, each(spread, controls), spread(precision))

    judged = objective if search.separable else lambda controls: objective(reply(controls)[0])
    first, lost = _take_turns(judged, search, current, precision, scan)
    best, also = reply(first)
    return best, lost | also


def _take_turns(
    objective: Objective, search: ControlSearch, current: Controls, precision: Array, scan: bool = True
) -> tuple[Controls, Array]:
    """For each finite candidate, the other controls take turns until none can gain more than `precision`."""
    best, highest, unbounded = current, np.full(precision.shape, -np.inf), np.zeros(precision.shape, bool)
    line = functools.partial(_line_search, precision=precision, scan=scan or len(search.candidates) > 1)
    moves: list[tuple[str, Any, Any]] = [
        (name, _along_gradient, ball) for name, ball in search.affine.items()
    ]
    moves += [(name, _vertex, given) for name, given in search.quadratic.items()]
    moves += [
        (name, _polar if isinstance(given, Ball) else line, given) for name, given in search.general.items()
    ]
    # A kink may hold the other controls on one side only.
    moves += [
        (name, _together, sign) for name in search.entangled for sign in (1, -1)[: 1 + bool(search.general)]
    ]
    for candidate in search.candidates:
        controls = current | {name: np.float64(value) for name, value in candidate.items()}
        value, escapes, content = objective(controls), dict[str, Any](), 0
        for name, move, given in moves * _ROUNDS:
            tick()
            alone = lambda x, name=name, others=controls: objective({**others, name: x})
            settled = name in escapes and not np.any(escapes[name])
            if move is _together:
                if not any(map(np.any, escapes.values())):
                    controls = _together(objective, search, name, given, controls, precision)
            else:
                again: Any = {"scan": False} if settled and move is line else {}
                controls[name], outward = move(alone, given, controls[name], **again)
                if settled or name not in escapes:
                    controls[name], escapes[name] = _escaped(alone, controls[name], outward, precision)
            value, before = objective(controls), value
            content = 1 if (value - before > precision).any() else content + 1
            if content == len(moves):
                break
        lost = np.logical_or.reduce(np.broadcast_arrays(False, *escapes.values()))
        wins = value > highest
        best, highest, unbounded = (
            chosen(wins, controls, best),
            np.where(wins, value, highest),
            np.where(wins, lost, unbounded),
        )
    return best, unbounded


def _together(
    objective: Objective, search: ControlSearch, name: str, sign: float, controls: Controls, precision: Array
) -> Controls:
    """Nudge one control, let the others respond, and search along the line through both points (Powell, 1964).

    That line follows a ridge, on which no control can gain much alone; and none at all if the ridge is a kink.
    """
    sets = {own: x for own, x in {**search.quadratic, **search.general}.items() if isinstance(x, Interval)}
    line = functools.partial(_line_search, precision=precision, scan=False)
    given, start = sets.pop(name), controls[name]
    nudged = controls | {name: start + nudge(given, start, sign)}
    for other, own in sets.items():
        alone = lambda x, other=other: objective({**nudged, other: x})
        nudged[other] = (_vertex if other in search.quadratic else line)(alone, own, nudged[other])[0]
    slid = lambda x: controls | along_line(sets, name, controls, nudged, x)
    found = slid((line if search.general else _vertex)(lambda x: objective(slid(x)), given, start)[0])
    return chosen(objective(found) > objective(controls), found, controls)


def _escaped(
    function: Callable[[Any], Array], current: Any, outward: Any, precision: Array
) -> tuple[Any, Any]:
    """Go `outward` tenfold, where that gains much. The supremum may be infinite for this guess of u alone."""
    if not np.any(outward):
        return current, False
    reach, stay = outward * (10 * np.abs(current) + 1e-3 * np.abs(current).max() + 1e-8), function(current)
    for multiple in _ESCAPES:
        gain = function(tried := current + multiple * reach) - stay
        if (found := (gain > _WORTH_ESCAPING * precision) & np.isfinite(gain)).any():
            return np.where(found, tried, current), found
        if current.any():
            break
    return current, False


def _along_gradient(function: Callable[[Any], Array], ball: Ball, current: Any) -> tuple[Any, Any]:
    basis = np.eye(ball.dim) * ball.radius
    slopes = [function(tuple(axis)) - function(tuple(-axis)) for axis in basis]
    length = np.sqrt(sum(slope * slope for slope in slopes))
    return tuple(np.where(length > 0, ball.radius * slope / length, 0.0) for slope in slopes), False


def _vertex(function: Callable[[Any], Array], given: Interval, current: Array) -> tuple[Array, Any]:
    """The optimum of a quadratic, from three values; and the sign of the infinite end, where that is better."""
    bounded = math.isfinite(given.hi - given.lo)
    step = (
        np.full(current.shape, 0.5 * (given.hi - given.lo)) if bounded else np.maximum(np.abs(current), 1.0)
    )
    centre = np.clip(current, given.lo + step, given.hi - step)
    below, middle, above = function(np.array([centre - step, centre, centre + step]))
    slope, bend = 0.5 * (above - below), above - 2 * middle + below
    noise = 1e-13 * (np.abs(below) + np.abs(middle) + np.abs(above))
    end = np.where(slope > 0, given.hi, given.lo)
    if not bounded:
        end = np.where((bend > noise) & np.isfinite(end), given.hi if math.isinf(given.hi) else given.lo, end)
    best = np.where(bend < -noise, np.clip(centre - step * slope / bend, given.lo, given.hi), end)
    flat = (np.abs(slope) <= noise) & (np.abs(bend) <= noise)
    return np.where(np.isfinite(best) & ~flat, best, current), np.sign(best) * (np.isinf(best) & ~flat)


def _scanned(
    function: Callable[[Any], Array], given: Interval, current: Array, stay: Array
) -> tuple[Array, ...]:
    """The best point of the whole interval, its value, a bracket around it, and the sign of any better infinite end."""
    lo, hi = given.lo, given.hi
    if math.isfinite(hi - lo):
        edge = (hi - lo) * _EDGE_SCAN
        scan = np.concatenate([lo + edge, np.linspace(lo, hi, _EVEN_SCAN), hi - edge])
    else:
        origin = lo if math.isfinite(lo) else hi if math.isfinite(hi) else 0.0
        scan = np.concatenate([origin - _MAGNITUDES, [origin], origin + _MAGNITUDES])
    scan = np.unique(scan.clip(lo, hi))
    values = function(scan.reshape((-1,) + (1,) * current.ndim))
    index, top = values.argmax(axis=0), values.max(axis=0)
    outward = np.zeros(current.shape)
    for side, end in ((0, lo), (-1, hi)):
        if math.isinf(end):
            overflows = np.isposinf(top) & ((scan[index] - current) * end > 0)
            outward = np.where(((values[side] >= top) | overflows) & (top > stay), np.sign(end), outward)
    # Where the scan finds nothing better, the last optimum is close, and a narrow bracket around it saves rounds.
    warm = (stay >= top) & (current != 0)
    best, top = np.where(warm, current, scan[index]), np.maximum(stay, top)
    near = _NARROWEST * np.abs(current)
    left = np.where(warm, np.maximum(current - near, lo), scan[np.maximum(index - 1, 0)])
    right = np.where(warm, np.minimum(current + near, hi), scan[np.minimum(index + 1, scan.size - 1)])
    return best, top, left, right, outward


def _line_search(
    function: Callable[[Any], Array], given: Interval, current: Array, precision: Any = 0.0, scan: bool = True
) -> tuple[Array, Any]:
    """Scan the whole interval, or start from `current`; then close in on the best point with parabolas."""
    lo, hi, stay, column = given.lo, given.hi, function(current), (-1,) + (1,) * current.ndim
    if scan or not current.any():
        best, top, left, right, outward = _scanned(function, given, current, stay)
    else:
        near = _NARROWEST * np.where(current == 0, np.abs(current).mean(), np.abs(current))
        best, top, outward = current, stay, np.zeros(current.shape)
        left, right = np.maximum(current - near, lo), np.minimum(current + near, hi)
    escaped = outward != 0
    nodes = np.arange(current.size).reshape(current.shape)
    for _ in range(_ROUNDS):
        tick()
        step = 0.25 * (right - left)
        values = function(left + step * _AROUND.reshape(column))
        index = np.where(values[2] >= values.max(axis=0), 2, values.argmax(axis=0))  # On a plateau, stay.
        inner = index.clip(1, 3)
        below, middle, above, height = (
            values.take(row * nodes.size + nodes) for row in (inner - 1, inner, inner + 1, index)
        )
        bend, found = above - 2 * middle + below, np.where(index == 4, right, left + step * index)
        vertex = np.where((bend < 0) & (bend > -np.inf), inner - 0.5 * (above - below) / bend, index)
        fitted = np.minimum(left + step * vertex.clip(0, 4), right)
        reached = function(fitted)
        # A parabola that predicts its own top can be trusted with a much narrower bracket.
        error = np.abs((reached - middle + 0.125 * (above - below) ** 2 / bend) / bend)
        trusted = (reached >= height) & (error < _TRUSTED)
        centre, height = np.where(reached >= height, fitted, found), np.maximum(reached, height)
        best, top = np.where(height >= top, centre, best), np.maximum(top, height)
        outside = ((centre == left) & (left > lo)) | ((centre == right) & (right < hi))
        span = step * np.where(
            outside, _EXPANSION, np.where(trusted, np.maximum(3 * np.sqrt(error), _NARROWEST), 1.0)
        )
        left, right = np.maximum(centre - span, lo), np.minimum(centre + span, hi)
        enough = np.maximum(1e-11 * np.abs(height), _EXACTER * precision)
        rough = (np.abs(bend) * np.where(trusted, error, 1.0) > enough) | (bend == -np.inf)
        climbing = outside & (np.abs(above - below) > 1e-12 * np.abs(height))
        if not ((rough & (centre > lo) & (centre < hi) | climbing) & ~escaped).any():
            break
    return np.where(escaped | (stay >= top), current, best), outward


def _polar(function: Callable[[Any], Array], ball: Ball, current: Any) -> tuple[Any, Any]:
    """Search along each coordinate's chord, which finds an inner optimum, and around the sphere."""
    parts = tuple(np.broadcast_arrays(*current))
    for _ in range(_ROUNDS):
        before = function(parts)
        for a in range(ball.dim):
            parts = _slide(function, parts, a, ball.radius)
            for b in range(a):
                parts = _turn(function, parts, a, b)
        if not (function(parts) - before > 1e-10 * np.abs(before)).any():
            break
    return parts, False


def _slide(function: Callable[[Any], Array], parts: Any, a: int, radius: float) -> Any:
    half = np.sqrt(np.maximum(radius**2 - sum(x * x for b, x in enumerate(parts) if b != a), 0.0))
    moved = lambda share: (*parts[:a], share * half, *parts[a + 1 :])
    start = np.where(half > 0, parts[a] / half, 0.0).clip(-1.0, 1.0)
    return moved(_line_search(lambda share: function(moved(share)), Interval(-1, 1), start)[0])


def _turn(function: Callable[[Any], Array], parts: Any, a: int, b: int) -> Any:
    length = np.hypot(parts[a], parts[b])
    moved = lambda angle: (
        *parts[:b],
        length * np.sin(angle),
        *parts[b + 1 : a],
        length * np.cos(angle),
        *parts[a + 1 :],
    )
    start = np.arctan2(parts[b], parts[a])
    return moved(_line_search(lambda angle: function(moved(angle)), Interval(-4, 4), start)[0])
