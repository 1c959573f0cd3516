"""A family of grids for one problem, with the scheme that suits it."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .._types import Array
from ..errors import ConvergenceError, ProblemError, suggest
from ..grids.axis import Ruler
from ..grids.timeline import Timeline
from ..schemes.catalogue import SCHEMES, STATIONARY, Scheme
from ..spec.equation import Equation
from .level import Level
from .march import march
from .strategy import strategy_of
from .survey import Survey
from .unknown import Settings

MOST_NODES = 50_000_000
MOST_STEPS = 10_000_000

#: Before refinement: a cell's length in the stretched coordinate, and the number of steps. ADI gets more,
#: since its error has a term of third order that extrapolation leaves behind.
_SPACING, _STEPS, _ADI_STEPS = 0.5, 4.0, 6.0


def scheme_for(equations: Mapping[str, Equation], name: str | None) -> Scheme:
    """The named scheme, or by default the fastest that is safe."""
    if name is not None and (not isinstance(name, str) or name not in SCHEMES):
        raise ProblemError(f"Unknown scheme {name!r}. {suggest(name, SCHEMES)}")
    first = next(iter(equations.values()))
    if name is None and any(equation.fully_nonlinear for equation in equations.values()):
        name = "implicit"
    if math.isinf(first.horizon):
        return SCHEMES[name] if name == "implicit" else STATIONARY
    if name is None and any(equation.obstacles() for equation in equations.values()):
        # An obstacle roughens the solution at every step, which BDF2 damps and Crank–Nicolson does not.
        name = "bdf2"
    return SCHEMES[name or ("crank-nicolson" if len(first.axes) == 1 else "hundsdorfer-verwer")]


def check_size(nodes: Sequence[int], steps: int) -> None:
    """Refuse a grid that is past the limits, before anything of its size is allocated."""
    if math.prod(nodes) > MOST_NODES:
        raise ProblemError(
            f"A grid of {' × '.join(map(str, nodes))} nodes is past the limit of {MOST_NODES:,} nodes."
        )
    if steps > MOST_STEPS:
        raise ProblemError(f"{steps:,} steps are past the limit of {MOST_STEPS:,} steps.")


@dataclass(frozen=True)
class Plan:
    """The coarsest grid of a family. A level multiplies its cells along each axis, and its steps."""

    survey: Survey
    scheme: Scheme
    #: A ruler, or the user's own nodes.
    rulers: tuple[Ruler | Array, ...]
    timeline: Timeline
    #: The kept times, 0 first.
    times: tuple[float, ...]
    points: Sequence[Array] | None = None
    #: Whether intervals of controls are searched at their ends alone, which is far faster and must be verified.
    corners: bool = False

    @classmethod
    def of(
        cls, survey: Survey, scheme: Scheme, times: Sequence[float], points: Sequence[Array] | None
    ) -> Plan:
        """A plan that has yet to be given its sizes."""
        equations, horizon = survey.equations.values(), survey.first.horizon
        marks = {0.0, horizon}

        def snapped(time: float) -> float:
            near = next((mark for mark in marks if abs(mark - time) <= 1e-10 * horizon < math.inf), time)
            marks.add(near)
            return near

        events = [snapped(time) for name in survey.equations for time in survey.restarts(name)]
        kept = sorted({0.0, *map(snapped, times)})
        # Grading costs a factorisation at each step, so it is for the problems that need one anyway.
        graded = any(e.obstacles() or e.sets or e.fields for e in equations)
        timeline = Timeline.through(horizon, events, [*kept, *map(snapped, survey.stops)], graded)
        return cls(survey, scheme, (), timeline, tuple(kept), points)

    def sized(self, nodes: Mapping[int, int], grid: Mapping[int, Array], steps: int) -> Plan:
        """With the user's sizes."""
        rulers = [
            grid[a] if a in grid else axis.divided(nodes[a] - 1) for a, axis in enumerate(self.survey.axes)
        ]
        return replace(self.stepped(steps), rulers=tuple(rulers))

    def stepped(self, steps: int) -> Plan:
        """With this many steps."""
        return replace(self, timeline=self.timeline.exactly(steps))

    def balanced(self, densities: Sequence[float] | None = None) -> Plan:
        """With sizes from the dynamics, times `densities` for the axes and then for time."""
        *space, time = densities or [1.0] * (len(self.survey.axes) + 1)
        reaches = self.survey.reaches
        transport = max(
            min(reach.transport, math.inf if self.survey.carries(a) else 4) for a, reach in enumerate(reaches)
        )
        time *= max(transport / (5 if self.scheme.split else 2), 1.0) * max(transport / 50, 1.0) ** 0.5
        time *= max(max(reach.jumps for reach in self.survey.reaches) / 8, 1.0) ** 0.5
        if len(space) == 1:
            # Where drift dominates, cells must be short: to keep the weights positive, or else the front sharp.
            upwinded = max(min(transport, 40) / 8, min(reaches[0].peclet / 3, 8))
            space[0] *= max(transport**0.5 / 6 if self.central else upwinded, 1.0)
        rulers = tuple(
            axis.spaced(_SPACING / density, max(round(6 * density), 4))
            for axis, density in zip(self.survey.axes, space)
        )
        if self.rulers:
            rulers = tuple(
                replace(new, extra=tuple(math.ceil(cells * old.spacing / new.spacing) for cells in old.extra))  # type: ignore[union-attr,arg-type]
                for new, old in zip(rulers, self.rulers)
            )
        steps = (_ADI_STEPS if self.scheme.split else _STEPS) * time / (2 if self.time_power == 2 else 1)
        return replace(self, rulers=rulers, timeline=self.timeline.about(steps))

    @functools.cached_property
    def central(self) -> bool:
        """Whether a solve to a tolerance on a line does without upwinding.

        Upwinding would hide a small diffusion until the cells were tiny. A linear equation with no boundary
        layer does not need it: the ripples of central differences show in the error, and are refined away.
        """
        reach, *others = self.survey.reaches
        layered = any(
            e.sets or e.obstacles() or e.name in e.reads or any(e.ends[0])
            for e in self.survey.equations.values()
        )
        return (
            not (others or layered or self.scheme.monotone)
            and reach.diffuses
            and math.isfinite(self.survey.first.horizon)
        )

    @property
    def may_corner(self) -> bool:
        """Whether to try `corners`: under uncertain volatility and correlation the optimum is usually at one."""
        controlled = [
            e for e in self.survey.equations.values() if e.sets and e.fully_nonlinear and not e.best
        ]
        return any(
            (strategy := strategy_of(self.survey, e)).quadratic and strategy.cornered().tabulated
            for e in controlled
        )

    @property
    def time_order(self) -> int:
        """The scheme's order in time on this problem."""
        plain = not any(e.correlation or e.jumps for e in self.survey.equations.values())
        if self.scheme.split and any(e.obstacles() for e in self.survey.equations.values()):
            return 1  # The obstacle's multiplier lags by a step.
        return 2 if self.scheme.name == "douglas" and plain else self.scheme.order

    @functools.cached_property
    def time_power(self) -> int:
        """Steps grow as this power of the cells, so that time's error is of the same order as space's."""
        reach, *others = self.survey.reaches
        return 2 // self.time_order if others or reach.diffuses else 1

    def sizes(self, multiples: Sequence[int]) -> tuple[list[int], int]:
        """The nodes along each axis, and the steps, for multiples of the axes and then of time."""
        cells = [ruler.cells if isinstance(ruler, Ruler) else ruler.size - 1 for ruler in self.rulers]
        return [
            count * multiple + 1 for count, multiple in zip(cells, multiples)
        ], self.timeline.steps * multiples[-1]

    def evenly(self, multiple: int) -> list[int]:
        """The multiples that refine everything alike."""
        stationary = math.isinf(self.survey.first.horizon)
        return [multiple] * len(self.rulers) + [1 if stationary else multiple**self.time_power]

    def effort(self, multiples: Sequence[int]) -> float:
        """A level's cost, in node-steps of the cheapest kind."""
        nodes, steps = self.sizes(multiples)
        size, total = math.prod(nodes), 0.0
        grouped = {name for group in self.survey.order if len(group) > 1 for name in group}
        for name, equation in self.survey.equations.items():
            weight = (
                1.0
                + 2 * bool(equation.obstacles() or equation.time_dependent or equation.reads)
                + 4 * bool(equation.sets)
            )
            weight += sum(2 if jump.size is None else 40 for jump in equation.jumps)
            if len(nodes) > 1 and not self.scheme.split:
                weight *= 10
            if math.isinf(equation.horizon):
                weight *= (20, 10 * size**0.25, size**0.9)[len(nodes) - 1]
            strategy = strategy_of(self.survey, equation) if equation.sets else None
            searching = strategy and (
                equation.best or not (strategy.cornered() if self.corners else strategy).tabulated
            )
            if searching or name in equation.reads or name in grouped:
                weight += (10 + 2e4 / size) * (10 if searching else 2)
            total += weight * size * max(steps, 1)
        return total

    def solve(self, multiples: Sequence[int], settings: Settings) -> dict[str, Level]:
        """Solve one level."""
        check_size(*self.sizes(multiples))
        settings = settings._replace(corners=True) if self.corners else settings
        nodes = [
            ruler.nodes(m) if isinstance(ruler, Ruler) else ruler for ruler, m in zip(self.rulers, multiples)
        ]
        run = lambda timeline: march(
            self.survey, nodes, timeline, multiples[-1], self.times, self.points, settings
        )
        equations = self.survey.equations.values()
        if math.isfinite(self.survey.first.horizon) or not any(
            e.sets or e.name in e.reads for e in equations
        ):
            return run(self.timeline)
        # A nonlinear stationary solve needs a sound start: the user's first guess, or else a warm-up.
        attempts = [replace(self.timeline, warm_up=self.survey.memory), self.timeline]
        if all(equation.terminal.constant is None for equation in equations):
            attempts.reverse()
        try:
            return run(attempts[0])
        except (ConvergenceError, ProblemError):
            return run(attempts[1])
