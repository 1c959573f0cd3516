"""The controls, sorted by how each can be optimised."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Arguments
from ..spec.controls import Ball, ControlSet, Interval

#: By name, a control's values on the grid; a tuple of components for a ball.
Controls = dict[str, Any]

#: More corners than this cost more to tabulate than to search.
_MOST_CORNERS = 64
#: A small move, as a share of a control's size.
_NUDGE = 1e-2


@dataclass(frozen=True)
class ControlSearch:
    """How the maximum over an equation's controls is found."""

    #: Every combination of the finite controls. An interval whose optimum is always at an end counts as finite.
    candidates: list[dict[str, float]]
    #: Balls that enter affinely, intervals that enter at most quadratically, and the rest.
    affine: dict[str, Ball]
    quadratic: dict[str, Interval]
    general: dict[str, Interval | Ball]
    #: In a game: the next player's search; 1 if it has the same aim and −1 if the opposite; and whether each one's best
    #: choice is the same whatever the other does.
    reply: ControlSearch | None = None
    reply_sense: float = 1.0
    separable: bool = False
    #: The intervals whose best value depends on a later one's, so that taking turns can creep or stall.
    entangled: tuple[str, ...] = ()

    @property
    def tabulated(self) -> bool:
        """Whether each candidate is one branch, so that kernels can find the optimum from tables alone."""
        return not self.quadratic and not self.general and not self.reply and len(self.affine) <= 1

    def cornered(self) -> ControlSearch:
        """The same with each interval cut down to its two ends, if that would make it tabulated and small."""
        ends = [(given.lo, given.hi) for given in self.quadratic.values()]
        bounded = all(math.isfinite(hi - lo) for lo, hi in ends)
        many = len(self.candidates) << len(ends) > _MOST_CORNERS
        if self.general or self.affine or self.reply or not bounded or many:
            return self
        corners = [dict(zip(self.quadratic, values)) for values in itertools.product(*ends)]
        return ControlSearch(
            [candidate | corner for candidate in self.candidates for corner in corners], {}, {}, {}
        )


def extremes(sets: Mapping[str, ControlSet], zero: bool = False) -> dict[str, Any]:
    """Combinations of the controls' extreme values, as arrays of one length; with `zero`, of 0 too where it is allowed.

    An infinite end has no extreme; where that matters, a guess takes the place of the value here.
    """
    choices: list[list[Any]] = []
    for given in sets.values():
        if isinstance(given, Ball):
            choices.append([sign * given.radius * axis for axis in np.eye(given.dim) for sign in (-1, 1)])
        elif isinstance(given, Interval):
            ends = [end for end in (given.lo, given.hi) if math.isfinite(end)]
            choices.append([*ends, 0.5 * sum(ends)] if len(ends) == 2 else ends or [1.0])
            choices[-1] += [0.0] * (zero and given.lo < 0 < given.hi)
        else:
            choices.append(
                sorted(given)[:: max(len(given) // 4, 1)] + [max(given)] + [0.0] * (zero and 0 in given)
            )
    combinations = list(itertools.islice(itertools.product(*choices), 4096))
    combinations = combinations[:: len(combinations) // 128 | 1]
    columns = {name: np.array([row[index] for row in combinations]) for index, name in enumerate(sets)}
    return {name: tuple(values.T) if values.ndim == 2 else values for name, values in columns.items()}


def nudge(given: Interval, values: Any, sign: float) -> Any:
    """A small move this way, or the other way if that would leave the interval."""
    size = sign * _NUDGE * np.minimum(given.hi - given.lo, np.abs(values) + (np.abs(values).mean() or 1.0))
    return np.where((given.lo <= values + size) & (values + size <= given.hi), size, -size)


def along_line(
    others: Mapping[str, Interval], name: str, first: Arguments, second: Arguments, x: Any
) -> Controls:
    """The controls on the line through two points, where the named one is x. The `others` stop at their ends."""
    share = (x - first[name]) / (second[name] - first[name])
    return {name: x} | {
        own: np.clip(first[own] + share * (second[own] - first[own]), given.lo, given.hi)
        for own, given in others.items()
    }


def each(change: Callable[[Any], Any], arguments: Arguments) -> dict[str, Any]:
    """Apply `change` to each argument, or to each of its components if it is a ball's control."""
    return {
        name: tuple(map(change, value)) if type(value) is tuple else change(value)
        for name, value in arguments.items()
    }
