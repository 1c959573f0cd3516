"""A Hamiltonian in the forms that kernels read: packed tables for the fused ones, and sparse rows for any grid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Array
from ..kernels import table as rows
from ..kernels.sparse import INCOME, INTENSITY, OUTFLOW, RATE, Rows
from ..operators.hamiltonian import Hamiltonian
from ..operators.jumps import JumpIntegral
from ..operators.terms import Terms
from ..spec.equation import DISCOUNT, SOURCE
from .factors import Entries

_ZERO = np.float64(0.0)


def table_of(hamiltonian: Hamiltonian, flat: bool = False) -> rows.Table:
    """The packed table, for a mesh of at most three axes; or if `flat`, for its `line`."""
    mesh, branches = hamiltonian.mesh, hamiltonian.branches
    grid = mesh.grid
    numbers: dict[Any, int] = {SOURCE: rows.SOURCE, **rows.DERIVATIVE_TERMS[1 if flat else grid.ndim]}
    if flat := flat and grid.ndim > 1:
        numbers = {
            (grid.ndim - 1,) * len(term) if term != SOURCE else term: row for term, row in numbers.items()
        }
    numbers.update(enumerate(range(rows.JUMP, rows.JUMP + len(hamiltonian.jumps))))
    numbered = lambda terms: {numbers[term]: values for term, values in terms.items()}
    absent: Terms = {term: _ZERO for branch in branches for term in branch.terms}
    obstacles = dict(zip((rows.FLOOR, rows.CAP), hamiltonian.obstacles or ()))
    layers = []
    for terms, slopes in branches:
        layers += [numbered(absent | terms) | obstacles, *map(numbered, slopes)]
    ball = len(branches[0].slopes)
    if not flat:
        return rows.pack(layers, mesh.stencil, grid.ndim, len(hamiltonian.jumps), ball, hamiltonian.sense)
    every = {id(values): values for layer in layers for values in layer.values()}
    lined = {
        key: np.broadcast_to(x, (*x.shape[: -grid.ndim], *grid.shape)).reshape(-1, grid.size)
        for key, x in every.items()
    }
    layers = [{term: lined[id(values)] for term, values in layer.items()} for layer in layers]
    return rows.pack(layers, mesh.line, 1, len(hamiltonian.jumps), ball, hamiltonian.sense)


def renew_source(table: rows.Table, old: Hamiltonian, new: Hamiltonian) -> bool:
    """Make the table of one Hamiltonian that of another, if they differ in nothing but the source's values."""
    if any([own.controlled or own.obstacles or own.jumps for own in (old, new)]):
        return False
    before, after = old.branches[0].terms, new.branches[0].terms
    changed = [term for term in {*before, *after} if before.get(term) is not after.get(term)]
    if changed != [SOURCE] or SOURCE not in before.keys() & after.keys():
        return False
    if before[SOURCE].shape != after[SOURCE].shape or sum([x is before[SOURCE] for x in before.values()]) > 1:
        return False
    rows.write(table.data, table.places[0, rows.SOURCE, 0], after[SOURCE], new.mesh.stencil.n2)
    return True


def sparse_rows(hamiltonian: Hamiltonian, step: int) -> Rows:
    """Each branch's differences as weighted neighbours, for any number of axes and any stencil."""
    from scipy import sparse

    size, matrices = hamiltonian.mesh.grid.size, []
    for index, branch in enumerate(hamiltonian.branches):
        derivatives = [term for term in branch.terms if isinstance(term, tuple) and term]
        matrix = hamiltonian.part(derivatives, step, index).matrix()
        matrices.append((matrix - sparse.diags(matrix.diagonal())).tocsr())
    width = max(int(np.diff(matrix.indptr).max()) for matrix in matrices)
    shape = (len(matrices), size, width + width % 2)
    neighbours, weights = np.empty(shape, np.uint32), np.zeros(shape)
    neighbours[:] = np.arange(size)[:, np.newaxis]
    terms = np.zeros((len(matrices), INTENSITY + len(hamiltonian.jumps), size))
    for index, matrix in enumerate(matrices):
        node = np.repeat(np.arange(size), np.diff(matrix.indptr))
        slot = np.arange(node.size) - matrix.indptr[node]
        neighbours[index, node, slot], weights[index, node, slot] = matrix.indices, matrix.data
        for row, term in (
            (RATE, DISCOUNT),
            (INCOME, SOURCE),
            *enumerate(range(len(hamiltonian.jumps)), INTENSITY),
        ):
            terms[index, row] = hamiltonian.coefficient(term, step, index).ravel()
    terms[:, OUTFLOW] = terms[:, RATE] + weights.sum(axis=2)
    return Rows(neighbours, weights, terms)


def matrix_of(branches: Rows, choice: Any) -> Any:
    """The differences and the discount, with each node's row from its chosen branch, as a SciPy matrix."""
    nodes = np.arange(branches.weights.shape[1])
    outflow = branches.terms[choice, OUTFLOW, nodes]
    return -step_entries(
        outflow, branches.neighbours[choice, nodes], branches.weights[choice, nodes], ()
    ).matrix()


def step_entries(
    diagonal: Array, neighbours: Array, weights: Array, jumps: Iterable[tuple[Array, JumpIntegral]]
) -> Entries:
    """The matrix with this diagonal, less each row's weights on its neighbours and each jump at its intensity."""
    nodes = np.arange(diagonal.size)
    parts = [(diagonal, nodes, nodes), (-weights.ravel(), nodes.repeat(weights.shape[1]), neighbours.ravel())]
    for intensity, jump in jumps:
        own = jump.entries
        parts.append((-intensity[own.row] * own.data, own.row, own.col))
    values, rows, columns = map(np.concatenate, zip(*parts))
    return Entries(values[kept := values != 0], rows[kept], columns[kept], diagonal.size)
