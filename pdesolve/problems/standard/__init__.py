"""The textbook models."""

from .american import AmericanOption
from .barrier import BarrierOption
from .black_scholes import BlackScholes
from .digital import DigitalOption
from .heston import Heston
from .merton_jump import MertonJump
from .merton_portfolio import MertonPortfolio
from .uncertain_volatility import UncertainVolatility

__all__ = [
    "AmericanOption",
    "BarrierOption",
    "BlackScholes",
    "DigitalOption",
    "Heston",
    "MertonJump",
    "MertonPortfolio",
    "UncertainVolatility",
]
