"""Jumps whose size has any law, against Fourier inversion and exact moments."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import pdesolve as ps
from pdesolve.operators.size_law import SizeLaw
from tests.cases import assert_delivers, black_scholes, put

RETURNS = np.histogram(np.random.default_rng(0).normal(0, 0.05, 300), bins=30)
newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer distributions")


class TwoNormals(stats.rv_continuous):
    def _cdf(self, x):
        return 0.5 * (special.ndtr((x + 0.2) / 0.03) + special.ndtr((x - 0.1) / 0.03))


class OnlyQuantiles:
    ppf = staticmethod(stats.norm(-0.1, 0.2).ppf)


def histogram_transform(w):
    counts, edges = RETURNS
    return counts / 300 @ (np.diff(np.exp(1j * w * edges)) / (1j * w * np.diff(edges)))


def student_transform(w):
    x = np.sqrt(5) * 0.05 * abs(w)
    return (1 + x + x * x / 3) * np.exp(-x)


two_normals = lambda w: 0.5 * (np.exp(-0.2j * w) + np.exp(0.1j * w)) * np.exp(-0.00045 * w * w)
poisson = lambda shift: lambda w: np.exp(2 * np.expm1(-0.05j * w) - 0.05j * w * shift)
# The law, what the size is multiplied by in the log of the price, and that log's characteristic function.
LAWS = {
    "shifted Poisson": (lambda: stats.poisson(2, loc=0.1), -0.05, poisson(0.1)),
    "newer Poisson": (lambda: stats.make_distribution(stats.poisson)(mu=2), -0.05, poisson(0)),
    "mixture": (TwoNormals, 1, two_normals),
    "newer mixture": (
        lambda: stats.Mixture([stats.Normal(mu=m, sigma=0.03) for m in (-0.2, 0.1)]),
        1,
        two_normals,
    ),
    "histogram": (lambda: stats.rv_histogram(RETURNS, density=False), 1, histogram_transform),
    "Student": (lambda: stats.t(5, 0, 0.05), 1, student_transform),
    "singular density": (lambda: stats.gamma(0.3, scale=0.2), -1, lambda w: (1 + 0.2j * w) ** -0.3),
    "quantiles alone": (OnlyQuantiles, 1, lambda w: np.exp(-0.1j * w - 0.02 * w * w)),
}


def jumping(law, factor=1, payoff=put):
    jump = ps.Jump(1, {"s": lambda s, size: s * np.exp(factor * size)}, law)
    return black_scholes(payoff, rate=0, sigma=0.2, jumps=[jump])


def fourier_put(transform):
    """100·E(1 − eˣ)⁺, which needs the characteristic function on the real line alone."""
    whole = lambda w: np.exp(-0.02j * w - 0.02 * w * w + transform(w) - 1)
    return (
        100
        * integrate.quad(
            lambda w: (whole(w) / (w * (w + 1j))).real * -1 / np.pi, 0, 60, limit=400, epsabs=1e-11
        )[0]
        + 50
    )


@pytest.mark.parametrize("name", [pytest.param(name, marks=[newer] * ("newer" in name)) for name in LAWS])
def test_a_put_under_any_law_matches_fourier_inversion(name):
    law, factor, transform = LAWS[name]
    assert_delivers(ps.solve(jumping(law(), factor), {"s": 100}, rtol=1e-5), fourier_put(transform), 1e-5)


def test_the_inversion_gives_the_known_price():
    assert fourier_put(poisson(0.1)) == pytest.approx(14.115403, abs=1e-6)


def test_a_call_under_a_compensated_mixture():
    growth = 0.05 - (two_normals(-1j).real - 1)
    jump = ps.Jump(1, {"s": lambda s, size: s * np.exp(size)}, TwoNormals())
    spec = black_scholes(
        lambda s: np.maximum(s - 80, 0), 1, 0.05, 0.2, drift={"s": lambda s: growth * s}, jumps=[jump]
    )
    assert_delivers(ps.solve(spec, {"s": 100}, rtol=1e-6), 25.645178, 1e-6)


def test_a_call_whose_expectation_is_infinite_is_refused():
    with pytest.raises(ps.ConvergenceError):
        ps.solve(
            jumping(stats.t(5, 0, 0.05), payoff=lambda s: np.maximum(s - 100, 0)), {"s": 100}, max_work=1e7
        )


@pytest.mark.parametrize("name", ["mixture", "histogram", "singular density"])
def test_a_coarse_rule_has_the_laws_own_transform(name):
    law, factor, transform = LAWS[name]
    sizes, odds = SizeLaw(law()).rule(60)
    assert sizes.size < 120 and odds.min() > 0
    assert odds @ np.exp(3j * factor * sizes) == pytest.approx(transform(3.0), abs=1e-8)


def test_an_enormous_intensity_acts_as_an_impulse():
    spec = ps.Problem(
        domain={"x": (-np.inf, np.inf)},
        horizon=np.inf,
        drift={"x": 0.1},
        volatility={"x": 0.2},
        discount=0.05,
        source=lambda x, n: n * (x - 0.5),
        jumps=[ps.Jump(lambda n: n, to={"x": 0.0})],
        control=ps.Maximize(n=[0, 1e5]),
    )
    # Waiting until x = b and then resetting is worth (b − 0.5)·exp(γx)/(exp(γb) − 1).
    gamma, b = max(np.roots([0.02, 0.1, -0.05])), np.linspace(1, 3, 2001)
    assert_delivers(
        ps.solve(spec, {"x": 1}, rtol=1e-3), np.max((b - 0.5) * np.exp(gamma) / np.expm1(gamma * b)), 1e-3
    )
    edge = optimize.brentq(lambda x: -np.expm1(-gamma * x) / gamma - (x - 0.5), 1, 5)
    assert ps.solve(spec, {"x": 1}).value == pytest.approx(np.exp(gamma * (1 - edge)) / gamma, rel=1e-4)
