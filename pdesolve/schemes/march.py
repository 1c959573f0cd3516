"""One solve on one discretization: the unknowns go from the horizon to 0, through the events, in their order."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .._clock import tick
from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.axis import on_nodes
from ..grids.grid import Grid
from ..grids.time_grid import SteadyState, Steps
from ..operators.event_chain import EventChain, Function
from ..operators.events import just_before, terminal_values
from ..operators.interpolation import Interpolation
from ..operators.mesh import Mesh
from ..spec.coefficient import unchecked
from ..spec.unknowns import Equations
from .discretization import Discretization
from .idle import candidates, still_idle
from .ill_posed import check_transversality
from .level import EDGE_WIDTH, Level, Snapshot
from .lifting import Lift
from .magnus import ExponentialUnknown
from .memory import check_memory
from .newton import Group
from .quadratic import QuadraticUnknown, is_quadratic
from .report import controls_of, decisions_of, impulses_of, mark_contact
from .restart import Smoother
from .unknown import Iteration, Unknown

Result = TypeVar("Result")

#: Values below this are what kernels add to keep clear of denormal numbers.
_DUST = 1e-80
#: Until the size of the answer is known, it is taken to be this share of the data's.
_OWN_SCALE = 0.1


def march(
    equations: Equations, discretization: Discretization, points: Sequence[Array] | None, iteration: Iteration
) -> dict[str, Level]:
    """Each unknown at the kept times."""
    check_memory(equations, discretization)
    return tried_from_each_start(
        lambda level, own: March(equations, level, points, own).run(), discretization, iteration
    )


def tried_from_each_start(
    solve: Callable[[Discretization, Iteration], Result], discretization: Discretization, iteration: Iteration
) -> Result:
    """A stationary equation is solved from another grid's solution if there is one, and else after each warm-up."""
    if not isinstance(time_grid := discretization.time_grid, SteadyState):
        return solve(discretization, iteration)
    cold = iteration._replace(start={})
    ways = [(0.0, iteration)] * bool(iteration.start) + [(warm_up, cold) for warm_up in time_grid.warm_ups]
    for warm_up, own in ways[:-1]:
        with contextlib.suppress(ConvergenceError, ProblemError):
            return solve(discretization._replace(time_grid=SteadyState((warm_up,))), own)
    return solve(discretization._replace(time_grid=SteadyState(time_grid.warm_ups[-1:])), cold)


class March:
    """The unknowns on one discretization."""

    def __init__(
        self,
        equations: Equations,
        discretization: Discretization,
        points: Sequence[Array] | None,
        iteration: Iteration,
    ) -> None:
        self.equations, self.discretization, self.points = equations, discretization, points
        features = discretization.features
        self.grid = grid = Grid(equations.first.axes, discretization.axes, features.anchors, features.window)
        meshes = {
            name: Mesh(grid, own.closures, discretization.width)
            for name, own in discretization.treatments.items()
        }
        meshes |= {name: meshes[name].narrowed(axes) for name, axes in discretization.idle.items()}
        usual = ExponentialUnknown if discretization.scheme.exponential else Unknown
        kind = lambda name: (
            QuadraticUnknown if iteration.checked and is_quadratic(equations, discretization, name) else usual
        )
        self.unknowns = {
            name: kind(name)(name, equations, meshes, discretization, iteration) for name in meshes
        }
        self.groups = [Group([self.unknowns[name] for name in names]) for names in equations.groups]
        self.snapshots: dict[str, dict[float, Snapshot]] = {name: {} for name in meshes}
        self.scales = dict.fromkeys(meshes, 0.0)
        self.data_scales: dict[str, float] = {}
        self.idle = candidates(equations, discretization)
        self.creases = list(map(on_nodes, grid.nodes, features.creases))
        self.smoother = Smoother(equations, grid, discretization, iteration)
        lifting = iteration.checked and discretization.intervenes and not equations.first.stationary
        self.lifts = {
            name: Lift(equations[name], mesh, iteration.tolerance)
            for name, mesh in meshes.items()
            if lifting and not mesh.idle
        }
        self.precision, self.start = iteration.tolerance, iteration.start

    def run(self) -> dict[str, Level]:
        equations, discretization = self.equations, self.discretization
        before = functools.partial(
            just_before, equations, precision=self.precision, lattices=discretization.features.hints
        )
        self.restart(equations.first.horizon, before(equations.first.horizon, terminal_values(equations)))
        for name, level in self.start.items():
            self.start_from(self.unknowns[name], level)
        self.keep_decisions(equations.first.horizon, terminal_values(equations))
        for steps in discretization.runs():
            self.advance(steps)
            time = float(steps.times[-1])
            if time in discretization.times:
                self.keep(time)
            if due := [name for name, own in discretization.treatments.items() if time in own.restarts]:
                after = {
                    name: _interpolant(unknown.mesh, unknown.u.copy())
                    for name, unknown in self.unknowns.items()
                }
                data = before(time, after)
                self.restart(time, {name: data[name] for name in due})
                self.keep_decisions(time, after)
        return {name: self.level(unknown) for name, unknown in self.unknowns.items()}

    def restart(self, time: float, data: Mapping[str, Function]) -> None:
        """Put rough data on the grid: as they are for a kept time, and smoothed for the steps to come."""
        grid = self.grid
        for name, function in data.items():
            unknown = self.unknowns[name]
            lifted = self.lifts[name](function, time) if name in self.lifts else function
            if time in self.discretization.times:
                function = function if time == self.equations.first.horizon else lifted
                values = np.array(np.broadcast_to(function(grid.point), grid.shape), dtype=float)
                kept = self.snapshots[name].setdefault(time, Snapshot(values, None, grid.anchors))
                kept.values, kept.theta, kept.breaks = values, None, grid.anchors
                if points := self.points:
                    own = self.discretization.shear.points(points) if self.discretization.shear else points
                    found = np.broadcast_to(
                        function({axis: x.reshape(-1) for axis, x in zip(grid.names, own)}), points[0].size
                    )
                    kept.direct = points, found.reshape(points[0].shape)
                self._measure(name, values)
            if time > 0:
                scale = unknown.iteration.scales.get(name, _OWN_SCALE * self.scales[name])
                unknown.restart(unknown.mesh.thinned(self.smoother.values(name, lifted, time, scale)), time)
                self._measure(name, self._whole(unknown, unknown.u))
                if self.scales[name] == 0 and unknown.u.any():
                    self._measure_nearest(name, self._whole(unknown, unknown.u))
                self.data_scales.setdefault(name, self.scales[name])

    def start_from(self, unknown: Unknown, level: Level) -> None:
        """Take a stationary unknown's first guess, and where its obstacles bind, from another grid."""
        points, kept = list(self.grid.point.values()), level.snapshots[0.0]
        inside = [x.clip(own[0], own[-1]) for x, own in zip(points, level.nodes)]
        read = lambda at, width: level.interpolate(kept.values, kept, at, width, [0] * len(at))
        unknown.restart(read(inside, EDGE_WIDTH) + read(points, 2) - read(inside, 2), math.inf)
        if kept.sides is not None:
            unknown.state.active[:] = level.nearest(kept.sides, inside).ravel()

    def keep_decisions(self, time: float, after: Mapping[str, Function]) -> None:
        """Add what is decided on this date to the policies, if it is kept."""
        for name, equation in self.equations.items() if time in self.discretization.times else ():
            if equation.choices and any([event.decision.sets for event in equation.events_at(time)]):
                chain = EventChain(
                    equation.events_at(time),
                    equation,
                    self.equations,
                    after,
                    time,
                    unchecked,
                    lattices=self.discretization.features.hints,
                )
                self.snapshots[name][time].finders.append(functools.partial(decisions_of, chain, self.grid))

    def _theta(self, unknown: Unknown, time: float) -> Array | None:
        """At points that stand still, though the nodes may move. Then only t = 0 is kept."""
        theta, mesh = unknown.theta(time), unknown.mesh
        for frame in self.discretization.frames if theta is not None else ():
            x = mesh.grid.point[self.grid.names[frame.axis]]
            slope = mesh.derivative(unknown.u, (frame.axis,), mesh.neumann_terms(time))
            theta = theta - sum(frame.velocities(x, time)) * frame.coordinate.unit(x) * slope
        return theta

    def _whole(self, unknown: Unknown, values: Any) -> Any:
        """An unknown's values, or None, at every node."""
        if values is None or not unknown.mesh.idle:
            return values
        return np.broadcast_to(unknown.mesh.thinned(values), self.grid.shape).copy()

    def _measure(self, name: str, values: Array) -> None:
        sizes = abs(values[self.grid.window])
        self.scales[name] = max(self.scales[name], sizes.item(sizes.argmax()))

    def _measure_nearest(self, name: str, values: Array) -> None:
        """Data that vanish near the points take their scale from the nearest place where they do not."""
        found = np.nonzero(values)
        gaps = [
            np.maximum(box.start - index, index - box.stop) for index, box in zip(found, self.grid.window)
        ]
        distance = np.maximum(gaps, 0).sum(axis=0)
        self.scales[name] = float(np.abs(values[found][distance <= distance.min()]).max())

    def advance(self, run: Steps) -> None:
        """Take the steps up to the next halt, as many at a time as the tables allow."""
        size = total = run.lengths.size
        horizon = self.equations.first.horizon
        for unknown in self.unknowns.values():
            unknown.expect(run)
            size = min(size, unknown.block_size)
        # Unknowns on few nodes go ahead, since their cost is in the number of calls.
        ahead: dict[str, Array] = {}
        groups = [group for group in self.groups if not group.members[0].mesh.idle]
        for group in (group for group in self.groups if group not in groups):
            group.advance(run, ahead)
        for start in range(0, total, size):
            steps = run.part(start, start + size)
            tick(None if self.equations.first.stationary else 1 - steps.times[0] / horizon)
            count, later = steps.lengths.size, max(total - start - size, 0)
            history = {name: states[start : start + count + 1] for name, states in ahead.items()}
            for group in groups:
                unknown, *others = group.members
                if others or unknown.follows:
                    group.advance(steps, history)
                    continue
                kept = count if unknown.name in self.equations.read else min(max(2 - later, 0), count)
                states, solves = unknown.advance(
                    steps, {name: history[name] for name in unknown.equation.reads}, kept
                )
                unknown.accept(steps, states, solves)
                history[unknown.name] = states
            self.idle = self.idle and still_idle(self.idle, history)

    def keep(self, time: float) -> None:
        """Store every unknown as it is now."""
        states = {
            name: unknown.u * (abs(unknown.u) >= _DUST) + 0.0 for name, unknown in self.unknowns.items()
        }
        for name, unknown in self.unknowns.items():
            equation, u = unknown.equation, self._whole(unknown, states[name])
            kept = Snapshot(u, self._whole(unknown, self._theta(unknown, time)), self.creases)
            if unknown.recent and not equation.stationary:
                kept.step = unknown.recent[-1][0] - time
            kept.age = 0.0 if equation.stationary else equation.horizon - time
            self.snapshots[name][time] = kept
            self._measure(name, u)
            if equation.constrained:
                mark_contact(kept, unknown, time, self.scales[name])
            if unknown.search and equation.stationary:
                check_transversality(unknown)
            if unknown.search:
                kept.finders.append(functools.partial(controls_of, unknown, time, states, unknown.controls))
            if equation.interventions and equation.choices:
                kept.finders.append(functools.partial(impulses_of, unknown, time, u))

    def level(self, unknown: Unknown) -> Level:
        """An unknown's results."""
        name, operator = unknown.name, unknown.operator
        unknown.release()
        return Level(
            self.grid.nodes,
            self.snapshots[name],
            self.discretization.time_grid.size,
            unknown.iterations,
            self.scales[name],
            self.data_scales.get(name, 0.0),
            unknown.scheme.monotone and not operator.signed and name not in unknown.equation.reads,
            operator.upwinding.widespread,
            operator.upwinding.swamped,
            self.grid.anchors,
            unknown.mesh.bases if self.discretization.order > 2 else None,
            self.discretization.shear,
            self.points,
            sum(self.grid.discrete),
            self.idle.get(name, ()),
            operator.restricts,
        )


def _interpolant(mesh: Mesh, values: Array) -> Function:
    return lambda point: Interpolation(mesh, [point[name] for name in mesh.grid.names], mesh.width + 1).apply(
        values
    )
