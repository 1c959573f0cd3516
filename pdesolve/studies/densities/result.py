"""What `density` returns."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from ...accuracy.table import Estimate, RichardsonTable
from ...accuracy.trace import Solved, Trace
from ...autogrid.survey import Survey
from ...errors import ModelWarning, ProblemError
from ...schemes.level import Level
from ...spec.arguments import points_of
from ...spec.checks import by_axis
from ...spec.coefficient import Coefficient
from ...spec.discrete import States
from ...spec.parameters import Binding
from .masses import Masses

#: Away from `at`, an error draws a warning if it is this share of the density there and of a typical one together.
_ALARMING = 5e-3


@dataclass(eq=False)
class Law(Level):
    """A level of the forward equation. Its times count back from the horizon, and its points are those by axis,
    with the functions whose means follow them."""

    masses: Mapping[float, Masses] = field(default_factory=dict)
    #: The solution that gave the policy, if there is a control.
    backward: Mapping[str, Level] = field(default_factory=dict)

    def _read(self, time: float, points: Any, axes: tuple[int, ...]) -> Array:
        masses, (where, functions) = self.masses[time], points
        return np.concatenate(
            [masses.density(where).ravel() if where else [], [masses.mean(f)[0] for f in functions]]
        )


def marginal_points(
    label: str, given: Any, axes: Sequence[str], discrete: Mapping[int, States]
) -> dict[int, Array]:
    """Points of some of the axes, by position."""
    kept = sorted(map(axes.index, by_axis(label, given, axes)))
    own = {position: discrete[axis] for position, axis in enumerate(kept) if axis in discrete}
    return dict(zip(kept, points_of(label, given, tuple([axes[axis] for axis in kept]), own))) if kept else {}


def function_of(
    given: Any, axes: Sequence[str], discrete: Mapping[int, States], parameters: Mapping[str, Any]
) -> Coefficient:
    """One whose mean is wanted."""
    return Coefficient(
        "expect",
        Binding(parameters)(given, "expect"),
        axes,
        axes=axes,
        discrete={axes[a]: own for a, own in discrete.items()},
    )


class Density:
    """The law of the state, viewed at some points: at first, those of `at` at the horizon.

    Attributes
    ----------
    axes
        The names of the axes.
    times
        The kept times, the horizon last.
    """

    def __init__(
        self,
        survey: Survey,
        table: RichardsonTable,
        points: Mapping[int, Array],
        solved: Sequence[Solved],
        parameters: Mapping[str, Any],
    ) -> None:
        equation, finest = survey.equations.first, table.levels[-1]
        assert isinstance(finest, Law)
        self.axes, self._held, self._discrete = survey.equations.stated_axes, equation.axes, equation.discrete
        self._keys = {
            math.inf if equation.stationary else equation.horizon - key: key for key in finest.masses
        }
        self.times = tuple(sorted(self._keys))
        self._table, self._finest, self._points, self._key, self._solved = table, finest, points, 0.0, solved
        self._parameters = parameters
        for level in table.held:
            level.points = None  # They hold the user's functions.

    @property
    def value(self) -> Any:
        """The density at the points, over the axes that they name; along a discrete axis, the probability."""
        return self._shaped(self._at_points().value)

    @property
    def error(self) -> Any:
        """Its estimated absolute error. None on a fixed grid."""
        return None if (error := self._at_points().error) is None else self._shaped(error)

    def expect(self, function: Callable[..., Any]) -> float:
        """The mean of a function of the axes, with any mass that has collected on a boundary."""
        return float(self._mean(function).value[0])

    def expect_error(self, function: Callable[..., Any]) -> float | None:
        """Its estimated absolute error. None on a fixed grid."""
        return None if (error := self._mean(function).error) is None else float(error[0])

    @property
    def mass(self) -> float:
        """The total on the finest grid: 1, or for state prices the price of a bond."""
        return float(self._finest.masses[self._key].values.sum())

    def at(self, /, t: float | None = None, **point: ArrayLike) -> Density:
        """This law viewed at one of the kept times, and at other points if any are given."""
        view = copy.copy(self)
        if t is not None:
            time = min(self.times, key=lambda kept: abs(kept - t))
            if not (time == t or abs(time - t) <= 1e-9 * time < math.inf):
                raise ProblemError(
                    f"t={t:g} was not kept; the kept times are {list(self.times)}. Give times=[{t:g}]."
                )
            view._key = self._keys[time]
        view._points = marginal_points("The point", point, self._held, self._discrete) or self._points
        return view

    def __call__(self, /, t: float | None = None, **point: ArrayLike) -> Any:
        """The density at any points. Axes that are left out are integrated out. Warns if it may be a percent off."""
        view = self.at(t, **point)
        value, error = view.value, view.error
        if error is not None and np.any(
            error > _ALARMING * (np.abs(value) + self._finest.masses[view._key].typical(sorted(view._points)))
        ):
            warnings.warn(
                f"The estimated error at these points is up to {np.max(error):.2g}. Include them in `at` to have the "
                "tolerance hold there.",
                ModelWarning,
                stacklevel=2,
            )
        return value

    @property
    def grid(self) -> dict[str, Array]:
        """The nodes of the finest grid, by axis."""
        return {axis: self._finest.nodes[self._held.index(axis)].copy() for axis in self.axes}

    @property
    def values(self) -> Array:
        """The density on `grid`, without extrapolation. An atom on an end is spread over half a cell."""
        whole = self._finest.masses[self._key].marginal(range(len(self.axes)))
        return whole.transpose([self._held.index(axis) for axis in self.axes])

    @property
    def trace(self) -> Trace:
        """The grids that were solved, and why. Print it."""
        return Trace(self._solved, {})

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the density along one axis or over two, and return the Matplotlib axes."""
        from ...plots.density import plot_density

        return plot_density(self, ax, **options)

    def to_xarray(self) -> Any:
        """`density` on the finest grid at each kept time, as an xarray Dataset. Needs the extra "xarray"."""
        from ...export import dataset

        values = np.array([self.at(t).values for t in self.times])
        many = len(self.times) > 1
        name = "density" + "_" * ("density" in self.axes)
        variable = (("t", *self.axes), values) if many else (self.axes, values[0])
        return dataset(
            {name: variable}, {**self.grid, "t": np.array(self.times) if many else self.times[0]}, {}
        )

    def __repr__(self) -> str:
        size = " × ".join([str(x.size) for x in self.grid.values()])
        if not self._points:
            return f"<Density: {size} nodes>"
        value = np.array2string(np.asarray(self.value), precision=8, threshold=6, edgeitems=2)
        return (
            f"<Density: {value}{'' if self.error is None else f' ± {np.max(self.error):.1e}'} ({size} nodes)>"
        )

    def _at_points(self) -> Estimate:
        if not self._points:
            raise ProblemError("density was given no `at`. Call the result with a point, or use .expect.")
        return self._table.estimate(self._key, (self._points, ()), ())  # type: ignore[arg-type]

    def _mean(self, function: Callable[..., Any]) -> Estimate:
        reading: Any = {}, [function_of(function, self._held, self._discrete, self._parameters)]
        with np.errstate(all="ignore"):
            return self._table.estimate(self._key, reading, ())

    def _shaped(self, values: Array) -> Any:
        shaped = values.reshape(next(iter(self._points.values())).shape)
        return shaped if shaped.ndim else shaped.item()
