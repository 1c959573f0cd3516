"""The catalogue: ready-made models, each a spec on the public API with its closed form."""

import re

from .base import Model, NoClosedFormError, Result
from .good_deal.bounds import GoodDealExchange, GoodDealOption
from .good_deal.vulnerable import VulnerableExchange, VulnerableOption
from .local_risk.bonds import IntensityBond, RecoveryBond
from .local_risk.kernel import market_prices_of_risk, minimal_martingale_kernel
from .local_risk.option import BondOption
from .mean_variance.general import MeanVarianceHedge
from .mean_variance.heston import HestonHedge
from .mean_variance.merton import MertonBond
from .mean_variance.nontraded import NontradedBond
from .standard import (
    AmericanOption,
    BarrierOption,
    BlackScholes,
    DigitalOption,
    Heston,
    MertonJump,
    MertonPortfolio,
    UncertainVolatility,
)

_CATALOGUE: tuple[type[Model], ...] = (
    NontradedBond,
    MertonBond,
    HestonHedge,
    MeanVarianceHedge,
    BondOption,
    IntensityBond,
    RecoveryBond,
    GoodDealOption,
    GoodDealExchange,
    VulnerableOption,
    VulnerableExchange,
    AmericanOption,
    BarrierOption,
    BlackScholes,
    DigitalOption,
    Heston,
    MertonJump,
    MertonPortfolio,
    UncertainVolatility,
)

#: The models by their names on the command line, such as "good-deal-option".
MODELS: dict[str, type[Model]] = {
    re.sub(r"(?<=[a-z])(?=[A-Z])", "-", model.__name__).lower(): model for model in _CATALOGUE
}

__all__ = [
    "MODELS",
    "AmericanOption",
    "BarrierOption",
    "BlackScholes",
    "BondOption",
    "DigitalOption",
    "GoodDealExchange",
    "GoodDealOption",
    "Heston",
    "HestonHedge",
    "IntensityBond",
    "MeanVarianceHedge",
    "MertonBond",
    "MertonJump",
    "MertonPortfolio",
    "Model",
    "NoClosedFormError",
    "NontradedBond",
    "RecoveryBond",
    "Result",
    "UncertainVolatility",
    "VulnerableExchange",
    "VulnerableOption",
    "market_prices_of_risk",
    "minimal_martingale_kernel",
]
