"""BiCGStab (van der Vorst, 1992) for an unsplit implicit step, with ADI as the preconditioner.

The system is (rate − A)m = rhs, where each node takes its row of A from its chosen candidate, and a node
that is held (on a Dirichlet face or an obstacle) has the row rate·m = rhs.
"""

from __future__ import annotations

import numpy as np

from .._jit import inner, kernel, summing
from .._types import Array
from .lanes import WIDTH
from .sparse import BANDS, RATE, Rows
from .sweeps import Bands, eliminate, factor, solve_rows, substitute
from .table import DONE, PAUSED, STUCK, TINY, Stencil, copy


@inner
def _residual(
    rows: Rows,
    choice: Array,
    held: Array,
    bands: Bands,
    stencil: Stencil,
    rate: float,
    x: Array,
    rhs: Array,
    out: Array,
    scratch: Array,
) -> None:
    """out = P⁻¹((rate − A)x − rhs)/rate. An empty `rhs` is zero."""
    tau = 1.0 / rate
    near, shares, width = rows.neighbours, rows.weights, rows.weights.shape[2]
    for node in range(x.size):
        here, total, rest = x[node], rhs[node] if rhs.size else 0.0, 0.0
        if not held[node]:
            c = np.uint32(choice[node])
            total -= rows.terms[c, RATE, node] * here
            for pair in range(width // 2):
                total += shares[c, node, 2 * pair] * (x[near[c, node, 2 * pair]] - here)
                rest += shares[c, node, 2 * pair + 1] * (x[near[c, node, 2 * pair + 1]] - here)
        out[node] = here - tau * (total + rest) + TINY
    _, n0, n1, n = stencil
    group = WIDTH if n1 == 1 else 1
    for i in range(0, n0, group):
        solve_rows(bands, n1, n, tau, i, min(group, n0 - i), out, 0, scratch)
    eliminate(bands, stencil, tau, (0, n1, 0, n), out, 0)
    substitute(bands, stencil, (0, n1, 0, n), out, 0, out[:0], 0.0, out, 0.0)


@summing
def _dot(first: Array, second: Array, weight: Array) -> float:
    total = 0.0
    for k in range(first.size):
        total += (first[k] * weight[k]) * (second[k] * weight[k])
    return total


@inner
def _descend(x: Array, r: Array, length: float, direction: Array, image: Array, weight: Array) -> int:
    """Move x along a direction, update its residual r, and count the nodes where that is still too large."""
    large = 0
    for k in range(x.size):
        x[k] -= length * direction[k]
        r[k] -= length * image[k]
        large += not abs(r[k] * weight[k]) <= 1.0
    return large


@kernel
def bicgstab(
    rows: Rows,
    choice: Array,
    held: Array,
    bands: Bands,
    stencil: Stencil,
    rate: float,
    rhs: Array,
    x: Array,
    work: Array,
    scratch: Array,
    tolerance: float,
    scale: float,
    resumed: bool,
    iterations: int,
) -> int:
    """Improve x until no node's preconditioned residual exceeds tolerance·(|x| + scale).

    It pauses after so many iterations, and is `resumed` from what they left in `work`.
    """
    r, shadow, p, v, t, weight = work[0], work[1], work[2], work[3], work[4], work[5]
    if not resumed:
        _precondition(rows, choice, held, bands, stencil, rate)
        _residual(rows, choice, held, bands, stencil, rate, x, rhs, r, scratch)
        for k in range(x.size):
            weight[k] = 1.0 / (tolerance * (max(abs(x[k]), abs(x[k] - r[k])) + scale))
        copy(shadow, r)
        copy(p, r)
        if _descend(x, r, 0.0, p, p, weight) == 0:
            return DONE
    rho = _dot(shadow, r, weight)
    for _ in range(iterations):
        _residual(rows, choice, held, bands, stencil, rate, p[: x.size], rhs[:0], v, scratch)
        alpha = rho / _dot(shadow, v, weight)
        if _descend(x, r, alpha, p, v, weight) == 0:
            return DONE
        _residual(rows, choice, held, bands, stencil, rate, r[: x.size], rhs[:0], t, scratch)
        omega = _dot(t, r, weight) / _dot(t, t, weight)
        if _descend(x, r, omega, r, t, weight) == 0:
            return DONE
        last, rho = rho, _dot(shadow, r, weight)
        beta = rho / last * alpha / omega
        if not abs(beta) < 1e100:
            return STUCK
        for k in range(x.size):
            p[k] = r[k] + beta * (p[k] - omega * v[k])
    return PAUSED


@inner
def _precondition(
    rows: Rows, choice: Array, held: Array, bands: Bands, stencil: Stencil, rate: float
) -> None:
    """Factor each axis's part of the chosen rows."""
    for axis in range(3):
        if axis == 2 or (stencil.n1 if axis else stencil.n0) > 1:
            lower, upper = bands.lower[bands.places[axis, 0] :], bands.upper[bands.places[axis, 0] :]
            for node in range(held.size):
                free = 0.0 if held[node] else 1.0
                lower[node] = free * rows.terms[choice[node], BANDS + 2 * axis, node]
                upper[node] = free * rows.terms[choice[node], BANDS + 2 * axis + 1, node]
                bands.discount[node] = free * rows.terms[choice[node], RATE, node]
    factor(bands, stencil, 1.0 / rate)
