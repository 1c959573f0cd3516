"""Three-point difference weights on uneven nodes, with the boundary conditions folded into the end rows.

The weights are exact for constants and for one more function y(x). That is x itself, unless the data grow
as a power or an exponential; no polynomial could follow those across the long cells of the far field.
"""

from __future__ import annotations

import math

from .._jit import inner, kernel
from .._types import Array
from ..schemes.table import BEND, CHORD, FIRST, LIVE, NODE, SECOND, SPAN
from .chart import Chart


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
def _fill(x: Array, growth: float, origin: float, weights: Array) -> None:
    """The weights, with both ends continuing y."""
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


def fill_weights(
    x: Array,
    chart: Chart,
    fit: float,
    kinds: list[str],
    growths: list[float],
    vertices: list[float | None],
    weights: Array,
) -> None:
    """Fill the zeroed rows of one axis.

    `fit` is the growth of y. Beyond each end, u has its own growth, or is a parabola with the given vertex.
    A Neumann end mirrors its neighbour; the slope itself goes into the source. Every other end continues u
    to a ghost node, which for a straight line leaves a one-sided first derivative and no second.
    """
    _fill(x, fit, chart.origin if chart.kind == "log" else math.nan, weights)
    for side, (kind, growth, vertex) in enumerate(zip(kinds, growths, vertices)):
        node, inward = (x.size - 1, 0) if side else (0, 1)
        if kind == "dirichlet":
            weights[LIVE, node] = 0.0
        if kind != "neumann" and growth == fit and vertex is None:
            continue
        end, inside = x[node], x[node + 2 * inward - 1]
        step = inside - end
        if kind == "neumann":
            first, second = 0.0, 2.0 / step**2
        elif kind == "far" and vertex is not None and (end - vertex) / step < -1:
            second = 2.0 / (step * (inside + end - 2 * vertex))
            first = second * (end - vertex)
        elif growth == chart.straight:
            first, second = 1.0 / step, 0.0
        else:
            out = -step * ((end - chart.origin) / (inside - chart.origin) if chart.kind == "log" else 1.0)
            ratio = chart.continued(growth, end + out, end, inside)
            first, second = (1 + ratio) / (step - out), 2.0 * (ratio / out + 1 / step) / (step - out)
        weights[FIRST + inward, node], weights[SECOND + inward, node], weights[BEND, node] = (
            first,
            second,
            0.0,
        )
