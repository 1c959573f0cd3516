"""The whole operator as a list of weighted neighbours for each node (ELLPACK form), central or monotone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._types import Array
from .selling import monotone_weights
from .table import (
    CHORD,
    CROSS,
    DIFFUSION,
    DISCOUNT,
    DRIFT,
    FIRST,
    JUMP,
    LIVE,
    SECOND,
    SOURCE,
    Stencil,
    Table,
)


class Rows(NamedTuple):
    """By candidate and node: (A u)ₖ = Σ weights·(u[neighbours] − uₖ) − discount·uₖ."""

    neighbours: Array
    weights: Array
    #: By candidate, then: the lower and upper band of each axis (for the preconditioner), the discount,
    #: the discount plus the weights, the source, and each jump's intensity.
    terms: Array


BANDS, RATE, OUTFLOW, INCOME, INTENSITY = 0, 6, 7, 8, 9


def build_rows(table: Table, stencil: Stencil, step: int, monotone: bool, rows: Rows | None = None) -> Rows:
    """The operator of each candidate, or of layer 0 if there is no control. `rows` is reused if it fits."""
    sizes = np.array(stencil[1:], np.int64)
    axes, pairs = int((sizes > 1).sum()), int(table.places[:, CROSS : CROSS + 3, 0].any(axis=0).sum())
    width = 2 * axes + (0 if not pairs else 4 * pairs if not monotone else 6 if pairs == 1 else 12)
    shape = (max(table.candidates, 1), int(sizes.prod()), width)
    if rows is None or rows.weights.shape != shape:
        terms = np.zeros((shape[0], INTENSITY + table.places.shape[1] - JUMP, shape[1]))
        rows = Rows(np.zeros(shape, np.uint32), np.zeros(shape), terms)
    work, whole = np.zeros((8, table.places.shape[1])), np.zeros((20, 3), np.int64)
    _fill(table, stencil, sizes, step, monotone, rows, work, whole)
    return rows


@kernel
def _fill(
    table: Table,
    stencil: Stencil,
    sizes: Array,
    step: int,
    monotone: bool,
    rows: Rows,
    work: Array,
    whole: Array,
) -> None:
    weights, index = stencil.weights, table.places
    values, position, strides, coupled = work[0], whole[0], whole[1], whole[2]
    strides[0], strides[1], strides[2] = sizes[1] * sizes[2], sizes[2], 1
    for candidate in range(rows.weights.shape[0]):
        layer, terms = candidate + (table.candidates > 0), rows.terms[candidate]
        for node in range(rows.weights.shape[1]):
            i, j, k = node // strides[0], node // strides[1] % sizes[1], node % sizes[2]
            position[0], position[1], position[2] = i, j, k
            alive = weights[0, LIVE, i] * weights[1, LIVE, j] * weights[2, LIVE, k]
            for term in range(values.size):
                where = index[layer, term]
                values[term] = (
                    table.data[where[0] + step * where[1] + i * where[2] + j * where[3] + k] if alive else 0.0
                )
            terms[RATE, node], terms[INCOME, node] = values[DISCOUNT], values[SOURCE]
            for jump in range(values.size - JUMP):
                terms[INTENSITY + jump, node] = values[JUMP + jump]
            near, shares = rows.neighbours[candidate, node], rows.weights[candidate, node]
            for slot in range(near.size):
                near[slot], shares[slot] = node, 0.0
            slot = 0
            for axis in range(3):
                coupled[axis] = 0
                if sizes[axis] > 1:
                    at = position[axis]
                    for side in range(2):
                        share = values[DRIFT + axis] * weights[axis, FIRST + side, at]
                        share += values[DIFFUSION + axis] * weights[axis, SECOND + side, at]
                        shares[slot] = terms[BANDS + 2 * axis + side, node] = share
                        if 0 <= at + 2 * side - 1 < sizes[axis]:
                            near[slot] = node + (2 * side - 1) * strides[axis]
                        slot += 1
            for pair in range(3):
                a, b = pair // 2, min(pair + 1, 2)
                if values[CROSS + pair] == 0 or not (
                    0 < position[a] < sizes[a] - 1 and 0 < position[b] < sizes[b] - 1
                ):
                    values[CROSS + pair] = 0.0
                    continue
                coupled[a] = coupled[b] = 1
                for corner in range(0 if monotone else 4):
                    p, q = 2 * (corner // 2) - 1, 2 * (corner % 2) - 1
                    near[slot] = node + p * strides[a] + q * strides[b]
                    shares[slot] = (
                        p
                        * q
                        * values[CROSS + pair]
                        * weights[a, CHORD, position[a]]
                        * weights[b, CHORD, position[b]]
                    )
                    slot += 1
            if monotone and coupled[0] + coupled[1] + coupled[2]:
                monotone_weights(weights, sizes, node, slot, work, whole, near, shares)
            terms[OUTFLOW, node] = values[DISCOUNT]
            for slot in range(shares.size):
                terms[OUTFLOW, node] += shares[slot]
