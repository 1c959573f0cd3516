"""Stand-ins for the controls and unknowns, to sample coefficients before anything is solved."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..spec.coefficient import Coefficient
from ..spec.controls import Ball, ControlSet, Interval
from ..spec.equation import Equation


@functools.cache
def scattered(count: int, stream: int) -> Array:
    """Numbers in (0, 1) that are evenly spread and unrelated between streams, without a random generator."""
    primes = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
    return (np.arange(1, count + 1) * math.sqrt(primes[stream % len(primes)]) + 0.37 * stream) % 1.0


def extremes(sets: Mapping[str, ControlSet]) -> dict[str, Any]:
    """Combinations of the controls' extreme values, as arrays of one length.

    An infinite end has no extreme; where that matters, a `Guess` takes the place of the value here.
    """
    choices: list[list[Any]] = []
    for given in sets.values():
        if isinstance(given, Ball):
            choices.append([sign * given.radius * axis for axis in np.eye(given.dim) for sign in (-1, 1)])
        elif isinstance(given, Interval):
            ends = [end for end in (given.lo, given.hi) if math.isfinite(end)]
            choices.append([*ends, 0.5 * sum(ends)] if len(ends) == 2 else ends or [1.0])
        else:
            choices.append(sorted(given)[:: max(len(given) // 4, 1)] + [max(given)])
    combinations = list(itertools.islice(itertools.product(*choices), 4096))
    combinations = combinations[:: len(combinations) // 128 | 1]
    columns = {name: np.array([row[index] for row in combinations]) for index, name in enumerate(sets)}
    return {name: tuple(values.T) if values.ndim == 2 else values for name, values in columns.items()}


def sample(
    coefficient: Coefficient, equation: Equation, equations: Mapping[str, Equation], arguments: Arguments
) -> Any:
    """The coefficient, NaN and all, with each unknown at its terminal value and its derivatives at zero."""
    missing = {}
    for name in coefficient.names:
        if name not in arguments and (field := equation.field(name)):
            unknown, axes = field
            missing[name] = np.float64(0.0) if axes else equations[unknown].terminal.unchecked(arguments)
    return coefficient.unchecked({**arguments, **missing} if missing else arguments)
