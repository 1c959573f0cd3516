"""The coordinate that suits an axis."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from ..grids.coordinates import IDENTITY, Arcsine, Coordinate, Logarithm, Logit, SquareRoot
from ..spec.equation import Equation
from . import constants as C
from .dynamics import Dynamics, Laws
from .finite_ends import is_regular, needs_node

#: Distances from an end, as shares of the way to the points. A power law is read between the first and the last. The
#: one between stands in for the last, where a drift happens to change its sign.
_NEAR_END = np.array([1e-9, 1e-6, 1e-5])
#: Between those, a drift falls by the first factor if it vanishes as a square root, and by the second if barely.
_FALL, _SLOW_FALL = 0.01, 0.5
#: A volatility that vanishes with less than this power lets the state reach the end (Feller's test).
_REACHED = 0.999


def coordinate_for(dynamics: Dynamics, laws: Laws, axis: int) -> Coordinate:
    """The coordinate in which the state spreads evenly."""
    (lo, hi), (least, most) = dynamics.equations.first.domain[axis], dynamics.ranges[axis]
    centre = float(dynamics.scenarios[axis][0])
    (kind, falls), (upper, rises) = _toward(dynamics, axis, lo), _toward(dynamics, axis, hi)
    # Continuing u toward an end would not give its value there. So that end is treated like a point of interest.
    if kind is Logarithm and needs_node(dynamics, laws, axis, lo, falls):
        least = lo
    if upper is Logarithm and needs_node(dynamics, laws, axis, hi, rises):
        most = hi
    volatility = dynamics.volatility(axis, centre) if math.isfinite(hi) or kind is Coordinate else 0.0
    spread = volatility * math.sqrt(dynamics.memory)

    def truncated(end: float, own: type[Coordinate]) -> bool:
        """Whether an end that is never reached is better left out: the data are singular there, or it is remote."""
        if own is not Logarithm or end in (least, most):
            return False
        if dynamics.refining and math.isinf(lo):
            return True  # The mirror image of a price.
        return volatility > 0 and (
            spread > C.REMOTE_END * abs(centre - end) or not is_regular(dynamics, axis, end)
        )

    if truncated(hi, upper):
        return Logit(lo, hi) if kind is Logarithm and least > lo else Logarithm(hi, -1.0)
    if dynamics.refining and math.isinf(lo) and upper is not Coordinate:
        return SquareRoot(hi, -1.0)
    if kind is Coordinate:
        # Above a barrier, a price still spreads evenly in its logarithm.
        far_apart = 0 < C.ORDERS_APART * lo < hi
        geometric = far_apart and dynamics.volatility(axis, 2 * centre) > C.PROPORTIONAL * volatility
        return Logarithm(0.0) if geometric else IDENTITY
    if math.isinf(hi):
        return SquareRoot(lo) if least <= lo else kind(lo)
    if volatility > 0 and upper is not Coordinate:
        if not truncated(lo, kind):
            return Arcsine(lo, hi)
        return Logit(lo, hi) if upper is Logarithm and most < hi else Logarithm(lo)
    linear = not any(e.sets or e.fields for e in dynamics.equations.values())
    modest = linear and spread < C.MODEST_SPREAD * (centre - lo) and C.MODEST_RANGE * (least - lo) > most - lo
    return SquareRoot(lo) if least <= lo or (modest and is_regular(dynamics, axis, lo)) else kind(lo)


def _vanishing(dynamics: Dynamics, equation: Equation, axis: int, x: Array) -> tuple[float, float]:
    """The power with which the volatility vanishes over the places `_NEAR_END`, and its size at the last."""
    volatility = np.abs(dynamics.values(equation, equation.volatility.get(axis), axis, x))
    near, far = float(volatility[0].max()), float(volatility[-1].max())
    return math.log(far / near, _NEAR_END[-1] / _NEAR_END[0]) if near > 0 and far > 0 else math.inf, far


def _toward(dynamics: Dynamics, axis: int, end: float) -> tuple[type[Coordinate], bool]:
    """The mildest kind of coordinate that any unknown asks for toward an end, and whether diffusion can reach it."""
    if math.isinf(end):
        return Coordinate, False
    x, kinds = end + (dynamics.scenarios[axis][0] - end) * _NEAR_END, set[type[Coordinate]]()
    powers = []
    for equation in dynamics.equations.values():
        power, far = _vanishing(dynamics, equation, axis, x)
        powers.append(power)
        if power >= C.GEOMETRIC_POWER:
            drift = dynamics.values(equation, equation.drift.get(axis), axis, x)
            # Where no control could steer away, the value may be infinite, or steeper than any node resolves.
            slowly = dynamics.refining and equation.steers(axis) and not far
            falls = np.abs(drift[0]) <= (_SLOW_FALL if slowly else _FALL) * np.abs(drift[-2:]).max(axis=0)
            every = (
                np.all if (dynamics.refining or equation.interventions) and equation.steers(axis) else np.any
            )
            stated = equation.ends[axis][int(end > dynamics.scenarios[axis][0])]
            if slowly and stated and stated.value:
                kinds.add(Coordinate)
            elif every(falls) or (far > 0 and every(falls | (drift[0] > 0))):
                kinds.add(Logarithm)
            else:  # The drift toward a state constraint slows as the root of the distance.
                kinds.add(SquareRoot if slowly and not stated and equation.responsive else Coordinate)
        else:
            kinds.add(SquareRoot if power > C.ROOT_POWER else Coordinate)
    mildest = Coordinate if Coordinate in kinds else SquareRoot if SquareRoot in kinds else Logarithm
    return mildest, min(powers) < _REACHED
