"""Brownian motion, killed or reflected at its ends, whose coefficients are constant in layers of x.

In each layer the Laplace transform in time solves an ordinary equation in closed form, and matching values and
slopes is a tridiagonal system. The transform is inverted on Talbot's contour, with Weideman's parameters.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_banded

import pdesolve as ps
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, End, Equation, Unusable
from benchmarks.generated.formula import CONTROL, Term, X, apply, evaluate
from benchmarks.generated.payoffs import BOUNDED, PIECEWISE, Payoff, Piece, payoff


@dataclass(frozen=True)
class Layers:
    """The coefficients are formulas in x that change only at `edges`. Boundary values are constants."""

    domain: tuple[float, float]
    ends: tuple[End | None, End | None]
    edges: np.ndarray
    drift: Term
    volatility: Term
    discount: Term
    source: Term = 0.0

    def _resolvent(self, z: np.ndarray, weight: np.ndarray, data: Payoff, at: np.ndarray) -> np.ndarray:
        """For each z, the solution of (z − L)u = data + weight·source, with boundary values times weight."""
        low, high = self.domain
        nodes = np.unique([low, high, *self.edges, *data.kinks, *at])
        nodes = nodes[(nodes >= low) & (nodes <= high) & np.isfinite(nodes)]
        # The first and the last layer lie beyond the nodes, and count only at an infinite end.
        left, right = np.append(nodes[0], nodes), np.append(nodes, nodes[-1])
        middle = (left + right) / 2 + np.concatenate([[-1], np.zeros(nodes.size - 1), [1]])
        terms = self.drift, self.volatility, self.discount, self.source
        mu, sigma, rate, source = (evaluate(term, x=middle) + 0 * middle for term in terms)
        q, weight, half = z[:, None] + rate, weight[:, None], sigma**2 / 2

        x = np.array([left, right])[:, None]
        value, slope = weight * source / q + 0 * x, np.zeros((2, *q.shape), complex)
        for piece in data.pieces:
            inside, p = np.flatnonzero((piece.low < middle) & (middle < piece.high)), piece.exponent
            share = piece.weight / (q[:, inside] - (half * p**2 + mu * p)[inside])
            if piece.degree:
                value[..., inside] += share * (x[..., inside] + mu[inside] / q[:, inside])
                slope[..., inside] += share
            else:
                value[..., inside] += share * np.exp(p * x[..., inside])
                slope[..., inside] += share * p * np.exp(p * x[..., inside])

        root = np.sqrt(mu**2 + 4 * half * q)
        up, down, h = (root - mu) / (2 * half), -(root + mu) / (2 * half), right - left
        h[[0, -1]] = 1.0
        bridge = (up - down) / -np.expm1((down - up) * h)
        # The slopes at a layer's left and right edges are a·left + b·right + e and c·left + g·right + f.
        a, b, c, g = up - bridge, bridge * np.exp(-up * h), -bridge * np.exp(down * h), down + bridge
        c[:, 0], g[:, 0], a[:, -1], b[:, -1] = 0, up[:, 0], down[:, -1], 0
        e, f = slope[0] - a * value[0] - b * value[1], slope[1] - c * value[0] - g * value[1]
        lower, upper = self.ends
        if lower:
            g[:, 0], f[:, 0] = 0, weight[:, 0] * lower.value
        if upper:
            a[:, -1], e[:, -1] = 0, weight[:, 0] * upper.value
        before, diagonal, after, known = c[:, :-1], g[:, :-1] - a[:, 1:], -b[:, 1:], e[:, 1:] - f[:, :-1]
        for end, row in ((lower, 0), (upper, -1)):
            if end and end.dirichlet:
                scale = np.abs(diagonal[:, row])
                before[:, row] = after[:, row] = 0
                diagonal[:, row], known[:, row] = scale, scale * weight[:, 0] * end.value
        bands = np.array([np.roll(after.ravel(), 1), diagonal.ravel(), np.roll(before.ravel(), -1)])
        solution = solve_banded((1, 1), bands, known.ravel(), check_finite=False)
        return solution.reshape(known.shape)[:, np.searchsorted(nodes, at)]

    def solve(self, data: Payoff, horizon: float, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u at the points and a bound on its error. With no horizon, the data add to the source."""
        x = np.concatenate([[-1e9], self.edges + 1e-9, [1e9]])
        mu, sigma, rate = (evaluate(term, x=x) for term in (self.drift, self.volatility, self.discount))
        powers = {0.0, *(piece.exponent for piece in data.pieces)}
        growth = max(np.max(sigma**2 * p**2 / 2 + mu * p - rate) for p in powers)
        if horizon == math.inf:
            if growth > -0.2 * np.min(rate):
                raise Unusable
            value = self._resolvent(np.zeros(1, complex), np.ones(1), data, at)[0].real
            nudged = self._resolvent(
                np.zeros(1, complex), np.ones(1), data, np.append(at, at.mean() * 0.99 + 0.01 * at[0])
            )
            return value, np.abs(nudged[0, :-1].real - value) + 1e-10 * np.abs(value)

        def inverse(count: int) -> np.ndarray:
            angle = np.arange(1, count, 2) * math.pi / count
            cotangent = 1 / np.tan(0.6407 * angle)
            z = max(growth, 0) + count / horizon * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
            dz = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
            return 2 / horizon * ((np.exp(z * horizon) * dz) @ self._resolvent(z, 1 / z, data, at)).imag

        value = inverse(32)
        return value, np.abs(value - inverse(24))

    def equation(self, data: Payoff, horizon: float, at: np.ndarray, size: float, width: float) -> Equation:
        truth, doubt = self.solve(data, horizon, at)
        stationary = horizon == math.inf
        return Equation(
            domain={"x": self.domain},
            horizon=horizon,
            at={"x": at},
            truth=truth,
            doubt=doubt,
            size=size,
            width={"x": width},
            terminal=None if stationary else data.formula,
            drift={"x": self.drift},
            volatility={"x": self.volatility},
            discount=self.discount,
            source=self.source + data.formula if stationary else self.source,
            boundary={"x": self.ends},
            kinks={"x": [*data.kinks, *self.edges]},
        )


def brownian(d: Dice, life: float) -> tuple[float, float, float]:
    """A drift, a volatility, and the standard deviation over this time."""
    sigma = min(d.scale("volatility", 0.02, 1), 3 / math.sqrt(life))
    spread = sigma * math.sqrt(life)
    if d.part("drift", "martingale", "constant", "constant") == "martingale":
        return 0.0, sigma, spread
    return float(np.clip(d.between("drift", -0.1, 0.1), -3 * spread / life, 3 * spread / life)), sigma, spread


def interval(d: Dice, spread: float, *shapes: str) -> tuple[tuple[float, float], np.ndarray]:
    """A domain around 0, and points in it."""
    shape = d.part("domain", *shapes)
    finite = {"line": (0, 0), "interval": (1, 1)}.get(shape) or d.pick("finite", (1, 0), (0, 1))
    low, high = (
        sign * (spread * d.scale("barrier", 0.1, 3) if there else math.inf)
        for sign, there in zip((-1, 1), finite)
    )
    return (low, high), d.several(
        "start", max(0.97 * low, -1.5 * spread), min(0.97 * high, 1.5 * spread), d.points
    )


def layered(d: Dice) -> Equation:
    """Barriers, rebates and reflection, with or without tables in space; stationary in one draw of four."""
    stationary, tabulated = d.chance(0.25), d.chance(0.4)
    rate = d.scale("discount", 0.01, 0.5) if stationary else d.between("discount", -0.02, 0.1) * d.chance(0.5)
    life = 1 / rate if stationary else d.horizon
    mu, sigma, spread = brownian(d, life)
    domain, at = interval(d, spread, "half line", "interval", *["line"] * (2 * tabulated))
    data = payoff(
        d, float(at.mean()), min(spread, (domain[1] - domain[0]) / 3), BOUNDED if stationary else PIECEWISE
    )
    size = data.size * (life if stationary else 1)

    def condition(place: float) -> End | None:
        if math.isinf(place):
            return None
        dirichlet = d.part("end", "Dirichlet", "Dirichlet", "Neumann") == "Dirichlet"
        return End(dirichlet, d.between("end", 0, 1) * size / (1 if dirichlet else spread) * d.chance(0.4))

    law = Layers(domain, (condition(domain[0]), condition(domain[1])), np.empty(0), mu, sigma, rate)
    if any(law.ends) and d.chance(0.08):
        d.part("point", "on an end")
        at[0] = domain[0] if law.ends[0] else domain[1]
    if not stationary and d.chance(0.2):
        d.part("source", "constant")
        law = replace(law, source=size / life * d.between("source", 0.1, 1))
    if tabulated:
        law = _tabulated(d, law, spread, life, size)
    equation = law.equation(data, math.inf if stationary else life, at, size, spread)
    return replace(equation, nonnegative=all(end.dirichlet or not end.value for end in equation.ends))


def _tabulated(d: Dice, law: Layers, spread: float, life: float, size: float) -> Layers:
    d.part("table", "space")
    count = d.count("edges", 1, 200)
    edges = spread * (np.linspace(-3, 3, count + 2)[1:-1] + d.between("offset", -0.5, 0.5))

    thin = d.chance(0.15)
    if thin:
        d.part("space table", "thin layer")
        count, edges = 2, edges[0] / 2 + spread * np.array([0, d.scale("thickness", 0.002, 0.1)])

    def steps(low: float, high: float) -> Term:
        values = d.several("layers", low, high, count + 1)
        if thin:
            # A rate must be large to matter in so thin a layer.
            values = np.array([1, low, 1] if which == "volatility" else [0, 0.3 * spread / np.ptp(edges), 0])
        return apply("layers", lambda x: values[np.searchsorted(edges, x)], X)

    which = d.part("space table", "volatility", "volatility", "drift", "discount", "source")
    amplitude = d.scale("amplitude", 0.05, 0.6)
    if which == "volatility":
        term = law.volatility * steps(1 - amplitude, 1 + amplitude)
    else:
        unit = {"drift": spread / life, "discount": 1 / life, "source": size / life}[which]
        term = getattr(law, which) + 3 * amplitude * unit * steps(-1 if which == "drift" else 0, 1)
    return replace(law, edges=edges, **{which: term})


def bang_bang(d: Dice) -> Equation:
    """A bounded drift steers toward or away from the peak of symmetric data, so it switches at the peak."""
    d.part("domain", "line")
    _, sigma, spread = brownian(d, d.horizon)
    data = payoff(d, 0.0, spread, ("range", "butterfly"))
    peak, sense = (data.kinks[0] + data.kinks[-1]) / 2, d.pick("sense", 1, -1)
    peak = data.kinks[1] if len(data.kinks) == 3 else peak
    most = d.scale("thrust", 0.1, 2) * spread / d.horizon
    law = Layers(LINE, (None, None), np.array([peak]), -sense * most * np.sign(X - peak), sigma, 0.0)
    at = peak + spread * d.several("start", -1.5, 1.5, d.points)
    finite = d.part("control", "finite set", "interval") == "finite set"
    return replace(
        law.equation(data, d.horizon, at, data.size, spread),
        drift={"x": CONTROL},
        sense=sense,
        controls={"a": [-most, 0.0, most] if finite else ps.Interval(-most, most)},
    )


def one_touch(d: Dice) -> Equation:
    """An American digital. It is exercised at the first touch, so it is the rebate of a barrier."""
    d.part("domain", "line")
    d.part("obstacle", "digital")
    mu, sigma, spread = brownian(d, d.horizon)
    barrier = spread * d.scale("barrier", 0.1, 2.5)
    law = Layers(
        (-math.inf, barrier), (None, End(True, 1.0)), np.empty(0), mu, sigma, d.between("rate", 0, 0.1)
    )
    at = d.several("start", -0.5 * spread, 0.9 * barrier, d.points)
    equation = law.equation(Payoff(0.0, (Piece(0.0),), 1.0), d.horizon, at, 1.0, spread)
    paid = 1.0 - (barrier > X)
    return replace(
        equation, domain={"x": LINE}, boundary={}, terminal=paid, floor=paid, kinks={"x": [barrier]}
    )
