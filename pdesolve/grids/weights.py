"""Three-point difference weights on uneven nodes, with the boundary conditions folded into the end rows."""

from __future__ import annotations

from .._jit import kernel
from .._types import Array
from ..schemes.table import FIRST, LIVE, CHORD, NODE, SECOND
from .chart import Chart


@kernel
def _interior(x: Array, weights: Array) -> None:
    for k in range(x.size):
        weights[NODE, k], weights[LIVE, k] = x[k], 1.0
    for k in range(1, x.size - 1):
        below, above = x[k] - x[k - 1], x[k + 1] - x[k]
        # The chord, not the parabola's slope: where cells grow fast, that leans to one side and is unstable.
        chord = weights[CHORD, k] = 1.0 / (below + above)
        weights[FIRST, k], weights[FIRST + 1, k] = -chord, chord
        weights[SECOND, k], weights[SECOND + 1, k] = 2.0 * chord / below, 2.0 * chord / above


def fill_weights(x: Array, chart: Chart, kinds: list[str], growths: list[float], weights: Array) -> None:
    """Fill the zeroed rows of one axis.

    A Neumann end mirrors its neighbour; the slope itself goes into the source. Every other end continues u
    to a ghost node along the far field's shape, which for a straight line leaves a one-sided first
    derivative and no second.
    """
    _interior(x, weights)
    for side, (kind, growth) in enumerate(zip(kinds, growths)):
        node, inward = (x.size - 1, 0) if side else (0, 1)
        end, inside = x[node], x[node + 2 * inward - 1]
        step = inside - end
        if kind == "neumann":
            weights[SECOND + inward, node] = 2.0 / step**2
        elif growth == chart.straight:
            weights[FIRST + inward, node] = 1.0 / step
        else:
            ghost = (
                chart.origin + (end - chart.origin) ** 2 / (inside - chart.origin)
                if chart.kind == "log"
                else end - step
            )
            out = ghost - end
            ratio = chart.continued(growth, ghost, end, inside)
            weights[FIRST + inward, node] = (1 + ratio) / (step - out)
            weights[SECOND + inward, node] = 2.0 * (ratio / out + 1 / step) / (step - out)
        if kind == "dirichlet":
            weights[LIVE, node] = 0.0
