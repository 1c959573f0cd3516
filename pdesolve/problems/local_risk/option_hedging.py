"""Real-world paths of the defaultable forward, and the closed-form hedge along them."""

from collections.abc import Callable

import numpy as np

from ..closed_forms.basics import black
from ..closed_forms.defaultable import default_scenarios, mixed_black
from ..simulation import State
from .market import Market


def mover(market: Market, single: bool) -> Callable[[float, float, State, np.random.Generator], State]:
    """One step of x, y and the flag `alive`, with the coefficients of the step's midpoint."""

    def move(t: float, dt: float, state: State, random: np.random.Generator) -> State:
        now = market.at(t + dt / 2, state["alive"])
        s, loading = now.volatility, -now.jump * now.intensity
        w, count = random.normal(0, np.sqrt(dt), state["x"].size), random.poisson(now.intensity * dt)
        count = np.minimum(count, 1) if single else count
        x_growth = (now.drift - s**2 / 2) * dt + s * w
        y_growth = (-s * now.intensity - loading**2 / 2) * dt + loading * w
        return {
            "x": state["x"] * np.exp(x_growth) * (1 + now.jump) ** count,
            "y": state["y"] * np.exp(y_growth) * (1 + s) ** count,
            "alive": state["alive"] * (count == 0) if single else state["alive"],
        }

    return move


def exact_holding(market: Market, single: bool, strike: float, sign: float) -> Callable[..., np.ndarray]:
    """φ₁ of a call or put under constant coefficients."""

    def holding(t: float, wealth: np.ndarray, x: np.ndarray, y: np.ndarray, alive: np.ndarray) -> np.ndarray:
        tau = market.maturity - t
        deviation = market.volatility * np.sqrt(tau)
        scenarios = default_scenarios(market.jump, market.pricing_intensity * tau, not single)
        # Price at quantiles of x and interpolate, so that the cost does not grow with the number of paths.
        ordered = np.sort(x[x > 0])
        if ordered.size == 0:
            return np.zeros_like(x)
        nodes = np.unique(ordered[np.linspace(0, ordered.size - 1, 1000).astype(int)])
        price, delta = mixed_black(nodes, strike, sign, deviation, *scenarios)
        landing = (1 + market.jump) * nodes
        if single:
            landed = black(landing, strike, deviation, sign)[0]
        else:
            landed = mixed_black(landing, strike, sign, deviation, *scenarios)[0]
        before = np.interp(x, nodes, market.exposures(landed - price, nodes * delta, 0.0)[0] / nodes)
        return np.where(alive > 0, before, black(x, strike, deviation, sign)[1])

    return holding
