"""Changes of time: a business clock that runs at the pace of a table, and other units than years."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.generated import tables
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import Equation
from benchmarks.generated.formula import T, Term, evaluate


def _retimed(e: Equation, clock: Term, pace: Term, dates: list[float]) -> Equation:
    """The old time is `clock`, of derivative `pace`, and the events fall on these new dates."""
    e = e.substituted(t=clock)
    return replace(
        e,
        drift={axis: pace * drift for axis, drift in e.drift.items()},
        volatility={axis: np.sqrt(pace) * sigma for axis, sigma in e.volatility.items()},
        discount=pace * e.discount,
        source=pace * e.source,
        jumps=tuple(jump._replace(intensity=pace * jump.intensity) for jump in e.jumps),
        events=tuple(event._replace(time=float(date)) for event, date in zip(e.events, dates)),
    )


def business_time(d: Dice, e: Equation) -> Equation:
    """Every rate is multiplied by a table of mean 1."""
    d.part("clock", "table")
    table = tables.table(d)
    mean = float(evaluate(table.integral, t=e.horizon)) / e.horizon
    clock, times = table.integral / mean, np.array([event.time for event in e.events])
    dates = np.zeros_like(times)
    for bit in range(1, 54 if e.events else 0):
        later = dates + e.horizon / 2**bit
        dates = np.where(evaluate(clock, t=later) <= times, later, dates)
    return _retimed(e, clock, table.value / mean, list(dates)).with_kinks("t", table.kinks)


def time_units(d: Dice, e: Equation) -> Equation:
    """Time in decades, months, days, hours or seconds."""
    d.part("units", "time")
    per_year = d.pick("time units in a year", 0.1, 12.0, 252.0, 365.0, 8760.0, 31536000.0)
    e = _retimed(e, T / per_year, 1 / per_year, [event.time * per_year for event in e.events])
    if math.isinf(e.horizon):
        return e
    kinks = e.kinks | {"t": [t * per_year for t in e.kinks.get("t", [])]}
    return replace(e, horizon=e.horizon * per_year, kinks=kinks)
