import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from pdesolve.problems.closed_forms.basics import bivariate_normal, black, totals


@pytest.mark.parametrize("rho", [-0.95, 0, 0.6])
@pytest.mark.parametrize(("h", "k"), [(0, 0), (0, 1.2), (-0.7, 0), (1, 2), (-1, 0.5), (3, -2), (-2, -1)])
def test_the_bivariate_normal_matches_conditioning(h, k, rho):
    density = lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi) * ndtr((k - rho * x) / np.sqrt(1 - rho**2))
    assert bivariate_normal(h, k, rho) == pytest.approx(quad(density, -12, h, epsabs=1e-13)[0], abs=1e-12)


@pytest.mark.parametrize("rho", [-1, 1])
def test_the_bivariate_normal_is_continuous_at_full_correlation(rho):
    assert bivariate_normal(0.3, 0.8, rho) == pytest.approx(bivariate_normal(0.3, 0.8, rho * (1 - 1e-9)))


def test_black_has_its_limits():
    assert black(3.0, 2.0, 0.0) == (1, 1)
    assert black(2.0, 2.0, 0.0) == (0, 0.5)
    assert black(3.0, 0.0, 0.2) == (3, 1)
    assert black(0.0, 2.0, 0.2, -1) == (2, -1)


def test_a_curve_with_a_step_is_integrated_accurately():
    assert totals(2.0, lambda t: 1.0 if t < 0.7 else 3.0)[0] == pytest.approx(4.6, rel=1e-10)
