"""Policy improvement over tabulated candidates, each with an optional ball of affine controls around it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._jit import inner
from .._types import Array
from .differences import difference, mixed_difference
from .table import (
    CROSS,
    DIFFUSION,
    DISCOUNT,
    FIRST,
    JUMP,
    LIVE,
    SECOND,
    SOURCE,
    Stencil,
    Table,
    copy,
    fill,
    row_of,
)

# Shared by policy iteration in the kernels and in NumPy.
#: After a round that changes u by less than this share, the best control stays on its hump.
NEAR = 1e-2
#: After so many rounds without progress, an iteration has stalled.
PATIENCE = 4
#: A control is on its way back from far out if a round leaves under this share of it.
RETREAT = 0.7


class Search(NamedTuple):
    """Work space and stopping rule for policy iteration.

    A node has settled when a further iteration would move it by less than tolerance · (|u| + scale).
    """

    rows: Array
    #: By node: the candidate in force, and whether the node has yet to settle.
    choice: Array
    unsettled: Array
    tolerance: float
    scale: float


def search_space(table: Table, stencil: Stencil, tolerance: float, scale: float) -> Search:
    """Allocate for `improve`."""
    size = stencil.n0 * stencil.n1 * stencil.n2
    rows = np.zeros((table.controlled.size + table.ball + 4, stencil.n2))
    return Search(
        rows, np.zeros(size * (table.candidates > 0), np.int32), np.zeros(size, np.bool_), tolerance, scale
    )


@inner
def hamiltonian(table: Table, layer: int, step: int, i: int, j: int, derivatives: Array, out: Array) -> None:
    """out = the controlled part of one layer's Hamiltonian, signed so that more is better."""
    fill(out, 0.0)
    for position in range(table.controlled.size):
        term = table.controlled[position]
        if table.places[layer, term, 0]:
            factor, derivative = row_of(table, layer, term, step, i, j, out.size), derivatives[position]
            for k in range(out.size):
                out[k] += table.sense * factor[k] * derivative[k]


@inner
def differentiate(
    table: Table, stencil: Stencil, i: int, j: int, state: Array, landing: Array, rows: Array
) -> None:
    """rows[m] = what the m-th controlled term multiplies."""
    start = (i * stencil.n1 + j) * stencil.n2
    for position in range(table.controlled.size):
        term, out = table.controlled[position], rows[position]
        if term < CROSS:
            difference(stencil, FIRST if term < DIFFUSION else SECOND, term % 3, i, j, state, out)
        elif term < DISCOUNT:
            mixed_difference(stencil, term - CROSS, i, j, state, out)
        elif term == DISCOUNT:
            values = state[start + 1 :]
            for k in range(out.size):
                out[k] = -values[k]
        elif term == SOURCE:
            fill(out, 1.0)
        else:
            copy(out, landing[term - JUMP, start:])


@inner
def improve(
    table: Table, stencil: Stencil, step: int, state: Array, landing: Array, span: float, search: Search
) -> int:
    """Put the best control for `state` into layer 0, and count the nodes that have not settled.

    `span` turns a gain in the Hamiltonian into a change of u: it is the length of the step.
    """
    n, terms, ball = stencil.n2, table.controlled.size, table.ball
    rows = search.rows
    before, best, value, norm = rows[terms], rows[terms + 1], rows[terms + 2], rows[terms + 3]
    pending = 0
    for row in range(stencil.n0 * stencil.n1):
        i, j = row // stencil.n1, row % stencil.n1
        choice = search.choice[row * n :]
        differentiate(table, stencil, i, j, state, landing, rows)
        hamiltonian(table, 0, step, i, j, rows, before)
        for candidate in range(table.candidates):
            layer = 1 + candidate * (ball + 1)
            hamiltonian(table, layer, step, i, j, rows, value)
            if ball:
                # On a ball the optimum lies along the gradient, and adds the gradient's length.
                fill(norm, 0.0)
                for component in range(ball):
                    slope = rows[terms + 4 + component]
                    hamiltonian(table, layer + 1 + component, step, i, j, rows, slope)
                    for k in range(n):
                        norm[k] += slope[k] * slope[k]
                for k in range(n):
                    length = math.sqrt(norm[k])
                    value[k] += length
                    norm[k] = 1.0 / (length + 1e-150)
            for k in range(n):
                wins = candidate == 0 or value[k] > best[k]
                best[k] = value[k] if wins else best[k]
                choice[k] = candidate if wins else choice[k]
            for position in range(terms):
                term = table.controlled[position]
                target = row_of(table, 0, term, step, i, j, n)
                copy(value, row_of(table, layer, term, step, i, j, n))
                for component in range(ball):
                    factor = row_of(table, layer + 1 + component, term, step, i, j, n)
                    slope = rows[terms + 4 + component]
                    for k in range(n):
                        value[k] += factor[k] * slope[k] * norm[k]
                for k in range(n):
                    target[k] = value[k] if choice[k] == candidate else target[k]
        weight = span * stencil.weights[0, LIVE, i] * stencil.weights[1, LIVE, j]
        live, values, unsettled = stencil.weights[2, LIVE], state[row * n + 1 :], search.unsettled[row * n :]
        for k in range(n):
            gain = weight * live[k] * (best[k] - before[k])
            moving = gain > search.tolerance * (abs(values[k]) + search.scale)
            unsettled[k] = moving
            pending += moving
    return pending


@inner
def moved(old: Array, new: Array, slack: float, search: Search) -> int:
    """Count and mark the nodes that changed by more than `slack` times the tolerance."""
    pending = 0
    for k in range(search.unsettled.size):
        moving = abs(new[k] - old[k]) > slack * search.tolerance * (abs(new[k]) + search.scale)
        search.unsettled[k] = moving
        pending += moving
    return pending
