"""Klein's price of a call or put whose writer may default at maturity.

Klein (1996), "Pricing Black-Scholes options with correlated credit risk"; proposition 2.4 of Murgoci.
"""

import numpy as np

from .basics import Curve, bivariate_normal, black, d1_d2, totals


def vulnerable_option(
    *,
    spot: float,
    strike: float,
    sign: float,
    firm_value: float,
    debt: float,
    deadweight: float,
    maturity: float,
    rate: Curve,
    growth: Curve,
    firm_growth: Curve,
    volatility: Curve,
    firm_volatility: Curve,
    correlation: Curve,
) -> float:
    """The discounted expected payoff, when the stock and the writer's assets grow at the given rates."""
    interest, gain, firm_gain, p2, q2, covariance = totals(
        maturity,
        rate,
        growth,
        firm_growth,
        lambda t: volatility(t) ** 2,
        lambda t: firm_volatility(t) ** 2,
        lambda t: correlation(t) * volatility(t) * firm_volatility(t),
    )
    forward, assets, p, q = spot * np.exp(gain), firm_value * np.exp(firm_gain), np.sqrt(p2), np.sqrt(q2)
    if debt == 0 or q == 0:
        share = 1.0 if assets >= debt else (1 - deadweight) * assets / debt
        return float(np.exp(-interest) * share * black(forward, strike, p, sign)[0])

    rho = float(np.clip(covariance / (p * q), -1, 1)) if p > 0 else 0.0
    d, e = float(d1_d2(forward, strike, p)[1]), float(d1_d2(assets, debt, q)[1])

    def leg(mean: float, d: float, e: float, side: float) -> float:
        """The payoff on one side of the debt, under the measure in which the stock has this mean."""
        stock = mean * bivariate_normal(sign * (d + p), side * (e + rho * p), side * sign * rho)
        return sign * (stock - strike * bivariate_normal(sign * d, side * e, side * sign * rho))

    recovered = (1 - deadweight) * assets / debt * leg(forward * np.exp(rho * p * q), d + rho * q, e + q, -1)
    return float(np.exp(-interest) * (leg(forward, d, e, 1) + recovered))
