"""Policy improvement on a line, for one control from an interval in which every term is quadratic.

The table's layers 1 to 3 hold each term's coefficients of 1, the control and its square. The best control is then the
vertex of a parabola, and its operator gets the safeguards that `operators` gives one that was searched in NumPy.
"""

from __future__ import annotations

from typing import NamedTuple

from .._jit import inner
from .._types import Array
from .policy import NEAR, PATIENCE, Search, differentiate, hamiltonian
from .table import LIVE, Stencil, Table, copy, row_of

# The first of the controlled terms, which are always these four.
_DRIFT, _DIFFUSION, _DISCOUNT, _SOURCE = range(4)
# Rows by node:
#   CONTROL, PROPOSAL  the control in force, and the one that may replace it
#   REACH              the size of control up to which the tables can be trusted
#   RISING, FALLING    the diffusion that a drift of 1 and of −1 needs
#   FELT, LIMITED      1 where upwinding can swamp a diffusion, and where it is corrected to second order
#   INNER              1 where an optimum must exist
CONTROL, PROPOSAL, REACH, RISING, FALLING, FELT, LIMITED, INNER, ROWS = range(9)
# Columns by end: whether it is a far field, and one that confines the state; the drift that a unit of diffusion adds
# there; the slope at which u grows there, and the share of the discount that offsets that.
FAR, CONFINES, BEND, OUTGROWTH, OFFSET, COLUMNS = range(6)
# What the last improvement found: something that only the search in NumPy can settle, and a control on its way back
# from far out. And what any has: a diffusion swamped, and the most nodes upwinded.
DOUBTFUL, RETREATING, SWAMPED, UPWINDED, FINDINGS = range(5)

#: A drift at an end is zero below this share of what it was, which so many of Newton's steps may reach.
_VANISHING, _NEWTON_STEPS = 1e-12, 6


class Parabola(NamedTuple):
    """The control, measured from a point of its interval, and what its safeguards need."""

    rows: Array
    ends: Array
    #: Space for the controlled terms of the proposal, and of the control in force.
    terms: Array
    findings: Array
    lo: float
    hi: float
    #: The nodes around the points; and the share of its size there that a retreating control falls below.
    start: int
    stop: int
    retreat: float
    #: See `Upwinding`.
    upwind: bool
    responsive: bool
    excess: float
    #: The fastest growth that a step can follow, from a far field's drift and from a negative discount.
    most_drift: float
    most_discount: float


@inner
def _at(table: Table, position: int, step: int, k: int, control: float) -> tuple[float, float]:
    """A controlled term at one node, and its slope in the control."""
    term = table.controlled[position]
    linear, square = (
        row_of(table, 2, term, step, 0, 0, k + 1)[k],
        row_of(table, 3, term, step, 0, 0, k + 1)[k],
    )
    constant = row_of(table, 1, term, step, 0, 0, k + 1)[k]
    return constant + control * (linear + control * square), linear + 2 * control * square


@inner
def _confined(table: Table, step: int, own: Parabola, side: int, k: int, wanted: float) -> float:
    """The nearest control that does not lead out through an end, if there is one."""
    control, bend, size = wanted, own.ends[side, BEND], 0.0
    for _ in range(_NEWTON_STEPS):
        (drift, slope), (diffusion, rise) = (
            _at(table, _DRIFT, step, k, control),
            _at(table, _DIFFUSION, step, k, control),
        )
        drift, slope = drift - bend * diffusion, slope - bend * rise
        size = max(size, abs(drift))
        if (2 * side - 1) * drift <= _VANISHING * size:
            return control
        if slope != 0:
            control = min(max(control - drift / slope, own.lo), own.hi)
    return wanted


@inner
def _operator(table: Table, step: int, own: Parabola, control: Array, curvature: Array, out: Array) -> bool:
    """out = the controlled terms under a control, made monotone and stable. Returns whether any was upwinded."""
    n, rows = control.size, own.rows
    for position in range(table.controlled.size):
        term, values = table.controlled[position], out[position]
        constant, linear = row_of(table, 1, term, step, 0, 0, n), row_of(table, 2, term, step, 0, 0, n)
        square = row_of(table, 3, term, step, 0, 0, n)
        for k in range(n):
            values[k] = constant[k] + control[k] * (linear[k] + control[k] * square[k])
    drift, diffusion, discount, source = out[_DRIFT], out[_DIFFUSION], out[_DISCOUNT], out[_SOURCE]
    for side in range(2):
        k, slope = side * (n - 1), own.ends[side, OUTGROWTH]
        most = own.most_drift + own.ends[side, OFFSET] * max(discount[k], 0.0)
        if drift[k] * slope > most:
            drift[k] = most / slope
    upwinded = 0
    for k in range(n):
        if discount[k] < -own.most_discount:
            own.findings[DOUBTFUL] = 1
        needed = max(drift[k] * rows[RISING, k], drift[k] * rows[FALLING, k])
        if own.responsive and 0 < k < n - 1:
            needed = max(needed, min(-drift[k - 1], drift[k + 1]) * rows[RISING, k])
        added = needed - diffusion[k]
        if added > 0:
            upwinded += 1
            if diffusion[k] > 0 and rows[FELT, k]:
                own.findings[SWAMPED], added = 1, added * (1 + own.excess)
            diffusion[k] += added
            here, ahead = curvature[k], curvature[min(max(k + 1 if drift[k] > 0 else k - 1, 1), n - 2)]
            if rows[LIMITED, k] and here * ahead > 0:
                source[k] -= added * 2 * here * (ahead / (here + ahead))
    own.findings[UPWINDED] = max(own.findings[UPWINDED], upwinded * own.upwind)
    return upwinded > 0 and own.upwind


@inner
def _propose(slope: Array, bend: Array, state: Array, span: float, search: Search, own: Parabola) -> None:
    """The top of each node's parabola. Where that is out of reach, the control stays."""
    rows = own.rows
    for k in range(slope.size):
        now, reach = rows[CONTROL, k], rows[REACH, k]
        lo, hi = max(own.lo, -reach), min(own.hi, reach)
        if bend[k] < 0:
            best = min(max(-0.5 * slope[k] / bend[k], lo), hi)
        else:
            best = hi if slope[k] + bend[k] * (lo + hi) > 0 else lo
        gain = (best - now) * (slope[k] + bend[k] * (best + now))
        if abs(best) == reach and own.lo < best < own.hi:
            if rows[INNER, k] and span * gain > search.tolerance * (abs(state[k + 1]) + search.scale):
                own.findings[DOUBTFUL] = 1
            gain = 0.0
        rows[PROPOSAL, k] = best if gain > 0 else now


@inner
def steer(
    table: Table,
    stencil: Stencil,
    step: int,
    state: Array,
    landing: Array,
    span: float,
    search: Search,
    own: Parabola,
) -> int:
    """As `policy.improve`: put the best control for `state` into layer 0, and count the nodes that have not settled."""
    n, count, factors = stencil.n2, table.controlled.size, search.rows
    before, slope, bend, value = factors[count], factors[count + 1], factors[count + 2], factors[count + 3]
    control, proposal = own.rows[CONTROL], own.rows[PROPOSAL]
    own.findings[DOUBTFUL] = 0
    differentiate(table, stencil, 0, 0, state, landing, factors)
    for layer, out in ((0, before), (2, slope), (3, bend)):
        hamiltonian(table, layer, step, 0, 0, factors, out)
    _propose(slope, bend, state, span, search, own)
    for side in range(2):
        if own.ends[side, CONFINES]:
            k = side * (n - 1)
            proposal[k] = _confined(table, step, own, side, k, proposal[k + 1 - 2 * side])
    terms, rival = own.terms[0], own.terms[1]
    # The proposal was found with central differences. Once both are upwinded, the control in force may be better.
    if _operator(table, step, own, proposal, factors[_DIFFUSION], terms):
        _operator(table, step, own, control, factors[_DIFFUSION], rival)
        for k in range(int(own.ends[0, FAR]), n - int(own.ends[1, FAR])):
            gain = 0.0
            for position in range(count):
                gain += (rival[position, k] - terms[position, k]) * factors[position, k]
            if table.sense * gain > 0:
                proposal[k] = control[k]
                for position in range(count):
                    terms[position, k] = rival[position, k]
    for position in range(count):
        copy(row_of(table, 0, table.controlled[position], step, 0, 0, n), terms[position])
    hamiltonian(table, 0, step, 0, 0, factors, value)
    now = then = 0.0
    for k in range(own.start, own.stop):
        now, then = max(now, abs(proposal[k])), max(then, abs(control[k]))
    own.findings[RETREATING], pending = now < own.retreat * then, 0
    for k in range(n):
        control[k], change = proposal[k], span * stencil.weights[2, LIVE, k] * abs(value[k] - before[k])
        pending += not change <= search.tolerance * (abs(state[k + 1]) + search.scale)
    return pending


@inner
def has_stalled(own: Parabola, old: Array, new: Array, solves: int, search: Search) -> bool:
    """Whether only the outer nodes keep moving. What they do is for the wider and the finer grids to judge."""
    for k in range(new.size):
        if not abs(new[k] - old[k]) <= (search.tolerance if own.rows[INNER, k] else NEAR) * (
            abs(new[k]) + search.scale
        ):
            return False
    return solves > PATIENCE
