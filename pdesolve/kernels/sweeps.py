"""Tridiagonal solves along each axis of a grid, eight lines at once: the factors I − τ·Aⱼ of ADI.

Along an outer axis, neighbouring lines lie side by side in memory. Along the innermost axis they do not, so
a group of eight rows is transposed, solved and transposed back; its factors are kept transposed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import inlined, inner, kernel
from .._types import Array
from .lanes import WIDTH, load, splat, store, transposed
from .table import DIFFUSION, DISCOUNT, DRIFT, FIRST, LIVE, SECOND, SHARE, Stencil, Table, row_start


class Bands(NamedTuple):
    """Each axis's operator, lower·(u below − u) + upper·(u above − u), in broadcast form, and its factors."""

    lower: Array
    upper: Array
    #: τ over the pivots of I − τ·Aⱼ. For the innermost axis this is work space.
    pivots: Array
    #: The discount, laid out as the innermost axis is.
    discount: Array
    #: For each group of rows and each node along them: the multipliers of the right-hand side, of the node
    #: before and of the node after, a lane for each row.
    turned: Array
    #: By axis: the offset, and the strides along the two outer axes. The innermost axis comes first.
    places: Array


def band_space(stencil: Stencil, varies: Sequence[Sequence[bool]]) -> Bands:
    """Allocate bands. varies[axis][outer] says whether that axis's operator changes along an outer axis."""
    _, n0, n1, n2 = stencil
    index, ends, groups = [(0, 0, 0)] * 3, [0], 0
    for axis in (2, 0, 1):
        present = (n0, n1, n2)[axis] > 1
        m0, m1 = (
            n if present and (outer == axis or varies[axis][outer]) else 1 for outer, n in enumerate((n0, n1))
        )
        index[axis] = ends[-1], m1 * n2 * (m0 > 1), n2 * (m1 > 1)
        ends.append(ends[-1] + m0 * m1 * n2)
        groups = groups or (m0 * -(-m1 // WIDTH) if n1 > 1 else -(-m0 // WIDTH))
    lower, upper, pivots = np.zeros((3, ends[-1] + WIDTH))
    return Bands(
        lower,
        upper,
        pivots,
        np.zeros(ends[1] + WIDTH),
        np.zeros(groups * (n2 + WIDTH) * 3 * WIDTH),
        np.array(index),
    )


def row_space(stencil: Stencil, parts: int) -> Array:
    """Work space for `solve_rows`: a row for each thread."""
    return np.zeros((parts, (max(stencil.n1, stencil.n2) + 2 * WIDTH) * WIDTH))


@inner
def band_start(index: Array, axis: int, i: int, j: int) -> int:
    """Where a row of the grid starts in an axis's bands."""
    return index[axis, 0] + i * index[axis, 1] + j * index[axis, 2]


@inner
def _extent(index: Array, n0: int, n1: int, axis: int) -> tuple[int, int]:
    if (axis == 0 and n0 == 1) or (axis == 1 and n1 == 1):
        return 0, 0
    return n0 if index[axis, 1] else 1, n1 if index[axis, 2] else 1


@kernel
def assemble(table: Table, stencil: Stencil, step: int, bands: Bands) -> None:
    """Fill the bands from layer 0 of the table."""
    n, weights, data = stencil.n2, stencil.weights, table.data
    live = weights[2, LIVE]
    for axis in range(3):
        m0, m1 = _extent(bands.places, stencil.n0, stencil.n1, axis)
        for i in range(m0):
            for j in range(m1):
                start, at = band_start(bands.places, axis, i, j), j if axis else i
                drift = row_start(table.places, 0, DRIFT + axis, step, i, j)
                diffusion = row_start(table.places, 0, DIFFUSION + axis, step, i, j)
                discount = row_start(table.places, 0, DISCOUNT, step, i, j)
                alive = splat(weights[0, LIVE, i] * weights[1, LIVE, j])
                for side in range(2):
                    band = bands.upper if side else bands.lower
                    first, second = weights[axis, FIRST + side], weights[axis, SECOND + side]
                    for k in range(0, n, WIDTH):
                        one = load(first, k) if axis == 2 else splat(first[at])
                        two = load(second, k) if axis == 2 else splat(second[at])
                        weight = load(data, drift + k) * one + load(data, diffusion + k) * two
                        store(band, start + k, alive * load(live, k) * weight, n - k)
                for k in range(0, n * (axis == 2), WIDTH):
                    store(bands.discount, start + k, alive * load(live, k) * load(data, discount + k), n - k)


@kernel
def factor(bands: Bands, stencil: Stencil, tau: float) -> None:
    """Factor I − τ·Aⱼ for every axis."""
    n, rate, one = stencil.n2, splat(1.0 / tau), splat(1.0)
    lower, upper, pivots, index = bands.lower, bands.upper, bands.pivots, bands.places
    for axis in range(3):
        m0, m1 = _extent(index, stencil.n0, stencil.n1, axis)
        # The innermost axis's place in `pivots` holds this axis's share of the discount. A very negative
        # one is left partly explicit, or it would make the factor singular.
        share = stencil.weights[axis, SHARE, 0]
        for k in range(index[0, 0] * (m0 > 0)):
            pivots[k] = max(share * bands.discount[k], -0.5 / tau)
        for i in range(m0 * (axis < 2)):
            for j in range(m1):
                start, discount = band_start(index, axis, i, j), band_start(index, 2, i, j)
                # At the lower end `lower` is zero, so it does not matter which row stands in as the one before.
                before = start - index[axis, 1 + axis] if (j if axis else i) else 0
                for k in range(0, n, WIDTH):
                    low = load(lower, start + k)
                    diagonal = rate + low + load(upper, start + k) + load(pivots, discount + k)
                    store(
                        pivots,
                        start + k,
                        one / (diagonal - low * load(upper, before + k) * load(pivots, before + k)),
                        n - k,
                    )
    planes, lines = (m0, m1) if stencil.n1 > 1 else (1, m0)
    turned, place = bands.turned, 0
    for plane in range(planes):
        for line in range(0, lines, WIDTH):
            start, count, carry = (plane * lines + line) * n, min(lines - line, WIDTH), splat(0.0)
            for part in range(3):
                source = pivots if part == 0 else lower if part == 1 else upper
                _turn(source, start, n, count, turned, place + part * WIDTH, 3 * WIDTH)
            for at in range(place, place + 3 * WIDTH * n, 3 * WIDTH):
                low, high = load(turned, at + WIDTH), load(turned, at + 2 * WIDTH)
                pivot = one / (rate + low + high + load(turned, at) - low * carry)
                carry = pivot * high
                store(turned, at, pivot * rate, WIDTH)
                store(turned, at + WIDTH, pivot * low, WIDTH)
                store(turned, at + 2 * WIDTH, carry, WIDTH)
            place += 3 * WIDTH * (n + WIDTH)


@inlined
def turned_block(array: Array, start: int, stride: int, last: int) -> tuple[Array, ...]:
    """Eight vectors `stride` apart, transposed. Past the `last` one, it is repeated."""
    return transposed(
        (
            load(array, start),
            load(array, start + min(1, last) * stride),
            load(array, start + min(2, last) * stride),
            load(array, start + min(3, last) * stride),
            load(array, start + min(4, last) * stride),
            load(array, start + min(5, last) * stride),
            load(array, start + min(6, last) * stride),
            load(array, start + min(7, last) * stride),
        )
    )


@inner
def _turn(rows: Array, start: int, n: int, count: int, out: Array, place: int, stride: int) -> None:
    """Write the columns of `count` consecutive rows, `stride` apart."""
    for k in range(0, n, WIDTH):
        columns = turned_block(rows, start + k, n, count - 1)
        for column in range(WIDTH):
            store(out, place + (k + column) * stride, columns[column], WIDTH)


@inner
def solve_group(turned: Array, place: int, x: Array, start: int, n: int, count: int, work: Array) -> None:
    """Solve in place along `count` consecutive rows of x, with the factors at `place`."""
    _turn(x, start, n, count, work, 0, WIDTH)
    carry = splat(0.0)
    for k in range(n):
        at = place + 3 * WIDTH * k
        known = load(turned, at) * load(work, k * WIDTH)
        carry = load(turned, at + WIDTH) * carry + known
        store(work, k * WIDTH, carry, WIDTH)
    for k in range(n - 2, -1, -1):
        carry = load(turned, place + 3 * WIDTH * k + 2 * WIDTH) * carry + load(work, k * WIDTH)
        store(work, k * WIDTH, carry, WIDTH)
    for k in range(0, n, WIDTH):
        rows = turned_block(work, k * WIDTH, WIDTH, WIDTH - 1)
        for row in range(WIDTH):
            if row < count:
                store(x, start + row * n + k, rows[row], n - k)


@inner
def solve_rows(
    bands: Bands, n1: int, n: int, tau: float, i: int, count: int, x: Array, origin: int, work: Array
) -> None:
    """Solve in place along the inner axes: plane i of three dimensions, or `count` rows from i of fewer.

    The grid starts at x[origin]. With fewer than three dimensions, i must be a multiple of eight.
    """
    index, group = bands.places, 3 * WIDTH * (n + WIDTH)
    if n1 == 1:
        solve_group(bands.turned, group * (i // WIDTH) * (index[2, 1] > 0), x, origin + i * n, n, count, work)
        return
    groups = (n1 + WIDTH - 1) // WIDTH if index[2, 2] else 1
    plane = origin + i * n1 * n
    for j in range(0, n1, WIDTH):
        place = group * (i * groups * (index[2, 1] > 0) + (j // WIDTH) * (index[2, 2] > 0))
        solve_group(bands.turned, place, x, plane + j * n, n, min(n1 - j, WIDTH), work)
    band, rate = band_start(index, 1, i, 0), splat(1.0 / tau)
    for k in range(0, n, WIDTH):
        carry = splat(0.0)
        for j in range(n1):
            at = j * n + k
            pivot = load(bands.pivots, band + at)
            known = pivot * rate * load(x, plane + at)
            carry = (pivot * load(bands.lower, band + at)) * carry + known
            store(work, j * WIDTH, carry, WIDTH)
        for j in range(n1 - 1, -1, -1):
            at = j * n + k
            carry = (load(bands.pivots, band + at) * load(bands.upper, band + at)) * carry + load(
                work, j * WIDTH
            )
            store(x, plane + at, carry, n - k)


@inner
def eliminate(
    bands: Bands, stencil: Stencil, tau: float, box: tuple[int, int, int, int], x: Array, origin: int
) -> None:
    """The forward half of a solve along the outermost axis, for a box of middle and inner positions."""
    n1, n, rate = stencil.n1, stencil.n2, splat(1.0 / tau)
    j0, j1, k0, k1 = box
    for i in range(stencil.n0 * (stencil.n0 > 1)):
        back = n1 * n * (i > 0)
        for j in range(j0, j1):
            band, row = band_start(bands.places, 0, i, j), origin + (i * n1 + j) * n
            for k in range(k0, k1, WIDTH):
                passed = rate * load(x, row + k) + load(bands.lower, band + k) * load(x, row - back + k)
                store(x, row + k, load(bands.pivots, band + k) * passed, k1 - k)


@inner
def substitute(
    bands: Bands,
    stencil: Stencil,
    box: tuple[int, int, int, int],
    x: Array,
    origin: int,
    u: Array,
    kept: float,
    other: Array,
    beta: float,
) -> None:
    """The backward half. Unless `u` is empty, it also sets u ← kept·u + beta·other + x, all laid out alike."""
    n1, n = stencil.n1, stencil.n2
    j0, j1, k0, k1 = box
    for i in range(stencil.n0 - 1, -1, -1):
        ahead = n1 * n * (i < stencil.n0 - 1)
        for j in range(j0, j1):
            band, row = band_start(bands.places, 0, i, j), origin + (i * n1 + j) * n
            for k in range(k0, k1, WIDTH):
                at = row + k
                solved = load(x, at) + load(bands.pivots, band + k) * load(bands.upper, band + k) * load(
                    x, at + ahead
                )
                store(x, at, solved, k1 - k)
                if u.size:
                    store(u, at, splat(kept) * load(u, at) + splat(beta) * load(other, at) + solved, k1 - k)
