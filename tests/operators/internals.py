"""The layers below `solve`, put together by hand."""

import numpy as np

from pdesolve.autogrid.choices import discretization_of
from pdesolve.autogrid.method import scheme_for
from pdesolve.autogrid.sizes import with_sizes
from pdesolve.autogrid.survey import survey_of
from pdesolve.grids.grid import Grid
from pdesolve.operators.assembly import Demands, Operator
from pdesolve.operators.mesh import Mesh
from pdesolve.spec.unknowns import equations_of


def discretized(problem, at, nodes, steps=4, scheme=None, **changes):
    """The equations, and their discretization with this many nodes along each axis."""
    equations = equations_of(problem)
    with np.errstate(all="ignore"):
        survey = survey_of(equations, at and [np.array(float(at[name])) for name in equations.first.axes], {})
    base = discretization_of(survey, scheme_for(equations, scheme))
    return equations, with_sizes(survey, base, dict(enumerate(nodes)), steps)._replace(**changes)


def hamiltonian_of(equations, level, time=0.3):
    """A lone equation's Hamiltonian, with a branch for each of its controls' values."""
    grid = Grid(equations.first.axes, level.axes, level.features.anchors, level.features.window)
    treatment = level.treatments["u"]
    mesh = Mesh(grid, treatment.closures, level.width)
    operator = Operator("u", equations, {"u": mesh}, treatment, Demands(False, 0.0, 0.0))
    operator.look(time, {})
    candidates = treatment.search.candidates if treatment.search else [{}]
    return operator.hamiltonian(
        [{k: np.float64(x) for k, x in c.items()} for c in candidates], None, time, {}
    )
