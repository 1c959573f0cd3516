"""Optimal stopping: in closed form by value matching and smooth pasting, or on one date by quadrature."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.generated import sizes
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation, Event, Jump, Unusable
from benchmarks.generated.formula import Term, X, apply, evaluate
from benchmarks.generated.layers import brownian
from benchmarks.generated.marginals import Normal, expect
from benchmarks.generated.payoffs import on_stock, vanilla
from benchmarks.generated.quadrature import gauss


def perpetual(d: Dice) -> Equation:
    """A perpetual option, or the option to abandon a flow of profit, under Brownian motion with drift.

    Jumps, if any, lead away from the stopping region, so the state still enters it continuously, and the
    option is worth a multiple of exp(θx). With the solution as its terminal data, any horizon will do.
    """
    d.part("domain", "line")
    rate = d.scale("discount", 0.01, 0.3)
    mu, sigma, spread = brownian(d, 1 / rate)
    kind = d.part("obstacle", "perpetual option", "abandonment")
    side, stock = d.pick("stop on side", -1, -1, 1), d.part("data", "stock", "stock", "linear") == "stock"
    size = sizes.one_sided(d, min(d.scale("jump", 0.02, 0.3), spread), -side) if d.chance(0.2) else None
    intensity = d.scale("intensity", 0.05, 2) if size else 0.0
    mu -= (sigma**2 / 2 if stock else 0) + (intensity * size.mean if size else 0)

    def excess(p: float) -> float:
        """The growth rate of E exp(p·x), less the discount."""
        jumps = intensity * (size.characteristic(np.array(-1j * p)).real - 1) if size else 0.0
        return float(sigma**2 * p**2 / 2 + mu * p + jumps - rate)

    if stock and excess(1.0) > -0.1 * rate:
        raise Unusable
    far = 2 * (abs(mu) + math.sqrt(mu**2 + 2 * sigma**2 * (rate + intensity))) / sigma**2
    theta = brentq(excess, 0, side * far, xtol=1e-300, rtol=1e-15)
    # Stopping gains side·(slope·state + constant) over never stopping, which is worth `passive`.
    state, slope, constant = (np.exp(X), 1.0, -1.0) if stock else (X, 1.0, 0.0)
    profit = side * (state + constant)
    source: Term = 0.0
    if kind == "abandonment":
        mean = mu + (intensity * size.mean if size else 0)
        slope, constant = (-1 / excess(1.0), -1 / rate) if stock else (1 / rate, mean / rate**2)
        source = -profit
    gain = side * (slope * state + constant)
    passive = -gain if kind == "abandonment" else 0.0
    edge = math.log(constant * theta / (slope * (1 - theta))) if stock else 1 / theta - constant / slope
    premium = float(evaluate(gain, x=edge))
    floor = 0.0 if kind == "abandonment" else np.maximum(profit, 0) if d.chance(0.7) else profit
    waiting = passive + premium * np.exp(theta * (X - edge))
    solution = apply(
        "where", np.where, side * (X - edge) < 0, waiting, 0.0 if kind == "abandonment" else gain
    )
    length = min(1 / abs(theta), spread)
    at = edge - side * length * d.several("distance", -0.15, 2, d.points)
    equation = Equation(
        domain={"x": LINE},
        horizon=math.inf,
        at={"x": at},
        truth=evaluate(solution, x=at),
        doubt=1e-13 * (abs(slope) + abs(constant)),
        size=premium if kind != "abandonment" else abs(slope) * length * (math.exp(edge) if stock else 1),
        width={"x": spread},
        drift={"x": mu},
        volatility={"x": sigma},
        discount=rate,
        source=source,
        floor=floor,
        kinks={"x": [] if kind == "abandonment" else [0.0]},
        jumps=(Jump(intensity, {"x": X + size.move}, size.distribution),) if size else (),
    )
    return replace(equation, horizon=d.horizon, terminal=solution) if d.chance(0.3) else equation


def _tail_moments(b: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """E max(b + Z, 0)^n for n = 2 and 3."""
    density = np.exp(-(b**2) / 2) / math.sqrt(2 * math.pi)
    return (b**2 + 1) * ndtr(b) + b * density, (b**3 + 3 * b) * ndtr(b) + (b**2 + 2) * density


def lease(d: Dice) -> Equation:
    """A profit x, a Brownian motion, can be abandoned before the horizon. The solution is self-similar.

    With τ to go and z = x/σ√τ, u = στ^(3/2)·(z + C·E max(Z − z, 0)³) above a constant z, and 0 below it.
    """
    d.part("domain", "line")
    d.part("obstacle", "self-similar")
    sigma = min(d.scale("volatility", 0.02, 1), 3 / math.sqrt(d.horizon))
    spread = sigma * math.sqrt(d.horizon)
    edge = brentq(lambda b: _tail_moments(b)[1] - 3 * b * _tail_moments(b)[0], 0, 2, xtol=1e-15)
    z = d.several("start", -edge - 0.1, 1.5, d.points)
    shape = np.where(z > -edge, z + edge * _tail_moments(-z)[1] / _tail_moments(edge)[1], 0)
    return Equation(
        domain={"x": LINE},
        horizon=d.horizon,
        at={"x": spread * z},
        truth=spread * d.horizon * shape,
        size=spread * d.horizon,
        width={"x": spread},
        terminal=0.0,
        drift={"x": 0.0},
        volatility={"x": sigma},
        source=X,
        floor=0.0,
    )


def exercise_date(d: Dice) -> Equation:
    """On one date an option can be given up: for its payoff, for the opposite payoff, or for a fixed sum."""
    d.part("domain", "line")
    d.part("events", "exercise")
    mu, sigma, spread = brownian(d, d.horizon)
    kind, sign = (
        {"stock": on_stock, "linear": vanilla}[d.part("data", "stock", "linear")],
        d.pick("side", 1, -1),
    )
    strike, rate = spread * d.between("moneyness", -1, 1), d.between("discount", 0, 0.1)
    data, date = kind(strike, sign, spread), d.between("date", 0.03, 0.97) * d.horizon
    rights = {
        "Bermudan": data.formula,
        "chooser": kind(strike, -sign, spread).formula,
        "puttable": 0.3 * data.size,
    }
    cash, left = rights[d.pick("right", *rights)], d.horizon - date
    held = lambda x: math.exp(-rate * left) * expect(Normal(x + mu * left, sigma**2 * left), data)[0]
    excess = lambda x: evaluate(cash, x=x) - held(x)
    at, deviation = spread * d.several("start", -1, 1, d.points), sigma * math.sqrt(date)
    reach = deviation * (8 + deviation)
    edges = np.arange(at.min() - reach, at.max() + reach, min(deviation, sigma * math.sqrt(left))) + mu * date
    edges = np.union1d(edges, [strike])
    signs = np.sign(excess(edges))
    switches = [brentq(excess, *edges[i : i + 2]) for i in np.flatnonzero(signs[1:] * signs[:-1] < 0)]

    def integral(order: int) -> np.ndarray:
        x, dx = gauss(np.union1d(edges, switches), order)
        density = np.exp(-(((x - at[:, None] - mu * date) / deviation) ** 2) / 2 - rate * date)
        return (
            density @ (dx * np.maximum(held(x), evaluate(cash, x=x))) / (deviation * math.sqrt(2 * math.pi))
        )

    truth = integral(12)
    return Equation(
        domain={"x": LINE},
        horizon=d.horizon,
        at={"x": at},
        truth=truth,
        doubt=np.abs(truth - integral(7)),
        size=data.size,
        width={"x": spread},
        terminal=data.formula,
        drift={"x": mu},
        volatility={"x": sigma},
        discount=rate,
        kinks={"x": [strike]},
        events=(Event(date, {}, cash, np.maximum),),
    )
