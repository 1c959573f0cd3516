"""The rows of a jump's matrix: interpolation weights, summed over the sizes of a quadrature rule."""

from __future__ import annotations

import numpy as np

from .._jit import kernel
from .._types import Array


def summed_rows(
    outer: tuple[Array, Array],
    last: tuple[Array, Array],
    extent: tuple[int, int],
    rows: int,
    odds: Array,
    padding: int,
) -> tuple[Array, Array, Array]:
    """The lengths, columns and values of so many rows.

    Parameters
    ----------
    outer, last
        Nodes and weights by row and size, along the leading axes together and along the last. Weights that are the
        same for every row or size may have a length of one there.
    extent
        The nodes in all, and along the last axis.
    padding
        A row is stored with the zeros between its entries if that makes it at most so many times as long. Any other
        starts and ends with its lowest and highest column, and is otherwise in no order.
    """
    size, line = extent
    room = rows * min(size, padding * odds.size * outer[0].shape[-1] * last[0].shape[-1])
    lengths, columns, values = np.empty(rows, np.int64), np.empty(room, np.uint32), np.empty(room)
    count = _sum(
        *outer, *last, line, odds, padding, np.zeros(size), np.zeros(size, bool), lengths, columns, values
    )
    return lengths, columns[:count].copy(), values[:count].copy()


@kernel
def _sum(
    lines: Array,
    across: Array,
    nodes: Array,
    along: Array,
    line: int,
    odds: Array,
    padding: int,
    sums: Array,
    reached: Array,
    lengths: Array,
    columns: Array,
    values: Array,
) -> int:
    """By a sparse accumulator (Gustavson, 1978), which needs no sorting."""
    count = 0
    for row in range(lengths.size):
        start, lowest, highest = count, count, count
        for size in range(odds.size):
            p, q, r = (
                min(row, lines.shape[0] - 1),
                min(size, lines.shape[1] - 1),
                min(size, nodes.shape[1] - 1),
            )
            for a in range(lines.shape[2]):
                offset, share = lines[p, q, a] * line, odds[size] * across[p, q, a]
                for b in range(nodes.shape[2]):
                    column = offset + nodes[row, r, b]
                    sums[column] += share * along[row, r, b]
                    if not reached[column]:
                        reached[column], columns[count] = True, column
                        lowest = count if column < columns[lowest] else lowest
                        highest = count if column > columns[highest] else highest
                        count += 1
        first, final = np.int64(columns[lowest]), np.int64(columns[highest])
        if final - first < padding * (count - start):
            count = start + int(final - first) + 1
            for entry in range(start, count):
                columns[entry] = first + entry - start
        else:
            columns[lowest], columns[start] = columns[start], first
            highest = lowest if highest == start else highest
            columns[highest], columns[count - 1] = columns[count - 1], final
        for entry in range(start, count):
            column = columns[entry]
            values[entry], sums[column], reached[column] = sums[column], 0.0, False
        lengths[row] = count - start
    return count
