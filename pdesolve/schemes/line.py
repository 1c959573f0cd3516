"""The time loop in one dimension: theta schemes and BDF2, with controls, obstacles and jumps.

Every step solves rate·(m − b) = opt[A m + source] for m, where b mixes the last two states, and then sets
u ← u + reach·(m − u). Crank–Nicolson is the case where m is the midpoint and reach is 2.
"""

from __future__ import annotations

import numpy as np

from .._jit import inner, kernel
from .._types import Array
from .jumps import add_arrivals, land
from .policy import Search, improve, moved
from .stepper import Block, Stepper
from .table import (
    CAP,
    DIFFUSION,
    DISCOUNT,
    DRIFT,
    FIRST,
    FLOOR,
    LIVE,
    SECOND,
    SOURCE,
    TINY,
    Jumps,
    Pins,
    Stencil,
    Table,
    copy,
    row_of,
)
from .tridiagonal import complementary, factor, substitute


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
    for k in (0, n - 1):
        if weights[LIVE, k] == 0:
            lower[k], diagonal[k], upper[k] = 0.0, 1.0, 0.0


@inner
def _right_side(table: Table, step: int, rule: Array, u: Array, previous: Array, system: Array) -> None:
    rate, memory, back = rule[0], rule[1], 1.0 / rule[2]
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
    pins: Pins,
    jumps: Jumps,
    rules: Array,
    u: Array,
    previous: Array,
    trail: Array,
    work: Array,
    state: Array,
    active: Array,
    search: Search,
    iterations: Array,
    limit: int,
) -> int:
    """Take one step for each row of `rules`. Returns how many succeeded."""
    n = stencil.n2
    system, pivots, last, landing = work[:6], work[6], work[7], work[8:]
    m, rhs = state[1:-1], work[3]
    jumping, controlled = landing.shape[0] > 0, table.candidates > 0
    upward = True
    for step in range(rules.shape[0]):
        rate, reach, span = rules[step, 0], rules[step, 2], rules[step, 3]
        if step >= rules.shape[0] - trail.shape[0]:
            copy(trail[step - rules.shape[0] + trail.shape[0]], u)
        stale = step == 0 or table.varying or rate != rules[step - 1, 0]
        if jumping or controlled:
            for k in range(n):
                m[k] = u[k] + rules[step, 4] * (u[k] - previous[k])
        solves, settled = 0, False
        while not settled:
            if jumping:
                land(jumps, m, landing)
            if controlled:
                if (
                    improve(table, stencil, step, state, landing, span, search) == 0
                    and solves
                    and not jumping
                ):
                    break
                stale = True
            if solves == limit:
                return step
            if stale:
                _assemble(table, stencil, step, rate, system)
                if not table.bounded:
                    factor(system[0], system[1], system[2], pivots)
                stale = False
            _right_side(table, step, rules[step], u, previous, system)
            if jumping:
                add_arrivals(table, stencil, step, landing, rhs)
            for pin in range(pins.nodes.size):
                k = pins.nodes[pin]
                rhs[k] = u[k] + (pins.values[min(step, pins.values.shape[0] - 1), pin] - u[k]) / reach
            if jumping or controlled:
                copy(last, m)
            if table.bounded:
                sweeps = complementary(system, active, upward, search.scale, pivots, state)
                if sweeps == 0:
                    return step
                if sweeps > 1:
                    upward = _binds_low(active)
            else:
                substitute(system[0], system[2], pivots, rhs, m)
            solves += 1
            settled = not (jumping or controlled) or (
                solves > 1 and moved(last, m, rules[step, 5], search) == 0
            )
        iterations[step] = solves
        for k in range(n):
            previous[k] = u[k]
            u[k] = reach * m[k] + (1.0 - reach) * u[k]
    return rules.shape[0]


@inner
def _binds_low(active: Array) -> bool:
    """Whether the obstacle binds mostly in the lower half of the grid."""
    balance = 0
    for k in range(active.size):
        balance += abs(active[k]) * (active.size - 1 - 2 * k)
    return balance >= 0


class LineStepper(Stepper):
    """Marches a problem of one dimension."""

    def _allocate(self) -> None:
        self._work = np.zeros((8 + self.jumps.layout.shape[0], self.size))
        # With no diffusion, a better policy can spread by only one node an iteration.
        self.limit *= 1 + self.size // 100
        self._state = np.zeros(self.size + 2)

    def _march(self, block: Block, trail: Array, iterations: Array) -> int:
        return march(
            self.table,
            self.stencil,
            self.pins,
            self.jumps,
            self.implicit_rules(block),
            self.u,
            self.previous,
            trail,
            self._work,
            self._state,
            self.active,
            self.search,
            iterations,
            self.limit,
        )
