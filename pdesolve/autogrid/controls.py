"""How each control enters the equation, found by sampling, and so how it can be optimised."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..errors import ProblemError
from ..grids.axis import Stretching
from ..operators.controls import ControlSearch
from ..operators.terms import terms_of
from ..spec.controls import Ball, ControlSet, Interval
from ..spec.equation import Equation
from ..spec.rules import Decision
from .sampling import scattered

_SAMPLES = 192
_MOST_CANDIDATES = 20_000


def search_for(equation: Equation, stretchings: Sequence[Stretching]) -> ControlSearch:
    """Sort the controls by whether the terms are affine or quadratic in each, all over the grid."""
    point: dict[str, Any] = {
        name: 0.5 + scattered(_SAMPLES, 6 + index) for index, name in enumerate(equation.fields)
    }
    for axis, (name, stretching) in enumerate(zip(equation.axes, stretchings)):
        lo, hi = stretching.coordinate.forward(np.array(stretching.ends))
        point[name] = stretching.coordinate.back(lo + (hi - lo) * scattered(_SAMPLES, axis))
    point["t"] = scattered(_SAMPLES, 3) * (0.0 if equation.stationary else equation.horizon)
    point |= {name: _draw(given, 4 + 3 * index) for index, (name, given) in enumerate(equation.sets.items())}

    return _search(equation, point, equation.players)


def _terms(equation: Equation, point: Arguments, naming: Collection[str]) -> Array:
    found = terms_of(equation, point, naming=naming)
    return np.array([np.broadcast_to(term, _SAMPLES) for term in found.values()]).reshape(-1, _SAMPLES)


def _search(equation: Equation, point: Arguments, players: Sequence[Decision]) -> ControlSearch:
    (player, *others), terms = players, lambda name, value: _terms(equation, {**point, name: value}, (name,))
    finite: dict[str, tuple[float, ...]] = {}
    search = ControlSearch([], {}, {}, {})
    if others:
        ours = {name: _draw(given, 11) for name, given in player.sets.items()}
        theirs = {name: _draw(given, 10) for other in others for name, given in other.sets.items()}
        search = replace(
            search,
            reply=_search(equation, point, others),
            reply_sense=player.sense * others[0].sense,
            separable=_is_additive(equation, point, ours, theirs),
        )
    coupled = bool(others) and not search.separable
    linear_quadratic = coupled and _is_linear_quadratic(equation, point, others)
    for name, given in player.sets.items():
        if linear_quadratic and isinstance(given, Interval):
            search.quadratic[name] = given
        elif coupled and not isinstance(given, tuple):
            search.general[name] = (
                given  # After the reply, the Hamiltonian has none of its terms' simple forms.
            )
        elif isinstance(given, Ball):
            a, b = point[name], _draw(given, 11)
            mixed = terms(name, tuple(0.3 * x + 0.7 * y for x, y in zip(a, b)))
            if _cancels(-mixed, 0.3 * terms(name, a), 0.7 * terms(name, b)):
                search.affine[name] = given
            else:
                search.general[name] = given
        elif not isinstance(given, Interval):
            finite[name] = given
        elif math.isfinite(given.hi - given.lo) and _on_segment(
            *(terms(name, x) for x in (np.float64(given.lo), np.float64(given.hi), point[name]))
        ):
            finite[name] = tuple(dict.fromkeys((given.lo, given.hi)))
        else:
            a, b = point[name], _draw(given, 11)
            if _is_quadratic(lambda share: terms(name, a + (b - a) * share)):  # noqa: B023
                search.quadratic[name] = given
            else:
                search.general[name] = given
    if math.prod(map(len, finite.values())) > _MOST_CANDIDATES:
        raise ProblemError(
            f"The finite control sets have over {_MOST_CANDIDATES} combinations; use an Interval."
        )
    search.candidates.extend(dict(zip(finite, values)) for values in itertools.product(*finite.values()))
    searched = {**search.quadratic, **search.general}
    moved = [{name: _draw(given, 11)} for name, given in searched.items() if isinstance(given, Interval)]
    entangled = [
        name
        for ours, theirs in itertools.combinations(moved, 2)
        if coupled or not _is_additive(equation, point, ours, theirs)
        for name in ours
    ]
    return replace(search, entangled=tuple(dict.fromkeys(entangled)))


def _is_additive(equation: Equation, point: Arguments, ours: Arguments, theirs: Arguments) -> bool:
    """Whether moving some controls to `ours` changes the terms alike, whether or not others move to `theirs`."""
    corners: Any = ((1, {}), (-1, ours), (-1, theirs), (1, {**ours, **theirs}))
    return _cancels(*[sign * _terms(equation, {**point, **own}, ours) for sign, own in corners])


def _is_linear_quadratic(equation: Equation, point: Arguments, others: Sequence[Decision]) -> bool:
    """Whether the terms are quadratic in all controls together, and the reply is free, so that its value is too."""
    replies = [given for other in others for given in other.sets.values()]
    if not all(isinstance(given, Interval) for given in equation.sets.values()):
        return False
    if any(given != Interval(-math.inf, math.inf) for given in replies) or len(replies) > 1:
        return False
    ends = {name: _draw(given, 11 + index) for index, (name, given) in enumerate(equation.sets.items())}
    along = lambda share: {name: point[name] + share * (end - point[name]) for name, end in ends.items()}
    return _is_quadratic(lambda share: _terms(equation, {**point, **along(share)}, equation.sets))


def _is_quadratic(terms: Callable[[float], Array]) -> bool:
    """Whether the third difference vanishes, of terms at each share of the way along a segment."""
    return _cancels(*[weight * terms(k / 3) for k, weight in enumerate((1, -3, 3, -1))])


def _draw(given: ControlSet, stream: int) -> Any:
    share = scattered(_SAMPLES, stream)
    if isinstance(given, Ball):
        parts = np.array([2 * scattered(_SAMPLES, stream + part) - 1 for part in range(given.dim)])
        return tuple(given.radius * parts / np.maximum(np.linalg.norm(parts, axis=0), 1.0))
    if not isinstance(given, Interval):
        return np.array(given)[(share * len(given)).astype(int)]
    if math.isfinite(given.hi - given.lo):
        return given.lo + (given.hi - given.lo) * share
    size = 10.0 ** (8 * share - 4)
    if math.isfinite(given.lo) or math.isfinite(given.hi):
        return given.lo + size if math.isfinite(given.lo) else given.hi - size
    return np.where(np.arange(_SAMPLES) % 2, size, -size)


def _cancels(*parts: Array) -> bool:
    return bool(np.all(np.abs(sum(parts)) <= 1e-11 * sum(map(np.abs, parts))))


def _on_segment(lo: Array, hi: Array, inside: Array) -> bool:
    """Whether the terms at a point inside the interval are always one mix of those at its two ends."""
    if not lo.size:
        return True
    size = np.abs(lo) + np.abs(hi) + np.abs(inside) + 1e-300
    span, offset = (hi - lo) / size, (inside - lo) / size
    share = np.clip((span * offset).sum(axis=0) / ((span * span).sum(axis=0) + 1e-300), 0.0, 1.0)
    return bool(np.all(np.abs(offset - share * span) <= 1e-11))
