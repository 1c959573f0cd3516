"""Putting the work where the error comes from: on some axes or on the steps, or around a free boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._types import Array
from ..autogrid.sizes import coarsest
from ..autogrid.survey import Survey
from ..grids.time_grid import TimeGrid
from ..schemes.discretization import Discretization
from .family import Family, Run
from .free_boundary import edges_of
from .sources import ArtificialDiffusion

#: A direction's error counts as at least this share of the largest, and with several axes none gets fewer than this
#: share of its usual nodes.
_LEAST_ERROR, _LEAST_DENSITY = 0.02, 0.6
#: With under this share of the largest error, differences along an axis are all but exact, and it gets this share.
_EXACT_ERROR, _EXACT_DENSITY = 1e-5, 0.25
#: An axis is not refined at all if halving its cells would change the answer by under this share of the tolerance,
#: at a multiple of at least this, and of at most this share of the one that is expected.
_NEGLIGIBLE, _FEWEST, _MOST_HELD = 0.04, 2, 0.4
#: Long steps over fine cells leave the grid's roughest modes undamped, whatever the leading error says. So steps
#: keep up with each axis by this share, or by half of it if the axis does not diffuse. Steps graded as a square
#: damp those modes as they start, and need only this. Those graded more have few to spare at their end.
_KEEP_UP = (0.7, 0.3)
#: Starting again pays only if the densities differ by this factor.
_UNEVEN = 1.7
#: At high order, refining an axis by this factor shows nearly all of its error.
_FINER = 1.4
#: Nodes gather at up to so many free boundaries, each with this weight in the stretching.
_MOST_EDGES, _EDGE_WEIGHT = 6, 0.5


def gathered(run: Run) -> Survey | None:
    """The survey, with a centre of one cell's width at each free boundary that stands still across an axis.

    Where it falls in its cell then matters a hundred times less, and the rest of the error can be extrapolated.
    """
    edges = [edge for table in run.tables.values() for edge in edges_of(table.levels[-1])]
    cells, stretchings = {(e.axis, e.cell) for e in edges if e.crossed < 1}, list(run.survey.stretchings)
    if not 0 < len(cells) <= _MOST_EDGES:
        return None
    for axis, cell in sorted(cells):
        own = stretchings[axis]
        lo, hi = own.coordinate.forward(np.array(cell)).tolist()
        stretchings[axis] = replace(
            own, centres=np.array([*own.centres, (0.5 * (lo + hi), hi - lo, _EDGE_WEIGHT)])
        )
    return run.survey._replace(stretchings=stretchings)


def _held(gaps: Array, multiple: float, ahead: float) -> list[int]:
    """By direction, the multiple at which its error is negligible, if that is far less than lies ahead; else 0."""
    needed = np.maximum(np.ceil(multiple * np.sqrt(gaps / _NEGLIGIBLE)), _FEWEST)
    held = (needed <= _MOST_HELD * ahead) & (gaps < _LEAST_ERROR * gaps.max())
    return np.where(held, needed, 0).astype(int).tolist()


def _holding(new: Discretization, old: Discretization, multiples: Sequence[int]) -> Discretization:
    """With axes held at about as many cells as these multiples give the old ones. Steps must keep up, and never are."""
    axes = [
        own.held_at(round(multiple * (before.size - 1) / (own.size - 1))) if multiple else own
        for own, before, multiple in zip(new.axes, old.axes, multiples)
    ]
    return new._replace(axes=tuple(axes))


def rebalanced(run: Run, ahead: float) -> Family | None:
    """Refine each axis, and the steps, alone; then give more to those that changed the answer most.

    `ahead` is the multiple at which the tolerance is expected, or 0 if every axis must be refined.
    """
    (base, first, _), survey = run.family, run.survey
    axes, multiple = len(base.axes), next(iter(run.tables.values())).multiples[1]
    names = [
        *survey.equations.first.axes,
        *["t"] * (base.time_power > 0 and not survey.equations.first.stationary),
    ]
    levels, gaps = {name: table.levels[1] for name, table in run.tables.items()}, np.zeros(len(names))
    listed = axes - base.dimensions
    for direction, name in enumerate(names[listed:] if len(names) > listed + 1 else (), listed):
        cells = [multiple * (2 if base.order == 2 else _FINER) ** (axis == direction) for axis in range(axes)]
        steps = base.steps_for(multiple) * (1 + (direction == axes))
        finer = run.solve(base.divided(cells, steps, run.family.stagger(multiple)), f"refining {name} alone")
        gaps[direction] = run.assessment.gap(levels, finer)
    if not gaps.any():
        return None
    if any(ArtificialDiffusion.name in table.twins for table in run.tables.values()):
        gaps[listed:axes] = gaps.max()
    gaps = gaps[listed:]
    shares = np.maximum(gaps / gaps.max(), _LEAST_ERROR ** (base.order / 2)) ** (1 / base.order)
    densities = np.maximum(
        shares / np.exp(np.log(shares).mean()), _LEAST_DENSITY if base.dimensions > 1 else 1.0
    ).tolist()
    if base.dimensions > 1:
        densities = np.where(gaps < _EXACT_ERROR * gaps.max(), _EXACT_DENSITY, densities).tolist()
    space, time = densities[: base.dimensions], densities[base.dimensions :] or [1.0]
    graded = isinstance(base.time_grid, TimeGrid) and base.time_grid.grading == 2
    keep_up = _KEEP_UP[graded] * (not base.scheme.exponential)
    time = max(*time, *(density * keep_up / (2 - e.diffuses) for density, e in zip(space, survey.continuous)))
    new = coarsest(survey, base, [*[1.0] * listed, *space, time**base.time_power])
    if base.order == 2 and base.dimensions > 1:
        new = _holding(new, base, [0] * listed + _held(gaps, multiple, ahead))
    # Steps that the pillars of a table dictate stay as they are, whatever their density.
    stepping = min(
        time, (new.time_grid.size / (base.time_grid.size or 1)) ** (1 / (base.time_power or 1)) or time
    )
    if not any([own.held for own in new.axes]) and max(*space, stepping) < _UNEVEN * min(*space, stepping):
        for table in run.tables.values():
            table.measured = run.rtol * multiple**2 * float(gaps.sum())
        return None
    # Refining by 2 shows half of an error of first order.
    gross = 2 * (
        run.rtol * multiple**2 * sum(gap / density**2 for gap, density in zip(gaps.tolist(), (*space, time)))
    )
    return Family(new, first, gross)
