"""One solve on one grid: the unknowns go from the horizon to 0, through the events, in their order."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..errors import ConvergenceError, ProblemError
from ..grids.features import KINK
from ..grids.smoothing import Data, blurred, smoothed
from ..grids.timeline import Timeline
from ..schemes.stepper import Block
from .events import Function, coincide, just_before
from .level import Level, Slice
from .mesh import Mesh, on_nodes
from .survey import Survey
from .unknown import Settings, Unknown

#: Rounds allowed for the unknowns of one step to agree with their own coefficients; more if stationary.
_ROUNDS, _STATIONARY_ROUNDS = 60, 3000


def march(
    survey: Survey,
    nodes: Sequence[Array],
    timeline: Timeline,
    multiple: int,
    times: Collection[float],
    points: Sequence[Array] | None,
    settings: Settings,
) -> dict[str, Level]:
    """Solve on these nodes, with each of the timeline's steps divided into `multiple`, keeping `times`."""
    run = _March(survey, nodes, times, points, settings)
    horizon = survey.first.horizon
    run.restart(horizon, {name: function for name, (function, _) in survey.data.items()})
    for block in timeline.blocks(multiple, halves=settings.scheme.theta < 1):
        run.advance(block)
        time = float(block.times[-1])
        due = [
            name
            for name in survey.equations
            if any(coincide(at, time, horizon) for at in survey.restarts(name))
        ]
        if time in times:
            run.keep(time)
        if due:
            after = {name: unknown.mesh.function(unknown.u.copy()) for name, unknown in run.unknowns.items()}
            before = just_before(survey.equations, time, after)
            run.restart(time, {name: before[name] for name in due})
    return run.levels(timeline.steps * multiple * math.isfinite(horizon))


class _March:
    def __init__(
        self,
        survey: Survey,
        nodes: Sequence[Array],
        times: Collection[float],
        points: Sequence[Array] | None,
        settings: Settings,
    ) -> None:
        self.survey, self.nodes, self.times, self.points, self.settings = (
            survey,
            nodes,
            times,
            points,
            settings,
        )
        meshes = {
            name: Mesh(survey, equation, nodes, settings.scheme.monotone)
            for name, equation in survey.equations.items()
        }
        self.unknowns = {name: Unknown(name, meshes, settings) for name in meshes}
        self.mesh = next(iter(meshes.values()))
        self.groups = [[self.unknowns[name] for name in group] for group in survey.order]
        self.read = {name for equation in survey.equations.values() for name in equation.reads}
        self.slices: dict[str, dict[float, Slice]] = {name: {} for name in meshes}
        self.scales = dict.fromkeys(meshes, 0.0)
        self.data_scales: dict[str, float] = {}
        self.creases = [on_nodes(x, points) for x, points in zip(nodes, survey.creases)]

    def restart(self, time: float, data: Mapping[str, Function]) -> None:
        """Put rough data on the grid: as they are for a kept slice, and smoothed for the steps to come."""
        survey, mesh, axes = self.survey, self.mesh, self.survey.first.axes
        first = time == survey.first.horizon
        adrift = any(found.size < len(wanted) for found, wanted in zip(mesh.anchors, survey.anchors))
        rest = max(survey.rest, survey.worst * adrift, KINK * (not first))
        # A cell's mean cancels much of the error of diffusing a kink, and is only an error if nothing diffuses.
        average = [first and reach.diffuses for reach in survey.reaches]
        for name, function in data.items():
            unknown = self.unknowns[name]
            if time in self.times:
                values = np.array(np.broadcast_to(function(mesh.point), mesh.shape), dtype=float)
                part = self.slices[name].setdefault(time, Slice(values, [], mesh.anchors))
                part.values, part.later, part.breaks = values, [], mesh.anchors
                if self.points is not None:
                    found = _by_position(function, axes)([x.reshape(-1) for x in self.points])
                    part.direct = (
                        self.points,
                        np.broadcast_to(found, self.points[0].size).reshape(self.points[0].shape),
                    )
                self._measure(name, values)
            if time > 0:
                values = smoothed(_by_position(function, axes), self.nodes, mesh.anchors, rest, average)
                # An overshoot is harmless only while the equation is linear in it, and a ripple if it is damped.
                touchy = bool(rest and (unknown.equation.obstacles() or unknown.equation.fully_nonlinear))
                values = blurred(
                    values,
                    self.nodes,
                    [1 / 4 if free else touchy / 6 for free in unknown.operator.upwinding.undamped],
                )
                unknown.restart(values, time)
                self._measure(name, unknown.u)
                if self.scales[name] == 0 and unknown.u.any():
                    self._measure_nearest(name, unknown.u)
                self.data_scales.setdefault(name, self.scales[name])

    def _measure(self, name: str, values: Array) -> None:
        self.scales[name] = max(self.scales[name], float(np.abs(values[self.mesh.window]).max()))

    def _measure_nearest(self, name: str, values: Array) -> None:
        """Data that vanish near the points take their scale from the nearest place where they do not."""
        found = np.nonzero(values)
        distance = np.max(
            [np.maximum(box.start - index, index - box.stop) for index, box in zip(found, self.mesh.window)],
            axis=0,
        )
        self.scales[name] = float(np.abs(values[found][distance <= distance.min()]).max())

    def advance(self, segment: Block) -> None:
        """Take a segment's steps, as many at a time as the tables allow."""
        for unknown in self.unknowns.values():
            unknown.expect(float(segment.lengths[-1]))
        size = min(unknown.block_size for unknown in self.unknowns.values())
        for start in range(0, segment.lengths.size, size):
            block = segment.part(start, start + size)
            steps, later = block.lengths.size, max(segment.lengths.size - start - size, 0)
            history: dict[str, Array] = {}
            for group in self.groups:
                unknown = group[0]
                if len(group) > 1 or unknown.searching or unknown.name in unknown.equation.reads:
                    self._iterate(group, block, history)
                    continue
                kept = steps if unknown.name in self.read else min(max(2 - later, 0), steps)
                states = unknown.advance(
                    block, {name: history[name] for name in unknown.equation.reads}, kept
                )
                unknown.accept(block, states, unknown.solves)
                history[unknown.name] = states

    def _iterate(self, group: list[Unknown], block: Block, history: dict[str, Array]) -> None:
        """Step unknowns whose coefficients read the result, repeating each step until it stands still."""
        for unknown in group:
            history[unknown.name] = np.empty((block.times.size, *self.mesh.shape))
            history[unknown.name][0] = unknown.u
        for index in range(block.lengths.size):
            step = block.part(index, index + 1)
            pairs = {
                name: states[index : index + 2] for name, states in history.items() if len(states) > index + 1
            }
            earlier = [unknown.stepper.previous.copy() for unknown in group]
            for unknown, previous in zip(group, earlier):
                pairs[unknown.name][1] = unknown.u + min(step.growth[0], 3.0) * (
                    unknown.u - previous.reshape(unknown.u.shape)
                )
            try:
                solves = self._settle(group, step, pairs, earlier)
            except ProblemError:
                # The extrapolated guess may have left a coefficient's range, which the last state did not.
                for unknown in group:
                    pairs[unknown.name][1] = pairs[unknown.name][0]
                solves = self._settle(group, step, pairs, earlier)
            for unknown, count in zip(group, solves):
                unknown.accept(step, pairs[unknown.name], np.array([count]))

    def _settle(
        self, group: list[Unknown], step: Block, pairs: dict[str, Array], earlier: list[Array]
    ) -> list[int]:
        time, solves, last = float(step.times[-1]), [0] * len(group), math.inf
        rounds = _STATIONARY_ROUNDS if math.isinf(step.lengths[0]) else _ROUNDS
        for _ in range(rounds):
            worst, restless = -1.0, (group[0], np.zeros(1))
            for position, unknown in enumerate(group):
                pair, stepper = pairs[unknown.name], unknown.stepper
                # The stationary equation has no state before the step, so its latest one is the best start.
                unknown.u[:], stepper.previous[:] = pair[int(math.isinf(step.lengths[0]))], earlier[position]
                reads = {name: pairs[name] for name in (*unknown.equation.reads, unknown.name)}
                new = unknown.advance(step, reads, 0)[0]
                change = np.abs(new - pair[1]) / (np.abs(new) + stepper.scale)
                pair[1] = new
                solves[position] += int(unknown.solves[0])
                if change.max() > worst:
                    worst, restless = float(change.max()), (unknown, change)
            # If each round shrinks the change by q, then q/(1 − q) of it is still to come.
            ratio = min(worst / last, 0.999) if math.isfinite(last) else 0.5
            if worst * max(ratio / (1 - ratio), 0.05) <= self.settings.tolerance or worst < 1e-13:
                for unknown in group:
                    unknown.check_bounded(time)
                return solves
            last = worst
        unknown, change = restless
        unknown.check_bounded(time)
        what = "Policy iteration" if unknown.searching else "The nonlinear iteration"
        raise ConvergenceError(
            f"{what} did not converge in {rounds} rounds at {unknown.where(change == change.max(), time)}. "
            f"The solution may blow up there. {unknown.remedy}"
        )

    def keep(self, time: float) -> None:
        """Store every unknown as it is now."""
        states = {
            name: np.where(np.abs(unknown.u) < 1e-80, 0.0, unknown.u)
            for name, unknown in self.unknowns.items()
        }
        for name, unknown in self.unknowns.items():
            part = Slice(states[name], [(when - time, state) for when, state in unknown.recent], self.creases)
            part.age = unknown.equation.horizon - time if math.isfinite(unknown.equation.horizon) else 0.0
            if unknown.equation.obstacles():
                floor, cap = (
                    bound[-1] if bound.ndim > part.values.ndim else bound
                    for bound in unknown.operator.obstacles
                )
                margin = 1e-12 * np.abs(part.values)
                touching = (part.values <= floor + margin) | (part.values >= cap - margin)
                # Far from the money u rounds to an obstacle of zero, though nothing pushes it there.
                pushed = unknown.stepper.active.reshape(touching.shape) != 0
                pushed.flat[unknown.stepper.pins.nodes] = True
                part.active, part.obstacles = (
                    (touching & pushed & (np.abs(part.values) + (floor != 0) > 0)).astype(float),
                    (floor, cap),
                )
            if unknown.strategy:
                part.find_policy = functools.partial(_policy, unknown, time, states, unknown.controls)
            self.slices[name][time] = part
            self._measure(name, part.values)

    def levels(self, steps: int) -> dict[str, Level]:
        """The results."""
        levels = {}
        for name, unknown in self.unknowns.items():
            equation, operator = unknown.equation, unknown.operator
            monotone = self.settings.scheme.monotone and not operator.signed and name not in equation.reads
            iterations = np.concatenate([np.zeros(0, np.int64), *unknown.iterations])
            levels[name] = Level(
                self.nodes,
                self.slices[name],
                steps,
                iterations,
                self.scales[name],
                self.data_scales.get(name, 0.0),
                monotone,
                operator.upwinding.widespread,
                operator.upwinding.smeared,
                self.mesh.anchors,
            )
            unknown.release()
        return levels


def _by_position(function: Function, axes: Sequence[str]) -> Data:
    return lambda point: function(dict(zip(axes, point)))


def _policy(unknown: Unknown, time: float, states: Mapping[str, Array], start: Any) -> dict[str, Array]:
    """The controls that are best for the kept state itself; those of the last step belong to its middle."""
    horizon = unknown.equation.horizon
    inside = time + 1e-9 * horizon if math.isfinite(horizon) else 0.0
    unknown.operator.look(inside, {name: values[np.newaxis] for name, values in states.items()})
    found = unknown.propose(start, min(horizon, 1.0))
    spread = lambda values: np.broadcast_to(values, (1, *unknown.mesh.shape))[0].copy()
    return {
        name: np.array([*map(spread, value)]) if isinstance(value, tuple) else spread(value)
        for name, value in found.items()
    }
