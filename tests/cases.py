"""Small problems with known answers, for the engine's tests."""

import numpy as np
from scipy.special import ndtr

import pdesolve as ps

HESTON_CALL = 7.379832496149447  # BENCHOP (von Sydow et al., 2015), at s=100 and v=0.0225.
AMERICAN_PUT = 4.8206438  # BENCHOP's standard parameters at s=100, by an integral equation.


def call(s):
    return np.maximum(s - 100, 0)


def put(s):
    return np.maximum(100 - s, 0)


def black_scholes(payoff=call, maturity=1.0, rate=0.03, sigma=0.15, **changes):
    spec = {
        "domain": {"s": (0, np.inf)},
        "horizon": maturity,
        "terminal": payoff,
        "drift": {"s": lambda s: rate * s},
        "volatility": {"s": lambda s: sigma * s},
        "discount": rate,
    }
    return ps.Problem(**spec | changes)


def heston(**changes):
    spec = {
        "domain": {"s": (0, np.inf), "v": (0, np.inf)},
        "horizon": 1.0,
        "terminal": call,
        "drift": {"s": lambda s: 0.03 * s, "v": lambda v: 2 * (0.0225 - v)},
        "volatility": {"s": lambda s, v: s * np.sqrt(v), "v": lambda v: 0.25 * np.sqrt(v)},
        "correlation": {("s", "v"): -0.5},
        "discount": 0.03,
    }
    return ps.Problem(**spec | changes)


def two_assets(payoff, rho=0.5, **changes):
    spec = {
        "domain": {"a": (0, np.inf), "b": (0, np.inf)},
        "horizon": 1.0,
        "terminal": payoff,
        "volatility": {"a": lambda a: 0.2 * a, "b": lambda b: 0.3 * b},
        "correlation": {("a", "b"): rho},
    }
    return ps.Problem(**spec | changes)


def d1(s, strike=100.0, maturity=1.0, rate=0.03, sigma=0.15):
    return (np.log(np.asarray(s) / strike) + (rate + sigma**2 / 2) * maturity) / (sigma * np.sqrt(maturity))


def call_price(s, strike=100.0, maturity=1.0, rate=0.03, sigma=0.15):
    d = d1(s, strike, maturity, rate, sigma)
    return np.asarray(s) * ndtr(d) - strike * np.exp(-rate * maturity) * ndtr(d - sigma * np.sqrt(maturity))


def gamma(s, strike=100.0, maturity=1.0, rate=0.03, sigma=0.15):
    d = d1(s, strike, maturity, rate, sigma)
    return np.exp(-(d**2) / 2) / (np.asarray(s) * sigma * np.sqrt(2 * np.pi * maturity))


def assert_delivers(solution, exact, rtol=1e-4, atol=0.0):
    """The tolerance holds, and the error estimate does not flatter."""
    miss = np.abs(solution.value - np.asarray(exact))
    assert np.all(miss <= atol + rtol * np.abs(exact)), f"{solution} against {exact}"
    assert np.all(miss <= 2 * solution.error + 1e-3 * rtol * np.abs(exact) + atol), (
        f"{solution} against {exact}"
    )
