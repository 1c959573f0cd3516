"""Solving nearby problems on the grids of a first one, so that the differences between them are smooth."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from .._types import Array
from ..autogrid.choices import averaged, discretization_of
from ..autogrid.sizes import coarsest
from ..autogrid.survey import Survey
from ..errors import ProblemError
from ..grids.axis import Axis, StretchedAxis
from ..grids.time_grid import SteadyState, TimeGrid
from ..schemes.catalogue import Method
from ..schemes.discretization import Discretization
from ..schemes.march import march
from ..spec.unknowns import Equations
from .cost import effort
from .refinement import Refinement, iteration_for
from .richardson import multiples_from
from .table import RichardsonTable

#: How much more exactly steps iterate, since differences between results magnify what they leave.
_STRICTER = 1000


class FinalGrid(NamedTuple):
    """Where a solve to a tolerance ended. It holds none of the user's functions, so it pickles."""

    form: Hashable
    axes: tuple[Axis, ...]
    time_grid: TimeGrid | SteadyState
    #: The coarsest of the last four levels.
    multiple: float
    rtol: float
    scales: dict[str, float]
    averaged: bool

    @classmethod
    def of(cls, run: Refinement) -> FinalGrid:
        """From a run that has reached its tolerance."""
        base, table = run.family.base, next(iter(run.tables.values()))
        return cls(
            _form(run.survey.equations),
            base.released().axes,
            base.time_grid,
            table.multiples[0],
            run.rtol,
            run.scales,
            bool(base.averages),
        )


class FrozenGrids:
    """A `grid` for `solve`: two levels of whichever final grid belongs to a problem of the same form.

    Attributes
    ----------
    effort
        The cost of the dearest level solved so far.
    """

    def __init__(self, finals: Sequence[FinalGrid], finer: int) -> None:
        """The two levels are `finer` levels above the coarsest two of the final four."""
        self._finals, self._finer, self.effort = {final.form: final for final in finals}, finer, 0.0

    def tables(
        self,
        survey: Survey,
        scheme: Method,
        times: Sequence[float],
        points: Sequence[Array] | None,
        threads: int,
    ) -> dict[str, RichardsonTable]:
        """Each unknown's two levels, which claim no error."""
        if (final := self._finals.get(_form(survey.equations))) is None:
            raise ProblemError(
                "The problem changes its form at this value of the parameter, so it has no sensitivity."
            )
        own = averaged(survey, scheme, times) if final.averaged else None
        base = coarsest(survey, own or discretization_of(survey, scheme, times))
        axes = tuple([old.following(new) for old, new in zip(final.axes, base.axes)])
        base = base._replace(axes=axes, time_grid=final.time_grid.following(base.time_grid))  # type: ignore[arg-type]
        tables = {name: RichardsonTable() for name in survey.equations}
        for multiple in itertools.islice(multiples_from(final.multiple), self._finer, self._finer + 2):
            level = base.refined(multiple)
            self.effort = max(self.effort, effort(survey.equations, level))
            iteration = iteration_for(survey.equations, level, final.rtol / _STRICTER, final.scales, threads)
            for name, solved in march(survey.equations, level, points, iteration).items():
                tables[name].add(solved, multiple)
        return tables


def following(level: Discretization, other: Discretization) -> Discretization:
    """One level's cells and steps, for a slightly different problem whose coarsest discretization is `other`."""
    return level._replace(
        axes=tuple(map(_axis_following, level.axes, other.axes)),
        time_grid=_times_following(level.time_grid, other.time_grid),
        treatments=other.treatments,
        features=other.features,
        times=other.times,
    )


def _axis_following(old: Axis, new: Axis) -> Axis:
    if not (isinstance(old, StretchedAxis) and isinstance(new, StretchedAxis)):
        return new
    if len(old.stretching.anchors) == len(new.stretching.anchors):
        return old.following(new)
    # The change has made a feature, as bumping one entry of a flat table does. It needs a node of its own.
    return new.stretching.spaced(old.spacing, 1).as_wide_as(old).refined(old.multiple, old.shift)


def _times_following(old: TimeGrid | SteadyState, new: TimeGrid | SteadyState) -> TimeGrid | SteadyState:
    if not (isinstance(old, TimeGrid) and isinstance(new, TimeGrid)):
        return new
    if len(old.spans) == len(new.spans):
        return replace(old, spans=new.spans, smooth=new.smooth, halts=new.halts)
    return new.about(sum(old.counts)).refined(old.multiple, old.shift)


def _form(equations: Equations) -> Hashable:
    """What tells apart the problems that one model solves, and does not change with a parameter."""
    ends = lambda equation: tuple([end and end.kind for pair in equation.ends for end in pair])
    return tuple(
        [(name, e.axes, ends(e), e.sense, e.floor is None, e.cap is None) for name, e in equations.items()]
    )
