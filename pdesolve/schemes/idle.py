"""The axes along which one unknown of a system does not vary, as a bond's price does not along a stock's.

The unknown needs only a few nodes along them. Those that its equation does not name are known from the start, and
others are found on a first level.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..spec.equation import Equation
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


def unnamed(equations: Equations, discretization: Discretization) -> dict[str, tuple[int, ...]]:
    """Those of the `candidates` that enter the equation only by their own drift and diffusion, which act on nothing."""

    def is_unnamed(equation: Equation, axis: int) -> bool:
        acting = [
            own
            for term, (_, product) in equation.terms.items()
            if not (isinstance(term, tuple) and axis in term)
            for own in product
        ]
        given = [end.value for pair in equation.ends for end in pair if end and end.value]
        named = {name for own in (equation.terminal, *acting, *given) for name in own.names}
        return equation.axes[axis] not in named and not any(equation.ends[axis])

    return {
        name: found
        for name, axes in candidates(equations, discretization._replace(idle={})).items()
        if (found := tuple([axis for axis in axes if is_unnamed(equations[name], axis)]))
    }


def still_idle(axes: Mapping[str, list[int]], history: Mapping[str, Array]) -> dict[str, list[int]]:
    """Those along which the states after some more steps are constant too. The last alone may have forgotten."""
    constant = lambda states, axis: np.ptp(states, axis + 1).max() < _CONSTANT * np.abs(states).max()
    return {name: [axis for axis in own if constant(history[name], axis)] for name, own in axes.items()}
