"""A smooth solution in one to three dimensions, differentiated by hand, and problems that it solves."""

import inspect
import itertools
import math

import numpy as np

import pdesolve as ps

WAVES = {"x": (2.0, 0.3), "y": (1.5, 0.8), "z": (1.0, 0.5)}
CORRELATIONS = {("x", "y"): 0.5, ("x", "z"): -0.3, ("y", "z"): 0.2}


def named(names, function):
    """A coefficient with these parameter names, which `function` receives as a dict."""
    coefficient = lambda **point: function(point)
    kind = inspect.Parameter.KEYWORD_ONLY
    coefficient.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    return coefficient


def exact(axes, point, *along):
    """u = (2 + cos 2t)·Π sin(k·x + phase), or a derivative of it."""
    t = point.get("t", 0.0)
    factor = -2 * np.sin(2 * t) if "t" in along else 2 + np.cos(2 * t)
    for axis in axes:
        k, phase, order = *WAVES[axis], along.count(axis)
        factor = factor * k**order * np.sin(k * point[axis] + phase + order * math.pi / 2)
    return factor


def drift(axes, axis, point):
    return 0.4 - 0.5 * point[axis] + 0.2 * point[axes[0]] * point.get("t", 0.0)


def volatility(axes, axis, point):
    return 0.5 + 0.1 * point[axis] + 0.15 * point[axes[-1]] ** 2 + 0.1 * point.get("t", 0.0)


def correlation(pair, point):
    return CORRELATIONS[pair] * (1 - 0.3 * point["x"])


def discount(axes, point):
    return 0.3 + 0.4 * point["x"] * point[axes[-1]]


def problem(dimensions, mixed=True, neumann=False, horizon=1.0, extra=None, **changes):
    """Every coefficient varies in space and time. `extra` is what a change adds to the left-hand side."""
    axes = tuple(WAVES)[:dimensions]
    names = [*axes, "t"] if math.isfinite(horizon) else axes
    pairs = list(itertools.combinations(axes, 2)) if mixed else []

    def source(point):
        u = lambda *along: exact(axes, point, *along)
        total = u("t") - discount(axes, point) * u() + (extra(point, u) if extra else 0.0)
        for a in axes:
            total = total + drift(axes, a, point) * u(a) + 0.5 * volatility(axes, a, point) ** 2 * u(a, a)
        for a, b in pairs:
            total = total + correlation((a, b), point) * volatility(axes, a, point) * volatility(
                axes, b, point
            ) * u(a, b)
        return -total

    value = named(names, lambda point: exact(axes, point))
    slope = lambda a: ps.Neumann(named(names, lambda point: exact(axes, point, a)))
    spec = {
        "domain": dict.fromkeys(axes, (0.0, 1.0)),
        "horizon": horizon,
        "terminal": value if math.isfinite(horizon) else None,
        "drift": {a: named(names, lambda point, a=a: drift(axes, a, point)) for a in axes},
        "volatility": {a: named(names, lambda point, a=a: volatility(axes, a, point)) for a in axes},
        "correlation": {
            pair: named(["x"], lambda point, pair=pair: correlation(pair, point)) for pair in pairs
        },
        "discount": named(axes, lambda point: discount(axes, point)),
        "source": named(names, source),
        "boundary": {a: (slope(a), slope(a)) if neumann else (ps.Dirichlet(value),) * 2 for a in axes},
    }
    for part, change in changes.items():
        spec[part] = change(spec[part]) if part in spec else change
    return ps.Problem(**spec)


def plus(names, addition):
    """A change that adds a term, which may name further things, to a coefficient."""

    def change(coefficient):
        own = list(inspect.signature(coefficient).parameters)
        total = lambda point: coefficient(**{name: point[name] for name in own}) + addition(point)
        return named(list(dict.fromkeys([*own, *names])), total)

    return change


def study(spec, levels=3, nodes=None, steps=None, **options):
    """The convergence of the largest error over a few inner points.

    By default the steps are short: where errors in space and time cancel, no order can be read.
    """
    axes = spec.axes
    at = dict(zip(axes, np.meshgrid(*[[0.25, 0.5, 0.75]] * len(axes), indexing="ij")))
    nodes = nodes or {1: 33, 2: 17, 3: 9}[len(axes)]
    truth = named(axes, lambda point: exact(axes, point))
    return ps.convergence(
        spec, at, truth, levels=levels, nodes=nodes, steps=steps or 3 * (nodes - 1), **options
    )
