"""The time loop on one axis: theta schemes and BDF2, with controls, obstacles and jumps."""

from __future__ import annotations

from .._jit import inner, kernel
from .._types import Array
from .implicit import EXTENSION, LEAD, LENGTH, MEMORY, RATE, SLACK
from .jumps import add_arrivals, expectation
from .parabola import DOUBTFUL, RETREATING, Parabola, has_stalled, steer
from .policy import Search, improve, moved
from .table import (
    CAP,
    DIFFUSION,
    DISCOUNT,
    DONE,
    DRIFT,
    FIRST,
    FLOOR,
    LIVE,
    PAUSED,
    SECOND,
    SOURCE,
    STUCK,
    TINY,
    DirichletNodes,
    Jumps,
    Stencil,
    Table,
    copy,
    row_of,
)
from .tridiagonal import factor, substitute, sweep, violations

#: Howard's iteration on an obstacle ends within one sweep for each node; rounding may add a few.
_SPARE_SWEEPS = 8
#: A projection that needs more sweeps than this to be put right has met a contact set in several pieces.
_FEW_SWEEPS = 3


@inner
def _assemble(table: Table, stencil: Stencil, step: int, rate: float, system: Array) -> None:
    n, weights = stencil.n2, stencil.weights[2]
    drift, diffusion = (
        row_of(table, 0, DRIFT + 2, step, 0, 0, n),
        row_of(table, 0, DIFFUSION + 2, step, 0, 0, n),
    )
    discount = row_of(table, 0, DISCOUNT, step, 0, 0, n)
    lower, diagonal, upper = system[0], system[1], system[2]
    for k in range(n):
        lower[k] = drift[k] * weights[FIRST, k] + diffusion[k] * weights[SECOND, k]
        upper[k] = drift[k] * weights[FIRST + 1, k] + diffusion[k] * weights[SECOND + 1, k]
        diagonal[k] = rate + discount[k] + lower[k] + upper[k]
    for k in range(n):  # Several lines may lie end to end.
        if weights[LIVE, k] == 0:
            lower[k], diagonal[k], upper[k] = 0.0, 1.0, 0.0


@inner
def _right_side(table: Table, step: int, rule: Array, u: Array, previous: Array, system: Array) -> None:
    rate, memory, back = rule[RATE], rule[MEMORY], 1.0 / rule[EXTENSION]
    n = u.size
    rhs, source = system[3], row_of(table, 0, SOURCE, step, 0, 0, n)
    for k in range(n):
        rhs[k] = rate * (u[k] + memory * (u[k] - previous[k]) + TINY) + source[k]
    if table.bounded:
        for side in range(2):
            obstacle, bound = row_of(table, 0, FLOOR if side == 0 else CAP, step, 0, 0, n), system[4 + side]
            for k in range(n):
                bound[k] = back * obstacle[k] + (1.0 - back) * u[k]


@kernel
def march(
    table: Table,
    stencil: Stencil,
    dirichlet: DirichletNodes,
    jumps: Jumps | None,
    controls: bool | None,
    parabola: Parabola | None,
    rules: Array,
    u: Array,
    previous: Array,
    trail: Array,
    work: Array,
    state: Array,
    active: Array,
    multiplier: Array,
    search: Search,
    iterations: Array,
    limit: int,
    progress: Array,
    budget: int,
) -> int:
    """Take one step for each row of `rules`.

    After `budget` sweeps the kernel pauses. `progress` holds where it goes on: the step, the solves in that step,
    and the sweeps in that solve. Between obstacles, one projected sweep usually is the exact solution; if it is
    not, Howard's iteration starts from there.

    `jumps`, tabulated `controls` and a `parabola` are None if there are none. numba then leaves their code out,
    which is most of the compiling.
    """
    n = stencil.n2
    system, pivots, last, landing = work[:6], work[6], work[7], work[8:]
    m, rhs = state[1:-1], work[3]
    jumping, controlled = landing.shape[0] > 0, table.candidates > 0
    first, solves, sweeps, upward = progress[0], progress[1], progress[2], progress[0] >= 0
    # The sweeps that the last solve from a projection took, and whether to start from the last active set instead.
    projected, warm = 1, False
    for step in range(first, rules.shape[0]):
        rule = rules[step]
        rate, extension = rule[RATE], rule[EXTENSION]
        if step >= rules.shape[0] - trail.shape[0]:
            copy(trail[step - rules.shape[0] + trail.shape[0]], u)
        stale = step == first or table.varying or rate != rules[step - 1, RATE]
        if (jumping or controlled) and solves + sweeps == 0:
            for k in range(n):
                m[k] = u[k] + rule[LEAD] * (u[k] - previous[k])
        settled = False
        while not settled:
            progress[0], progress[1], progress[2] = step, solves, sweeps
            if budget <= 0:
                return PAUSED
            budget -= 1
            if sweeps == 0:
                if jumps is not None:
                    expectation(jumps, m, landing)
                if controlled:
                    pending = 0
                    if controls is not None:
                        pending = improve(table, stencil, step, state, landing, rule[LENGTH], search)
                    if parabola is not None:
                        pending = steer(table, stencil, step, state, landing, rule[LENGTH], search, parabola)
                    if pending == 0 and solves and not jumping:
                        break
                    stale = True
                if solves == limit:
                    return STUCK
                if stale:
                    _assemble(table, stencil, step, rate, system)
                    if not table.bounded:
                        factor(system[0], system[1], system[2], pivots)
                    stale = False
                _right_side(table, step, rule, u, previous, system)
                if jumps is not None:
                    add_arrivals(table, stencil, step, landing, rhs, rhs)
                for end in range(dirichlet.nodes.size):
                    k = dirichlet.nodes[end]
                    given = dirichlet.values[min(step, dirichlet.values.shape[0] - 1), end]
                    rhs[k] = u[k] + (given - u[k]) / extension
                if jumping or controlled:
                    copy(last, m)
            if table.bounded:
                sweep(system, active, upward, sweeps == 0 and not warm, pivots, m)
                sweeps += 1
                if violations(system, active, multiplier, search.scale, state):
                    if sweeps > n + _SPARE_SWEEPS:
                        return STUCK
                    continue
                if sweeps > 1:
                    upward = _binds_low(active)
                projected = projected if warm else sweeps
                sweeps, warm = 0, projected > _FEW_SWEEPS and sweeps <= projected
            else:
                substitute(system[0], system[2], pivots, rhs, m)
            solves += 1
            # With no control, even the first solve shows how far its guess of the jumps' arrivals was off.
            judged = solves > 1 or (not controlled and rate > 0)
            settled = not (jumping or controlled) or (judged and moved(last, m, rule[SLACK], search) == 0)
            if parabola is not None:
                settled = (
                    settled or has_stalled(parabola, last, m, solves, search)
                ) and not parabola.findings[RETREATING]
        if parabola is not None and parabola.findings[DOUBTFUL]:
            return STUCK
        iterations[step], solves = solves, 0
        for k in range(n):
            previous[k] = u[k]
            u[k] = extension * m[k] + (1.0 - extension) * u[k]
    return DONE


@inner
def _binds_low(active: Array) -> bool:
    """Whether the obstacle binds mostly in the lower half of the grid."""
    balance = 0
    for k in range(active.size):
        balance += abs(active[k]) * (active.size - 1 - 2 * k)
    return balance >= 0
