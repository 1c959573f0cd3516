"""The time loops of the fused ADI schemes, in one to three dimensions."""

from __future__ import annotations

from .._jit import inner, kernel
from .._types import Array
from .jumps import add_arrivals, expectation
from .policy import Search, improve, moved
from .stages import CORRECT, DAMPED_DOUGLAS, PREDICT, Stages, column_pass, row_pass
from .sweeps import Bands, assemble, factor
from .table import (
    CAP,
    DONE,
    FLOOR,
    LIVE,
    PAUSED,
    STUCK,
    DirichletNodes,
    Jumps,
    Stencil,
    Table,
    copy,
    fill,
    row_of,
)

#: Solves in a step after which a policy that still alternates is judged by `_within_splitting`.
_PATIENCE = 5
#: The share of a step's change in u that such a policy may still move.
_SPLITTING = 0.02


@kernel
def march(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    dirichlet: DirichletNodes,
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
        refresh(
            table,
            stencil,
            bands,
            step,
            lengths[step] * (1.0 if starts[step] <= DAMPED_DOUGLAS else work.theta),
            factored,
        )
        for stage in range(starts[step], CORRECT + 1 if starts[step] == PREDICT else starts[step] + 1):
            row_pass(table, stencil, bands, dirichlet, work, step, lengths[step], stage, 0, 1)
            column_pass(stencil, bands, work, lengths[step], stage, 0, 1)


@kernel
def refresh(table: Table, stencil: Stencil, bands: Bands, step: int, tau: float, factored: Array) -> None:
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
    """Update u and the obstacle's Lagrange multiplier, by operator splitting (Ikonen and Toivanen, 2004)."""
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
    return change <= _SPLITTING * progress


@kernel
def march_with_policy(
    table: Table,
    stencil: Stencil,
    bands: Bands,
    dirichlet: DirichletNodes,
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
    multiplier: Array,
    search: Search,
    iterations: Array,
    limit: int,
    predicted: bool,
    sign: float,
    progress: Array,
    budget: int,
) -> int:
    """The loop with controls, jumps or obstacles.

    The policy is the best one for the middle of the step, and the step is taken again until it is. If it may be
    `predicted`, that for the extrapolated middle is kept, which is of second order too. A `sign` is one
    that u is known to keep: what has the other is cut off (Lu, Huang and Van Vleck, 2013). After `budget`
    solves the kernel pauses; `progress` holds the step, and the solves in it, from which it goes on.
    """
    u, delta, extra = work.state[1 : previous.size + 1], work.delta[1:], work.extra[1 : previous.size + 1]
    last, landing = spare[0], spare[1:]
    controlled, jumping = table.candidates > 0, landing.shape[0] > 0
    solves = progress[1]
    for step in range(progress[0], lengths.size):
        length, start = lengths[step], starts[step]
        share = 1.0 if start <= DAMPED_DOUGLAS else 0.5
        if solves == 0:
            if budget <= 0:
                progress[0], progress[1] = step, 0
                return PAUSED
            if step >= lengths.size - trail.shape[0]:
                copy(trail[step - lengths.size + trail.shape[0]], u)
            for k in range(u.size * controlled):
                middle[k + 1] = u[k] + share * growth[step] * (u[k] - previous[k])
                previous[k] = u[k]
        while True:
            progress[0], progress[1] = step, solves
            if budget <= 0:
                return PAUSED
            budget -= 1
            if controlled:
                if jumping:
                    expectation(jumps, middle[1:-1], landing)
                if improve(table, stencil, step, middle, landing, length, search) == 0 and solves:
                    break
                if solves == limit:
                    return STUCK
                factored[0] = 0.0
                if solves:
                    copy(last, u)
                    copy(u, previous)
            refresh(
                table,
                stencil,
                bands,
                step,
                length * (1.0 if start <= DAMPED_DOUGLAS else work.theta),
                factored,
            )
            for stage in range(start, CORRECT + 1 if start == PREDICT else start + 1):
                force = multiplier if table.bounded and stage != CORRECT else multiplier[:0]
                if jumping:
                    expectation(jumps, delta if stage == CORRECT else u, landing)
                    add_arrivals(table, stencil, step, landing, force, extra)
                elif force.size:
                    copy(extra, force)
                else:
                    fill(extra, 0.0)
                row_pass(table, stencil, bands, dirichlet, work, step, length, stage, 0, 1)
                column_pass(stencil, bands, work, length, stage, 0, 1)
            solves += 1
            if not controlled or (solves > 1 and moved(last, u, 1.0, search) == 0):
                break
            if predicted and start > DAMPED_DOUGLAS and growth[step] > 0:
                break
            if solves >= _PATIENCE and (predicted or _within_splitting(last, u, previous, search.scale)):
                break
            for k in range(u.size):
                middle[k + 1] = previous[k] + share * (u[k] - previous[k])
        if table.bounded:
            _project(table, stencil, step, length, u, multiplier, active)
        for k in range(u.size * (sign != 0)):
            u[k] = 0.0 if sign * u[k] < 0 else u[k]
        iterations[step], solves = solves, 0
    return DONE
