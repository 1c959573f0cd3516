"""Manufactured solutions: any coefficients, with the source that makes a travelling wave the solution."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import pdesolve as ps
from benchmarks.generated import sizes
from benchmarks.generated.coordinates import Chart, changed
from benchmarks.generated.dice import Dice
from benchmarks.generated.equation import End, Equation, Jump, Unusable
from benchmarks.generated.formula import CONTROL, T, Term, X, apply, evaluate, substitute
from benchmarks.generated.layers import interval


def _surface(d: Dice, spread: float, time: Term) -> Term:
    """A smile with noise, interpolated in x and in t, and flat beyond its table."""
    d.part("table", "surface")
    strikes, dates = np.linspace(-3, 3, d.count("strikes", 4, 60)), np.linspace(0, 1, d.count("dates", 2, 40))
    noise = d.several("quotes", -1, 1, strikes.size * dates.size).reshape(strikes.size, -1)
    quotes = (1 - 0.1 * strikes + 0.04 * strikes**2)[:, None] * (1 + d.scale("noise", 0.003, 0.1) * noise)
    spline = RegularGridInterpolator((strikes, dates), quotes, bounds_error=False)
    return apply("surface", lambda x, t: spline((np.clip(x, -3, 3), np.clip(t, 0, 1))), X / spread, time)


def manufactured(d: Dice) -> Equation:
    """Nonlinear drifts, volatility surfaces, moving boundary values, and jumps, controls and obstacles on top."""
    d.part("source", "state")
    stationary = d.chance(0.25)
    rate = d.scale("discount", 0.02, 0.5) if stationary else d.between("discount", 0, 0.1)
    life = 1 / rate if stationary else d.horizon
    sigma = min(d.scale("volatility", 0.02, 1), 2 / math.sqrt(life))
    spread, time = sigma * math.sqrt(life), 0.0 if stationary else T / life
    domain, at = interval(d, spread, "line", "line", "half line", "interval")
    z, k = X / spread, d.scale("wavenumber", 0.4, 3) / spread
    speed = 0.0 if stationary else d.between("phase speed", -4, 4)
    angle = k * X + speed * time + d.between("phase", 0, 2 * math.pi)
    u = d.between("level", 0, 2) + np.cos(angle)
    u_x, u_xx, u_t = -k * np.sin(angle), -(k**2) * np.cos(angle), -speed / life * np.sin(angle)

    shapes = {"inward": -z, "outward": np.tanh(z), "double well": z - z**3, "periodic": np.sin(2 * z)}
    drift = d.scale("pull", 0.2, 5) * spread / life * shapes[d.part("drift", *shapes)]
    volatility = sigma * (
        _surface(d, spread, time) if d.chance(0.5) else np.sqrt(1 + d.between("smile", 0, 0.5) * z**2)
    )
    discount: Term = rate
    if d.chance(0.3):
        d.part("discount", "state")
        discount = rate + d.scale("hazard", 0.1, 2) / life / (1 + z**2)
    jumping = d.chance(0.25)
    kinds = ("Dirichlet",) if jumping else ("Dirichlet", "Neumann")
    condition = lambda: End(True, u) if d.part("end", *kinds) == "Dirichlet" else End(False, u_x)
    ends = tuple(None if math.isinf(place) else condition() for place in domain)
    if ends[0] and not jumping and not d.has("end: Neumann") and d.chance(0.4):
        # With no volatility there and an inward drift, the lower end takes no condition.
        d.parts = [part for part in d.parts if not part.startswith(("drift", *(() if ends[1] else ("end",))))]
        d.part("drift", "inward")
        power = {"square root": 0.5, "no volatility": 0.0}[d.part("end", "square root", "no volatility")]
        height = np.maximum((X - domain[0]) / spread, 0)
        drift, ends = -d.scale("pull", 0.2, 5) / life * X, (None, ends[1])
        volatility = volatility * np.sqrt(height) if power else 0.0 if not ends[1] else volatility * height

    rest, jumps = u_t - discount * u, ()
    if jumping:
        size = sizes.size(d, spread * d.scale("jump", 0.1, 1))
        intensity = d.scale("jumps", 0.1, 5) / life * (1 + d.between("clustering", 0, 0.9) * np.tanh(z))
        gain = complex(size.characteristic(np.array(k))) - 1
        rest = rest + intensity * (gain.real * np.cos(angle) - gain.imag * np.sin(angle))
        jumps = (Jump(intensity, {"x": X + size.move}, size.distribution),)

    cost: Term = 0.0
    controls, kind = {}, d.part("control", "finite set", "interval") if d.chance(0.3) else ""
    if kind == "interval":
        effort = d.scale("effort", 0.2, 3) / life
        best = np.minimum(np.maximum(volatility * u_x / (math.sqrt(life) * effort), -1), 1)
        drift, cost = drift + CONTROL * volatility / math.sqrt(life), effort / 2 * CONTROL**2
        controls, candidates = {"a": ps.Interval(-1, 1)}, [best]
    elif kind and isinstance(volatility, float) and not volatility:
        raise Unusable  # There is nothing to control.
    elif kind:
        candidates = [d.between("least volatility", 0.4, 0.9), 1.0]
        volatility, controls = CONTROL * volatility, {"a": candidates}
    else:
        candidates = [0.0]
    hamiltonian = drift * u_x + 0.5 * volatility**2 * u_xx - cost
    optimum = reduce(np.maximum, [substitute(hamiltonian, a=choice) for choice in candidates])
    equation = Equation(
        domain={"x": domain},
        horizon=math.inf if stationary else life,
        at={"x": at},
        truth=evaluate(u, x=at, t=0.0),
        size=2.0,
        width={"x": spread},
        terminal=None if stationary else substitute(u, t=life),
        drift={"x": drift},
        volatility={"x": volatility},
        discount=discount,
        source=-(rest + optimum) - cost,
        boundary={"x": ends},
        controls=controls,
        jumps=jumps,
    )
    if d.chance(0.3):
        # The floor touches u behind a moving edge. There the source is lowered, so that the floor must push.
        d.part("obstacle", "moving edge")
        gap = np.tanh(z - d.between("edge", -1.5, 0.5) - d.between("edge speed", -1, 1) * time)
        push = d.scale("push", 0.3, 3) / life * (gap < 0)
        equation = replace(equation, floor=u - np.maximum(gap, 0) ** 2, source=equation.source - push)
        if d.chance(0.3):
            d.part("obstacle", "floor and cap")
            room = np.tanh(d.between("cap edge", 0.5, 2) - z)
            pull = d.scale("pull", 0.3, 3) / life * (room < 0)
            # Where the floor touches u, the cap stays clear of it.
            apart = np.maximum(-gap, 0) ** 2
            equation = replace(
                equation, cap=u + np.maximum(room, 0) ** 2 + apart, source=equation.source + pull * (gap > 0)
            )
    if math.isfinite(domain[0]) and not ends[0]:
        # At 0, a degenerate end stays exactly degenerate in any unit.
        return changed(equation, "x", Chart(X - domain[0], X + domain[0], 1.0))
    return equation
