"""`generator`: the discretised operator, as a SciPy sparse matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array
from .engine import request
from .engine.mesh import Mesh
from .engine.surveying import survey_of
from .engine.tabulate import Operator
from .errors import ProblemError
from .schemes.catalogue import SCHEMES
from .schemes.jumps import jump_matrix
from .schemes.sparse import INCOME, INTENSITY, build_rows
from .schemes.unsplit import matrix_of
from .spec.checks import number, numbers_in
from .spec.equation import equations_of
from .spec.problem import Problem


class Generator(NamedTuple):
    """The equation on a grid, as du/dt + matrix @ u + source = 0 for u flattened in C order."""

    matrix: Any
    source: Array
    grid: dict[str, Array]


def generator(
    problem: Problem,
    at: Mapping[str, ArrayLike] | None = None,
    *,
    nodes: Mapping[str, int] | int | None = None,
    grid: Mapping[str, ArrayLike] | None = None,
    t: float = 0.0,
    control: Mapping[str, ArrayLike] | None = None,
    monotone: bool = False,
) -> Generator:
    """Assemble a linear problem's operator at time t: drift, diffusion, jumps and −discount.

    Rows on Dirichlet faces are zero. Obstacles and events are no part of it.

    Parameters
    ----------
    at, nodes, grid
        As for `solve`.
    control
        A value for each control, if the problem has any.
    monotone
        Whether to use the wide stencils of the scheme "implicit", whose inner weights are never negative.
    """
    from scipy import sparse

    equations = equations_of(problem)
    if not isinstance(problem, Problem) or equations["u"].reads:
        raise ProblemError(
            "Only one linear equation has a generator; this one is a system, or its coefficients name u."
        )
    equation = equations["u"]
    if set(control or {}) != set(equation.sets):
        raise ProblemError(
            f"control must give a value for each of the problem's controls: {', '.join(equation.sets) or 'none'}."
        )
    values = {name: numbers_in(f'control["{name}"]', value) for name, value in (control or {}).items()}
    fixed = {
        name: tuple(value) if hasattr(equation.sets[name], "dim") else value for name, value in values.items()
    }
    own = request.grid_of(grid, equation)
    points, (counts, _) = request.interest_of(at, equation, own), request.sizes_of(nodes, 1, own, equation)
    with np.errstate(all="ignore"):
        survey = survey_of(equations, points, own)
        lines = [
            own[a] if a in own else axis.divided(counts[a] - 1).nodes(1) for a, axis in enumerate(survey.axes)
        ]
        mesh = Mesh(survey, equation, lines, monotone)
        operator = Operator("u", {"u": mesh}, SCHEMES["implicit" if monotone else "crank-nicolson"])
        operator.look(number("t", t), {})
        table, _, jumps = operator.tables([fixed], None, t, {})
    rows = build_rows(table, mesh.stencil, 0, monotone)
    matrix = matrix_of(rows, np.zeros(math.prod(mesh.shape), np.int64))
    for index in range(len(jumps.layout)):
        matrix = matrix + sparse.diags(rows.terms[0, INTENSITY + index]) @ jump_matrix(jumps, index)
    return Generator(matrix.tocsr(), rows.terms[0, INCOME], dict(zip(equation.axes, lines)))
