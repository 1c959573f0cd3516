"""The time loop of the ADI schemes, in one to three dimensions."""

from __future__ import annotations

import threading

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .jumps import add_arrivals, land
from .policy import Search, improve, moved
from .stages import CORRECT, DAMP, ONLY, PREDICT, SOFTEN, Stages, column_pass, row_pass
from .stepper import Block, Stepper
from .sweeps import Bands, assemble, band_space, factor, row_space
from .table import (
    CAP,
    DIFFUSION,
    DISCOUNT,
    DRIFT,
    FLOOR,
    LIVE,
    Jumps,
    Pins,
    Stencil,
    Table,
    copy,
    fill,
    row_of,
    state_space,
)

#: Below this many nodes a thread, waiting for one another costs threads more than they gain.
NODES_PER_THREAD = 60_000
#: Solves in a step after which a policy that still alternates is judged by `_within_splitting`.
_PATIENCE = 5


@kernel
def march(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    pins: Pins,
    work: Stages,
    lengths: Array,
    starts: Array,
    factored: Array,
    trail: Array,
) -> None:
    """The loop for a linear equation without jumps. `starts` holds each step's first stage."""
    for step in range(lengths.size):
        if step >= lengths.size - trail.shape[0]:
            copy(trail[step - lengths.size + trail.shape[0]], work.state[1:])
        _refresh(
            table,
            stencil,
            bands,
            step,
            lengths[step] * (1.0 if starts[step] <= SOFTEN else work.theta),
            factored,
        )
        for stage in range(starts[step], CORRECT + 1 if starts[step] == PREDICT else starts[step] + 1):
            row_pass(table, stencil, bands, pins, work, step, lengths[step], stage, 0, 1)
            column_pass(stencil, bands, work, lengths[step], stage, 0, 1)


@kernel
def _refresh(table: Table, stencil: Stencil, bands: Bands, step: int, tau: float, factored: Array) -> None:
    """Assemble and factor, unless the bands already hold this operator. factored[0] is their τ, or 0."""
    stale = table.varying or factored[0] == 0
    if stale:
        assemble(table, stencil, step, bands)
    if stale or tau != factored[0]:
        factor(bands, stencil, tau)
        factored[0] = tau


@inner
def _project(
    table: Table, stencil: Stencil, step: int, length: float, u: Array, multiplier: Array, active: Array
) -> None:
    """Ikonen and Toivanen's update of u and of the obstacle's Lagrange multiplier."""
    n = stencil.n2
    for row in range(stencil.n0 * stencil.n1):
        i, j = row // stencil.n1, row % stencil.n1
        floor, cap = row_of(table, 0, FLOOR, step, i, j, n), row_of(table, 0, CAP, step, i, j, n)
        alive = stencil.weights[0, LIVE, i] * stencil.weights[1, LIVE, j]
        for k in range(n):
            node = row * n + k
            free = u[node] - length * multiplier[node]
            u[node] = min(max(free, floor[k]), cap[k])
            multiplier[node] = alive * stencil.weights[2, LIVE, k] * (u[node] - free) / length
            active[node] = 1 if free < floor[k] else -1 if free > cap[k] else 0


@inner
def _within_splitting(last: Array, u: Array, previous: Array, scale: float) -> bool:
    """Whether the last iteration moved u by next to nothing, beside what the step does.

    The factors see a policy through more than the middle of the step. Where controls nearly tie, they can
    therefore alternate for ever, at the size of the splitting error, which refinement measures and removes.
    """
    change = progress = 0.0
    for k in range(u.size):
        weight = 1.0 / (abs(u[k]) + scale)
        change, progress = (
            max(change, abs(u[k] - last[k]) * weight),
            max(progress, abs(u[k] - previous[k]) * weight),
        )
    return change <= 0.02 * progress


@kernel
def march_with_policy(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    pins: Pins,
    work: Stages,
    lengths: Array,
    starts: Array,
    factored: Array,
    trail: Array,
    jumps: Jumps,
    growth: Array,
    previous: Array,
    middle: Array,
    spare: Array,
    active: Array,
    search: Search,
    iterations: Array,
    limit: int,
) -> int:
    """The loop with controls, jumps or obstacles. Returns how many steps succeeded.

    The policy is the best one for the middle of the step, and the step is taken again until it is.
    """
    u, delta, extra = work.state[1 : previous.size + 1], work.delta[1:], work.extra[1 : previous.size + 1]
    last, multiplier, landing = spare[0], spare[1], spare[2:]
    controlled, jumping = table.candidates > 0, landing.shape[0] > 0
    for step in range(lengths.size):
        if step >= lengths.size - trail.shape[0]:
            copy(trail[step - lengths.size + trail.shape[0]], u)
        length, start = lengths[step], starts[step]
        share = 1.0 if start <= SOFTEN else 0.5
        for k in range(u.size):
            middle[k + 1] = u[k] + share * growth[step] * (u[k] - previous[k])
            previous[k] = u[k]
        solves = 0
        while True:
            if controlled:
                if jumping:
                    land(jumps, middle[1:-1], landing)
                if improve(table, stencil, step, middle, landing, length, search) == 0 and solves:
                    break
                if solves == limit:
                    return step
                factored[0] = 0.0
                if solves:
                    copy(last, u)
                    copy(u, previous)
            _refresh(table, stencil, bands, step, length * (1.0 if start <= SOFTEN else work.theta), factored)
            for stage in range(start, CORRECT + 1 if start == PREDICT else start + 1):
                if stage == CORRECT:
                    fill(extra, 0.0)
                else:
                    copy(extra, multiplier)
                if jumping:
                    land(jumps, delta if stage == CORRECT else u, landing)
                    add_arrivals(table, stencil, step, landing, extra)
                row_pass(table, stencil, bands, pins, work, step, length, stage, 0, 1)
                column_pass(stencil, bands, work, length, stage, 0, 1)
            solves += 1
            if not controlled or (solves > 1 and moved(last, u, 1.0, search) == 0):
                break
            if solves >= _PATIENCE and _within_splitting(last, u, previous, search.scale):
                break
            for k in range(u.size):
                middle[k + 1] = previous[k] + share * (u[k] - previous[k])
        if table.bounded:
            _project(table, stencil, step, length, u, multiplier, active)
        iterations[step] = solves
    return lengths.size


class AdiStepper(Stepper):
    """Marches with an ADI scheme."""

    _varies: list[list[bool]] | None = None

    def load(self, table: Table, pins: Pins, jumps: Jumps) -> None:
        super().load(table, pins, jumps)
        strides, weights = table.places[0, :, 2:].tolist(), self.stencil.weights
        pinned = [not weights[outer, LIVE, :size].all() for outer, size in enumerate(self.stencil[1:3])]
        terms = [[DRIFT + axis, DIFFUSION + axis, DISCOUNT] for axis in range(3)]
        varies = [
            [pinned[outer] or any(strides[term][outer] for term in own) for outer in (0, 1)] for own in terms
        ]
        if varies != self._varies:
            self._bands, self._varies = band_space(self.stencil, varies), varies
        self._factored = np.zeros(1)

    def restart(self) -> None:
        super().restart()
        if self._signature is not None:
            self._spare[:] = 0.0

    def _allocate(self) -> None:
        size, jumps = self.size, self.jumps.layout.shape[0]
        explicit = bool(jumps or self.table.bounded)
        self._plain = not (explicit or self.table.candidates)
        self._parts = (
            max(min(self.threads, size // NODES_PER_THREAD, self.stencil.n0), 1) if self._plain else 1
        )
        theta = self.scheme.theta
        if self.stencil.n1 > 1 and self.scheme.name == "modified-craig-sneyd":
            theta = 6 / 13  # The least that is stable for every correlation in three dimensions.
        if self.stencil.n1 > 1 and self.scheme.name == "douglas" and self.table.places[0, 6:9, 0].any():
            theta = 2 / 3
        beta, gamma = self.scheme.corrector or (0.0, 0.0)
        if self.scheme.name == "modified-craig-sneyd":
            gamma = 0.5 - theta
        extra, scratch = state_space(size) if explicit else np.zeros(0), row_space(self.stencil, self._parts)
        self._work = Stages(
            self.state, state_space(size), state_space(size), extra, scratch, theta, beta, gamma
        )
        self._spare = np.zeros((2 + jumps, size * (not self._plain)))
        self._middle = np.zeros((size + 2) * (not self._plain))

    def _march(self, block: Block, trail: Array, iterations: Array) -> int:
        starts = np.where(
            block.damped, DAMP if self.rough else SOFTEN, PREDICT if self.scheme.corrector else ONLY
        )
        shared = (
            self.table,
            self.stencil,
            self._bands,
            self.pins,
            self._work,
            block.lengths,
            starts,
            self._factored,
            trail,
        )
        if not self._plain:
            history = (block.growth, self.previous, self._middle, self._spare)
            return march_with_policy(
                *shared, self.jumps, *history, self.active, self.search, iterations, self.limit
            )
        if self._parts > 1:
            self._march_in_threads(block.lengths.tolist(), starts.tolist(), trail)
        else:
            march(*shared)
        return iterations.size

    def _march_in_threads(self, lengths: list[float], starts: list[int], trail: Array) -> None:
        """As `march`, with each pass shared out. Each node sees the same arithmetic as on one thread."""
        table, stencil, bands, work, parts = self.table, self.stencil, self._bands, self._work, self._parts
        barrier = threading.Barrier(parts)
        failures: list[BaseException] = []

        def take(part: int) -> None:
            try:
                factored = self._factored[0]
                barrier.wait()
                for step, (length, start) in enumerate(zip(lengths, starts)):
                    tau, slot = (
                        length * (1.0 if start <= SOFTEN else work.theta),
                        step - len(lengths) + len(trail),
                    )
                    if table.varying or tau != factored or slot >= 0:
                        if part == 0:
                            _refresh(table, stencil, bands, step, tau, self._factored)
                        if part == 1 and slot >= 0:
                            trail[slot] = self.u
                        factored = tau
                        barrier.wait()
                    for stage in (PREDICT, CORRECT) if start == PREDICT else (start,):
                        row_pass(table, stencil, bands, self.pins, work, step, length, stage, part, parts)
                        barrier.wait()
                        column_pass(stencil, bands, work, length, stage, part, parts)
                        barrier.wait()
            except BaseException as failure:
                failures.append(failure)
                barrier.abort()

        helpers = [threading.Thread(target=take, args=(part,), daemon=True) for part in range(1, parts)]
        for helper in helpers:
            helper.start()
        take(0)
        for helper in helpers:
            helper.join()
        if failures:
            raise failures[0]
