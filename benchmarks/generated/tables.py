"""Positive functions of time as market data come: pillars, differenced curves, calendars, pulses, cycles."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import erf

from benchmarks.generated.dice import Dice
from benchmarks.generated.formula import T, Term, apply


@dataclass(frozen=True)
class Table:
    """A function of t of order one, and its integral from 0.

    Between `panels` it is smooth enough for a Gauss rule of six points. It bends or jumps at `kinks`.
    """

    value: Term
    integral: Term
    panels: np.ndarray
    kinks: np.ndarray


FLAT = Table(1.0, T, np.empty(0), np.empty(0))


def _piecewise(value: Term, knots: np.ndarray, left: np.ndarray, right: np.ndarray) -> Table:
    """The table that runs straight from `left` to `right` in each interval."""
    integral = PPoly(np.array([(right - left) / np.diff(knots), left]), knots).antiderivative()
    return Table(value, apply("integral", integral, T), knots, knots[1:-1])


def _pillars(d: Dice, extra: int) -> tuple[np.ndarray, np.ndarray]:
    """Dates from 0 to the horizon, and a value for each interval and `extra` more."""
    many = d.part("pillars", "few", "few", "dozens", "thousands")
    count = d.count("pillars", *{"few": (2, 10), "dozens": (11, 400), "thousands": (401, 8000)}[many])
    gaps = np.ones(count) if d.chance(0.5) else d.several("gaps", 0.1, 1, count)
    dates = np.append(0, np.cumsum(gaps)) * (d.horizon / gaps.sum())
    amplitude = d.scale("amplitude", 0.05, 0.8)
    return dates, 1 + d.several("entries", -amplitude, amplitude, count + extra)


def _steps(d: Dice) -> Table:
    dates, values = _pillars(d, 0)
    inner, side = dates[1:-1], d.pick("side", "left", "right")
    value = apply("steps", lambda t: values[np.searchsorted(inner, t, side)], T)
    return _piecewise(value, dates, values, values)


def _linear(d: Dice) -> Table:
    dates, values = _pillars(d, 1)
    value = apply("interpolated", lambda t: np.interp(t, dates, values), T)
    return _piecewise(value, dates, values[:-1], values[1:])


def _differenced(d: Dice) -> Table:
    """A forward rate, as the difference quotient of a piecewise linear curve: steps joined by short ramps."""
    dates, values = _pillars(d, 0)
    step = min(d.pick("bump", 1e-4, 1e-5, 1 / 365), np.diff(dates).min() / 4)
    dates[-1] += d.horizon
    curve = np.append(0, np.cumsum(values * np.diff(dates)))
    forward = lambda t: (np.interp(t + step, dates, curve) - np.interp(t, dates, curve)) / step
    knots = np.sort(np.concatenate([dates, dates[1:-1] - step]))
    heights = np.repeat(values, 2)
    return _piecewise(apply("differenced", forward, T), knots, heights[:-1], heights[1:])


def _calendar(d: Dice) -> Table:
    """One level on weekdays and another at weekends or, over a short horizon, by day and by night."""
    period, share = (7 / 365, 5 / 7) if d.horizon > 0.1 else (1 / 365, 6.5 / 24)
    quiet = d.scale("quiet", 0.1, 0.8)
    starts = np.arange(math.ceil(d.horizon / period) + 1) * period
    knots = np.append(np.column_stack([starts, starts + share * period]), starts[-1] + period)
    levels = np.tile([1.0, quiet], starts.size)
    value = quiet + (1 - quiet) * (np.remainder(T, period) < share * period)
    return _piecewise(value, knots, levels, levels)


def _pulse(d: Dice) -> Table:
    centre, width = d.between("centre", 0.05, 0.95) * d.horizon, d.scale("pulse", 1e-4, 0.1) * d.horizon
    height = min(d.scale("mass", 0.01, 0.5) * d.horizon / width, 30)
    z = (T - centre) / width
    integral = T + height * width * math.sqrt(math.pi) / 2 * (erf(z) + erf(centre / width))
    return Table(
        1 + height * np.exp(-(z**2)), integral, centre + width * np.arange(-6, 6.1, 0.5), np.empty(0)
    )


def _cycle(d: Dice) -> Table:
    per_year = d.pick("per year", 0, 1, 12, 52, 365)
    cycles = per_year * d.horizon if 1 <= per_year * d.horizon <= 4000 else d.count("cycles", 1, 2000)
    frequency, amplitude = 2 * math.pi * cycles / d.horizon, d.between("amplitude", 0.1, 0.9)
    phase = d.pick("phase", 0.0, math.pi / 2, 1.0)
    angle = frequency * T + phase
    integral = T + amplitude / frequency * (math.cos(phase) - np.cos(angle))
    panels = np.linspace(0, d.horizon, math.ceil(5 * cycles) + 1)
    return Table(1 + amplitude * np.sin(angle), integral, panels, np.empty(0))


_KINDS: dict[str, Callable[[Dice], Table]] = {
    "steps": _steps,
    "linear": _linear,
    "differenced": _differenced,
    "calendar": _calendar,
    "pulse": _pulse,
    "cycle": _cycle,
}


def table(d: Dice, probability: float = 1.0) -> Table:
    """A table over the horizon with this probability, and otherwise the constant 1."""
    if not d.chance(probability):
        return FLAT
    d.part("table", "time")
    return _KINDS[d.part("time table", "steps", *_KINDS)](d)
