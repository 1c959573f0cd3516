"""`generator`: the discretised operator, as a SciPy sparse matrix."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array
from .autogrid.choices import discretization_of
from .autogrid.far_field import Growth
from .autogrid.sizes import with_sizes
from .autogrid.survey import survey_of
from .errors import ProblemError
from .grids.grid import Grid
from .kernels.sparse import build_rows
from .operators.assembly import Demands, Operator
from .operators.mesh import Mesh
from .schemes.catalogue import SCHEMES
from .schemes.tables import matrix_of, table_of
from .spec import arguments
from .spec.checks import number, numbers_in
from .spec.equation import SOURCE
from .spec.problem import Problem
from .spec.unknowns import equations_of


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

    Rows on Dirichlet faces are zero. Obstacles, interventions and events are no part of it, and on given nodes it does
    not depend on the terminal data.

    Parameters
    ----------
    at, nodes, grid
        As for `solve`.
    control
        A value for each control, if the problem has any.
    monotone
        Whether to use the wide stencils of the scheme "implicit", whose inner weights are never negative.
    """
    equations = equations_of(problem)
    if not isinstance(problem, Problem) or equations["u"].reads:
        raise ProblemError(
            "Only one linear equation has a generator; this one is a system, or its coefficients name u."
        )
    equation = equations["u"]
    if equation.moving or equation.axes != equations.stated_axes:
        raise ProblemError(
            "generator needs any Discrete axes to come first, and takes no Interval whose ends are functions."
        )
    equation.interventions = []
    if set(control or {}) != set(equation.sets):
        raise ProblemError(
            f"control must give a value for each of the problem's controls: {', '.join(equation.sets) or 'none'}."
        )
    values = {name: numbers_in(f'control["{name}"]', value) for name, value in (control or {}).items()}
    fixed = {
        name: tuple(value) if hasattr(equation.sets[name], "dim") else value for name, value in values.items()
    }
    given = arguments.grid_of(grid, equation)
    points, sizes = arguments.interest_of(at, equation, given), arguments.sizes_of(nodes, 1, given, equation)
    with np.errstate(all="ignore"):
        survey = survey_of(equations, points, given)
        survey = survey._replace(growths={"u": [Growth()] * len(equation.axes)})
        level = with_sizes(
            survey, discretization_of(survey, SCHEMES["implicit" if monotone else "crank-nicolson"]), *sizes
        )
        lattice, treatment = (
            Grid(equation.axes, level.axes, level.features.anchors, level.features.window),
            level.treatments["u"],
        )
        operator = Operator(
            "u", equations, {"u": Mesh(lattice, treatment.closures)}, treatment, Demands(monotone, 0.0, 0.0)
        )
        operator.look(number("t", t), {})
        hamiltonian = operator.hamiltonian([fixed], None, t, {})
    if monotone:
        local = matrix_of(build_rows(table_of(hamiltonian), hamiltonian.mesh.stencil, 0, monotone), 0)
        matrix = local + hamiltonian.part(range(len(hamiltonian.jumps)), 0).matrix()
    else:
        matrix = hamiltonian.operator(0).matrix()
    return Generator(
        matrix.tocsr(), hamiltonian.coefficient(SOURCE, 0).ravel(), dict(zip(equation.axes, lattice.nodes))
    )
