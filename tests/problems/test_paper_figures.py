import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "examples" / "paper_figures.py"))

# For each panel, the number of PDE curves and how many of them are marked with the closed form.
PANELS = {
    "paper-error-volatility": [(2, 2)] * 2,
    "paper-error-correlation": [(1, 1)] * 2,
    "paper-slides-volatility": [(2, 2)] * 2,
    "paper-slides-correlation": [(1, 1)] * 2,
    "paper-nontraded-spreads": [(4, 0)] * 6,
    "paper-lotz-spreads": [(3, 0)] * 2,
    "paper-good-deal-bounds": [(2, 2), (2, 0)],
}


@cache
def drawn(name):
    return SCRIPT["FIGURES"][name](2)


def curves(ax, style="-"):
    return np.array([line.get_ydata() for line in ax.lines if line.get_linestyle() == style])


@pytest.mark.parametrize("name", PANELS)
def test_each_panel_has_its_curves_and_they_pass_through_the_closed_form(name):
    found = [(curves(ax), curves(ax, "None")) for ax in drawn(name).axes]
    assert [(len(solved), len(exact)) for solved, exact in found] == PANELS[name]
    for solved, exact in found:
        assert np.all(np.ptp(solved, axis=1) > 0)
        assert len(exact) == 0 or solved == pytest.approx(exact, rel=2e-3)


def test_the_second_figure_ends_at_the_reference_values():
    assert curves(drawn("paper-error-correlation").axes[1])[0] == pytest.approx([0.00209, 0.00436], abs=1e-5)


def test_the_spreads_are_drawn_in_the_order_of_risk_aversion():
    for ax in drawn("paper-nontraded-spreads").axes:
        assert np.all(np.diff(curves(ax), axis=0) > 0)


def test_theorem_12_is_drawn_below_the_true_spread():
    ax = drawn("paper-lotz-spreads").axes[0]
    assert np.all(curves(ax, "--")[:, -1] < curves(ax)[:, -1])


def test_the_bounds_open_from_one_price():
    for ax in drawn("paper-good-deal-bounds").axes:
        upper, lower = curves(ax)
        assert upper[0] == pytest.approx(lower[0], rel=2e-3)
        assert lower[1] < lower[0] < upper[1]


def test_the_script_saves_the_figures_that_the_manual_shows(tmp_path, monkeypatch):
    for name in SCRIPT["FIGURES"]:
        figure = drawn(name)
        monkeypatch.setitem(SCRIPT["FIGURES"], name, lambda points, figure=figure: figure)
    SCRIPT["main"]([str(tmp_path), "--points", "2"])
    shown = {path.name for path in (ROOT / "docs" / "figures").glob("paper-*.png")}
    assert {path.name for path in tmp_path.iterdir()} == shown == {f"{name}.png" for name in PANELS}
    assert all(imread(path).std() > 0.05 for path in tmp_path.iterdir())
