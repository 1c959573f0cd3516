"""Monotone wide stencils for correlated diffusions, by Selling's reduction (Fehrenbach and Mirebeau, 2014).

The diffusion matrix, in grid coordinates, is written as Σ ρₑ·eeᵀ with ρₑ ≥ 0 and integer offsets e. The offsets
depend on the anisotropy and not on the spacing, so the stencil stays of second order. Where an offset would
leave the grid, diffusion is added instead.
"""

from __future__ import annotations

import math

from .._jit import inner
from .._types import Array
from .table import CROSS, DIFFUSION, DRIFT, NODE


@inner
def _axis_slot(sizes: Array, axis: int) -> int:
    return 0 if axis == 0 else 2 if axis == 1 else 2 * (int(sizes[0] > 1) + int(sizes[1] > 1))


@inner
def _product(matrix: Array, first: Array, second: Array) -> float:
    total = 0.0
    for a in range(3):
        total += first[a] * (matrix[a, 0] * second[0] + matrix[a, 1] * second[1] + matrix[a, 2] * second[2])
    return total


@inner
def _offsets(base: Array, count: int, room: Array, matrix: Array, offsets: Array, shares: Array) -> bool:
    """Selling's offsets and weights for a superbase of `count` vectors. False if one is beyond `room`.

    In two dimensions base[3] is the unit vector of the axis left out, so one cross product serves both cases.
    """
    found = 0
    for p in range(count):
        for q in range(p + 1, count):
            r = 0
            while r in (p, q):
                r += 1
            x, y = base[r], base[6 - p - q - r]
            for a in range(3):
                offsets[found, a] = x[(a + 1) % 3] * y[(a + 2) % 3] - x[(a + 2) % 3] * y[(a + 1) % 3]
                if abs(offsets[found, a]) > room[a]:
                    return False
            shares[found] = max(-_product(matrix, base[p], base[q]), 0.0)
            found += 1
    return True


@inner
def _reduce(matrix: Array, coupled: Array, room: Array, whole: Array, shares: Array) -> int:
    """Find an obtuse superbase, or the last one on the way whose offsets fit. Returns the number of offsets."""
    base, trial, offsets = whole[4:8], whole[8:12], whole[12:18]
    count = coupled[0] + coupled[1] + coupled[2] + 1
    used = 0
    for a in range(3):
        for p in range(4):
            base[p, a] = 0
        if coupled[a]:
            base[used, a], base[count - 1, a] = 1, -1
            used += 1
        else:
            base[3, a] = 1
    for _ in range(200):
        worst, p, q = 1e-13 * (matrix[0, 0] + matrix[1, 1] + matrix[2, 2]), -1, -1
        for first in range(count):
            for second in range(first + 1, count):
                acute = _product(matrix, base[first], base[second])
                if acute > worst:
                    worst, p, q = acute, first, second
        if p < 0:
            break
        for r in range(4):
            for a in range(3):
                trial[r, a] = base[r, a]
                if r == p:
                    trial[r, a] = -base[p, a]
                elif r != q and r < count:
                    trial[r, a] += (5 - count) * base[p, a]
        if not _offsets(trial, count, room, matrix, offsets, shares):
            break
        for r in range(4):
            for a in range(3):
                base[r, a] = trial[r, a]
    _offsets(base, count, room, matrix, offsets, shares)
    return count * (count - 1) // 2


@inner
def monotone_weights(
    weights: Array, sizes: Array, node: int, slot: int, work: Array, whole: Array, near: Array, shares: Array
) -> None:
    """Replace the bands of the correlated axes by non-negative weights that are exact for linear functions."""
    values, matrix, rho, drift, pull, spacing = work[0], work[1:4], work[4], work[5], work[6], work[7]
    position, strides, coupled, room, offsets = whole[0], whole[1], whole[2], whole[3], whole[12:18]
    for a in range(3):
        at = position[a]
        spacing[a] = 0.5 * (weights[a, NODE, at + 1] - weights[a, NODE, at - 1]) if coupled[a] else 1.0
        # A perfect correlation has no finite stencil. Widening as the root of the size keeps it consistent.
        room[a] = min(at, sizes[a] - 1 - at, int(2 * math.sqrt(sizes[a]))) if coupled[a] else 0
    for a in range(3):
        for b in range(3):
            entry = values[DIFFUSION + a] if a == b else 0.5 * values[CROSS + a + b - 1]
            matrix[a, b] = coupled[a] * coupled[b] * entry / (spacing[a] * spacing[b])
    count = _reduce(matrix, coupled, room, whole, rho)
    for a in range(3):
        x, at = weights[a, NODE], position[a]
        drift[a] = values[DRIFT + a] * coupled[a]
        for e in range(count):
            drift[a] -= rho[e] * (x[at + offsets[e, a]] - 2 * x[at] + x[at - offsets[e, a]])
        for b in range(3):
            matrix[a, b] = 0.0
            for e in range(count):
                matrix[a, b] += rho[e] * offsets[e, a] * offsets[e, b]
        matrix[a, a] = matrix[a, a] * (1 + 1e-9) + (1e-100 if coupled[a] else 1.0)
    # The drift rides on the same offsets, as matrix⁻¹·drift, so it is central wherever diffusion allows.
    determinant = 0.0
    for a in range(3):
        pull[a] = 0.0
        for b in range(3):
            a1, a2, b1, b2 = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            minor = matrix[a1, b1] * matrix[a2, b2] - matrix[a1, b2] * matrix[a2, b1]
            pull[a] += minor * drift[b] / spacing[b]
            determinant += minor * matrix[a, b] / 3
    for e in range(count):
        lean = 0.5 * (offsets[e, 0] * pull[0] + offsets[e, 1] * pull[1] + offsets[e, 2] * pull[2])
        lean = rho[e] * min(max(lean / determinant, -1.0), 1.0) if determinant > 0 else 0.0
        shift = offsets[e, 0] * strides[0] + offsets[e, 1] * strides[1] + offsets[e, 2]
        near[slot + 2 * e], near[slot + 2 * e + 1] = node - shift, node + shift
        shares[slot + 2 * e], shares[slot + 2 * e + 1] = rho[e] - lean, rho[e] + lean
        for a in range(3):
            x, at = weights[a, NODE], position[a]
            drift[a] -= lean * (x[at + offsets[e, a]] - x[at - offsets[e, a]])
    for a in range(3):
        if coupled[a]:
            x, at, own = weights[a, NODE], position[a], _axis_slot(sizes, a)
            shares[own] = max(-drift[a], 0.0) / (x[at] - x[at - 1])
            shares[own + 1] = max(drift[a], 0.0) / (x[at + 1] - x[at])
