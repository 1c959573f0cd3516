"""The mean-variance hedge of a call under Heston's model, by Fourier transform.

With x = ln(s/K), a = exp(A + Bv) and the claim exp(zx) has b = exp(zx + C + Dv), where A, B, C and D
solve Riccati equations. A call is a mixture of such claims along z = 1/2 + iu. The error
c = E ∫ a ξ²(1 - ρ²) v b_v² dt is then a double integral over frequencies, inside one over time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log1p

from .basics import black

_NEGLIGIBLE = 1e-10
_MOST_FREQUENCIES = 2**14


@dataclass(frozen=True)
class HestonCall:
    """The parameters of `HestonHedge`, in the symbols of its docstring."""

    spot: float
    strike: float
    maturity: float
    variance: float
    kappa: float
    theta: float
    xi: float
    rho: float
    premium: float
    fineness: float = 1.0

    def exponents(self, z: np.ndarray, taus: Any) -> tuple[np.ndarray, ...]:
        """A, B, C and D at increasing times to maturity. C and D have a row for each z."""
        from scipy.integrate import solve_ivp

        kappa, xi, rho, premium = self.kappa, self.xi, self.rho, self.premium

        def rates(_: float, state: np.ndarray) -> np.ndarray:
            linear = state[: z.size + 1]
            b, d = linear[0], linear[1:]
            reversion = kappa + premium * rho * xi - xi**2 * (1 - rho**2) * b
            b_rate = -kappa * b + (xi * b) ** 2 / 2 - (premium + rho * xi * b) ** 2
            d_rate = z * (z - 1) / 2 + (rho * xi * z - reversion + xi**2 * d / 2) * d
            return np.concatenate([[b_rate], d_rate, kappa * self.theta * linear])

        start = np.zeros(2 * z.size + 2, complex)
        with np.errstate(over="ignore", invalid="ignore"):  # in trial steps that are then rejected
            path = solve_ivp(rates, (0, taus[-1]), start, "DOP853", taus, rtol=1e-10, atol=1e-12)
        if not path.success:
            raise ArithmeticError(path.message)
        linear, constant = np.split(path.y, 2)
        return constant[0].real, linear[0].real, constant[1:], linear[1:]

    def total_variance(self, v: Any, tau: float) -> Any:
        """The expected integral of the variance under the real-world measure."""
        memory = -np.expm1(-self.kappa * tau) / self.kappa if self.kappa > 0 else tau
        return self.theta * tau + (v - self.theta) * memory

    def weighted_transform(self, z: Any, w: Any, t: float) -> Any:
        """E[v exp(zx + wv)] at time t, under the real-world measure."""
        xi2, level = self.xi**2, self.kappa * self.theta
        reversion = self.kappa - self.rho * self.xi * z
        constant = z * (z - 1) / 2 + self.premium * z
        root = np.sqrt(reversion**2 - 2 * xi2 * constant)
        fixed = 2 * constant / (reversion + root)
        decay = np.exp(-root * t)
        span = -np.expm1(-root * t) / root
        pull = xi2 * (fixed - w) * span / 2
        bend = 1 + pull
        exponent = z * np.log(self.spot / self.strike) + self.variance * (fixed + (w - fixed) * decay / bend)
        exponent = exponent + level * (fixed * t - 2 * log1p(pull) / xi2)
        return (self.variance * decay / bend**2 + level * span / bend) * np.exp(exponent)

    def _spacing(self) -> float:
        # The trapezium rule repeats the integrand in x, so its period must clear the fat tails.
        deviation = np.sqrt(self.total_variance(self.variance, self.maturity))
        memory = min(self.maturity, 1 / self.kappa) if self.kappa > 0 else self.maturity
        width = abs(np.log(self.spot / self.strike)) + abs(self.premium) * deviation**2
        return 2 * np.pi / (2 * width + 20 * deviation + 15 * self.xi * memory) / self.fineness

    def _enough(self, tau: float, real: float, size: Callable[..., np.ndarray]) -> tuple[Any, ...]:
        """z, A, B, C and D on frequencies that reach to where `size` of them has died away."""
        count = 64
        while count <= _MOST_FREQUENCIES:
            z = real + 1j * self._spacing() * (np.arange(count) + 0.5)
            found = (z, *(x[..., 0] for x in self.exponents(z, [tau])))
            sizes = np.abs(size(*found))
            if sizes[-count // 8 :].max() <= _NEGLIGIBLE * sizes.max():
                return found
            count *= 2
        raise ArithmeticError("its Fourier integral converges too slowly")

    def a_and_b(self) -> tuple[float, float]:
        """a and b today."""
        v, tau = self.variance, self.maturity
        if tau == 0:
            return 1.0, max(self.spot - self.strike, 0.0)
        big_a, big_b, _, _ = self.exponents(np.empty(0), [tau])
        a, total = float(np.exp(big_a[0] + big_b[0] * v)), self.total_variance(v, tau)
        control = float(black(self.spot, self.strike, np.sqrt(total))[0])
        if total == 0 or self.strike == 0:
            return a, control
        z, _, _, c, d = self._enough(tau, 0.5, lambda z, _a, _b, c, d: np.exp(c + d * v) / (z * (z - 1)))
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

        # D cancels the pole at z = 0, so the line can run next to it, where no moment of S is needed.
        z, a, b, c, d = self._enough(tau, 1e-9, ridge)
        weight = d * np.exp(c) / (z * (z - 1)) * self._spacing() / (2 * np.pi)
        z, d, weight = (np.concatenate([x[::-1].conj(), x]) for x in (z, d, weight))
        # Sum along lines of constant u + u', outwards from the ridge u' = -u, until they vanish.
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
        total = self.total_variance(self.variance, self.maturity)

        def probe(call: "HestonCall") -> list[float]:
            rate = call._error_rate(self.maturity / 2) if unhedged * total > 0 else 0.0
            return [call.a_and_b()[1] / self.spot, rate]

        call, coarse = self, probe(self)
        while True:  # ends, at the latest, when the frequencies run out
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
        typical = max(self.variance, self.total_variance(self.variance, self.maturity) / self.maturity, 1e-8)
        # Geometric frequencies serve every time to maturity at once.
        step = 0.025
        u = np.exp(np.arange(np.log(1e-4), np.log(40 / np.sqrt(typical * taus[0])), step))
        z = 0.5 + 1j * u
        _, big_b, big_c, big_d = self.exponents(z, taus)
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
            return (exposure - (wealth - price) * (self.premium + self.rho * self.xi * big_b[k])) / s

        return holding
