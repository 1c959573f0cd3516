"""Problems with known values, one for each thing that a path can do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

import pdesolve as ps
from pdesolve import problems

REAL, POSITIVE = (-np.inf, np.inf), (0, np.inf)
payoff = lambda s: np.maximum(100 - s, 0)
PUT = ps.Problem(
    domain={"s": POSITIVE},
    horizon=1.0,
    terminal=payoff,
    drift={"s": lambda s: 0.05 * s},
    volatility={"s": lambda s: 0.2 * s},
    discount=0.05,
)
WALK = ps.Problem(domain={"x": REAL}, horizon=1.0, terminal=lambda x: x**2, volatility={"x": 1.0})
SPOT, ORIGIN = {"s": 100}, {"x": 0}
TIMES = np.linspace(0, 1, 33)


class Known(NamedTuple):
    problem: ps.Problem
    at: dict
    value: float
    times: object = None  # those to keep, if a rule is needed


def black_put(spot=100, volatility=0.2):
    contract = {"spot": spot, "strike": 100, "maturity": 1, "rate": 0.05, "kind": "put"}
    return problems.BlackScholes(**contract, volatility=volatility).exact().price


def _example(model, **changes):
    model = replace(model.example(), **changes)
    return Known(model.problem(), model.at(), model.exact().price)


def _on(lo, hi, lower, upper, **changes):
    return replace(WALK, domain={"x": (lo, hi)}, boundary={"x": (lower, upper)}, **changes)


def _three_axes(**correlation):
    return ps.Problem(
        domain=dict.fromkeys("xyz", REAL),
        horizon=1.0,
        terminal=lambda x, y, z: x * y + 2 * y * z + 4 * x * z,
        volatility={"z": -1.0, "x": 1.0, "y": 2.0},
        correlation={tuple(pair): value for pair, value in correlation.items()},
    )


def _jumping(intensity, size=None, **changes):
    to = (lambda x: x + 1) if size is None else (lambda x, size: x + size)
    return replace(WALK, **{"jumps": [ps.Jump(intensity, to={"x": to}, size=size)], **changes})


def _perpetual_put(s, power=2 * 0.05 / 0.2**2):
    edge = 100 * power / (1 + power)
    return (100 - edge) * (s / edge) ** -power


def _touch(distance):
    return 2 * stats.norm.sf(distance)


_DATES = np.array([0.25, 0.5, 0.75])
_EXERCISE = [ps.Event(t, value=lambda s, u: np.maximum(u, payoff(s))) for t in _DATES]
_DIVIDEND = ps.Event(0.5, to={"s": lambda s: 0.9 * s})
_ZERO = dict.fromkeys("xyz", 0)

LINEAR = {
    "put": lambda: Known(PUT, SPOT, black_put()),
    "heston": lambda: _example(problems.Heston),
    "heston, variance reaching 0": lambda: _example(problems.Heston, variance_volatility=1.0),
    "merton": lambda: _example(problems.MertonJump),
    "barrier": lambda: _example(problems.BarrierOption),
    "correlation in time": lambda: Known(_three_axes(xy=0.5, zy=lambda t: -0.6 * t, xz=0.2), _ZERO, 1.4),
    "singular correlation": lambda: Known(_three_axes(xy=1.0, yz=0.5, xz=0.5), _ZERO, -2.0),
    "scalar code in time": lambda: Known(
        replace(WALK, drift={"x": lambda t: 3 if t < 1 / 3 else 0}), ORIGIN, 2
    ),
    "a table in time that the steps alias": lambda: Known(
        replace(WALK, volatility={"x": lambda t: np.where((128 * t + 0.1) % 1 < 0.2, 3.0, 0.0)}), ORIGIN, 1.8
    ),
    "random discount and source": lambda: Known(
        replace(WALK, terminal=0.0, discount=lambda x: x, source=lambda x: x), ORIGIN, 1 - np.exp(1 / 6)
    ),
    "two barriers": lambda: Known(
        _on(0, np.pi, ps.Dirichlet(0), ps.Dirichlet(0), terminal=lambda x: np.sin(x)),
        {"x": 1},
        np.sin(1) / np.e**0.5,
    ),
    "a rebate that depends on time and another axis": lambda: Known(
        ps.Problem(
            domain={"x": POSITIVE, "y": REAL},
            horizon=1.0,
            terminal=lambda x, y: x * y + y,
            volatility={"x": 1.0, "y": 1.0},
            correlation={("x", "y"): 0.8},
            boundary={"x": (ps.Dirichlet(lambda y, t: y + 0.8 * (1 - t)), None)},
        ),
        {"x": 0.3, "y": 1},
        2.1,
    ),
    "reflection": lambda: Known(
        _on(0, np.inf, ps.Neumann(0), None, terminal=lambda x: x), ORIGIN, (2 / np.pi) ** 0.5
    ),
    "slopes at both ends": lambda: Known(_on(-0.5, 1.5, ps.Neumann(-1), ps.Neumann(3)), ORIGIN, 1),
    "a linear end": lambda: Known(_on(-1, 1, ps.Linear(), ps.Linear()), ORIGIN, 1),
    "atoms off the integers": lambda: Known(
        _jumping(1, stats.poisson(2, loc=0.1), terminal=lambda x: x), ORIGIN, 2.1
    ),
    "many jumps in a step": lambda: Known(_jumping(100, stats.norm(0, 0.1)), ORIGIN, 2),
    "a negative intensity": lambda: Known(_jumping(-0.3, terminal=lambda x: x), ORIGIN, -0.3),
    "jumps that excite jumps": lambda: Known(
        _jumping(lambda x: x, terminal=lambda x: x, volatility={}), {"x": 1}, np.e
    ),
    "a jump past a barrier": lambda: Known(
        _jumping(
            1,
            terminal=0.0,
            volatility={},
            domain={"x": (-np.inf, 0.5)},
            boundary={"x": (None, ps.Dirichlet(lambda x: x))},
        ),
        ORIGIN,
        1 - 1 / np.e,
    ),
    "a jump past a slope": lambda: Known(
        _jumping(
            2, terminal=lambda x: x, domain={"x": (-np.inf, 0.5)}, boundary={"x": (None, ps.Neumann(1))}
        ),
        ORIGIN,
        2,
    ),
    "dividend": lambda: Known(replace(PUT, events=[_DIVIDEND]), SPOT, black_put(spot=90)),
    "a dividend above the price": lambda: Known(
        replace(PUT, events=[ps.Event(0.3, to={"s": lambda s: s - 1e4})]), SPOT, 100 * np.exp(-0.05)
    ),
    "events in order": lambda: Known(
        replace(
            WALK,
            events=[
                ps.Event(1, to={"x": lambda x: 2 * x}, value=lambda u: np.maximum(u, -1)),
                ps.Event(0, to={"x": lambda x: x + 1}, value=lambda x, u: x + 0.5 * u),
                ps.Event(0, value=lambda x, u: 3 * x + u),
            ],
        ),
        ORIGIN,
        0.5 * (3 + 4 * 2),
    ),
    "stationary": lambda: Known(
        replace(WALK, horizon=np.inf, drift={"x": lambda x: -x}, source=lambda x: x**2, discount=1.0),
        ORIGIN,
        1 / 3,
    ),
    "a source that grows almost as fast as the discount": lambda: Known(
        replace(PUT, horizon=np.inf, drift={"s": lambda s: 0.04 * s}, volatility={}, source=lambda s: s),
        SPOT,
        1e4,
    ),
    "exit time": lambda: Known(
        _on(0, 1, ps.Dirichlet(0), ps.Dirichlet(0), horizon=np.inf, source=1.0), {"x": 0.3}, 0.21
    ),
}

# The American and Bermudan values are from a binomial tree of 40,000 steps.
DECIDED = {
    "american": lambda: Known(replace(PUT, floor=payoff), SPOT, 6.0904, TIMES),
    "american, held short": lambda: Known(
        replace(PUT, terminal=lambda s: -payoff(s), cap=lambda s: -payoff(s), floor=-200),
        SPOT,
        -6.0904,
        TIMES,
    ),
    "bermudan": lambda: Known(replace(PUT, events=_EXERCISE), SPOT, 5.9566, _DATES + 1e-5),
    "an obstacle that jumps": lambda: Known(
        replace(WALK, terminal=0.0, floor=lambda x: 1.0 * (x >= 1)), ORIGIN, _touch(1), TIMES
    ),
    "exercise just before an event": lambda: Known(
        replace(
            WALK,
            terminal=lambda x: x - 50,
            floor=lambda x, t: np.where(t < 0.51, x**2, -np.inf),
            events=[ps.Event(0.51)],
        ),
        ORIGIN,
        0.51,
        [*TIMES, 0.51001],
    ),
    "a floor of zero": lambda: Known(
        replace(WALK, horizon=np.inf, terminal=None, discount=0.5, source=lambda x: x, floor=0),
        ORIGIN,
        2 / np.e,
        (),
    ),
    "perpetual": lambda: Known(replace(PUT, horizon=np.inf, floor=payoff), SPOT, _perpetual_put(100), ()),
    "a list of controls": lambda: Known(
        replace(PUT, volatility={"s": lambda s, sigma: sigma * s}, control=ps.Maximize(sigma=[0.1, 0.3])),
        SPOT,
        black_put(volatility=0.3),
        TIMES,
    ),
    "regulator": lambda: Known(
        replace(
            WALK, drift={"x": lambda a: a}, source=lambda a: a**2, control=ps.Minimize(a=ps.Interval(-8, 8))
        ),
        {"x": 1},
        0.5 + np.log(2),
        TIMES,
    ),
    "a ball": lambda: Known(
        ps.Problem(
            domain={"x": REAL, "y": REAL},
            horizon=1.0,
            terminal=lambda x, y: 3 * x - 4 * y,
            drift={"x": lambda phi: phi[0], "y": lambda phi: phi[1]},
            volatility={"x": 0.3, "y": 0.3},
            control=ps.Maximize(phi=ps.Ball(1, 2)),
        ),
        {"x": 0, "y": 0},
        5,
        TIMES,
    ),
}


def rule_of(known):
    """A solution to follow, if the problem needs one. A rough one will do."""
    if known.times is None:
        return None
    return ps.solve(known.problem, known.at, nodes=301 if len(known.at) == 1 else 21, times=known.times)
