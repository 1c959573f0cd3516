"""The arrays that kernels read: coefficients in broadcast form, weights, Dirichlet nodes and jumps.

Kernels see every grid as (n0, n1, n2). One axis is n2; two are n0 and n2. A state is that grid flattened,
with one spare cell before it and a few after, so that a row's neighbours can be read without a branch.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._jit import inlined, inner
from .._types import Array
from .lanes import WIDTH

# Terms of the equation. DRIFT and DIFFUSION are followed by their axes, CROSS by the pairs 01, 02 and 12.
DRIFT, DIFFUSION, CROSS, DISCOUNT, SOURCE, FLOOR, CAP, JUMP = 0, 3, 6, 9, 10, 11, 12, 13

# Rows of an axis's weights:
#   FIRST, SECOND  pairs of weights for (u below − u) and (u above − u), in the two derivatives
#   CHORD          the weight of (u above − u below) in mixed derivatives
#   LIVE           0 at a Dirichlet end, else 1
#   NODE           the node itself
#   SPAN           a pair: the diffusion that keeps the weights non-negative, for a drift of 1 and of −1
#   BEND           y″/y′, for differences fitted to y(x); u″ is the SECOND difference plus BEND times u′
#   SHARE          at the first node, the part of the discount that this axis's ADI factor carries
FIRST, SECOND, CHORD, LIVE, NODE, SPAN, BEND, SHARE = 0, 2, 4, 5, 6, 7, 9, 10

#: The kernel's axes for a problem of 1, 2 or 3 dimensions.
SLOTS = {1: (2,), 2: (0, 2), 3: (0, 1, 2)}

#: Added to each right-hand side, so that tails never decay into denormal numbers, which are slow.
TINY = 1e-120

#: How a kernel that iterates has returned: with every step taken, to let Python hear signals, or stuck.
DONE, PAUSED, STUCK = 0, 1, 2


class Table(NamedTuple):
    """Coefficients for a block of steps.

    Layer 0 is the operator in force. With a control, each candidate follows as one layer, and then one
    layer of slopes for each component of a ball; policy improvement copies the winners into layer 0.
    """

    data: Array
    #: By layer and term: the offset in `data`, and the strides for the step and the two outer axes.
    places: Array
    #: The terms that differ between the candidates.
    controlled: Array
    candidates: int
    ball: int
    sense: float
    varying: bool
    bounded: bool


class Stencil(NamedTuple):
    """The grid, as weights by (axis, row, node)."""

    weights: Array
    n0: int
    n1: int
    n2: int


class DirichletNodes(NamedTuple):
    """Flat indices, and their values by step (or one row for all). `start` indexes them by row of the grid."""

    nodes: Array
    values: Array
    start: Array


class Jumps(NamedTuple):
    """Products of sparse matrices that take u to E u(to), one after another.

    Each row of `factors` holds where a matrix's rows start in `pointers`; the sizes (before, columns, rows, after),
    for it acts on the middle axis of a view; and where it reads and writes in `work`. The first of a jump's factors
    reads the state instead, and the last writes the result, for which they hold −1.
    """

    factors: Array
    pointers: Array
    columns: Array
    values: Array
    work: Array


NO_JUMPS = Jumps(
    np.zeros((0, 7), np.int64), np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0)
)


def state_space(*shape: int) -> Array:
    """Flat states of zeros, whose size comes last. The nodes are state[..., 1 : size + 1]."""
    return np.zeros((*shape[:-1], shape[-1] + 2 + WIDTH))


def _derivative_rows(slots: tuple[int, ...]) -> dict[tuple[int, ...], int]:
    rows: dict[tuple[int, ...], int] = {(): DISCOUNT}
    for a, first in enumerate(slots):
        rows |= {(a,): DRIFT + first, (a, a): DIFFUSION + first}
        rows |= {(a, b): CROSS + first + second - 1 for b, second in enumerate(slots) if b > a}
    return rows


#: By dimension, the table's term for the derivative along some axes.
DERIVATIVE_TERMS = {dimensions: _derivative_rows(slots) for dimensions, slots in SLOTS.items()}


def pack(
    layers: Sequence[Mapping[int, Any]],
    stencil: Stencil,
    dimensions: int,
    jumps: int,
    ball: int,
    sense: float,
) -> Table:
    """Copy terms into one table. A term is a NumPy number, or an array that broadcasts against (steps, *grid).

    A single layer is an equation without a control. An array that layers share is stored once.
    """
    _, n0, n1, n2 = stencil
    controlled: list[int] = []
    if len(layers) > 1:
        first = layers[0]
        controlled = sorted(
            {term for layer in layers[:: ball + 1] for term in layer if layer[term] is not first.get(term)}
            | {term for position, layer in enumerate(layers) if position % (ball + 1) for term in layer}
        )
        layers = [{**first, **{term: np.broadcast_to(0.0, (n0, n1, n2)) for term in controlled}}, *layers]
    size, varying = n2, False  # The first row stays zero, for the terms that are absent.
    index = [0] * (len(layers) * (JUMP + jumps) * 4)
    placed: dict[int, tuple[tuple[int, int, int, int], Any]] = {}
    for position, layer in enumerate(layers):
        for term, values in layer.items():
            if (key := id(values)) not in placed:
                steps, m0, m1 = 1, n0, n1
                if position or term not in controlled:
                    steps, *sizes = (1,) * (dimensions + 1 - values.ndim) + values.shape
                    m0, m1 = (sizes[:-1] + [1, 1])[:2]
                strides = (size, m0 * m1 * n2 * (steps > 1), m1 * n2 * (m0 > 1), n2 * (m1 > 1))
                placed[key] = strides, values
                size, varying = size + steps * m0 * m1 * n2, varying or steps > 1
            start = (position * (JUMP + jumps) + term) * 4
            index[start : start + 4] = placed[key][0]
    data = np.zeros(size + WIDTH)
    for (offset, _, _, _), values in placed.values():
        write(data, offset, values, n2)
    candidates = (len(layers) - 1) // (ball + 1)
    terms = np.array(controlled, dtype=np.int64)
    return Table(
        data,
        np.array(index, np.int64).reshape(len(layers), -1, 4),
        terms,
        candidates,
        ball,
        sense,
        varying,
        FLOOR in layers[0],
    )


def write(data: Array, offset: int, values: Array, n: int) -> None:
    """Put a term's values in its place, whose rows have `n` entries."""
    if values.ndim < 2:
        data[offset : offset + n] = values
    else:
        data[offset : offset + values.size // values.shape[-1] * n].reshape(*values.shape[:-1], n)[:] = values


@inlined
def row_of(table: Table, layer: int, term: int, step: int, i: int, j: int, n: int) -> Array:
    """One term along the innermost axis."""
    return table.data[row_start(table.places, layer, term, step, i, j) :][:n]


@inner
def row_start(index: Array, layer: int, term: int, step: int, i: int, j: int) -> int:
    """Where one term's row starts in the table's data."""
    where = index[layer, term]
    return where[0] + step * where[1] + i * where[2] + j * where[3]


@inner
def copy(target: Array, source: Array) -> None:
    """Slice assignment would compile an overlap check and a temporary."""
    for k in range(target.size):
        target[k] = source[k]


@inner
def fill(target: Array, value: float) -> None:
    """Set every entry."""
    for k in range(target.size):
        target[k] = value
