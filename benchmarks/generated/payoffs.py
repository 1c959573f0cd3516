"""Terminal data and rewards, each as a formula for the solver and as a sum of pieces for the oracles."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.generated.dice import Dice
from benchmarks.generated.formula import Term, X, apply

INF = math.inf


class Piece(NamedTuple):
    """The real part of weight·x^degree·exp(exponent·x) for low < x < high. Degree or exponent is 0."""

    weight: complex
    low: float = -INF
    high: float = INF
    degree: int = 0
    exponent: complex = 0.0


@dataclass(frozen=True)
class Payoff:
    """The sum of the pieces or, if `bump` gives a centre c and a width w, exp(−(x − c)²/2w²).

    `size`, `slope`, `convex_in` and `nonnegative` are as in an `Equation`.
    """

    formula: Term
    pieces: tuple[Piece, ...]
    size: float
    slope: int = 0
    convex_in: str = ""
    nonnegative: bool = True
    bump: tuple[float, float] | None = None

    @property
    def kinks(self) -> list[float]:
        return sorted({end for piece in self.pieces for end in (piece.low, piece.high) if math.isfinite(end)})


BOUNDED = ("digital", "range", "butterfly", "spread", "table", "stock put")
PIECEWISE = (*BOUNDED, "call", "put", "stock call", "stock call", "exponential")
SMOOTH = ("bump", "bump", "wave")


def _side(strike: float, sign: int) -> tuple[float, float]:
    return (strike, INF) if sign > 0 else (-INF, strike)


def polyline(knots: np.ndarray, values: np.ndarray) -> tuple[Piece, ...]:
    """The pieces of a linear interpolant that is flat beyond its knots."""
    pieces = [Piece(values[0], high=knots[0]), Piece(values[-1], low=knots[-1])]
    for low, high, value, slope in zip(knots, knots[1:], values, np.diff(values) / np.diff(knots)):
        pieces += [Piece(value - slope * low, low, high), Piece(slope, low, high, degree=1)]
    return tuple(pieces)


def vanilla(strike: float, sign: int, spread: float) -> Payoff:
    """A call or a put on x."""
    side = _side(strike, sign)
    pieces = Piece(sign, *side, degree=1), Piece(-sign * strike, *side)
    return Payoff(np.maximum(X - strike if sign > 0 else strike - X, 0), pieces, spread, sign, "x")


def on_stock(strike: float, sign: int, spread: float) -> Payoff:
    """A call or a put on exp(x), struck at exp(strike)."""
    side, level = _side(strike, sign), math.exp(strike)
    pieces = Piece(sign, *side, exponent=1.0), Piece(-sign * level, *side)
    formula = np.maximum(np.exp(X) - level if sign > 0 else level - np.exp(X), 0)
    return Payoff(formula, pieces, level * min(spread, 1), sign, "exp")


def payoff(d: Dice, centre: float, spread: float, kinds: tuple[str, ...]) -> Payoff:
    """One of these kinds, with its features within about two spreads of the centre."""
    if abs(centre) + 2 * spread > 8:
        kinds = tuple(kind for kind in kinds if not kind.startswith("stock"))
    kind = d.part("data", *kinds)
    strike = centre + spread * (0 if d.chance(0.2) else d.between("moneyness", -2, 2))
    if kind in ("call", "put"):
        return vanilla(strike, 1 if kind == "call" else -1, spread)
    if kind in ("stock call", "stock put"):
        return on_stock(strike, 1 if kind == "stock call" else -1, spread)
    if kind == "digital":
        sign = d.pick("side", 1, -1)
        formula = np.heaviside(X - strike, 0.5) if sign > 0 else np.heaviside(strike - X, 0.5)
        if d.chance(0.8):
            formula = apply("indicator", _indicator, strike < X if sign > 0 else strike > X)
        return Payoff(formula, (Piece(1.0, *_side(strike, sign)),), 1.0, sign)
    if kind == "exponential":
        power = d.pick("sign", 1, -1) * min(d.scale("power", 0.3, 4), 2 / spread, 8 / max(abs(centre), 1))
        pieces = (Piece(1.0, exponent=power),)
        return Payoff(np.exp(power * X), pieces, math.exp(power * centre), int(np.sign(power)), "x")
    if kind == "square":
        pieces = Piece(1.0, degree=2), Piece(-2 * strike, degree=1), Piece(strike**2)
        return Payoff((X - strike) ** 2, pieces, spread**2, convex_in="x")
    if kind == "wave":
        number = d.scale("wavenumber", 0.3, 3) / spread
        pieces = (Piece(np.exp(-1j * number * strike), exponent=1j * number),)
        return Payoff(np.cos(number * (X - strike)), pieces, 1.0, nonnegative=False)
    if kind == "table":
        count = d.count("knots", 3, 40)
        knots, values = strike + spread * np.linspace(-2, 2, count), d.several("heights", 0, 1, count)
        return Payoff(
            apply("payoffs", lambda x: np.interp(x, knots, values), X), polyline(knots, values), 1.0
        )
    return _narrow(kind, strike, spread * d.scale("breadth", 0.004, 1.5))


def _indicator(condition: np.ndarray) -> np.ndarray:
    return np.where(condition, 1.0, 0.0)


def _narrow(kind: str, centre: float, width: float) -> Payoff:
    low, high = centre - width, centre + width
    if kind == "bump":
        return Payoff(np.exp(-0.5 * ((X - centre) / width) ** 2), (), 1.0, bump=(centre, width))
    if kind == "range":
        return Payoff(
            apply("indicator", _indicator, np.logical_and(low < X, high > X)), (Piece(1.0, low, high),), 1.0
        )
    if kind == "spread":
        pieces = polyline(np.array([low, high]), np.array([0, high - low]))
        return Payoff(np.minimum(np.maximum(X - low, 0), high - low), pieces, high - low, slope=1)
    pieces = polyline(np.array([low, centre, high]), np.array([0, width, 0]))
    return Payoff(np.maximum(width - np.abs(X - centre), 0), pieces, width)
