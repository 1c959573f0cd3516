"""One tridiagonal system, plain or between obstacles.

Row k reads diagonal[k]·x[k] − lower[k]·x[k−1] − upper[k]·x[k+1] = rhs[k].
"""

from __future__ import annotations

import math

from .._jit import inner
from .._types import Array

#: A complementarity condition holds if it is missed by less than this, relative to the terms in it.
ROUNDING = 2e-14
#: A pivot under this share of its diagonal may be nothing but rounding.
_SINGULAR = 1e-8


@inner
def factor(lower: Array, diagonal: Array, upper: Array, pivots: Array) -> None:
    """The reciprocal pivots of the LU factors."""
    carry = 0.0
    for k in range(pivots.size):
        pivots[k] = 1.0 / (diagonal[k] - lower[k] * carry)
        carry = upper[k] * pivots[k]


@inner
def substitute(lower: Array, upper: Array, pivots: Array, rhs: Array, x: Array) -> None:
    """Solve with the factors."""
    carry = 0.0
    for k in range(x.size):
        carry = pivots[k] * rhs[k] + (pivots[k] * lower[k]) * carry
        x[k] = carry
    for k in range(x.size - 2, -1, -1):
        carry = x[k] + (pivots[k] * upper[k]) * carry
        x[k] = carry


@inner
def sweep(system: Array, active: Array, upward: bool, project: bool, ratios: Array, x: Array) -> None:
    """Eliminate from one end and substitute from the other.

    `system` holds lower, diagonal, upper, rhs, floor and cap. `active` is 1 on the floor and −1 on the cap.
    With `project`, clip while substituting (Brennan and Schwartz, 1977), which is exact if the obstacle binds
    only at the end where substitution starts. Without it, hold the `active` nodes on their obstacles.

    With no discount and no end to leave by, a pivot is zero. The projection then starts from the obstacle that the
    source would drive that node to.
    """
    diagonal, rhs, floor, cap = system[1], system[3], system[4], system[5]
    behind, ahead = (system[2], system[0]) if upward else (system[0], system[2])
    n = x.size
    ratio = carry = 0.0
    for count in range(n):
        k = n - 1 - count if upward else count
        pivot, known, side = diagonal[k] - behind[k] * ratio, rhs[k] + behind[k] * carry, active[k]
        if project:
            side = 0
            if abs(pivot) <= _SINGULAR * abs(diagonal[k]):
                side = (
                    1
                    if known <= 0 and floor[k] > -math.inf
                    else -1
                    if known >= 0 and cap[k] < math.inf
                    else 0
                )
        if side:
            ratio, carry = 0.0, floor[k] if side > 0 else cap[k]
        else:
            pivot = 1.0 / pivot
            ratio, carry = ahead[k] * pivot, known * pivot
        ratios[k], x[k] = ratio, -side * math.inf if project and side else carry
    for count in range(n):
        k = count if upward else n - 1 - count
        carry = x[k] + ratios[k] * carry
        if project:
            active[k] = 0
            if carry < floor[k]:
                carry, active[k] = floor[k], 1
            elif carry > cap[k]:
                carry, active[k] = cap[k], -1
        x[k] = carry


@inner
def violations(system: Array, active: Array, multiplier: Array, scale: float, state: Array) -> int:
    """Howard's update: count the nodes that break the complementarity conditions, and move them in or out of
    `active`. `multiplier` receives the force with which an obstacle holds each node."""
    lower, diagonal, upper, rhs, floor, cap = system[0], system[1], system[2], system[3], system[4], system[5]
    wrong = 0
    for k in range(active.size):
        x = state[k + 1]
        push = multiplier[k] = diagonal[k] * x - lower[k] * state[k] - upper[k] * state[k + 2] - rhs[k]
        size = ROUNDING * (abs(x) + scale)
        noise = size * (abs(diagonal[k]) + abs(lower[k]) + abs(upper[k]))
        if active[k]:
            # An extrapolating end can have a negative diagonal; releasing it would cycle.
            if active[k] * push < -noise and diagonal[k] > 0:
                active[k] = 0
                wrong += 1
        elif x < floor[k] - size or x > cap[k] + size:
            active[k] = 1 if x < floor[k] else -1
            wrong += 1
        elif abs(push) > 1e3 * noise:
            wrong += 1
    return wrong
