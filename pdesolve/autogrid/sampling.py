"""Stand-ins for the controls and unknowns, to sample coefficients before anything is solved."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Arguments, Array
from ..operators.controls import extremes
from ..spec.coefficient import Coefficient
from ..spec.equation import Equation


@functools.cache
def scattered(count: int, stream: int) -> Array:
    """Numbers in (0, 1) that are evenly spread and unrelated between streams, without a random generator."""
    primes = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
    return (np.arange(1, count + 1) * math.sqrt(primes[stream % len(primes)]) + 0.37 * stream) % 1.0


def sample(
    coefficient: Coefficient, equation: Equation, equations: Mapping[str, Equation], arguments: Arguments
) -> Any:
    """The coefficient, NaN and all, with each unknown at its terminal value and its derivatives at zero."""
    missing = {}
    for name in coefficient.names:
        if name not in arguments and (field := equation.field(name)):
            unknown, axes = field
            missing[name] = np.float64(0.0) if axes else equations[unknown].terminal.unchecked(arguments)
        elif name not in arguments and name in equation.choices:
            missing[name] = extremes({name: equation.choices[name]})[name][-1]
    return coefficient.unchecked({**arguments, **missing} if missing else arguments)


def amounts_of(equation: Equation) -> list[Coefficient]:
    """The terminal data, the obstacles, and the distinct values of the events that take no decision."""
    paid = {e.value.identity: e.value for e in equation.events if e.value and not e.decision.sets}
    return [equation.terminal, *equation.obstacles, *paid.values()]
