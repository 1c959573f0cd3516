"""What a solve returns."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array
from .accuracy.frozen import FinalGrid
from .accuracy.refinement import Refinement
from .accuracy.table import Estimate, RichardsonTable
from .accuracy.thresholds import Threshold, thresholds_of
from .accuracy.trace import Solved, Trace
from .autogrid.survey import Survey
from .errors import ModelWarning, ProblemError, suggest
from .grids.axis import open_grid
from .schemes.catalogue import Scheme
from .spec.arguments import derivative_of, points_of
from .spec.controls import Ball, Interval

#: Away from `at`, an error draws a warning if it is this many times the tolerance and this share of the value.
_ALARMING, _HARMLESS = 100.0, 1e-3
#: A policy is extrapolated where two levels are within this share of each other.
_CLOSE = 0.05


class Solution:
    """One unknown, viewed at some points: at first, those of `at` at t = 0.

    It holds arrays only, so it pickles whatever the problem's coefficients were.

    Attributes
    ----------
    axes
        The names of the axes.
    scheme
        The name of the scheme.
    times
        The kept times, 0 first.
    region
        By axis, the interval in which the state is likely to stay: the part of the grid worth looking at.
    """

    def __init__(
        self,
        name: str,
        survey: Survey,
        scheme: Scheme,
        table: RichardsonTable,
        points: Sequence[Array] | None,
        solved: Sequence[Solved],
    ) -> None:
        equation, self._finest = survey.equations[name], table.levels[-1]
        self.axes, self.scheme, self.times = (
            survey.equations.stated_axes,
            scheme.name,
            tuple(sorted(self._finest.snapshots)),
        )
        self._table, self._points, self._time, self._solved = table, points, 0.0, solved
        #: The axes in the order in which the levels hold them, and where each of the user's stands in it.
        self._held, self._order = equation.axes, [equation.axes.index(axis) for axis in self.axes]
        self._horizon, self._discrete, self._controlled = (
            equation.horizon,
            equation.discrete,
            bool(equation.sets),
        )
        self._sets, self._switching = {**equation.choices, **equation.sets}, set[str]()
        search = survey.searches.get(name)
        while search:
            self._switching, search = self._switching | set(search.candidates[0]), search.reply
        for decision in (*equation.players, *equation.decisions):
            self._sets |= dict.fromkeys(decision.moving, Interval(-math.inf, math.inf))
        self._switching -= set(equation.moving)
        self._estimates: dict[tuple[int, ...], Estimate] = {}
        self._on_nodes = False
        #: An error above this is worth a warning, at points that the tolerance did not cover.
        self._alarming = math.inf
        self._final: FinalGrid | None = None
        self._nodes = list(self._finest.nodes)
        if shear := survey.shear:
            # The levels' own nodes form no grid on the user's axes. This part of them is covered whatever the other is.
            for axis in (shear.moved, shear.by):
                (lo, hi), x = survey.region[axis], self._nodes[axis]
                inner = x[(lo < x) & (x < hi)]
                self._nodes[axis] = np.concatenate([[max(lo, x[0])], inner, [min(hi, x[-1])]])
        ends = [
            (max(lo, float(x[0])), min(hi, float(x[-1]))) for (lo, hi), x in zip(survey.region, self._nodes)
        ]
        self.region: dict[str, tuple[float, float]] = self._by_axis(ends)

    @property
    def value(self) -> Any:
        """u at the points: a float if they are all scalars."""
        return self.derivative()

    @property
    def error(self) -> Any:
        """The estimated absolute error of `value`: space, time, truncation and iteration. None on a fixed grid."""
        return self.derivative_error()

    @property
    def order(self) -> float | None:
        """The order of convergence seen in `value`. None on a fixed grid, or if the changes were mere rounding."""
        return self._table.order(self._estimate(()))

    @property
    def trace(self) -> Trace:
        """The grids that were solved, why, and each source's share of the error. Print it."""
        found = Estimate(np.zeros(1)) if self._table.regularity is None else self._estimate(())
        worst, shape = np.argmax(0.0 if found.error is None else found.error), found.value.shape
        shares = {
            source: float(np.broadcast_to(error, shape).flat[worst]) for source, error in found.shares.items()
        }
        return Trace(
            [grid._replace(nodes=tuple(self._by_axis(grid.nodes).values())) for grid in self._solved],
            {source: error for source, error in shares.items() if error},
        )

    def derivative(self, *axes: str) -> Any:
        """A derivative at the points: ``derivative("s", "s")`` is gamma, and ``derivative("t")`` is theta."""
        return _plain(self._estimate(derivative_of(axes, self._held, len(self._discrete))).value)

    def derivative_error(self, *axes: str) -> Any:
        """The estimated absolute error of that derivative. None on a fixed grid."""
        error = self._estimate(derivative_of(axes, self._held, len(self._discrete))).error
        return None if error is None else _plain(error)

    def __call__(self, /, t: float = 0.0, **point: ArrayLike) -> Any:
        """u at any points on the grid. Warns if the error there is a hundred times what was asked for at `at`."""
        view = self.at(t, **point)
        if view.error is not None and np.any(view.error > self._alarming + _HARMLESS * np.abs(view.value)):
            warnings.warn(
                f"The estimated error at these points is {np.max(view.error):.2g}, far above the tolerance. "
                "Include them in `at` to have it hold there.",
                ModelWarning,
                stacklevel=2,
            )
        return view.value

    def at(self, /, t: float = 0.0, **point: ArrayLike) -> Solution:
        """This solution viewed at one of the kept times, and at other points if any are given."""
        if not point:
            return self._view(t, self._where, self._on_nodes)
        points = points_of("The point", point, self._held, self._discrete)
        with np.errstate(all="ignore"):
            own = self._finest.own(points)
        for name, x, y, nodes, shown in zip(self._held, points, own, self._finest.nodes, self._nodes):
            if (outside := ~((nodes[0] <= y) & (y <= nodes[-1]))).any():
                raise ProblemError(
                    f"{name}={x[outside].flat[0]:g} is outside the grid, which runs from {shown[0]:g} to "
                    f"{shown[-1]:g}. If it is in the domain, solve again with it in `at`."
                )
        return self._view(t, points, on_nodes=False)

    def on_grid(self, t: float = 0.0) -> Solution:
        """This solution viewed at every node of `grid`."""
        point = dict(zip(self.axes, open_grid([self._nodes[index] for index in self._order])))
        return self._view(t, [point[axis] for axis in self._held], on_nodes=True)

    @property
    def points(self) -> dict[str, Any]:
        """The points of this view, broadcast to one shape."""
        return self._by_axis(list(map(_plain, np.broadcast_arrays(*self._where))))

    @property
    def policy(self) -> dict[str, Any]:
        """The optimal controls at the points. A Ball's components come first.

        It also holds what is decided on this view's date, and what an impulse would choose if it were `exercised`.
        """
        found, stored = {}, self._finest.snapshots[self._time].policy
        if self._controlled and not stored:
            raise ProblemError("There is no policy at the horizon, where no time is left to act.")
        for name, values in stored.items():
            given = self._sets[name]
            if (
                (self._on_nodes and not self._finest.shear)
                or name in self._switching
                or isinstance(given, tuple)
            ):
                found[name] = _plain(self._nearest(values))
            elif isinstance(given, Ball):
                parts = np.array([self._control(name, (part,)) for part in range(given.dim)])
                length = np.linalg.norm(parts, axis=0)
                found[name] = parts * np.divide(
                    given.radius, length, out=np.ones_like(length), where=length > given.radius
                )
            elif isinstance(given, Interval):
                found[name] = _plain(np.clip(self._control(name, ()), given.lo, given.hi))
        return found

    @property
    def exercised(self) -> Any:
        """Whether an obstacle or an intervention binds at the node nearest to each point. None if there is neither."""
        active = self._finest.snapshots[self._time].active
        return None if active is None else _plain(self._nearest(active) > 0)

    @property
    def thresholds(self) -> list[Threshold]:
        """Where each obstacle, impulse or singular control starts to bind, along the one axis that is not discrete."""
        if len(self._held) != len(self._discrete) + 1:
            raise ProblemError(
                "thresholds needs exactly one axis that is not Discrete. Use on_grid().exercised."
            )
        return thresholds_of(self._table.levels, self._time, self._held)

    @property
    def grid(self) -> dict[str, Array]:
        """The nodes of the finest grid, by axis."""
        return self._by_axis([x.copy() for x in self._nodes])

    @property
    def values(self) -> Array:
        """u on `grid`, at this view's time, without extrapolation."""
        if self._finest.shear:
            return self._finest.read(self._time, open_grid(self._nodes), ()).transpose(self._order)
        return self._finest.snapshots[self._time].values.transpose(self._order).copy()

    @property
    def nodes(self) -> dict[str, int]:
        """The number of nodes along each axis of the finest grid."""
        return self._by_axis([x.size for x in self._nodes])

    @property
    def steps(self) -> int:
        """The number of time steps on the finest grid. A damped step counts once, though taken in two halves."""
        return self._finest.steps

    @property
    def iterations(self) -> Array:
        """The number of linear solves in each step taken on the finest grid, from the horizon back."""
        return np.concatenate([np.zeros(0, np.int64), *self._finest.iterations])

    @property
    def monotone(self) -> bool:
        """Whether the scheme was monotone, and so is sure to converge to the viscosity solution."""
        return self._finest.monotone

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the solution, its policy or its exercise region, and return the Matplotlib axes."""
        from .plots import plot_solution

        return plot_solution(self, ax=ax, **options)

    def to_xarray(self) -> Any:
        """The solution on its grid, as an xarray Dataset. Needs the extra "xarray"."""
        from .export import solution_to_xarray

        return solution_to_xarray(self)

    def to_pandas(self) -> Any:
        """The value and its error at the points of `at`, as a pandas DataFrame. Needs the extra "pandas"."""
        from .export import solution_to_pandas

        return solution_to_pandas(self)

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.nodes.values()))
        method = f"{self.scheme}, {size} nodes" + (
            f", {self.steps} step{'s' * (self.steps > 1)}" if self.steps else ""
        )
        if self._points is None or self._on_nodes:
            return f"<Solution: {method}>"
        value = np.array2string(np.asarray(self.value), precision=8, threshold=6, edgeitems=2)
        error = "" if self.error is None else f" ± {np.max(self.error):.1e}"
        return f"<Solution: {value}{error} ({method})>"

    @property
    def _where(self) -> Sequence[Array]:
        if self._points is None:
            raise ProblemError(
                "This solve was given no `at`. Call the solution with a point, or read .values on .grid."
            )
        return self._points

    def _by_axis(self, held: Sequence[Any]) -> dict[str, Any]:
        return {axis: held[index] for axis, index in zip(self.axes, self._order)}

    def _view(self, t: float, points: Sequence[Array], on_nodes: bool) -> Solution:
        time = min(self.times, key=lambda kept: abs(kept - t))
        if not abs(time - t) <= 1e-9 * self._horizon:
            raise ProblemError(
                f"t={t:g} was not kept; the kept times are {list(self.times)}. Solve with times=[{t:g}]."
            )
        view = copy.copy(self)
        view._time, view._points, view._on_nodes, view._estimates = time, points, on_nodes, {}
        return view

    def _estimate(self, axes: tuple[int, ...]) -> Estimate:
        if axes not in self._estimates:
            self._estimates[axes] = self._table.estimate(self._time, self._where, axes)
        return self._estimates[axes]

    def _nearest(self, values: Array) -> Array:
        return self._finest.nearest(values, self._finest.own(self._where))

    def _control(self, name: str, component: tuple[int, ...]) -> Array:
        """A continuous control, extrapolated from the last two levels where both are smooth and close."""
        read = lambda level: level.smooth_or_nearest(
            level.snapshots[self._time].policy[name][component], level.own(self._where)
        )
        fine, smooth = read(self._finest)
        if len(self._table.levels) < 2:
            return fine
        coarse, also = read(self._table.levels[-2])
        ratio = self._table.multiples[-1] / self._table.multiples[-2]
        close = smooth & also & (np.abs(fine - coarse) < _CLOSE * np.abs(fine))
        return fine + close * (fine - coarse) / (ratio**2 - 1)


class SystemSolution(Mapping[str, Solution]):
    """The solution of each unknown of a system, by name."""

    def __init__(self, solutions: dict[str, Solution]) -> None:
        self._solutions = solutions

    def __getitem__(self, name: str) -> Solution:
        if name not in self._solutions:
            raise KeyError(f"There is no unknown {name!r}. {suggest(name, self._solutions)}")
        return self._solutions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._solutions)

    def __len__(self) -> int:
        return len(self._solutions)

    def to_xarray(self) -> Any:
        """All unknowns on their grid, as one xarray Dataset. Needs the extra "xarray"."""
        from .export import system_to_xarray

        return system_to_xarray(self)

    def to_pandas(self) -> Any:
        """Every unknown at the points of `at`, as one pandas DataFrame. Needs the extra "pandas"."""
        from .export import system_to_pandas

        return system_to_pandas(self)

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {solution!r}" for name, solution in self.items())


def solutions_of(
    survey: Survey,
    scheme: Scheme,
    tables: Mapping[str, RichardsonTable],
    points: Sequence[Array] | None,
    solved: Sequence[Solved],
    run: Refinement | None = None,
) -> dict[str, Solution]:
    """Wrap each unknown's levels. `run` is the refinement that reached its tolerance with them, if one did."""
    solutions = {}
    for name, table in tables.items():
        table.detach()
        solution = solutions[name] = Solution(name, survey, scheme, table, points, solved)
        if run:
            estimates, allowed = run.assessment.estimates, float(run.assessment.allowed[name, ()].max())
            solution._estimates = {
                axes: found for (unknown, axes), found in estimates.items() if unknown == name
            }
            solution._alarming, solution._final = (
                max(_ALARMING * allowed, _HARMLESS * table.scale),
                FinalGrid.of(run),
            )
    return solutions


def _plain(values: Any) -> Any:
    """A Python scalar, or an array of the caller's own."""
    return values.item() if np.ndim(values) == 0 else np.array(values)
