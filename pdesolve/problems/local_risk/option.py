"""Options on a defaultable bond."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from ...errors import ModelWarning, ProblemError
from ...solution import Solution
from ...solver import solve
from ...spec.problem import Problem, System
from ..accuracy import Reader
from ..base import HEDGE_SLACK, Model, Result, solution_in, solve_for
from ..checks import (
    CALL_OR_PUT,
    FRACTION,
    FUNCTION,
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Choice,
    Range,
    sample_times,
)
from ..closed_forms import basics, defaultable
from ..contracts import error_size, option_payoff, positive_kinks, sign_of, slope_at_maturity
from ..formulas import combine, evaluate, names_in, of_time
from ..parameters import Timed, model, parameter
from ..simulation import onto_grid, rebalancing_times, simulate_hedge, uses_closed_form
from .hjm import forward_dynamics
from .market import Market
from .option_hedging import exact_holding, mover

_LOSS = Range("-1, a total loss, or more", lambda x: x >= -1)


@model
class BondOption(Model):
    """A European option on a defaultable bond, priced and hedged by local risk minimisation.

    Amounts are in riskless bonds. The defaultable bond follows dx/x = μ dt + s dW + D dN, and the virtual
    asset dy/y = -Dλ dW + s(dN - λ dt) carries the risk that x cannot hedge. With Q = D²λ + s²,
    λ* = λ(s² - μD)/Q and ΔC = C(x(1 + D), y(1 + s)) - C,

        C_t + ½s²x²C_xx - sDλxy C_xy + ½D²λ²y²C_yy + λ*(ΔC - DxC_x - syC_y) = 0

    The hedge is φ₁ = (DλΔC + s²xC_x - sDλyC_y)/(xQ) defaultable bonds. If λ* < 0 the pricing measure is
    signed, and a `ModelWarning` says so.
    """

    forward: float = parameter(
        "Today's x, the defaultable bond over the riskless one.", POSITIVE, example=0.8
    )
    strike: float | None = parameter(
        "The strike price, which a payoff of your own does not need.", NON_NEGATIVE, default=None, example=0.7
    )
    maturity: float = parameter("Years to expiry.", NON_NEGATIVE, example=2)
    drift: Timed = parameter("The real-world growth rate μ of x between defaults.", example=0.06)
    volatility: Timed = parameter("The volatility s of x.", NON_NEGATIVE, example=0.12)
    jump: Timed = parameter("The relative change D of x at default.", _LOSS, example=-0.25)
    intensity: Timed = parameter("The real-world intensity λ of default.", NON_NEGATIVE, example=0.15)
    kind: str = parameter("The kind of option.", CALL_OR_PUT, default="call")
    defaults: str = parameter(
        "Whether the bond can default only once, as in the paper.",
        Choice("single", "repeated"),
        default="single",
    )
    payoff: Callable[..., Any] | None = parameter(
        "Another claim: F(x), or F(x, y), which needs the two-dimensional equation.", FUNCTION, default=None
    )
    virtual: float = parameter("Today's value of y.", POSITIVE, default=1.0)

    outputs = ("price", "hedge")

    @classmethod
    def from_hjm(
        cls,
        *,
        maturity: float,
        bond_maturity: float,
        riskless_volatility: Any,
        defaultable_volatility: Any,
        recovery: float,
        intensity: Any,
        forward_jump: Any = 0.0,
        kernel: Any = 0.0,
        intensity_ratio: Any = 1.0,
        **option: Any,
    ) -> Self:
        """The option in an arbitrage-free Heath-Jarrow-Morton model with one Brownian motion.

        Parameters
        ----------
        maturity, bond_maturity : float
            When the option and the riskless bond mature, and when the defaultable bond does.
        riskless_volatility, defaultable_volatility : float or function of (t, T)
            The volatilities σ₀ and σ₁ of the two forward-rate curves.
        recovery : float
            Δ, the share of face value that is left after default.
        intensity : float or function of t
            λ, the real-world intensity.
        forward_jump : float or function of (t, T)
            ϑ, the jump of the defaultable forward rates at default.
        kernel, intensity_ratio : float or function of t
            The drift γ of the Brownian motion, and the factor on λ, under a risk-neutral measure.
            They fix the real-world drifts of the forward rates.
        **option
            `forward`, `strike`, `kind` and the other parameters of the class.
        """
        maturity = NON_NEGATIVE.check("maturity", maturity)
        Range("the option's maturity or more", lambda x: x >= maturity).check("bond_maturity", bond_maturity)
        FRACTION.check("recovery", recovery)
        for name, value, rule in (
            ("intensity", intensity, NON_NEGATIVE),
            ("kernel", kernel, REAL),
            ("intensity_ratio", intensity_ratio, NON_NEGATIVE),
        ):
            rule.check(name, value(0.0) if callable(value) else value)
        rates = riskless_volatility, defaultable_volatility, forward_jump
        dynamics = forward_dynamics(
            maturity, bond_maturity, *rates, recovery, intensity, kernel, intensity_ratio
        )
        return cls(maturity=maturity, intensity=intensity, **dynamics, **option)

    def _check(self) -> None:
        sampled = self._market().at(sample_times(self.maturity))
        if np.all(sampled.variance == 0) and np.any(sampled.drift != 0):
            raise ProblemError("With no volatility and no jump or intensity, a drift is an arbitrage.")

    def _payoff(self) -> Any:
        return option_payoff(self, ["x", "y"])

    def _market(self) -> Market:
        mu, s, jump, intensity = self._timed("drift", "volatility", "jump", "intensity")
        axes = ("x", "y") if "y" in names_in(self._payoff()) else ("x",)
        return Market(mu, s, jump, intensity, axes, self.maturity)

    @property
    def _single(self) -> bool:
        return self.defaults == "single"

    def _warn_if_signed(self) -> None:
        lowest = np.min(self._market().at(sample_times(self.maturity)).pricing_intensity)
        if lowest < 0:
            warnings.warn(
                f"The pricing intensity falls to {lowest:.4g}, because drift·jump exceeds volatility². "
                "The minimal martingale measure is signed, so a price may be negative.",
                ModelWarning,
                stacklevel=3,
            )

    def problem(self) -> Problem | System:
        """Lotz's equation. With a single default, its jump lands in a second unknown, `defaulted`."""
        market, payoff = self._market(), self._payoff()
        kinks = positive_kinks(x=self.strike if self.payoff is None else None)
        if not self._single:
            return market.pricing(payoff, kinks)
        return System(
            defaulted=market.defaulted().pricing(payoff, kinks),
            price=market.pricing(payoff, kinks, into="defaulted"),
        )

    def at(self) -> dict[str, float]:
        return dict(zip(self._market().axes, (self.forward, self.virtual)))

    def _run(self, **options: Any) -> Mapping[str, Solution]:
        # The hedge also needs the price at the point where a default lands. That price may be tiny, and
        # holding it to rtol is expensive in two dimensions. So there the point is not asked for, provided
        # that default is likely enough for the grid to cover it anyway.
        here, now = self.at(), self._market().at(0.0)
        there = now.landing(here)
        covered = len(here) == 2 and abs(now.pricing_intensity) * self.maturity > 1e-3
        points = here if covered or self._wiped_out else {axis: [here[axis], there[axis]] for axis in here}
        solved: Any = solve(self.problem(), at=points, **options)
        before, after = (solved["price"], solved["defaulted"]) if self._single else (solved, solved)
        if not self._wiped_out:
            return {"price": before.at(**here), "defaulted": after.at(**there)}
        # x then stays at 0, which no logarithmic grid holds. So the claim is one on y alone, whatever x is.
        market, payoff = self._market(), self._payoff()
        left = combine(lambda y: evaluate(payoff, {"x": 0.0, "y": y}), "y")
        problem = (market.defaulted() if self._single else market).pricing(left, {})
        return {
            "price": before,
            "defaulted": after,
            "landed": solve(problem, at=there | {"x": self.forward}, **options),
        }

    @property
    def _wiped_out(self) -> bool:
        """Whether a default today would take all, from a claim on two axes."""
        market = self._market()
        return len(market.axes) == 2 and market.at(0.0).jump == -1

    def _derivatives(self) -> tuple[str, ...]:
        # Not y: the tolerance would also apply to the slope in y of `defaulted`, which no output uses, and
        # which converges slowly because y does not diffuse after a default.
        return ("x",)

    def _exposures(self, read: Reader) -> tuple[float, float]:
        here = self.at()
        slope = (
            partial(read, "price") if self.maturity > 0 else partial(slope_at_maturity, self._payoff(), here)
        )
        slopes = [here[axis] * slope(axis) if axis in here else 0.0 for axis in "xy"]
        return (
            self._market()
            .at(0.0)
            .exposures(read("landed" if self._wiped_out else "defaulted") - read("price"), *slopes)
        )

    def _outputs(self, read: Reader) -> dict[str, float]:
        return {"price": read("price"), "hedge": self._exposures(read)[0] / self.forward}

    def solve(self, rtol: float = 1e-4, **options: Any) -> Result:
        self._warn_if_signed()
        return super().solve(rtol, **options)

    def _closed_form(self) -> Result:
        market, x, tau, sign = self._market(), self.forward, self.maturity, sign_of(self.kind)
        if self.payoff is not None or self.strike is None:
            raise self._no_closed_form(" for a payoff of your own")
        if not self._single and names_in(market.jump):
            raise self._no_closed_form(" for repeated defaults whose jump is a function of t")
        now, star = market.at(0.0), of_time(market.pricing_intensity)
        variance, hazard = basics.totals(tau, of_time(market.volatility**2), star)
        deviation, landing = np.sqrt(variance), (1 + now.jump) * x
        if self._single:
            jump = of_time(market.jump)
            price, delta = defaultable.single_default(x, self.strike, sign, tau, deviation, jump, star)
            landed = basics.black(landing, self.strike, deviation, sign)[0]
        else:
            scenarios = defaultable.default_scenarios(now.jump, hazard, repeated=True)
            (price, landed), (delta, _) = defaultable.mixed_black(
                [x, landing], self.strike, sign, deviation, *scenarios
            )
        return Result({"price": price, "hedge": now.exposures(landed - price, x * delta, 0.0)[0] / x})

    def exact(self) -> Result:
        """Black's formula, mixed over the time of default or the number of defaults."""
        result = self._closed_form()
        self._warn_if_signed()
        return result

    def portfolio(self, rtol: float = 1e-4, **options: Any) -> Result:
        """Today's replicating portfolio, each part to ten times `rtol`.

        Returns
        -------
        Result
            Units `riskless` (φ₀), `defaultable` (φ₁) and `virtual` (φ₂), and the `variance_rate`
            λQ(yφ₂)² of the cost that cannot be hedged. The virtual asset cannot be bought, so a hedger
            keeps its value in riskless bonds too.
        """
        now = self._market().at(0.0)

        def parts(read: Reader) -> dict[str, float]:
            in_x, in_y = self._exposures(read)
            return {
                "riskless": read("price") - in_x - in_y,
                "defaultable": in_x / self.forward,
                "virtual": in_y / self.virtual,
                "variance_rate": now.intensity * now.variance * in_y**2,
            }

        self._warn_if_signed()
        slack = dict.fromkeys(["riskless", "defaultable", "virtual", "variance_rate"], HEDGE_SLACK)
        return solve_for(self._run, parts, rtol, slack, self._derivatives(), options)

    def cost_variance(self, rtol: float = 1e-4, **options: Any) -> float:
        """The real-world variance of the whole hedging cost, E ∫ λQ(yφ₂)² dt, from a further PDE."""
        if self.maturity == 0:
            return 0.0
        pricing = self.problem()
        equations = dict(pricing) if isinstance(pricing, Mapping) else {"price": pricing}
        system = System(**equations, **self._market().cost_equations(self._payoff(), self._single))
        run = lambda **options: solve(system, at=self.at(), **options)
        self._warn_if_signed()
        claim = evaluate(self._payoff(), {axis: x * np.array([0.5, 1, 2]) for axis, x in self.at().items()})
        cost, sizes = lambda read: {"cost": read("variance")}, {"variance": error_size(np.abs(claim).max())}
        return solve_for(run, cost, rtol, {"cost": 1.0}, (), options, sizes).cost

    def strategy(self, result: Result, t: float = 0.0, defaulted: Any = False, **state: Any) -> Any:
        """The hedge φ₁ at any time and state.

        Parameters
        ----------
        result : Result
            From `solve`, with ``times=[...]`` if t is not zero.
        t : float
            The time.
        defaulted : bool or array
            Whether the single default has happened.
        **state
            Numbers or arrays `x`, and `y` if the payoff names it. By default today's.
        """
        before, after = (
            solution_in(result, n).at(t=t, **{**self.at(), **state}) for n in ("price", "defaulted")
        )
        now, here = self._market().at(t), before.points
        landed = after.at(t=t, **onto_grid(after, now.landing(here))).value
        slopes = [here[axis] * before.derivative(axis) if axis in here else 0.0 for axis in "xy"]
        in_x = now.exposures(landed - before.value, *slopes)[0]
        units = in_x / np.where(here["x"] > 0, here["x"], np.inf)  # nothing is left to hedge at x = 0
        return np.where(defaulted, after.derivative("x"), units)[()] if self._single else units

    def simulate(
        self, *, paths: int = 20_000, steps: int = 100, seed: Any = 0, strategy: str | None = None
    ) -> Result:
        """Simulate the hedging cost: the payoff, less the price and the gains from holding φ₁.

        Its `variance` estimates `cost_variance`. `strategy` is "exact" or "pde"; by default it is the
        closed form for a call or put with constant coefficients. See `MeanVarianceHedge.simulate`.
        """
        times, market = rebalancing_times(self.maturity, paths, steps), self._market()
        plain = self.payoff is None and not names_in(market.pricing_intensity)
        if uses_closed_form(strategy, plain):
            result = self.exact()
            holding = exact_holding(market, self._single, self.strike or 0.0, sign_of(self.kind))
        else:
            result = self.solve(rtol=1e-3, times=times)
            holding = lambda t, _, alive, **state: self.strategy(
                result, t, alive == 0, **onto_grid(solution_in(result, "price"), state)
            )
        return simulate_hedge(
            start={"x": self.forward, "y": self.virtual, "alive": 1.0},
            move=mover(market, self._single),
            traded="x",
            holding=holding,
            payoff=self._payoff(),
            wealth=result.price,
            times=times,
            maturity=self.maturity,
            paths=paths,
            seed=seed,
        )
