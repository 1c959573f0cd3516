"""The benchmark problems of the literature, stated as a user would: no grid, no scheme, no hints."""

from dataclasses import replace

import numpy as np
from scipy.stats import norm

import pdesolve as ps

POSITIVE = (0, np.inf)
REAL = (-np.inf, np.inf)


def european_call(strike: float, maturity: float, rate: float, volatility: float) -> ps.Problem:
    """Black-Scholes."""
    return ps.Problem(
        domain={"s": POSITIVE},
        horizon=maturity,
        terminal=lambda s: np.maximum(s - strike, 0),
        drift={"s": lambda s: rate * s},
        volatility={"s": lambda s: volatility * s},
        discount=rate,
    )


def _as_american_put(call: ps.Problem, strike: float) -> ps.Problem:
    payoff = lambda s: np.maximum(strike - s, 0)
    return replace(call, terminal=payoff, floor=payoff)


def american_put(strike: float, **market: float) -> ps.Problem:
    """Black-Scholes, with early exercise."""
    return _as_american_put(european_call(strike, **market), strike)


def up_and_out_call(barrier: float, **contract: float) -> ps.Problem:
    """The call dies, with no rebate, when the stock touches the barrier."""
    call = european_call(**contract)
    return replace(call, domain={"s": (0, barrier)}, boundary={"s": (None, ps.Dirichlet(0))})


def call_with_dividend(dividend: float, dividend_time: float, **contract: float) -> ps.Problem:
    """The stock pays out the fraction `dividend` of its price, once."""
    payment = ps.Event(dividend_time, to={"s": lambda s: (1 - dividend) * s})
    return replace(european_call(**contract), events=[payment])


def american_call_with_dividend(strike: float, **contract: float) -> ps.Problem:
    """The holder may exercise at any time, and does so just before the dividend if at all."""
    return replace(call_with_dividend(strike=strike, **contract), floor=lambda s: np.maximum(s - strike, 0))


def merton_call(
    rate: float, intensity: float, jump_mean: float, jump_deviation: float, **contract: float
) -> ps.Problem:
    """The log of the stock takes normal jumps, for which the drift compensates."""
    growth = rate - intensity * np.expm1(jump_mean + jump_deviation**2 / 2)
    jump = ps.Jump(
        intensity, to={"s": lambda s, size: s * np.exp(size)}, size=norm(jump_mean, jump_deviation)
    )
    return replace(european_call(rate=rate, **contract), drift={"s": lambda s: growth * s}, jumps=[jump])


def merton_american_put(strike: float, **market: float) -> ps.Problem:
    """Jumps and early exercise together."""
    return _as_american_put(merton_call(strike=strike, **market), strike)


def heston_call(
    strike: float, maturity: float, rate: float, kappa: float, theta: float, xi: float, rho: float
) -> ps.Problem:
    """The variance v reverts to theta at the speed kappa, with volatility xi √v."""
    return ps.Problem(
        domain={"s": POSITIVE, "v": POSITIVE},
        horizon=maturity,
        terminal=lambda s: np.maximum(s - strike, 0),
        drift={"s": lambda s: rate * s, "v": lambda v: kappa * (theta - v)},
        volatility={"s": lambda s, v: s * np.sqrt(v), "v": lambda v: xi * np.sqrt(v)},
        correlation={("s", "v"): rho},
        discount=rate,
    )


def heston_american_put(strike: float, **market: float) -> ps.Problem:
    """Early exercise in two dimensions."""
    return _as_american_put(heston_call(strike, **market), strike)


def heston_hull_white_call(
    rate_reversion: float, long_rate: float, rate_volatility: float, **heston: float
) -> ps.Problem:
    """Heston's model with a Gaussian short rate r, independent of the other two factors."""
    base = heston_call(rate=0, **heston)
    return replace(
        base,
        domain={"s": POSITIVE, "v": POSITIVE, "r": REAL},
        drift={**base.drift, "s": lambda s, r: r * s, "r": lambda r: rate_reversion * (long_rate - r)},
        volatility={**base.volatility, "r": rate_volatility},
        discount=lambda r: r,
    )


def spread(maturity: float, rate: float, volatility1: float, volatility2: float, rho: float) -> ps.Problem:
    """The right to exchange one lognormal stock for another."""
    return ps.Problem(
        domain={"s1": POSITIVE, "s2": POSITIVE},
        horizon=maturity,
        terminal=lambda s1, s2: np.maximum(s1 - s2, 0),
        drift={"s1": lambda s1: rate * s1, "s2": lambda s2: rate * s2},
        volatility={"s1": lambda s1: volatility1 * s1, "s2": lambda s2: volatility2 * s2},
        correlation={("s1", "s2"): rho},
        discount=rate,
    )


def sabr_call(strike: float, maturity: float, nu: float, beta: float, rho: float) -> ps.Problem:
    """A forward with volatility alpha s^beta, absorbed at zero; alpha is lognormal."""
    return ps.Problem(
        domain={"s": POSITIVE, "alpha": POSITIVE},
        horizon=maturity,
        terminal=lambda s: np.maximum(s - strike, 0),
        volatility={"s": lambda s, alpha: alpha * s**beta, "alpha": lambda alpha: nu * alpha},
        correlation={("s", "alpha"): rho},
    )


def asian_call(strike: float, maturity: float, rate: float, volatility: float) -> ps.Problem:
    """A call on the continuous average. The part of it accrued so far, a, does not diffuse."""
    return ps.Problem(
        domain={"s": POSITIVE, "a": POSITIVE},
        horizon=maturity,
        terminal=lambda a: np.maximum(a - strike, 0),
        drift={"s": lambda s: rate * s, "a": lambda s: s / maturity},
        volatility={"s": lambda s: volatility * s},
        discount=rate,
    )


def uncertain_butterfly(
    low_strike: float, high_strike: float, maturity: float, rate: float, low: float, high: float
) -> ps.Problem:
    """The least that a butterfly is worth if the volatility may be anything from `low` to `high`."""
    return ps.Problem(
        domain={"s": POSITIVE},
        horizon=maturity,
        terminal=lambda s: np.maximum(np.minimum(s - low_strike, high_strike - s), 0),
        drift={"s": lambda s: rate * s},
        volatility={"s": lambda s, sigma: sigma * s},
        discount=rate,
        control=ps.Minimize(sigma=[low, high]),
    )


def uncertain_outperformer(
    maturity: float, rate: float, volatility: list[float], rho: list[float]
) -> ps.Problem:
    """The most that an exchange option is worth, given ranges for both volatilities and the correlation."""
    return ps.Problem(
        domain={"s1": POSITIVE, "s2": POSITIVE},
        horizon=maturity,
        terminal=lambda s1, s2: np.maximum(s2 - s1, 0),
        drift={"s1": lambda s1: rate * s1, "s2": lambda s2: rate * s2},
        volatility={"s1": lambda s1, sigma1: sigma1 * s1, "s2": lambda s2, sigma2: sigma2 * s2},
        correlation={("s1", "s2"): lambda rho: rho},
        discount=rate,
        control=ps.Maximize(
            sigma1=ps.Interval(*volatility), sigma2=ps.Interval(*volatility), rho=ps.Interval(*rho)
        ),
    )


def unequal_rates_call_spread(
    maturity: float, volatility: float, lending: float, borrowing: float
) -> ps.Problem:
    """The cost of hedging one call at 95 less two at 105, when borrowing costs more than lending pays."""
    return ps.Problem(
        domain={"s": POSITIVE},
        horizon=maturity,
        terminal=lambda s: np.maximum(s - 95, 0) - 2 * np.maximum(s - 105, 0),
        drift={"s": lambda s, r: r * s},
        volatility={"s": lambda s: volatility * s},
        discount=lambda r: r,
        control=ps.Maximize(r=[lending, borrowing]),
    )


def merton_portfolio(
    maturity: float,
    drift: float,
    volatility: float,
    rate: float,
    discount: float,
    gamma: float,
    bequest: float,
) -> ps.Problem:
    """Invest a fraction of the wealth w in the stock and consume at a rate per unit of it."""
    utility = lambda x: x ** (1 - gamma) / (1 - gamma)
    best = lambda w, u_w, u_ww: {
        "fraction": (rate - drift) * u_w / (volatility**2 * w * u_ww),
        "consumption": u_w ** (-1 / gamma) / w,
    }
    return ps.Problem(
        domain={"w": POSITIVE},
        horizon=maturity,
        terminal=lambda w: bequest**gamma * utility(w),
        drift={"w": lambda w, fraction, consumption: (rate + fraction * (drift - rate) - consumption) * w},
        volatility={"w": lambda w, fraction: fraction * volatility * w},
        discount=discount,
        source=lambda w, consumption: utility(consumption * w),
        control=ps.Maximize(fraction=ps.Interval(*REAL), consumption=ps.Interval(*POSITIVE), best=best),
    )
