"""Problems with two axes, made from those with one."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.generated.coordinates import sheared
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import LINE, Equation, Unusable
from benchmarks.generated.formula import Y, equals
from benchmarks.generated.values import multiplied


def product(d: Dice, first: Equation, second: Equation) -> Equation:
    """Independent states, and the product of their terminal data."""
    if not (first.homogeneous and second.homogeneous and first.horizon == second.horizon < math.inf):
        raise Unusable
    d.part("plane", "product")
    second = second.substituted(x=Y).with_moves(lambda to: {"y": to["x"]})
    both = lambda name: getattr(first, name) | {"y": getattr(second, name)["x"]}
    return replace(
        first,
        **{name: both(name) for name in ("domain", "at", "width", "drift", "volatility")},
        truth=first.truth * second.truth,
        doubt=first.doubt * np.abs(second.truth) + second.doubt * np.abs(first.truth),
        size=first.size * second.size,
        terminal=first.terminal * second.terminal,
        discount=first.discount + second.discount,
        boundary=first.boundary | {"y": second.boundary.get("x", (None, None))},
        kinks=first.kinks | {"y": second.kinks["x"]},
        jumps=first.jumps + second.jumps,
        events=tuple(sorted(first.events + second.events, key=lambda event: event.time)),
    ).with_kinks("t", second.kinks.get("t", []))


def with_factor(d: Dice, e: Equation) -> Equation:
    """A correlated Brownian motion y: either exp(y) is a numeraire that multiplies u, or u ignores y.

    An ignored factor is always mixed into x, so that the data depend on a spread.
    """
    life = e.horizon if e.horizon < math.inf else 20.0
    sigma = min(d.scale("second volatility", 0.05, 0.5), 1.5 / math.sqrt(life))
    rho, spread = d.between("correlation", -0.9, 0.9), sigma * math.sqrt(life)
    e = replace(
        e,
        domain=e.domain | {"y": LINE},
        at=e.at | {"y": spread * d.several("second start", -0.5, 0.5, d.points)},
        width=e.width | {"y": spread},
        drift=e.drift | {"y": -(sigma**2) / 2},
        volatility=e.volatility | {"y": sigma},
        correlation=rho,
    )
    if e.domain["x"] == LINE and d.chance(0.4):
        d.part("plane", "spread")
        return rotated(d, e)
    d.part("plane", "numeraire")
    e = replace(
        multiplied(e, np.exp(Y)), drift=e.drift | {"x": e.drift["x"] - rho * sigma * e.volatility["x"]}
    )
    return rotated(d, e) if d.chance(0.4) else e


def rotated(d: Dice, e: Equation) -> Equation:
    """Mix each axis that is a line with the other, so that kinks and obstacles run along diagonals."""
    if any(not end.dirichlet for end in e.ends) or any(equals(s, 0) for s in e.volatility.values()):
        return e
    for axis, other, probability in (("x", "y", 1.0), ("y", "x", 0.3)):
        if e.domain[axis] == LINE and d.chance(probability):
            d.part("plane", "rotated")
            e = sheared(e, axis, other, d.between("shear", -1, 1) * e.width[axis] / e.width[other])
    return e
