"""Changes of the unknown, u → factor·u + term: discounts, sources, coupons, units and signs."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.generated import tables
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import Equation, Event
from benchmarks.generated.formula import T, Term, apply, evaluate, substitute


def multiplied(e: Equation, factor: Term) -> Equation:
    """All data times a positive factor. The caller adds the terms that come from the factor's derivatives."""
    times = lambda term: None if term is None else factor * term
    now = evaluate(factor, t=0.0, **e.at)
    return replace(
        e.with_ends(lambda axis, end: factor * end.value),
        terminal=substitute(times(e.terminal), t=e.horizon),
        source=times(e.source),
        floor=times(e.floor),
        cap=times(e.cap),
        events=tuple(v._replace(cash=substitute(factor, t=v.time) * v.cash) for v in e.events),
        truth=now * e.truth,
        doubt=now * e.doubt,
        size=float(np.max(now)) * e.size,
    )


def _added(e: Equation, term: Term, decay: Term = 0.0) -> Equation:
    """The equation for u + term, where the term depends on t alone and has the derivative −decay."""
    plus = lambda data: None if data is None else data + term
    now = float(evaluate(term, t=0.0))
    return replace(
        e.with_ends(lambda axis, end: end.value + term if end.dirichlet else end.value),
        terminal=substitute(plus(e.terminal), t=e.horizon),
        source=e.source + e.discount * term + decay,
        floor=plus(e.floor),
        cap=plus(e.cap),
        events=tuple(
            v._replace(cash=v.cash + substitute(term, t=v.time)) if v.choice else v for v in e.events
        ),
        truth=e.truth + now,
        size=max(e.size, abs(now)),
    )


def discounted(d: Dice, e: Equation) -> Equation:
    """A short rate, constant or from a table."""
    table, rate = tables.table(d, 0.3), d.between("rate", -0.02, 0.12)
    d.part("discount", "constant" if table is tables.FLAT else "table")
    bond = np.exp(rate * (table.integral - evaluate(table.integral, t=e.horizon)))
    return replace(multiplied(e, bond), discount=e.discount + rate * table.value).with_kinks("t", table.kinks)


def with_income(d: Dice, e: Equation) -> Equation:
    """A source that depends on time alone."""
    table, rate = tables.table(d, 0.6), d.between("income", -0.3, 1) * e.size / e.horizon
    d.part("source", "constant" if table is tables.FLAT else "table")
    remaining = rate * (evaluate(table.integral, t=e.horizon) - table.integral)
    return _added(e, remaining, rate * table.value).with_kinks("t", table.kinks)


def with_coupons(d: Dice, e: Equation) -> Equation:
    """Fixed payments. Obstacles and Dirichlet ends carry those that are still to come."""
    d.part("events", "coupons")
    count = d.count("coupons", 1, 120)
    # Which side of a last coupon an obstacle or a boundary value applies to is a matter of convention.
    offset = 1.0 if not (e.obstructed or e.ends) and d.chance(0.5) else d.between("first coupon", 0.05, 0.95)
    dates = e.horizon * ((np.arange(count) + offset) / count)
    coupon = d.scale("coupons in all", 0.05, 1) * e.size / count
    remaining = coupon * apply("coupons_left", lambda t: count - np.searchsorted(dates, t, "right"), T)
    e = _added(e, remaining)
    events = sorted([*e.events, *(Event(float(date), {}, coupon) for date in dates)], key=lambda v: v.time)
    return replace(e, events=tuple(events))


def shifted(d: Dice, e: Equation) -> Equation:
    d.part("value", "shifted")
    return _added(e, d.pick("sign", 1, 1, -1) * d.scale("value shift", 0.1, 10) * e.size)


def negated(d: Dice, e: Equation) -> Equation:
    """The other side of the trade: a floor becomes a cap, and a maximum a minimum."""
    d.part("value", "negated")
    opposite = {np.maximum: np.minimum, np.minimum: np.maximum, None: None}
    flipped = multiplied(
        replace(e, events=tuple(v._replace(choice=opposite[v.choice]) for v in e.events)), -1.0
    )
    return replace(flipped, floor=flipped.cap, cap=flipped.floor, sense=-e.sense, doubt=e.doubt, size=e.size)


def value_units(d: Dice, e: Equation) -> Equation:
    d.part("units", "value")
    return multiplied(e, d.scale("value unit", 1e-4, 1e8) / 10 ** round(math.log10(e.size)))
