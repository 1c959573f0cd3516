"""Payoffs and yield spreads, which several families of models share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ProblemError
from .formulas import evaluate, symbol, user_formula


def sign_of(kind: str) -> float:
    """-1 for a put, and +1 for a call or anything that is built from calls."""
    return -1.0 if kind == "put" else 1.0


def option_payoff(model: Any, axes: Sequence[str]) -> Any:
    """The model's own `payoff` if it has one, or else its call or put on the first axis."""
    if model.payoff is not None:
        return user_formula(model.payoff, "payoff", axes)
    if model.strike is None:
        raise ProblemError("strike is missing. Give it, or a payoff of your own.")
    return np.maximum(sign_of(model.kind) * (symbol(axes[0]) - model.strike), 0.0)


def positive_kinks(**places: float | None) -> dict[str, list[float]]:
    """Kinks on axes that start at zero, where a strike or debt of zero makes none."""
    return {axis: [place] for axis, place in places.items() if place}


def slope_at_maturity(payoff: Any, state: dict[str, float], axis: str) -> float:
    """The limit of a price's derivative as maturity nears: at a kink, the mean of the two slopes."""
    points = state[axis] * np.array([1 - 1e-6, 1 + 1e-6])
    low, high = evaluate(payoff, {**state, axis: points}) + 0 * points
    return float((high - low) / (points[1] - points[0]))


def error_size(claim: float) -> float:
    """The scale on which a squared hedging error counts as zero: a thousandth of the claim, squared."""
    return (1e-3 * claim) ** 2


def spread(log_share: float, maturity: float, short_spread: float) -> float:
    """The yield spread of a bond worth ``exp(log_share)`` riskless ones, or its limit at zero maturity."""
    return 0.0 - log_share / maturity if maturity > 0 else short_spread


def log(value: float) -> float:
    """The logarithm, with NaN for a price that a coarse grid has made negative."""
    if value > 0:
        return math.log(value)
    return -math.inf if value == 0 else math.nan
