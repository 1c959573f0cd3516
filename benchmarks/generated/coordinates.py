"""Changes of coordinate. By Itô's formula each gives a new equation, whose answer at the points is the same."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, exprel, logit

from benchmarks.generated import tables
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation
from benchmarks.generated.formula import Formula, Term, apply, evaluate, substitute, variable


@dataclass(frozen=True)
class Chart:
    """A monotone map h. `forward` is h at the old coordinate; h⁻¹, h′ and h″/h′ are in terms of the new one."""

    forward: Term
    inverse: Term
    slope: Term
    bend: Term = 0.0


def changed(e: Equation, axis: str, chart: Chart) -> Equation:
    """The equation for the state h(axis)."""
    image = lambda x: evaluate(chart.forward, **{axis: np.asarray(x, float)})
    low, high = (float(end) + 0.0 for end in image(e.domain[axis]))
    e = e.substituted(**{axis: chart.inverse})
    e = e.with_moves(
        lambda to: to | {axis: substitute(chart.forward, **{axis: to[axis]})} if axis in to else to
    )
    e = e.with_ends(lambda name, end: end.value if end.dirichlet or name != axis else end.value / chart.slope)
    sigma, order = e.volatility[axis], 1 if low < high else -1
    return replace(
        e,
        domain=e.domain | {axis: (low, high)[::order]},
        at=e.at | {axis: image(e.at[axis])},
        drift=e.drift | {axis: (e.drift[axis] + 0.5 * sigma**2 * chart.bend) * chart.slope},
        volatility=e.volatility | {axis: order * sigma * chart.slope},
        correlation=order * e.correlation,
        boundary={name: pair[::order] if name == axis else pair for name, pair in e.boundary.items()},
        kinks=e.kinks | {axis: list(image(e.kinks.get(axis, [])))},
    )


def _local_volatility(d: Dice, x: Formula, width: float) -> tuple[Chart, np.ndarray]:
    """The map whose slope is a piecewise linear table of the new coordinate, and the table's pillars."""
    count = d.count("strikes", 3, 300)
    z = np.linspace(-3, 3, count) + d.between("offset", -0.5, 0.5)
    noise = d.several("quotes", -1, 1, count) * min(0.1, 1 / count)
    pillars, values = width * z, (1 + d.between("skew", -0.15, 0.15) * z + 0.04 * z**2) * (1 + noise)
    steps = np.diff(pillars) / values[:-1] / exprel(np.log(values[1:] / values[:-1]))
    sources = pillars[0] + np.append(0, np.cumsum(steps))
    slopes = np.concatenate([[0], np.diff(values) / np.diff(pillars), [0]])

    def piece(knots: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pillar on the left, or the first, and the table's slope there."""
        i = np.searchsorted(knots, place)
        return np.maximum(i - 1, 0), slopes[i]

    def forward(old: np.ndarray) -> np.ndarray:
        i, slope = piece(sources, old)
        return pillars[i] + values[i] * (old - sources[i]) * exprel(
            slope * np.clip(old - sources[i], -1e9, 1e9)
        )

    def inverse(new: np.ndarray) -> np.ndarray:
        i, _ = piece(pillars, new)
        return sources[i] + (new - pillars[i]) / values[i] / exprel(np.log(smile(new) / values[i]))

    smile = lambda new: np.interp(new, pillars, values)
    functions = {
        "warp": forward,
        "unwarp": inverse,
        "smile": smile,
        "skew": lambda new: piece(pillars, new)[1],
    }
    return Chart(*(apply(name, function, x) for name, function in functions.items())), pillars


def curved(d: Dice, e: Equation, axis: str) -> Equation:
    """Perhaps a nonlinear coordinate: exp, sinh, logistic, or one that makes the volatility a table."""
    x, width, low = variable(axis), e.width[axis], e.domain[axis][0]
    ends = e.boundary.get(axis, (None, None))
    if (math.isfinite(low) and not ends[0]) or d.has("drift: outward") and width > 4:
        return e
    stock = d.has("data: stock call") or d.has("data: stock put") or d.has("data: stock")
    if width < 4 and np.abs(e.at[axis]).max() < 10 and d.chance(0.85 if stock else 0.3):
        d.part("coordinate", "exp")
        if math.isinf(low):
            d.part("end", "log")
        return changed(e, axis, Chart(np.exp(x), np.log(x), x, 1.0))
    if d.chance(0.65):
        return e
    kind = d.part("coordinate", "sinh", "logistic", "table")
    if kind == "table":
        d.part("table", "space")
        chart, pillars = _local_volatility(d, x, width)
        return changed(e, axis, chart).with_kinks(axis, pillars)
    unit = max(width * d.scale("chart scale", 0.7, 3), np.abs(e.at[axis]).max() / 3)
    if kind == "sinh":
        root = np.sqrt(1 + x**2)
        return changed(e, axis, Chart(np.sinh(x / unit), unit * np.arcsinh(x), root / unit, x / root / unit))
    return changed(e, axis, Chart(expit(x / unit), unit * logit(x), x * (1 - x) / unit, (1 - 2 * x) / unit))


def in_units(d: Dice, e: Equation, axis: str) -> Equation:
    """Perhaps another unit for the axis, another origin, or the opposite direction."""
    x, factor, origin = variable(axis), 1.0, 0.0
    if d.chance(0.55):
        d.part("units", "state")
        factor = d.scale("state unit", 1e-4, 1e8)
    elif d.has("coordinate: exp"):
        factor = 100.0
    if d.chance(0.05):
        d.part("coordinate", "reflected")
        factor = -factor
    if d.has("coordinate: logistic"):
        # Rounding must not move the upper end off the place where the volatility vanishes.
        factor = math.copysign(2.0 ** round(math.log2(abs(factor))), factor)
    elif d.chance(0.3 if e.domain[axis] == LINE else 0.05):
        d.part("coordinate", "shifted")
        origin = factor * min(e.width[axis], 1) * d.pick("sign", 1, 1, -1) * d.scale("origin", 0.3, 100)
    return changed(e, axis, Chart(factor * x + origin, (x - origin) / factor, factor))


def moving_frame(d: Dice, e: Equation) -> Equation:
    """Add a table to the drift of a state on the line. Obstacles and layers then move with time."""
    d.part("coordinate", "moving")
    pace, x = tables.table(d, 0.5), variable("x")
    speed = d.between("frame speed", -1.5, 1.5) * min(e.width["x"] / e.horizon, 0.3)
    offset = speed * pace.integral
    e = e.substituted(x=x - offset).with_moves(lambda to: {"x": to["x"] + offset})
    return replace(
        e,
        terminal=substitute(e.terminal, t=e.horizon),
        drift={"x": e.drift["x"] + speed * pace.value},
        kinks={
            "x": [k + evaluate(offset, t=e.horizon) for k in e.kinks.get("x", [])],
            "t": [*e.kinks.get("t", []), *pace.kinks],
        },
    )


def sheared(e: Equation, axis: str, other: str, weight: float) -> Equation:
    """The equation for the state axis + weight·other. The axis must be a line."""
    x, y = variable(axis), variable(other)
    old = x - weight * y
    e = e.substituted(**{axis: old})
    e = e.with_moves(lambda to: to | {axis: to.get(axis, old) + weight * to.get(other, y)})
    own, added, rho = e.volatility[axis], weight * e.volatility[other], e.correlation
    volatility = np.sqrt(own**2 + 2 * rho * own * added + added**2)
    return replace(
        e,
        at=e.at | {axis: e.at[axis] + weight * e.at[other]},
        width=e.width | {axis: math.hypot(e.width[axis], weight * e.width[other])},
        drift=e.drift | {axis: e.drift[axis] + weight * e.drift[other]},
        volatility=e.volatility | {axis: volatility},
        correlation=(rho * own + added) / volatility,
        kinks=e.kinks | {axis: []},
    )
