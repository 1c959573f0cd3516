"""One stage of an ADI step, in two passes that can each be shared out among threads."""

from __future__ import annotations

from typing import NamedTuple

from .._jit import kernel, inner
from .._types import Array
from .differences import add_mixed, neighbours
from .sweeps import Bands, band_start, solve_columns, solve_rows
from .table import CROSS, SOURCE, TINY, Pins, Stencil, Table, row_of

# DAMP is u ← P⁻¹(u + k·A₀u + k·source) with θ = 1. Unlike Douglas's step it damps what is rough along
# two axes at once, but it loses order beside a Neumann end; SOFTEN is Douglas's step with θ = 1.
# ONLY is a predictor with no corrector to follow.
DAMP, SOFTEN, ONLY, PREDICT, CORRECT = 0, 1, 2, 3, 4


class Stages(NamedTuple):
    """The state and work space of an ADI scheme, and its constants; see `Scheme` for the symbols."""

    #: u and δ, both with spare cells.
    state: Array
    delta: Array
    f: Array
    #: Further explicit terms: jumps and an obstacle's multiplier. Empty if there are none.
    extra: Array
    #: One row for each thread.
    scratch: Array
    theta: float
    beta: float
    gamma: float


@inner
def _apply(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    step: int,
    i: int,
    j: int,
    state: Array,
    axial: float,
    mixed: float,
    out: Array,
) -> None:
    """out = axial·(A − A₀)·state + mixed·(the mixed terms), along one row."""
    n = stencil.n2
    start = 1 + (i * stencil.n1 + j) * n
    left, centre, right = state[start - 1 :], state[start:], state[start + 1 :]
    band = band_start(bands, 2, i, j)
    lower, upper, discount = bands.lower[band:], bands.upper[band:], bands.discount[band:]
    _, down, up = neighbours(stencil, 0, i, j)
    below, above = state[start - down :], state[start + up :]
    band = band_start(bands, 0, i, j)
    lowest, highest = bands.lower[band:], bands.upper[band:]
    for k in range(n):
        here = centre[k]
        along = lower[k] * (left[k] - here) + upper[k] * (right[k] - here) - discount[k] * here
        out[k] = axial * (along + lowest[k] * (below[k] - here) + highest[k] * (above[k] - here))
    if stencil.n1 > 1:
        _, down, up = neighbours(stencil, 1, i, j)
        below, above = state[start - down :], state[start + up :]
        band = band_start(bands, 1, i, j)
        lower, upper = bands.lower[band:], bands.upper[band:]
        for k in range(n):
            out[k] += axial * (lower[k] * (below[k] - centre[k]) + upper[k] * (above[k] - centre[k]))
    for pair in range(3):
        if table.index[0, CROSS + pair, 0]:
            add_mixed(stencil, pair, i, j, state, mixed, row_of(table, 0, CROSS + pair, step, i, j, n), out)


@kernel
def row_pass(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    pins: Pins,
    work: Stages,
    step: int,
    length: float,
    stage: int,
    part: int,
    parts: int,
) -> None:
    """Form the right-hand side and solve along the inner axes, a few rows at a time while they are in cache."""
    n, n1 = stencil.n2, stencil.n1
    u, delta, out = work.state[1:], work.delta[1:], work.scratch[part]
    correcting = stage == CORRECT
    operand, target = (work.delta, work.f) if correcting else (work.state, delta)
    axial = length * (work.gamma if correcting else 0.0 if stage == DAMP else 1.0)
    mixed = 0.5 * length if correcting else length
    pinned = pins.values[min(step, pins.values.shape[0] - 1)]
    group = 4 if n1 == 1 else 1
    stop = stencil.n0 * (part + 1) // parts
    for first in range(stencil.n0 * part // parts, stop, group):
        for i in range(first, min(first + group, stop)):
            for j in range(n1):
                row = i * n1 + j
                _apply(table, stencil, bands, step, i, j, operand, axial, mixed, out)
                if work.extra.size:
                    extra = work.extra[row * n :]
                    for k in range(n):
                        out[k] += mixed * extra[k]
                f, change, values = work.f[row * n :], delta[row * n :], u[row * n :]
                source = row_of(table, 0, SOURCE, step, i, j, n)
                if correcting:
                    for k in range(n):
                        f[k] += out[k] - work.beta * change[k] + TINY
                elif stage == DAMP:
                    for k in range(n):
                        change[k] = values[k] + out[k] + length * source[k] + TINY
                else:
                    for k in range(n):
                        f[k] = change[k] = out[k] + length * source[k] + TINY
                for pin in range(pins.start[row], pins.start[row + 1]):
                    node = pins.nodes[pin]
                    gap = pinned[pin] if stage == DAMP else pinned[pin] - u[node]
                    target[node] = (1.0 - work.beta) * gap if correcting else gap
        tau = length if stage <= SOFTEN else work.theta * length
        solve_rows(bands, stencil, tau, first, min(first + group, stop), target)


@kernel
def column_pass(
    stencil: Stencil, bands: Bands, work: Stages, length: float, stage: int, part: int, parts: int
) -> None:
    """Solve along the outermost axis and, unless a corrector follows, update u."""
    n, n1 = stencil.n2, stencil.n1
    u, delta = work.state[1:], work.delta[1:]
    target = work.f if stage == CORRECT else delta
    first, stop = (n * part // parts, n * (part + 1) // parts) if n1 == 1 else (0, n)
    for j in range(n1 * part // parts, n1 * (part + 1) // parts) if n1 > 1 else range(1):
        solve_columns(
            bands, stencil, length if stage <= SOFTEN else work.theta * length, j, first, stop, target
        )
        if stage == PREDICT:
            continue
        kept, beta = 0.0 if stage == DAMP else 1.0, work.beta if stage == CORRECT else 0.0
        for i in range(stencil.n0):
            start = (i * n1 + j) * n + first
            values, solved, change = u[start:], target[start:], delta[start:]
            for k in range(stop - first):
                values[k] = kept * values[k] + beta * change[k] + solved[k]
