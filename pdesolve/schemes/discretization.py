"""Everything that turns equations into arithmetic, as one frozen value."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..grids.axis import Axis
from ..grids.frame import Frame
from ..grids.restriction import Ridge
from ..grids.shear import Shear
from ..grids.time_grid import SteadyState, Steps, TimeGrid
from ..operators.averaging import TimeAverage
from ..operators.boundaries import FarField, ReflectingCut
from ..operators.controls import ControlSearch
from ..operators.decisions import Lattice
from ..operators.treatment import Closures, Differencing, Treatment
from .catalogue import Method

#: An axis, and 0 for its lower end or 1 for its upper one.
Side = tuple[int, int]

#: Levels of high order differ by as little as a fifth. With this many times the steps, no two have the same.
_FINE_STEPS = 6


class DataFeatures(NamedTuple):
    """Where the data are not smooth, which decides how they are put on a grid. Sequences are by axis."""

    #: The kinks and jumps that lie across an axis; and those of them that are the coefficients', and so stay in u.
    anchors: Sequence[Sequence[float]]
    creases: Sequence[Sequence[float]]
    #: The worst kind of feature, in the terminal data and the events, on the anchors and off them.
    anchored: int
    oblique: int
    #: Whether a node on a kink takes its cell's mean. That cancels much of the error of diffusing the kink, and is
    #: only an error where nothing diffuses.
    averaged: Sequence[bool]
    #: The interval around the points of interest, which sets the solution's scale.
    window: Sequence[tuple[float, float]]
    #: For the axes that have one.
    lattices: Mapping[int, Lattice] = {}
    ridge: Ridge | None = None
    #: For the axes with remote places that it may pay to move to.
    destinations: Mapping[int, Lattice] = {}

    @property
    def hints(self) -> Mapping[int, Lattice]:
        """By axis, where a decision on a date should try to land."""
        return {**self.destinations, **self.lattices}


class Discretization(NamedTuple):
    """The axes, the time grid, the scheme and each unknown's closures. All levels of a solve derive from one."""

    axes: tuple[Axis, ...]
    time_grid: TimeGrid | SteadyState
    scheme: Method
    treatments: Mapping[str, Treatment]
    features: DataFeatures
    #: The times at which the solution is kept, 0 first.
    times: tuple[float, ...]
    #: The horizon, or with none the time over which the state matters. Rates are judged by it, in any unit of time.
    memory: float
    #: Refinement multiplies the steps by this power of what it multiplies the cells by, so that the error in time
    #: falls as fast as that in space.
    time_power: float = 1
    #: Whether any coefficient names t, or switches with u. If none does, steps sample nothing, and are best left equal.
    varies_in_time: bool = False
    #: The points of a stencil along each axis.
    width: int = 3
    #: See `Upwinding`.
    excess_diffusion: float = 0.0
    #: Whether intervals of controls are searched at their ends alone, which is far faster and must be verified.
    corners: bool = False
    #: Whether jumps are so frequent that they are solved for directly, and not by iterating on them.
    stiff_jumps: bool = False
    #: Whether they and impulses read u by straight lines, with no negative weight, as they do in a monotone scheme.
    monotone_landings: bool = False
    #: Which of the nodes a jump may read in place of all, as a share of their spacing; None if it must read all.
    kept_phase: float | None = 0.5
    #: How the user's axes became these, if they were changed.
    shear: Shear | None = None
    frames: Sequence[Frame] = ()
    #: Whether there is an impulse or a singular control.
    intervenes: bool = False
    #: Whether upwinding is corrected to second order, for the unknowns whose steps are taken again anyway; and
    #: whether a control is kept from the overshoots that second order then leaves.
    corrected: bool = False
    #: By unknown, how steps average over the pillars of tables; and if they do, the time grid that stops at each.
    averages: Mapping[str, TimeAverage] = {}
    pillars: TimeGrid | None = None
    #: By unknown, the axes along which it is known to be constant. It reads no other unknown.
    idle: Mapping[str, tuple[int, ...]] = {}

    @property
    def order(self) -> int:
        """The order in space."""
        return self.width - 1

    @property
    def dimensions(self) -> int:
        """The number of axes that are not discrete."""
        return sum([not axis.discrete for axis in self.axes])

    @property
    def shape(self) -> list[int]:
        """The number of nodes along each axis."""
        return [axis.size for axis in self.axes]

    @property
    def node_steps(self) -> int:
        """Nodes times steps. Exponential steps count as at least as many as the longest axis has nodes."""
        shape = self.shape
        return math.prod(shape) * max(self.time_grid.size, max(shape) if self.scheme.exponential else 1)

    def refined(self, multiple: float, shift: float = 0.0) -> Discretization:
        """With the coarsest cells divided into `multiple`, and the steps to match; and then `shifted`."""
        return self.divided([multiple] * len(self.axes), self.steps_for(multiple), shift)

    def steps_for(self, multiple: float) -> int:
        """Into how many the coarsest steps are divided, if the cells are into so many."""
        return round(multiple**self.time_power * (_FINE_STEPS if self.order > 2 and self.time_power else 1))

    def divided(self, cells: Sequence[float], steps: int, shift: float = 0.0) -> Discretization:
        """With each axis's coarsest cells, and the coarsest steps, divided into so many."""
        axes = tuple([axis.refined(multiple, shift) for axis, multiple in zip(self.axes, cells)])
        return self._replace(axes=axes, time_grid=self.time_grid.refined(steps, shift * self.varies_in_time))

    def released(self) -> Discretization:
        """With no axis held."""
        return self._replace(axes=tuple([axis.held_at(0) if axis.held else axis for axis in self.axes]))

    def shifted(self, shift: float) -> Discretization:
        """With the nodes moved by up to this share of a cell, and the times likewise. Features stay on them."""
        axes = tuple([axis.shifted(shift) for axis in self.axes])
        return self._replace(axes=axes, time_grid=self.time_grid.shifted(shift * self.varies_in_time))

    def widened(self, sides: Collection[Side]) -> Discretization:
        """With these ends further out."""
        axes = [axis.widened([(a, 0) in sides, (a, 1) in sides]) for a, axis in enumerate(self.axes)]
        return self._replace(axes=tuple(axes))

    def tested(self, sides: Collection[Side], times: int) -> Discretization:
        """With these ends elsewhere, to see whether they matter. See `Axis.tested`."""
        axes = [
            axis.tested([(a, 0) in sides, (a, 1) in sides], times, self.features.window[a])
            for a, axis in enumerate(self.axes)
        ]
        return self._replace(axes=tuple(axes))

    def upwinded(self) -> Discretization | None:
        """With the drift upwinded wherever it outruns a diffusion. None if that is no change."""
        return None if self.order > 2 else self._with(lambda r: replace(r, upwind=r.upwind or r.smoothing))

    def reflected(self) -> Discretization | None:
        """With u held flat at the far fields. None if that is no change.

        Continuing u takes a negative weight. This keeps the maximum principle, though the ends must lie further out.
        """
        flat = lambda end: ReflectingCut() if type(end) is FarField else end
        return self._with(lambda r: replace(r, boundaries=(flat(r.boundaries[0]), flat(r.boundaries[1]))))

    def _with(self, change: Callable[[Differencing], Differencing]) -> Discretization | None:
        if all([change(rule) == rule for own in self.treatments.values() for rule in own.closures.rules]):
            return None
        treatments, coordinates = {}, [axis.coordinate for axis in self.axes]
        for name, own in self.treatments.items():
            treatments[name] = replace(
                own, closures=Closures([*map(change, own.closures.rules)], coordinates)
            )
        return self._replace(treatments=treatments)

    def runs(self) -> list[Steps]:
        """The steps from each halt to the next.

        An intervention, or a control that is all but one, lifts the data at once. BDF2 would carry on that way, and
        nothing would bring u back. So it then looks back no further than the end of the first step.
        """
        lifts = self.intervenes or any([own.search for own in self.treatments.values()])
        return self.time_grid.runs(self.scheme.theta < 1, self.scheme.two_step * (1 + lifts))

    def search(self, name: str) -> ControlSearch | None:
        """How an unknown's controls are optimised while stepping."""
        search = self.treatments[name].search
        return search.cornered() if search and self.corners else search

    def __str__(self) -> str:
        steps = self.time_grid.size
        return f"{' × '.join(map(str, self.shape))} nodes" + f" and {steps} steps" * (steps > 0)
