"""The a/b/c system for any diffusion and payoff."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...errors import ProblemError, suggest
from ...spec.parts import Condition, Dirichlet, Neumann
from ...spec.problem import Problem, System
from ..accuracy import Reader
from ..base import Model, Result, solution_in
from ..checks import CORRELATION, DICT, FUNCTION, NON_NEGATIVE, REAL, Instance
from ..contracts import error_size
from ..formulas import combine, evaluate, ratio, symbol, user_formula
from ..parameters import model, parameter
from ..simulation import State, onto_grid, rebalancing_times, simulate_hedge


def _homogeneous(problem: Problem) -> Problem:
    """The problem with zero for the value or the slope in each of its boundary conditions."""

    def zero(end: Condition | None) -> Condition | None:
        return type(end)(0.0) if isinstance(end, Dirichlet | Neumann) else end

    return replace(
        problem, boundary={axis: (zero(low), zero(high)) for axis, (low, high) in problem.boundary.items()}
    )


@model
class MeanVarianceHedge(Model):
    """The best hedge of any payoff in mean square, when only one coordinate of a diffusion is traded.

    Amounts are discounted. From wealth p the least mean squared error is a(p - b)² + c, so b is the
    best initial wealth and c the error that remains. With L the generator, Γ(f, g) = ∇f·Σ∇g, θ the
    Sharpe ratio of the traded asset, and e(f) the volatility of f along that asset's Brownian motion,

        a_t + La - (θa + e(a))²/a = 0,                      a(T) = 1
        b_t + Lb + Γ(a, b)/a - (θ + e(a)/a) e(b) = 0,       b(T) = payoff
        c_t + Lc + a(Γ(b, b) - e(b)²) = 0,                  c(T) = 0

    The first unknown of the system is ``log_a``, which keeps a positive where it is tiny.

    At a ``Dirichlet(value)`` end the claim pays that value and trading stops, so a = 1, b = value and c = 0.
    A ``Neumann(slope)`` end reflects the state: b has that slope, and a and c have none.
    """

    domain: Mapping[str, tuple[float, float]] = parameter("The range of each axis, as for Problem.", DICT)
    drift: Mapping[str, Any] = parameter(
        "Real-world drifts by axis: numbers, or functions of the axes and t.", DICT
    )
    volatility: Mapping[str, Any] = parameter("Volatilities by axis, likewise.", DICT)
    correlation: Mapping[tuple[str, str], Any] | None = parameter(
        "Correlations by pair of axes, likewise.", DICT, default=None
    )
    payoff: Callable[..., Any] = parameter("The claim F, a function of the axes.", FUNCTION)
    maturity: float = parameter("Years to the payment, T.", NON_NEGATIVE)
    state: Mapping[str, float] = parameter("Today's value of each axis.", DICT)
    traded: str | None = parameter(
        "The axis that is the traded asset's price. By default the first.", Instance("str", str), default=None
    )
    kinks: Mapping[str, Sequence[float]] | None = parameter("As for Problem.", DICT, default=None)
    boundary: Mapping[str, tuple[Condition | None, Condition | None]] | None = parameter(
        "By axis, the conditions on the claim at the lower and the upper end, as for Problem.",
        DICT,
        default=None,
    )

    outputs = ("a", "b", "c")

    @classmethod
    def example(cls) -> Self:
        """The right to swap a traded asset s for a firm v that is not traded."""
        return cls(
            domain={"s": (0, np.inf), "v": (0, np.inf)},
            drift={"s": lambda s: 0.08 * s, "v": lambda v: 0.03 * v},
            volatility={"s": lambda s: 0.2 * s, "v": lambda v: 0.25 * v},
            correlation={("s", "v"): 0.4},
            payoff=lambda s, v: np.maximum(v - s, 0),
            maturity=1.0,
            state={"s": 100.0, "v": 100.0},
        )

    def _check(self) -> None:
        pairs = self.correlation or {}
        for pair, value in pairs.items():
            if not isinstance(pair, tuple) or len(set(pair)) != 2:
                raise ProblemError(f"correlation needs pairs of different axes as keys, not {pair!r}.")
            if not callable(value):
                CORRELATION.check(f"correlation{list(pair)}", value)
        used = {"drift": self.drift, "volatility": self.volatility, "state": self.state}
        for name, axes in {**used, "correlation": sum(pairs, ()), "traded": [self._traded]}.items():
            for axis in axes:
                if axis not in self.domain:
                    raise ProblemError(
                        f'{name} names the unknown axis "{axis}". {suggest(axis, self.domain)}'
                    )
        for axis, (low, high) in self.domain.items():
            if not low <= REAL.check(f'state["{axis}"]', self.state.get(axis)) <= high:
                raise ProblemError(f'state["{axis}"] must lie in its domain, from {low:g} to {high:g}.')
        drift, volatility, _ = self._dynamics()
        now = {"t": 0.0, **self.state}
        if evaluate(volatility[self._traded], now) == 0 and evaluate(drift[self._traded], now) != 0:
            raise ProblemError(f'volatility["{self._traded}"] is zero but its drift is not: an arbitrage.')
        self._payoff()
        if self.boundary:
            self.problem()  # which checks the form of the conditions
            if any(isinstance(end, Neumann) for end in self.boundary.get(self._traded, ())):
                raise ProblemError(
                    f'boundary["{self._traded}"] cannot be Neumann: a traded price that is reflected is an arbitrage.'
                )

    @property
    def _traded(self) -> str:
        return next(iter(self.domain), "") if self.traded is None else self.traded

    def _payoff(self) -> Any:
        return user_formula(self.payoff, "payoff", list(self.domain), by_position=False)

    def _dynamics(self) -> tuple[dict[str, Any], dict[str, Any], dict[tuple[str, str], Any]]:
        """Drifts, volatilities and the full correlation matrix, as formulas."""

        def read(name: str, key: Any, given: Mapping[Any, Any]) -> Any:
            label, value = f"{name}[{key!r}]", given.get(key, 0.0)
            if callable(value):
                return user_formula(value, label, [*self.domain, "t"], by_position=False)
            return REAL.check(label, value)

        rho: dict[tuple[str, str], Any] = {(i, j): float(i == j) for i in self.domain for j in self.domain}
        for i, j in self.correlation or {}:
            rho[i, j] = rho[j, i] = read("correlation", (i, j), self.correlation or {})
        return (
            {axis: read("drift", axis, self.drift) for axis in self.domain},
            {axis: read("volatility", axis, self.volatility) for axis in self.domain},
            rho,
        )

    def problem(self) -> System:
        """The system for log_a, b and c."""
        axes, traded = list(self.domain), self._traded
        others = [axis for axis in axes if axis != traded]
        drift, vol, rho = self._dynamics()
        # Where the volatility vanishes, as at Heston's v = 0, the Sharpe ratio is taken as zero if the drift
        # vanishes too. Any other drift there is an arbitrage.
        sharpe = ratio(
            drift[traded], vol[traded], combine(lambda m: np.where(m == 0, 0, np.inf), drift[traded])
        )
        along = {j: rho[traded, j] * vol[j] for j in axes}
        # The covariance that is left once the traded asset's Brownian motion is projected out.
        left = {
            (j, k): (rho[j, k] - rho[traded, j] * rho[traded, k]) * vol[j] * vol[k]
            for j in others
            for k in others
        }
        log_a, b = ({j: symbol(f"{name}_{j}") for j in axes} for name in ("log_a", "b"))

        def equation(terminal: Any, drift: dict[str, Any], source: Any = 0.0) -> Problem:
            return Problem(
                domain=self.domain,
                horizon=self.maturity,
                terminal=terminal,
                drift=drift,
                volatility=vol,
                correlation={pair: rho[pair] for pair in self.correlation or {}},
                source=source,
                boundary=self.boundary or {},
                kinks=self.kinks or {},
            )

        def residual(slope: dict[str, Any]) -> Any:
            """Γ(f, f) - e(f)²."""
            return sum((left[j, k] * slope[j] * slope[k] for j, k in left), 0.0)

        pricing = {
            j: drift[j] - sharpe * along[j] + sum(left[j, k] * log_a[k] for k in others) for j in others
        }
        return System(
            log_a=_homogeneous(
                equation(
                    0.0,
                    {j: drift[j] - 2 * sharpe * along[j] for j in axes},
                    (residual(log_a) - sum(along[j] * log_a[j] for j in axes) ** 2) / 2 - sharpe**2,
                )
            ),
            b=equation(self._payoff(), pricing),
            c=_homogeneous(equation(0.0, drift, np.exp(symbol("log_a")) * residual(b))),
        )

    def at(self) -> dict[str, float]:
        return dict(self.state)

    def _sizes(self) -> dict[str, float]:
        # The claim's size is taken over a standard deviation to either side of today's state.
        _, volatility, _ = self._dynamics()
        spans = []
        for axis, ends in self.domain.items():
            deviation = evaluate(volatility[axis], {"t": 0.0, **self.state}) * np.sqrt(self.maturity)
            x = self.state[axis]
            spans.append(np.clip(x + deviation * np.array([-1, 0, 1]), (ends[0] + x) / 2, (ends[1] + x) / 2))
        claim = evaluate(self._payoff(), dict(zip(self.domain, np.meshgrid(*spans))))
        return {"log_a": 1.0, "c": error_size(np.abs(claim).max())}

    def _outputs(self, read: Reader) -> dict[str, float]:
        return {"a": np.exp(read("log_a")), "b": read("b"), "c": read("c")}

    def strategy(self, result: Result, wealth: Any = None, t: float = 0.0, **state: Any) -> Any:
        """The optimal units of the traded asset, θ*(t, p, x).

        Parameters
        ----------
        result : Result
            From `solve`, with ``times=[...]`` if t is not zero.
        wealth : float or array, optional
            The hedger's wealth p. By default b.
        t : float
            The time.
        **state
            Numbers or arrays by axis. By default today's.
        """
        state = {**self.at(), **state}
        log_a, b = (solution_in(result, name).at(t=t, **state) for name in ("log_a", "b"))
        known = {"t": t, **b.points}
        drift, vol, rho = self._dynamics()
        own = evaluate(vol[self._traded], known)
        if np.any(own == 0):
            raise ProblemError(f'The strategy is undefined where volatility["{self._traded}"] is zero.')
        betas = {j: evaluate(rho[self._traded, j] * vol[j], known) / own for j in self.domain}
        pure, tilt = (sum(beta * f.derivative(j) for j, beta in betas.items()) for f in (b, log_a))
        surplus = 0.0 if wealth is None else np.asarray(wealth) - b.value
        return pure - surplus * (evaluate(drift[self._traded], known) / own**2 + tilt)

    def simulate(
        self, *, wealth: float | None = None, paths: int = 20_000, steps: int = 100, seed: Any = 0
    ) -> Result:
        """Follow the PDE's strategy along Euler paths of the diffusion.

        Parameters
        ----------
        wealth : float, optional
            The initial wealth p. By default b.
        paths, steps : int
            The numbers of paths and of equally spaced trades.
        seed : int
            Seeds NumPy's generator.

        Returns
        -------
        Result
            `mean`, `variance` and `mean_squared_error` of the payoff less the final wealth. Its
            `errors` are standard errors.
        """
        if any(
            isinstance(end, Dirichlet | Neumann) for ends in (self.boundary or {}).values() for end in ends
        ):
            raise ProblemError(
                "simulate cannot stop or reflect its paths at a Dirichlet or Neumann boundary."
            )
        times = rebalancing_times(self.maturity, paths, steps)
        result = self.solve(rtol=1e-3, times=times)
        drift, vol, rho = self._dynamics()
        axes = list(self.domain)

        def move(t: float, dt: float, state: State, random: np.random.Generator) -> State:
            known = {"t": t + dt / 2, **state}
            entries = np.broadcast_arrays(*(evaluate(rho[i, j], known) for i in axes for j in axes))
            matrix = np.stack(entries, axis=-1).reshape(-1, len(axes), len(axes))
            # The symmetric root exists at correlation ±1, where Cholesky's factor fails.
            values, vectors = np.linalg.eigh(matrix)
            root = vectors * np.sqrt(np.maximum(values, 0))[:, None, :] @ vectors.swapaxes(1, 2)
            shocks = (root @ random.normal(0, np.sqrt(dt), (paths, len(axes), 1)))[..., 0]
            return {
                j: np.clip(
                    state[j] + evaluate(drift[j], known) * dt + evaluate(vol[j], known) * shock,
                    *self.domain[j],
                )
                for j, shock in zip(axes, shocks.T)
            }

        def holding(t: float, wealth: np.ndarray, **state: np.ndarray) -> np.ndarray:
            inside = onto_grid(solution_in(result, "b"), state)
            # Move just inside the domain: at an end the volatility may vanish, but the strategy has a limit.
            inside = {j: x + 1e-10 * (self.state[j] - x) for j, x in inside.items()}
            return self.strategy(result, wealth, t, **inside)

        return simulate_hedge(
            start=self.state,
            move=move,
            traded=self._traded,
            holding=holding,
            payoff=self._payoff(),
            wealth=result.b if wealth is None else REAL.check("wealth", wealth),
            times=times,
            maturity=self.maturity,
            paths=paths,
            seed=seed,
        )
