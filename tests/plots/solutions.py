"""Small solved problems whose answers are known, for the tests of plots and of xarray."""

from functools import cache

import numpy as np

import pdesolve as ps


def waves(axes="x", horizon=1.0, **more):
    """The heat equation, whose solution is exp(-(horizon - t)/2) sin(x) for each axis, multiplied."""
    terminal = {1: lambda x: np.sin(x), 2: lambda x, y: np.sin(x) * np.sin(y)}.get(
        len(axes), lambda x, y, z: np.sin(x) * np.sin(y) * np.sin(z)
    )
    spec = {
        "domain": dict.fromkeys(axes, (0, np.pi)),
        "horizon": horizon,
        "terminal": terminal,
        "volatility": dict.fromkeys(axes, 1.0),
        "boundary": dict.fromkeys(axes, (ps.Dirichlet(0), ps.Dirichlet(0))),
    }
    return ps.Problem(**spec | more)


@cache
def solved_waves(axes="x", times=()):
    nodes = dict(zip(axes, (41, 33, 25)))
    return ps.solve(waves(axes), at=dict.fromkeys(axes, 1.0), nodes=nodes, steps=20, times=times)


@cache
def american_put(times=()):
    payoff = lambda s: np.maximum(100 - s, 0)
    put = ps.Problem(
        domain={"s": (0, np.inf)},
        horizon=1.0,
        terminal=payoff,
        floor=payoff,
        drift={"s": lambda s: 0.05 * s},
        volatility={"s": lambda s: 0.2 * s},
        discount=0.05,
    )
    return ps.solve(put, at={"s": 100}, nodes={"s": 200}, steps=50, times=times)


@cache
def steered_wave(times=()):
    """The drift that maximises a wave points to its crest, at π/2."""
    problem = waves(drift={"x": lambda push: push}, control=ps.Maximize(push=[-1.0, 1.0]))
    return ps.solve(problem, at={"x": 1.0}, nodes={"x": 61}, steps=20, times=times)


@cache
def steered_hill():
    drift = {"x": lambda phi: phi[0], "y": lambda phi: phi[1]}
    problem = waves("xy", drift=drift, control=ps.Maximize(phi=ps.Ball(1.0, 2)))
    return ps.solve(problem, at={"x": 1.0, "y": 1.0}, nodes={"x": 25, "y": 21}, steps=10)
