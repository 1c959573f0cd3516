"""Differences along one row of the grid, shared by the explicit operator and by policy improvement."""

from __future__ import annotations

from .._jit import inner
from .._types import Array
from .table import MIXED, Stencil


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
def add_mixed(
    stencil: Stencil, pair: int, i: int, j: int, state: Array, scale: float, factor: Array, out: Array
) -> None:
    """out += scale · factor · the mixed derivative for the pair of axes 01, 02 or 12."""
    weights, n = stencil.weights, stencil.n2
    start = 1 + (i * stencil.n1 + j) * n
    axis = pair // 2
    position, down, up = neighbours(stencil, axis, i, j)
    low, high = scale * weights[axis, MIXED, position], scale * weights[axis, MIXED + 1, position]
    if pair == 0:
        _, back, ahead = neighbours(stencil, 1, i, j)
        near, far = weights[1, MIXED, j], weights[1, MIXED + 1, j]
        for side in range(3):
            shift = start + (-back if side == 0 else ahead if side == 1 else 0)
            weight = near if side == 0 else far if side == 1 else -near - far
            below, centre, above = state[shift - down :], state[shift:], state[shift + up :]
            for k in range(n):
                out[k] += weight * factor[k] * (low * (below[k] - centre[k]) + high * (above[k] - centre[k]))
        return
    below, centre, above = state[start - down - 1 :], state[start - 1 :], state[start + up - 1 :]
    lower, upper = weights[2, MIXED], weights[2, MIXED + 1]
    for k in range(n):
        left = low * (below[k] - centre[k]) + high * (above[k] - centre[k])
        middle = low * (below[k + 1] - centre[k + 1]) + high * (above[k + 1] - centre[k + 1])
        right = low * (below[k + 2] - centre[k + 2]) + high * (above[k + 2] - centre[k + 2])
        out[k] += factor[k] * (lower[k] * (left - middle) + upper[k] * (right - middle))
