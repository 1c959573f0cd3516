"""The mean-variance hedge of a call or put under Heston's model, by Fourier transform.

With x = ln(s/K), a = exp(A + Bv) and the claim exp(zx) has b = exp(zx + C + Dv), where A, B, C and D
solve Riccati equations. A call is a mixture of such claims along z = 1/2 + iu. The error
c = E ∫ a ξ²(1 - ρ²) v b_v² dt is then a double integral over frequencies, inside one over time.

A put is the call less s - K, which one share replicates. So it has the same a and c.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .basics import black
from .heston_transform import riccati, total_variance

_NEGLIGIBLE = 1e-10
_MOST_FREQUENCIES = 2**14


@dataclass(frozen=True)
class HestonCall:
    """The parameters of `HestonHedge`, in order and in the symbols of its docstring.

    Only a call or a put has these formulas, so `payoff` must be None. `fineness` divides the step between
    frequencies.
    """

    spot: float
    strike: float
    maturity: float
    variance: float
    kappa: float
    theta: float
    xi: float
    rho: float
    premium: float
    kind: str = "call"
    payoff: None = None
    fineness: float = 1.0

    @cached_property
    def log_a(self) -> Callable[[Any], np.ndarray]:
        """A and B, as functions of the time to maturity."""
        from scipy.integrate import solve_ivp

        def rates(_: float, state: np.ndarray) -> list[float]:
            b = state[1]
            tilted = self.premium + self.rho * self.xi * b
            return [self.kappa * self.theta * b, -self.kappa * b + (self.xi * b) ** 2 / 2 - tilted**2]

        span = (0, self.maturity)
        return solve_ivp(rates, span, [0.0, 0.0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-13).sol

    def _march(self, z: np.ndarray, edges: np.ndarray) -> Iterator[np.ndarray]:
        """C and D after each step, with the mean reversion frozen at the step's midpoint."""
        xi, rho = max(self.xi, 1e-7), self.rho
        big_b = self.log_a((edges[1:] + edges[:-1]) / 2)[1]
        reversions = self.kappa + self.premium * rho * xi - xi**2 * (1 - rho**2) * big_b
        c = d = np.zeros_like(z)
        for reversion, step in zip(reversions, np.diff(edges)):
            d, integral, _, _ = riccati(z * (z - 1) / 2, reversion - rho * xi * z, xi**2, d, step)
            c = c + self.kappa * self.theta * integral
            yield np.array([c, d])

    def _exponents(self, z: np.ndarray, tau: float) -> np.ndarray:
        """C and D, by Romberg's extrapolation of ever shorter steps."""
        row: list[np.ndarray] = []
        for steps in 2 ** np.arange(1, 13):
            earlier, row = row, [deque(self._march(z, np.linspace(0, tau, steps + 1)), maxlen=1)[0]]
            for k, coarse in enumerate(earlier[:3], 1):
                row.append(row[-1] + (row[-1] - coarse) / (4**k - 1))
            weight = np.abs(np.exp(row[0][0] + row[0][1] * self.variance) / (1 + z))
            if earlier and np.max(weight * np.abs(row[-1] - earlier[-1])) < 1e-8:
                return row[-1]
        raise ArithmeticError("its Riccati equation does not settle")

    @property
    def _total(self) -> float:
        """The expected integral of the variance under the real-world measure."""
        return total_variance(self.variance, self.kappa, self.theta, self.maturity)

    def weighted_transform(self, z: Any, w: Any, t: float) -> Any:
        """E[v exp(zx + wv)] at time t, under the real-world measure."""
        level, constant = self.kappa * self.theta, z * (z - 1) / 2 + self.premium * z
        d, integral, d_w, integral_w = riccati(
            constant, self.kappa - self.rho * self.xi * z, self.xi**2, w, t
        )
        exponent = z * np.log(self.spot / self.strike) + self.variance * d + level * integral
        return (self.variance * d_w + level * integral_w) * np.exp(exponent)

    def _spacing(self) -> float:
        """The step h between frequencies.

        The trapezium rule aliases x with x ± 2π/h, so that period must exceed the width of the distribution.
        """
        deviation = np.sqrt(self._total)
        memory = min(self.maturity, 1 / self.kappa) if self.kappa > 0 else self.maturity
        width = abs(np.log(self.spot / self.strike)) + abs(self.premium) * deviation**2
        return 2 * np.pi / (2 * width + 20 * deviation + 15 * self.xi * memory) / self.fineness

    def _frequencies(self, tau: float, real: float, size: Callable[..., np.ndarray]) -> tuple[Any, ...]:
        """z, A, B, C and D along Re z = `real`, up to a frequency at which their `size` is negligible."""
        count = 64
        while count <= _MOST_FREQUENCIES:
            z = real + 1j * self._spacing() * (np.arange(count) + 0.5)
            found = (z, *self.log_a(tau), *self._exponents(z, tau))
            sizes = np.abs(size(*found))
            if sizes[-count // 8 :].max() <= _NEGLIGIBLE * sizes.max():
                return found
            count *= 2
        raise ArithmeticError("its Fourier integral converges too slowly")

    def a_and_b(self) -> tuple[float, float]:
        """a and b today."""
        a, call = self._a_and_call()
        return a, max(call - self.spot + self.strike, 0.0) if self.kind == "put" else call

    def _a_and_call(self) -> tuple[float, float]:
        v, tau = self.variance, self.maturity
        if tau == 0:
            return 1.0, max(self.spot - self.strike, 0.0)
        big_a, big_b = self.log_a(tau)
        a, total = float(np.exp(big_a + big_b * v)), self._total
        control = float(black(self.spot, self.strike, np.sqrt(total))[0])
        if total * self.strike * self.xi == 0:
            return a, control
        z, _, _, c, d = self._frequencies(tau, 0.5, lambda z, _a, _b, c, d: np.exp(c + d * v) / (z * (z - 1)))
        # Subtracting Black's transform removes the poles at z = 0 and 1, which would slow the rule.
        excess = (np.exp(c + d * v) - np.exp(z * (z - 1) * total / 2)) / (z * (z - 1))
        integral = np.sum(excess * (self.spot / self.strike) ** z).real * self._spacing() / np.pi
        return a, control + self.strike * float(integral)

    def _error_rate(self, tau: float) -> float:
        """E[a v b_v²] at the time to maturity tau, over the squared strike."""
        t = self.maturity - tau

        def ridge(z: Any, _: Any, b: Any, c: Any, d: Any) -> Any:
            height = np.abs(d * np.exp(c) / (z * (z - 1))) ** 2
            return height * self.weighted_transform(2 * z[0].real + 0j, b + 2 * d.real, t) / np.abs(z)

        # D vanishes at z = 0 and cancels the pole there, so the contour can run along Re z ≈ 0. Further
        # right it would need moments of the stock, which may be infinite.
        z, a, b, c, d = self._frequencies(tau, 1e-9, ridge)
        weight = d * np.exp(c) / (z * (z - 1)) * self._spacing() / (2 * np.pi)
        z, d, weight = (np.concatenate([x[::-1].conj(), x]) for x in (z, d, weight))
        # The double integral over u and u' peaks where u' = -u. Sum it along lines of constant u + u',
        # outwards from that ridge, until they are negligible.
        total = largest = 0.0
        for shift in range(z.size):
            first, second = slice(shift, None), slice(None, shift - 1 if shift else None, -1)
            transform = self.weighted_transform(z[shift] + z[-1], b + d[first] + d[second], t)
            line = np.sum(weight[first] * weight[second] * transform)
            total += line.real * (2 if shift else 1)
            largest = max(largest, abs(line))
            if abs(line) < _NEGLIGIBLE * largest:
                break
        return float(np.exp(a) * total)

    def values(self) -> tuple[float, float, float]:
        """a, b and c today, on frequencies so close that halving their spacing changes nothing."""
        unhedged = (self.xi * self.strike) ** 2 * (1 - self.rho**2)
        total = self._total

        def probe(call: "HestonCall") -> list[float]:
            rate = call._error_rate(self.maturity / 2) if unhedged * total > 0 else 0.0
            return [call._a_and_call()[1] / self.spot, rate]

        call, coarse = self, probe(self)
        while True:  # `_frequencies` raises once it would need too many
            finer = replace(call, fineness=2 * call.fineness)
            fine = probe(finer)
            if np.allclose(coarse, fine, rtol=1e-7, atol=1e-11):
                return *call.a_and_b(), unhedged * call._error() if unhedged * total > 0 else 0.0
            call, coarse = finer, fine

    def _error(self) -> float:
        """The integral of `_error_rate` over time."""
        # The rate behaves like tau^1.5 near maturity, which tau = T q² makes smooth.
        nodes, weights = np.polynomial.legendre.leggauss(20)
        # Nodes with q < 0.03 carry about 1e-7 of the integral, yet would need the most frequencies.
        rates = [
            weight * q * self._error_rate(self.maturity * q**2)
            for q, weight in zip((nodes + 1) / 2, weights)
            if q > 0.03
        ]
        return self.maturity * sum(rates)

    def strategy(self, times: np.ndarray) -> Callable[..., np.ndarray]:
        """The optimal holding at the given times, from tables of b that are accurate to about 1e-3."""
        from scipy.interpolate import RegularGridInterpolator

        taus = self.maturity - times[::-1]
        typical = max(self.variance, self._total / self.maturity, 1e-8)
        # Frequencies in geometric progression resolve the integrand at every time to maturity.
        step = 0.025
        u = np.exp(np.arange(np.log(1e-4), np.log(40 / np.sqrt(typical * taus[0])), step))
        z = 0.5 + 1j * u
        big_b, (big_c, big_d) = self.log_a(taus)[1], np.stack(list(self._march(z, np.append(0, taus))), -1)
        weight = (step * u / (np.pi * z * (z - 1)))[:, None]

        def holding(t: float, wealth: np.ndarray, s: np.ndarray, v: np.ndarray) -> np.ndarray:
            k = int(np.abs(taus - (self.maturity - t)).argmin())
            price = exposure = s
            if self.strike > 0:
                x, scale = np.log(s / self.strike), np.sqrt(typical * taus[k])
                xs = scale * np.sinh(np.linspace(-1, 1, 201) * np.arcsinh(1 + np.abs(x).max() / scale))
                roots = np.linspace(0, np.sqrt(v.max() + typical), 32)
                d = big_d[:, k, None]
                terms, waves = weight * np.exp(big_c[:, k, None] + d * roots**2), np.exp(np.outer(xs, z))
                tables = [(waves @ (terms * f)).real for f in (1, z[:, None] + self.rho * self.xi * d)]
                table = RegularGridInterpolator((xs, roots), np.stack(tables, axis=-1))
                price, exposure = s + self.strike * table((x, np.sqrt(v))).T
            if self.kind == "put":
                price, exposure = price - s + self.strike, exposure - s
            return (exposure - (wealth - price) * (self.premium + self.rho * self.xi * big_b[k])) / s

        return holding
