"""Controls whose optimum is known: two textbook problems, and three ways to add a control to any law."""

import math
from dataclasses import replace

import numpy as np

import pdesolve as ps
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation, Unusable
from benchmarks.generated.formula import CONTROL, X, equals, variable

UNBOUNDED = ps.Interval(-math.inf, math.inf)


def portfolio(d: Dice) -> Equation:
    """Merton's problem with power utility: a share of wealth x in a stock, and with no horizon, consumption."""
    d.part("domain", "half line")
    d.part("end", "log")
    rate, sigma = d.between("rate", 0, 0.06), d.scale("volatility", 0.1, 0.5)
    premium, aversion = (
        sigma * d.between("Sharpe ratio", 0.1, 0.5),
        d.pick("risk aversion", 0.5, 2.0, 3.0, 5.0),
    )
    kind, best, most = (
        d.part("control", "finite set", "interval", "unbounded"),
        premium / (aversion * sigma**2),
        1.0,
    )
    choices: object = UNBOUNDED
    growth = lambda share: rate + premium * share - aversion * (sigma * share) ** 2 / 2
    if kind != "unbounded":
        most = d.pick("leverage", 1.0, 2.0, 5.0)
        choices, best = ps.Interval(0, most), min(best, most)
    if kind == "finite set":
        choices = np.linspace(0, most, d.count("choices", 2, 11)).tolist()
        best = max(choices, key=growth)
    power, at = 1 - aversion, np.exp(d.several("log wealth", -0.5, 0.5, d.points))
    truth = math.exp(power * growth(best) * d.horizon) * at**power / power
    equation = Equation(
        domain={"x": (0.0, math.inf)},
        horizon=d.horizon,
        at={"x": at},
        truth=truth,
        size=min(np.abs(truth).max(), 1.0),
        width={"x": 1.0},
        terminal=X**power / power,
        drift={"x": (rate + premium * CONTROL) * X},
        volatility={"x": sigma * CONTROL * X},
        controls={"a": choices},
    )
    if d.chance(0.7):
        return equation
    impatience, c = d.between("discount", 0.03, 0.15), variable("c")
    consumed = (impatience - power * growth(best)) / aversion
    if consumed < 0.01:
        raise Unusable
    return replace(
        equation,
        horizon=math.inf,
        terminal=None,
        truth=consumed**-aversion * at**power / power,
        drift={"x": (rate + premium * CONTROL - c) * X},
        discount=impatience,
        source=(c * X) ** power / power,
        controls={
            "a": choices,
            "c": ps.Interval(consumed / 10, d.pick("most consumed", 10 * consumed, math.inf)),
        },
    )


def regulator(d: Dice) -> Equation:
    """dx = (bx + a) dt + σ dW at the cost x² + r·a². The value is Px² + Q, where P solves Riccati's equation."""
    d.part("domain", "line")
    d.part("control", "unbounded")
    sign = 1 if d.part("drift", "inward", "outward") == "outward" else -1
    b, r, sigma = (
        sign * d.scale("feedback", 0.05, 2),
        d.scale("effort", 0.05, 20),
        d.scale("volatility", 0.05, 1),
    )
    rate = d.scale("discount", 0.02, 0.3) if d.chance(0.35) else 0.0
    root = math.sqrt((b - rate / 2) ** 2 + 1 / r)
    steady = r * (b - rate / 2 + root)
    spread = sigma * math.sqrt(min(1 / root, math.inf if rate else d.horizon))
    at, terminal = spread * d.several("start", -2, 2, d.points), None
    if rate:
        truth = steady * (at**2 + sigma**2 / rate)
    else:
        penalty, decay = steady * d.scale("penalty", 0.05, 10), math.exp(-2 * root * d.horizon)
        growth = 1 + (penalty - steady) * (1 - decay) / (2 * root * r)
        curvature = steady + (penalty - steady) * decay / growth
        truth = curvature * at**2 + sigma**2 * (steady * d.horizon + r * math.log(growth))
        terminal = penalty * X**2
    return Equation(
        domain={"x": LINE},
        horizon=math.inf if rate else d.horizon,
        at={"x": at},
        truth=truth,
        size=truth.max(),
        width={"x": spread},
        terminal=terminal,
        drift={"x": b * X + CONTROL},
        volatility={"x": sigma},
        discount=rate,
        source=X**2 + r * CONTROL**2,
        sense=-1,
        controls={"a": UNBOUNDED},
    )


def _choices(d: Dice, best: float, other: float) -> object:
    low, high = sorted([best, other])
    if d.part("control", "finite set", "interval") == "interval":
        return ps.Interval(low, high)
    return np.linspace(low, high, d.count("choices", 2, 5)).tolist()


def uncertain_volatility(d: Dice, e: Equation) -> Equation:
    """If u is convex, the most volatility is the best and the least is the worst."""
    d.part("controlled", "volatility")
    sense, sigma, drift = d.pick("sense", 1, -1), e.volatility["x"], e.drift["x"]
    if e.convex_in == "exp":
        drift = drift + 0.5 * sigma**2 - 0.5 * (CONTROL * sigma) ** 2
    choices = _choices(d, 1.0, d.between("volatility ratio", 1.1, 3) ** -sense)
    return replace(
        e, drift={"x": drift}, volatility={"x": CONTROL * sigma}, sense=sense, controls={"a": choices}
    )


def uncertain_drift(d: Dice, e: Equation) -> Equation:
    """If u is monotone, the best drift is at one end of its range."""
    d.part("controlled", "drift")
    sense = d.pick("sense", 1, -1)
    choices = _choices(d, 0.0, -sense * e.slope * d.scale("Sharpe ratio", 0.05, 1))
    return replace(
        e, drift={"x": e.drift["x"] + CONTROL * e.volatility["x"]}, sense=sense, controls={"a": choices}
    )


def cole_hopf(d: Dice, e: Equation) -> Equation:
    """If w solves a linear equation, log(1 + w/c) is the value of adding σa to the drift at the cost a²/2."""
    d.part("controlled", "Cole-Hopf")
    d.part("control", "unbounded")
    c = e.size * d.scale("risk tolerance", 0.2, 5)
    return replace(
        e.with_ends(lambda axis, end: np.log1p(end.value / c)),
        terminal=np.log1p(e.terminal / c),
        truth=np.log1p(e.truth / c),
        doubt=e.doubt / c,
        size=math.log1p(e.size / c),
        drift={"x": e.drift["x"] + CONTROL * e.volatility["x"]},
        source=-0.5 * CONTROL**2,
        controls={"a": UNBOUNDED},
    )


def controlled(d: Dice, e: Equation) -> Equation:
    """The equation with a control of a kind that its law allows, if there is one."""
    undiscounted = equals(e.discount, 0) and equals(e.source, 0) and all(equals(v.cash, 0) for v in e.events)
    allowed = {
        uncertain_volatility: bool(e.convex_in),
        uncertain_drift: bool(e.slope),
        cole_hopf: e.nonnegative and undiscounted and not e.jumps and d.chance(0.4),
    }
    ways = [way for way, possible in allowed.items() if possible]
    return ways[d.rng.integers(len(ways))](d, e) if ways else e
