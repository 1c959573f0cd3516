"""Three-point difference weights on uneven nodes: the fast path of `grids.differences`."""

from __future__ import annotations

import math

from .._jit import inner, kernel
from .._types import Array
from .table import BEND, CHORD, FIRST, LIVE, NODE, SECOND, SPAN


@inner
def _distance(here: float, there: float, growth: float, origin: float) -> float:
    """(y(there) − y(here)) / y′(here), for y = exp(growth·x), or (x − origin)^growth if origin is not NaN."""
    if math.isnan(origin):
        return math.expm1(growth * (there - here)) / growth if growth else there - here
    if growth == 1:
        return there - here
    step = (
        math.log1p((there - here) / (here - origin))
        if there > here
        else -math.log1p((here - there) / (there - origin))
    )
    return (here - origin) * (math.expm1(growth * step) / growth if growth else step)


@kernel
def fill_weights(x: Array, growth: float, origin: float, weights: Array) -> None:
    """Fill zeroed rows with weights that are exact for 1, y and y². Both ends continue u as a multiple of y."""
    last = x.size - 1
    for k in range(x.size):
        weights[NODE, k], weights[LIVE, k] = x[k], 1.0
        weights[BEND, k] = growth if math.isnan(origin) else (growth - 1) / (x[k] - origin)
    for k in range(1, last):
        below, above = -_distance(x[k], x[k - 1], growth, origin), _distance(x[k], x[k + 1], growth, origin)
        # The chord, not the parabola's slope: where cells grow fast, that leans to one side and is unstable.
        chord = weights[CHORD, k] = 1.0 / (below + above)
        weights[FIRST, k], weights[FIRST + 1, k] = -chord, chord
        weights[SECOND, k], weights[SECOND + 1, k] = 2.0 * chord / below, 2.0 * chord / above
        weights[SPAN, k], weights[SPAN + 1, k] = 0.5 * below, -0.5 * above
    weights[FIRST + 1, 0] = 1.0 / _distance(x[0], x[1], growth, origin)
    weights[FIRST, last] = 1.0 / _distance(x[last], x[last - 1], growth, origin)
