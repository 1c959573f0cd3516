"""Policy improvement on sparse rows, for any number of axes: each node picks its branch, or an obstacle."""

from __future__ import annotations

from .._jit import kernel
from .._types import Array
from .policy import Search
from .sparse import INCOME, INTENSITY, OUTFLOW, RATE, Rows
from .table import TINY
from .tridiagonal import ROUNDING


@kernel
def select(
    rows: Rows,
    sense: float,
    rate: float,
    span: float,
    first: bool,
    base: Array,
    m: Array,
    landing: Array,
    bounds: Array,
    dirichlet: Array,
    active: Array,
    multiplier: Array,
    search: Search,
    choice: Array,
    rhs: Array,
) -> int:
    """Choose each node's candidate and whether it is on an obstacle, and form the right-hand side.

    Returns the number of nodes at which m misses the equation by more than the tolerance.
    """
    near, shares, terms, width = rows.neighbours, rows.weights, rows.terms, rows.weights.shape[2]
    pending = 0
    for node in range(m.size):
        here, kept = m[node], choice[node]
        best, before, income, winner = 0.0, 0.0, 0.0, 0
        for candidate in range(rows.weights.shape[0]):
            earned = terms[candidate, INCOME, node]
            for jump in range(landing.shape[0]):
                earned += terms[candidate, INTENSITY + jump, node] * landing[jump, node]
            value, rest = earned - terms[candidate, RATE, node] * here, 0.0
            for pair in range(width // 2):
                value += shares[candidate, node, 2 * pair] * (m[near[candidate, node, 2 * pair]] - here)
                rest += shares[candidate, node, 2 * pair + 1] * (
                    m[near[candidate, node, 2 * pair + 1]] - here
                )
            value += rest
            if candidate == kept:
                before = value
            if candidate == 0 or sense * (value - best) > 0:
                best, income, winner = value, earned, candidate
        choice[node], outflow = winner, terms[winner, OUTFLOW, node]
        allowed = search.tolerance * (abs(here) + search.scale)
        noise = ROUNDING * (abs(here) + search.scale) * abs(rate + outflow)
        gain = sense * (best - before)
        moving = gain > noise and span * gain > allowed
        rhs[node] = rate * (base[node] + TINY) + income
        if bounds.size and not dirichlet[node]:
            push = multiplier[node] = rate * (here - base[node]) - best
            if active[node]:
                # An extrapolating end can have a negative diagonal; releasing it more than once would cycle.
                moving = active[node] * push < -noise and (first or rate + outflow > 0)
                if moving:
                    active[node] = 0
                    moving = span * abs(push) > allowed
            elif here < bounds[0, node] - allowed or here > bounds[1, node] + allowed:
                active[node], moving = 1 if here < bounds[0, node] else -1, True
        search.unsettled[node] = moving
        pending += moving
    return pending
