"""Tridiagonal solves along each axis of a grid, many lines at once: the factors I − τ·Aⱼ of ADI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .table import DIFFUSION, DISCOUNT, DRIFT, FIRST, LIVE, SECOND, SHARE, Stencil, Table, row_of


class Bands(NamedTuple):
    """Each axis's operator, lower·(u below − u) + upper·(u above − u), in broadcast form."""

    lower: Array
    upper: Array
    #: τ over the pivots of I − τ·Aⱼ.
    pivots: Array
    #: The discount, laid out as the innermost axis is.
    discount: Array
    #: By axis: the offset, and the strides along the two outer axes. The innermost axis comes first.
    index: Array


def band_space(stencil: Stencil, varies: Sequence[Sequence[bool]]) -> Bands:
    """Allocate bands. varies[axis][outer] says whether that axis's operator changes along an outer axis."""
    _, n0, n1, n2 = stencil
    index = np.zeros((3, 3), np.int64)
    ends = [0]
    for axis in (2, 0, 1):
        present = (n0, n1, n2)[axis] > 1
        m0, m1 = (
            n if present and (outer == axis or varies[axis][outer]) else 1 for outer, n in enumerate((n0, n1))
        )
        index[axis] = ends[-1], m1 * n2 * (m0 > 1), n2 * (m1 > 1)
        ends.append(ends[-1] + m0 * m1 * n2)
    return Bands(np.zeros(ends[-1]), np.zeros(ends[-1]), np.zeros(ends[-1]), np.zeros(ends[1]), index)


@inner
def band_start(bands: Bands, axis: int, i: int, j: int) -> int:
    """Where a row of the grid starts in an axis's bands."""
    return bands.index[axis, 0] + i * bands.index[axis, 1] + j * bands.index[axis, 2]


@inner
def _extent(bands: Bands, stencil: Stencil, axis: int) -> tuple[int, int]:
    if (axis == 0 and stencil.n0 == 1) or (axis == 1 and stencil.n1 == 1):
        return 0, 0
    return stencil.n0 if bands.index[axis, 1] else 1, stencil.n1 if bands.index[axis, 2] else 1


@kernel
def assemble(table: Table, stencil: Stencil, step: int, bands: Bands) -> None:
    """Fill the bands from layer 0 of the table."""
    n, weights = stencil.n2, stencil.weights
    live = weights[2, LIVE]
    for axis in range(3):
        m0, m1 = _extent(bands, stencil, axis)
        for row in range(m0 * m1):
            i, j = row // m1, row % m1
            start = band_start(bands, axis, i, j)
            drift = row_of(table, 0, DRIFT + axis, step, i, j, n)
            diffusion = row_of(table, 0, DIFFUSION + axis, step, i, j, n)
            alive = weights[0, LIVE, i] * weights[1, LIVE, j]
            for side in range(2):
                band = bands.upper[start:] if side else bands.lower[start:]
                first, second = weights[axis, FIRST + side], weights[axis, SECOND + side]
                if axis == 2:
                    for k in range(n):
                        band[k] = alive * live[k] * (drift[k] * first[k] + diffusion[k] * second[k])
                else:
                    one, two = alive * first[j if axis else i], alive * second[j if axis else i]
                    for k in range(n):
                        band[k] = live[k] * (drift[k] * one + diffusion[k] * two)
            if axis == 2:
                band, discount = bands.discount[start:], row_of(table, 0, DISCOUNT, step, i, j, n)
                for k in range(n):
                    band[k] = alive * live[k] * discount[k]


@kernel
def factor(bands: Bands, stencil: Stencil, tau: float) -> None:
    """Factor I − τ·Aⱼ for every axis."""
    n, rate = stencil.n2, 1.0 / tau
    # A very negative discount is left partly explicit, or it would make a factor singular.
    least = -0.5 * rate
    for axis in range(2):
        m0, m1 = _extent(bands, stencil, axis)
        for row in range(m0 * m1):
            i, j = row // m1, row % m1
            start = band_start(bands, axis, i, j)
            # At the lower end `lower` is zero, so it does not matter which row stands in as the one before.
            before = start - bands.index[axis, 1 + axis] if (j if axis else i) else 0
            lower, upper, pivots = bands.lower[start:], bands.upper[start:], bands.pivots[start:]
            passed, pivoted = bands.upper[before:], bands.pivots[before:]
            discount, share = bands.discount[band_start(bands, 2, i, j) :], stencil.weights[axis, SHARE, 0]
            for k in range(n):
                diagonal = rate + lower[k] + upper[k] + max(share * discount[k], least)
                pivots[k] = 1.0 / (diagonal - lower[k] * passed[k] * pivoted[k])
    lower, upper, pivots, discount = bands.lower, bands.upper, bands.pivots, bands.discount
    share = stencil.weights[2, SHARE, 0]
    for k in range(discount.size):
        pivots[k] = rate + lower[k] + upper[k] + max(share * discount[k], least)
    rows = discount.size // n
    for row in range(0, rows, 4):
        s0, s1, s2, s3 = (
            row * n,
            min(row + 1, rows - 1) * n,
            min(row + 2, rows - 1) * n,
            min(row + 3, rows - 1) * n,
        )
        c0 = c1 = c2 = c3 = 0.0
        for k in range(n):
            k0, k1, k2, k3 = np.uint64(s0 + k), np.uint64(s1 + k), np.uint64(s2 + k), np.uint64(s3 + k)
            e0, e1 = 1.0 / (pivots[k0] - lower[k0] * c0), 1.0 / (pivots[k1] - lower[k1] * c1)
            e2, e3 = 1.0 / (pivots[k2] - lower[k2] * c2), 1.0 / (pivots[k3] - lower[k3] * c3)
            pivots[k0], pivots[k1], pivots[k2], pivots[k3] = e0, e1, e2, e3
            c0, c1, c2, c3 = upper[k0] * e0, upper[k1] * e1, upper[k2] * e2, upper[k3] * e3


@inner
def _line(bands: Bands, stencil: Stencil, row: int) -> tuple[int, int]:
    return row * stencil.n2, band_start(bands, 2, row // stencil.n1, row % stencil.n1)


@inner
def solve_rows(bands: Bands, stencil: Stencil, tau: float, first: int, stop: int, x: Array) -> None:
    """Solve in place along the two inner axes, for the outer positions from `first` to `stop`."""
    n, n1, rate = stencil.n2, stencil.n1, 1.0 / tau
    lower, upper, pivots = bands.lower, bands.upper, bands.pivots
    last = stop * n1 - 1
    # Four lines at once: a single recurrence would wait on each multiply. Past the last line, it is repeated.
    for row in range(first * n1, stop * n1, 4):
        s0, b0 = _line(bands, stencil, row)
        s1, b1 = _line(bands, stencil, min(row + 1, last))
        s2, b2 = _line(bands, stencil, min(row + 2, last))
        s3, b3 = _line(bands, stencil, min(row + 3, last))
        c0 = c1 = c2 = c3 = 0.0
        for k in range(n):
            x0, x1, x2, x3 = np.uint64(s0 + k), np.uint64(s1 + k), np.uint64(s2 + k), np.uint64(s3 + k)
            k0, k1, k2, k3 = np.uint64(b0 + k), np.uint64(b1 + k), np.uint64(b2 + k), np.uint64(b3 + k)
            c0 = pivots[k0] * (lower[k0] * c0 + rate * x[x0])
            c1 = pivots[k1] * (lower[k1] * c1 + rate * x[x1])
            c2 = pivots[k2] * (lower[k2] * c2 + rate * x[x2])
            c3 = pivots[k3] * (lower[k3] * c3 + rate * x[x3])
            x[x0], x[x1], x[x2], x[x3] = c0, c1, c2, c3
        for k in range(n - 2, -1, -1):
            x0, x1, x2, x3 = np.uint64(s0 + k), np.uint64(s1 + k), np.uint64(s2 + k), np.uint64(s3 + k)
            k0, k1, k2, k3 = np.uint64(b0 + k), np.uint64(b1 + k), np.uint64(b2 + k), np.uint64(b3 + k)
            c0 = x[x0] + (pivots[k0] * upper[k0]) * c0
            c1 = x[x1] + (pivots[k1] * upper[k1]) * c1
            c2 = x[x2] + (pivots[k2] * upper[k2]) * c2
            c3 = x[x3] + (pivots[k3] * upper[k3]) * c3
            x[x0], x[x1], x[x2], x[x3] = c0, c1, c2, c3
    if n1 > 1:
        for i in range(first, stop):
            solve_across(bands, rate, band_start(bands, 1, i, 0), n, x[i * n1 * n :], n, n1, n)


@inner
def solve_across(
    bands: Bands, rate: float, band: int, band_stride: int, x: Array, stride: int, count: int, width: int
) -> None:
    """Solve in place down `count` rows that lie `stride` apart, vectorised over `width` neighbouring lines."""
    pivots = bands.pivots[band:]
    for k in range(width):
        x[k] *= rate * pivots[k]
    for position in range(1, count):
        start = band + position * band_stride
        lower, pivots = bands.lower[start:], bands.pivots[start:]
        row, before = x[position * stride :], x[(position - 1) * stride :]
        for k in range(width):
            row[k] = pivots[k] * (rate * row[k] + lower[k] * before[k])
    for position in range(count - 2, -1, -1):
        start = band + position * band_stride
        upper, pivots = bands.upper[start:], bands.pivots[start:]
        row, after = x[position * stride :], x[(position + 1) * stride :]
        for k in range(width):
            row[k] += pivots[k] * upper[k] * after[k]


@inner
def solve_columns(
    bands: Bands, stencil: Stencil, tau: float, j: int, first: int, stop: int, x: Array
) -> None:
    """Solve in place along the outermost axis, at middle position j and inner positions `first` to `stop`."""
    if stencil.n0 > 1:
        n = stencil.n2
        band = band_start(bands, 0, 0, j) + first
        solve_across(
            bands,
            1.0 / tau,
            band,
            bands.index[0, 1],
            x[j * n + first :],
            stencil.n1 * n,
            stencil.n0,
            stop - first,
        )
