"""The defaultable forward x and the virtual asset y of Lotz's section 4: their equations and hedges."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...spec.parts import Jump
from ...spec.problem import Problem
from ..formulas import Formula, combine, evaluate, names_in, ratio, symbol


@dataclass(frozen=True)
class Market:
    """dx/x = μ dt + s dW + D dN and dy/y = -Dλ dW + s(dN - λ dt), where N has intensity λ.

    Each coefficient is a number, an array or a formula in t. `axes` is ("x",) or ("x", "y").
    """

    drift: Any
    volatility: Any
    jump: Any
    intensity: Any
    axes: tuple[str, ...]
    maturity: float

    def at(self, t: Any, alive: Any = 1.0) -> "Market":
        """The coefficients at one time. Where not `alive`, the only default has already happened."""
        mu, s, jump, rate = (
            evaluate(x, {"t": t}) for x in (self.drift, self.volatility, self.jump, self.intensity)
        )
        return replace(self, drift=mu, volatility=s, jump=jump, intensity=rate * alive)

    @property
    def variance(self) -> Any:
        """Q, the variance rate of dx/x."""
        return self.jump**2 * self.intensity + self.volatility**2

    @property
    def pricing_intensity(self) -> Any:
        """λ*, the intensity under the minimal martingale measure."""
        return self.intensity * ratio(self.volatility**2 - self.drift * self.jump, self.variance, 1.0)

    @property
    def sizes(self) -> dict[str, Any]:
        """The relative jump of each axis."""
        return dict(zip(self.axes, (self.jump, self.volatility)))

    def landing(self, state: dict[str, Any]) -> dict[str, Any]:
        """Where a default takes the state."""
        return {axis: (1 + size) * state[axis] for axis, size in self.sizes.items()}

    def exposures(self, change: Any, x_slope: Any, y_slope: Any) -> tuple[Any, Any]:
        """xφ₁ and yφ₂, from the claim's change at default, xC_x and yC_y."""
        s, rate, variance = self.volatility, self.jump * self.intensity, self.variance
        diffusive = s * x_slope - rate * y_slope
        return (
            ratio(rate * change + s * diffusive, variance, x_slope),
            ratio(s * change - self.jump * diffusive, variance, y_slope),
        )

    def equation(self, terminal: Any, growth: dict[str, Any], **terms: Any) -> Problem:
        """The diffusion part, with the given growth rate of each axis."""
        volatilities = zip(self.axes, (self.volatility, -self.jump * self.intensity))
        return Problem(
            domain=dict.fromkeys(self.axes, (0, np.inf)),
            horizon=self.maturity,
            terminal=terminal,
            drift={axis: rate * symbol(axis) for axis, rate in growth.items() if axis in self.axes},
            volatility={axis: volatility * symbol(axis) for axis, volatility in volatilities},
            correlation={("x", "y"): 1.0} if "y" in self.axes else {},
            **terms,
        )

    def jumps(self, intensity: Any, **into: str) -> list[Jump]:
        return [Jump(intensity, to=self.landing({axis: symbol(axis) for axis in self.axes}), **into)]

    def pricing(self, terminal: Any, kinks: Any, shift: dict[str, Any] | None = None, **into: str) -> Problem:
        """Lotz's equation. `shift` adds to the growth rates."""
        star = self.pricing_intensity
        growth = {axis: (shift or {}).get(axis, 0.0) - star * size for axis, size in self.sizes.items()}
        jumps = self.jumps(star, **into) if names_in(star) or star != 0 else []
        return self.equation(terminal, growth, jumps=jumps, kinks=kinks)

    def defaulted(self) -> "Market":
        """The complete market that is left after the only default."""
        return replace(self, intensity=0.0, drift=0.0)

    def _log_rate(self, name: str, size: Any) -> Any:
        """The time derivative of ln(1 + size)."""
        if not names_in(size):
            return 0.0
        end, step = self.maturity, 1e-6 * self.maturity

        def rate(t: Any) -> Any:
            early, late = np.maximum(t - step, 0), np.minimum(t + step, end)
            return np.log((1 + size(t=late)) / (1 + size(t=early))) / (late - early)

        # A jump in the curve is a Dirac mass in this rate, which the time steps would miss. So check that
        # the rate integrates back to the curve.
        edges = np.linspace(0, end, 1025)
        with np.errstate(all="ignore"):
            changes = np.diff(np.log1p(size(t=edges) + 0 * edges))
            missed = np.abs(changes - rate((edges[1:] + edges[:-1]) / 2) * end / 1024).sum()
        if not missed < 1e-5 + 1e-3 * np.abs(changes).sum():
            raise ProblemError(
                f"cost_variance needs {name} continuous in t, and above -1 if it varies. Use simulate()."
            )
        return Formula(rate, ["t"])

    def cost_equations(self, payoff: Any, single: bool) -> dict[str, Problem]:
        """Equations for the claim's value `landed` just after a default, and for the cost's `variance`.

        A source cannot look up the price at another point. But the dynamics scale with x and y, so that
        value solves the same equation as the price, with the payoff moved.
        """
        state = {axis: symbol(axis) for axis in self.axes}
        moved = combine(
            lambda *x: evaluate(payoff, dict(zip(self.axes, x))),
            *self.at(self.maturity).landing(state).values(),
        )
        names = {"x": "jump", "y": "volatility"}
        shift = {axis: -self._log_rate(names[axis], size) for axis, size in self.sizes.items()}
        slopes = [state[axis] * symbol(f"price_{axis}") if axis in state else 0.0 for axis in "xy"]
        _, virtual = self.exposures(symbol("landed") - symbol("price"), *slopes)
        ending = {"discount": self.intensity} if single else {"jumps": self.jumps(self.intensity)}
        return {
            "landed": (self.defaulted() if single else self).pricing(moved, {}, shift),
            "variance": self.equation(
                0.0,
                {"x": self.drift, "y": -self.volatility * self.intensity},
                source=self.intensity * self.variance * virtual**2,
                **ending,
            ),
        }
