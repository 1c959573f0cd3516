"""Differences along one row of the grid, for policy improvement."""

from __future__ import annotations

from .._jit import inner
from .._types import Array
from .table import CHORD, Stencil


@inner
def neighbours(stencil: Stencil, axis: int, i: int, j: int) -> tuple[int, int, int]:
    """A row's position on an outer axis, and the distances to the rows below and above (0 at an end)."""
    if axis == 0:
        stride = stencil.n1 * stencil.n2
        return i, stride * (i > 0), stride * (i < stencil.n0 - 1)
    return j, stencil.n2 * (j > 0), stencil.n2 * (j < stencil.n1 - 1)


@inner
def difference(stencil: Stencil, kind: int, axis: int, i: int, j: int, state: Array, out: Array) -> None:
    """out = the FIRST or SECOND derivative along an axis."""
    start = 1 + (i * stencil.n1 + j) * stencil.n2
    centre = state[start:]
    if axis == 2:
        below, above = state[start - 1 :], state[start + 1 :]
        lower, upper = stencil.weights[2, kind], stencil.weights[2, kind + 1]
        for k in range(stencil.n2):
            out[k] = lower[k] * (below[k] - centre[k]) + upper[k] * (above[k] - centre[k])
    else:
        position, down, up = neighbours(stencil, axis, i, j)
        below, above = state[start - down :], state[start + up :]
        low, high = stencil.weights[axis, kind, position], stencil.weights[axis, kind + 1, position]
        for k in range(stencil.n2):
            out[k] = low * (below[k] - centre[k]) + high * (above[k] - centre[k])


@inner
def mixed_difference(stencil: Stencil, pair: int, i: int, j: int, state: Array, out: Array) -> None:
    """out = the mixed derivative for the pair of axes 01, 02 or 12."""
    weights, start = stencil.weights, 1 + (i * stencil.n1 + j) * stencil.n2
    position, down, up = neighbours(stencil, pair // 2, i, j)
    _, back, ahead = neighbours(stencil, 1, i, j) if pair == 0 else (0, 1, 1)
    a, b = state[start + up + ahead :], state[start + up - back :]
    c, d = state[start - down + ahead :], state[start - down - back :]
    chord = weights[pair // 2, CHORD, position] * (weights[1, CHORD, j] if pair == 0 else 1.0)
    for k in range(stencil.n2):
        out[k] = (a[k] - b[k] - c[k] + d[k]) * chord * (1.0 if pair == 0 else weights[2, CHORD, k])
