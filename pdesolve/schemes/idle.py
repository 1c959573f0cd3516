"""The axes along which one unknown of a system does not vary, as a bond's price does not along a stock's.

They are found on a first level, and the unknown then needs only a few nodes along them on the finer ones.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..spec.unknowns import Equations
from .discretization import Discretization

#: An unknown is constant along an axis if it varies by under this share of its size.
_CONSTANT = 1e-10


def candidates(equations: Equations, discretization: Discretization) -> dict[str, list[int]]:
    """The axes worth watching, for each unknown that others read and that reads no other."""
    if (
        discretization.dimensions < 2
        or discretization.order > 2
        or equations.first.stationary
        or any([e.events or e.jumps or e.constrained for e in equations.values()])
    ):
        return {}
    return {
        name: list(equation.continuous)
        for name, equation in equations.items()
        if any([name in other.reads for other in equations.values() if other is not equation])
        and equation.reads <= {name}
        and not (equation.sets or name in discretization.idle)
    }


def still_idle(axes: Mapping[str, list[int]], history: Mapping[str, Array]) -> dict[str, list[int]]:
    """Those along which the states after some more steps are constant too. The last alone may have forgotten."""
    constant = lambda states, axis: np.ptp(states, axis + 1).max() < _CONSTANT * np.abs(states).max()
    return {name: [axis for axis in own if constant(history[name], axis)] for name, own in axes.items()}
