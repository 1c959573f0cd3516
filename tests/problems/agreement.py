"""Comparisons that the tests of several models share."""

import pytest


def assert_pde_matches_closed_form(model, rtol=1e-4):
    """Check every output, and return the PDE's result."""
    solved, exact = model.solve(rtol=rtol), model.exact()
    for name, value in exact.values.items():
        slack = 10 if name == "hedge" else 1
        assert solved.values[name] == pytest.approx(value, rel=slack * rtol, abs=slack * 1e-3 * rtol), name
    return solved


def assert_simulation_matches(model, predicted, name, steps, **options):
    """Allow three standard errors, plus the bias of discrete trading.

    That bias falls as 1/steps, so a run with a quarter of the steps measures it. The allowance is
    one-sided, because discrete trading cannot help; and it must be modest, or the check is empty.
    """
    fine, coarse = (model.simulate(steps=n, **options) for n in (steps, steps // 4))
    allowance = max(coarse.values[name] - fine.values[name], 0) / 3
    noise = 3 * fine.errors[name]
    assert -noise <= fine.values[name] - predicted <= noise + allowance
    assert noise + allowance < 0.25 * predicted
