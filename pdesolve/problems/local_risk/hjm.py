"""The dynamics of the defaultable forward, from Heath-Jarrow-Morton forward-rate volatilities."""

import math
from collections.abc import Callable
from typing import Any

from ..checks import REAL


def _bond_exposure(name: str, forward_rate: Any, maturity: float) -> Callable[[float], float]:
    """-∫ forward_rate(t, u) du from t to the maturity: what a forward-rate term does to the log bond."""
    from scipy.integrate import quad

    if not callable(forward_rate):
        level = REAL.check(name, forward_rate)
        return lambda t: -level * (maturity - t)
    REAL.check(name, forward_rate(0.0, maturity), " at t=0")
    return lambda t: -quad(lambda u: forward_rate(t, u), t, maturity, epsabs=1e-13, limit=200)[0]


def forward_dynamics(
    maturity: float,
    bond_maturity: float,
    riskless_volatility: Any,
    defaultable_volatility: Any,
    forward_jump: Any,
    recovery: float,
    intensity: Any,
    kernel: Any,
    intensity_ratio: Any,
) -> dict[str, Any]:
    """The drift, volatility and jump of the defaultable over the riskless bond, as functions of t."""
    s0 = _bond_exposure("riskless_volatility", riskless_volatility, maturity)
    s1 = _bond_exposure("defaultable_volatility", defaultable_volatility, bond_maturity)
    theta = _bond_exposure("forward_jump", forward_jump, bond_maturity)

    def now(parameter: Any, t: float) -> float:
        return parameter(t) if callable(parameter) else parameter

    def jump(t: float) -> float:
        return recovery * math.exp(theta(t)) - 1

    def drift(t: float) -> float:
        # Proposition 15, with the bonds' drifts replaced by the no-arbitrage conditions (5) and (6).
        riskless = s0(t)
        premium = -jump(t) * now(intensity, t) * now(intensity_ratio, t)
        return premium - (s1(t) - riskless) * (now(kernel, t) + riskless)

    # Only one Brownian motion drives the forward, so the sign of its volatility is a convention.
    return {"drift": drift, "volatility": lambda t: abs(s1(t) - s0(t)), "jump": jump}
