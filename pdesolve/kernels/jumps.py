"""The expectation over a jump, as a sparse product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import inner, kernel, summing
from .._types import Array
from .lanes import WIDTH, load, splat, store
from .sweeps import turned_block
from .table import JUMP, NO_JUMPS, Jumps, Stencil, Table, row_of

#: A row of neighbouring columns is worth a vectorised sum from this length on.
_LONG = 16


class Factor(NamedTuple):
    """A sparse matrix that acts on the middle axis of a view of shape (before, width, after).

    With a `before` of 0 it is the transposition of a view of shape (width, after).
    """

    pointers: Array
    columns: Array
    values: Array
    before: int
    width: int
    after: int

    @property
    def size(self) -> int:
        """That of its result."""
        return max(self.before, 1) * (self.pointers.size - 1) * self.after

    @property
    def work(self) -> int:
        """The products that it takes."""
        return self.before * self.values.size * self.after


def _turned(factors: Sequence[Factor]) -> Sequence[Factor]:
    """Many lines along the last axis are transposed there and back, so that they lie side by side for the products."""
    lines, none = factors[0].before, np.zeros(0)
    if min(lines, factors[0].width) < WIDTH or any(
        [(own.before, own.after) != (lines, 1) for own in factors]
    ):
        return factors
    turn = lambda rows, columns: Factor(np.zeros(rows + 1, np.int64), none, none, 0, rows, columns)
    across = [own._replace(before=1, after=lines) for own in factors]
    return [turn(lines, factors[0].width), *across, turn(factors[0].width, lines)]


def packed(jumps: Sequence[Sequence[Factor]]) -> Jumps:
    """Some jumps as kernels read them, from each one's factors in the order in which they act."""
    if not jumps:
        return NO_JUMPS
    jumps = list(map(_turned, jumps))
    every = [factor for factors in jumps for factor in factors]
    room = max([0, *[factor.size for factors in jumps for factor in factors[:-1]]])
    rows, pointers, first, entries = [], [], 0, 0
    for factors in jumps:
        places = [-1, *[room * (k % 2) for k in range(len(factors) - 1)], -1]
        for own, source, target in zip(factors, places, places[1:]):
            rows.append((first, own.before, own.width, own.pointers.size - 1, own.after, source, target))
            pointers.append(own.pointers + entries)
            first, entries = first + own.pointers.size, entries + own.values.size
    joined = lambda parts: np.concatenate(parts) if len(parts) > 1 else parts[0]
    return Jumps(
        np.array(rows, np.int64),
        joined(pointers),
        joined([own.columns.astype(np.uint32, copy=False) for own in every]),
        joined([own.values for own in every]),
        np.empty(2 * room),
    )


@kernel
def expectation(jumps: Jumps, values: Array, landing: Array) -> None:
    """landing[m] = E values(to) for each jump m."""
    m = 0
    for factor in range(jumps.factors.shape[0]):
        own = jumps.factors[factor]
        first, before, width, n, after, reads, writes = own[0], own[1], own[2], own[3], own[4], own[5], own[6]
        given = values if reads < 0 else jumps.work[reads:]
        out, pointers = (
            landing[m] if writes < 0 else jumps.work[writes:],
            jumps.pointers[first : first + n + 1],
        )
        m += writes < 0
        if before == 0:
            _transpose(given, n, after, out)
        for block in range(before):
            source, target = given[block * width * after :], out[block * n * after :]
            if after == 1:
                _one_line(pointers, jumps.columns, jumps.values, source, target)
            else:
                _lines(pointers, jumps.columns, jumps.values, after, source, target)


@inner
def _transpose(source: Array, rows: int, columns: int, target: Array) -> None:
    """In square blocks, of which the last overlap those before them."""
    for first in range(0, rows, WIDTH):
        row = min(first, rows - WIDTH)
        for start in range(0, columns, WIDTH):
            column = min(start, columns - WIDTH)
            block = turned_block(source, row * columns + column, columns, WIDTH - 1)
            for lane in range(WIDTH):
                store(target, (column + lane) * rows + row, block[lane], WIDTH)


@inner
def _one_line(pointers: Array, columns: Array, values: Array, source: Array, target: Array) -> None:
    for row in range(pointers.size - 1):
        reached, shares = (
            columns[pointers[row] : pointers[row + 1]],
            values[pointers[row] : pointers[row + 1]],
        )
        whole = shares.size >= _LONG and reached[-1] - reached[0] == shares.size - 1
        target[row] = _dot(shares, source[reached[0] :]) if whole else _sparse_dot(shares, reached, source)


@inner
def _lines(pointers: Array, columns: Array, values: Array, count: int, source: Array, target: Array) -> None:
    """So many lines side by side, a strip at a time: its sums stay in registers, and what it reads in cache.

    The last vectors overlap those before them, so that none passes the end.
    """
    for strip in range(0, count if count >= WIDTH else 0, 4 * WIDTH):
        last = count - WIDTH
        i, j = min(strip, last), min(strip + WIDTH, last)
        k, n = min(strip + 2 * WIDTH, last), min(strip + 3 * WIDTH, last)
        for row in range(pointers.size - 1):
            a = b = c = d = splat(0.0)
            for entry in range(pointers[row], pointers[row + 1]):
                share, at = splat(values[np.uint64(entry)]), columns[np.uint64(entry)] * count
                a, b = a + share * load(source, at + i), b + share * load(source, at + j)
                c, d = c + share * load(source, at + k), d + share * load(source, at + n)
            store(target, row * count + i, a, WIDTH)
            store(target, row * count + j, b, WIDTH)
            store(target, row * count + k, c, WIDTH)
            store(target, row * count + n, d, WIDTH)
    for line in range(count if count < WIDTH else 0):
        for row in range(pointers.size - 1):
            total = 0.0
            for entry in range(pointers[row], pointers[row + 1]):
                total += values[entry] * source[columns[entry] * count + line]
            target[row * count + line] = total


@summing
def _dot(shares: Array, source: Array) -> float:
    total = 0.0
    for k in range(shares.size):
        total += shares[k] * source[k]
    return total


@inner
def _sparse_dot(shares: Array, reached: Array, source: Array) -> float:
    # Four sums at once: a single one would wait on each addition.
    a = b = c = d = 0.0
    whole = shares.size // 4
    for group in range(whole):
        k = 4 * group
        a += shares[k] * source[reached[k]]
        b += shares[k + 1] * source[reached[k + 1]]
        c += shares[k + 2] * source[reached[k + 2]]
        d += shares[k + 3] * source[reached[k + 3]]
    for k in range(4 * whole, shares.size):
        a += shares[k] * source[reached[k]]
    return (a + b) + (c + d)


@inner
def add_arrivals(table: Table, stencil: Stencil, step: int, landing: Array, given: Array, out: Array) -> None:
    """out = given + Σ intensity · landing, where an empty `given` is zero.

    The other half of a jump, −intensity · u, is part of the discount.
    """
    n = stencil.n2
    for m in range(landing.shape[0]):
        for row in range(stencil.n0 * stencil.n1):
            intensity = row_of(table, 0, JUMP + m, step, row // stencil.n1, row % stencil.n1, n)
            landed, target = landing[m, row * n :], out[row * n :]
            if m == 0 and given.size == 0:
                for k in range(n):
                    target[k] = intensity[k] * landed[k]
                continue
            for k in range(n * (m == 0)):
                target[k] = given[row * n + k]
            for k in range(n):
                target[k] += intensity[k] * landed[k]
