"""Draw the figures of the three papers from the PDEs.

    python examples/paper_figures.py [FOLDER] [--points N]

Lines are PDE solutions; circles and dashes are closed forms and approximations.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pdesolve.problems import GoodDealOption, IntensityBond, NontradedBond, RecoveryBond

RTOL = 1e-3
BOND = replace(NontradedBond.example(), firm_drift=0.02, risk_aversion=0)
FIRM_VALUES = 66, 132


def panels(rows, columns, **options):
    figure = Figure(figsize=(3.9 * columns, 3.0 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in np.ravel(axes):
        ax.grid(alpha=0.3)
    return figure, axes


def along(model, name, values, method="solve"):
    """The model's results as one parameter varies."""
    options = {"rtol": RTOL} if method == "solve" else {}
    return [getattr(replace(model, **{name: value}), method)(**options) for value in values]


def plot_error(ax, model, name, values, label=None):
    errors = [
        [r.c / model.firm_value**2 for r in along(model, name, values, way)] for way in ("solve", "exact")
    ]
    (line,) = ax.plot(values, errors[0], label=label)
    ax.plot(values, errors[1], "o", color=line.get_color(), fillstyle="none", markersize=4)
    ax.set(title=f"v = {model.firm_value:g}", ylabel="replication error c/v²")


def error_against_volatility(points, bond=BOND):
    """Figure 1 of Dong, Korobenko and Sezer."""
    figure, axes = panels(1, 2)
    for ax, v in zip(axes, FIRM_VALUES):
        for rho in 0.6, -0.6:
            model = replace(bond, firm_value=v, correlation=rho)
            plot_error(ax, model, "firm_volatility", np.linspace(0.05, 0.25, points), f"ρ = {rho}")
        ax.set_xlabel("firm volatility σ₁")
        ax.legend()
    return figure


def error_against_correlation(points, bond=BOND):
    """Their figure 2."""
    figure, axes = panels(1, 2)
    for ax, v in zip(axes, FIRM_VALUES):
        plot_error(ax, replace(bond, firm_value=v), "correlation", np.linspace(-0.6, 0.6, points))
        ax.set_xlabel("correlation ρ")
    return figure


def slides_volatility(points):
    """The first figure of the slides that go with the paper: μ₁ = 0 and θ = 0.66."""
    return error_against_volatility(points, replace(BOND, firm_drift=0, drift=0.66 * BOND.volatility))


def slides_correlation(points):
    """Their second: μ₁ = 0.2, σ₁ = 0.2 and θ = 1.5."""
    bond = replace(BOND, firm_drift=0.2, firm_volatility=0.2, drift=1.5 * BOND.volatility)
    return error_against_correlation(points, bond)


def spreads_against_maturity(points):
    """The paper's figure 3."""
    figure, axes = panels(3, 2, sharex=True)
    maturities = np.geomspace(0.5, 10, points)
    for row, (mu, theta, rho) in zip(axes, [(0, 0, 0.6), (0.03, 0.4, 0.6), (0.03, 0.4, -0.6)]):
        for ax, v in zip(row, FIRM_VALUES):
            model = replace(BOND, firm_value=v, firm_drift=mu, drift=theta * BOND.volatility, correlation=rho)
            for kappa in 0, 10, 50, 100:
                results = along(replace(model, risk_aversion=kappa), "maturity", maturities)
                ax.plot(maturities, [100 * r.spread for r in results], label=f"κ = {kappa}")
            ax.set(title=f"v = {v}, μ₁ = {mu}, θ = {theta}, ρ = {rho}", ylabel="spread, %")
    for ax in axes[-1]:
        ax.set_xlabel("maturity, years")
    axes[0, 0].legend()
    return figure


def lotz_spreads(points):
    """Lotz's two bonds, beside his approximations."""
    figure, axes = panels(1, 2)
    maturities = np.linspace(0, 10, points)
    bonds = (IntensityBond, 12, (0.4, 0.8, 1.5)), (RecoveryBond, 14, (0.5, 1.2, 2.5))
    for ax, (bond, theorem, firm_values) in zip(axes, bonds):
        for v in firm_values:
            model = replace(bond.example(), firm_value=v)
            solved = [100 * r.spread for r in along(model, "maturity", maturities)]
            (line,) = ax.plot(maturities, solved, label=f"firm value {v}")
            rough = [100 * r.spread for r in along(model, "maturity", maturities[1:], "approximate")]
            ax.plot(maturities[1:], rough, "--", color=line.get_color())
        ax.set(
            title=f"{bond.__name__}; theorem {theorem} dashed", xlabel="maturity, years", ylabel="spread, %"
        )
    for ax in axes:
        ax.legend(fontsize="small", loc=(0.03, 0.55))
    return figure


def good_deal_bounds(points):
    """Murgoci's bounds on a vulnerable call."""
    figure, axes = panels(1, 2)
    traded = GoodDealOption.example()
    own = (traded.drift - traded.rate) / traded.volatility
    # The traded bounds open like a square root from the stock's own Sharpe ratio.
    cases = [
        ("Stock traded", traded, own + (1 - own) * np.linspace(0, 1, points) ** 2),
        ("Stock not traded", replace(traded, stock_traded=False), np.linspace(0, 1, points)),
    ]
    for ax, (title, model, limits) in zip(axes, cases):
        results = along(model, "sharpe_limit", limits)
        for bound in "upper", "lower":
            (line,) = ax.plot(limits, [r.values[bound] for r in results], label=bound)
            if model.stock_traded:
                exact = [r.values[bound] for r in along(model, "sharpe_limit", limits, "exact")]
                ax.plot(limits, exact, "o", color=line.get_color(), fillstyle="none", markersize=4)
        ax.set(title=title, xlabel="Sharpe limit C", ylabel="price of the call")
        ax.legend()
    return figure


FIGURES = {
    "paper-error-volatility": error_against_volatility,
    "paper-error-correlation": error_against_correlation,
    "paper-slides-volatility": slides_volatility,
    "paper-slides-correlation": slides_correlation,
    "paper-nontraded-spreads": spreads_against_maturity,
    "paper-lotz-spreads": lotz_spreads,
    "paper-good-deal-bounds": good_deal_bounds,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Draw the figures of the three papers from the PDEs.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path("figures"), help="where to save them")
    parser.add_argument("--points", type=int, default=17, help="solves along each curve")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, draw in FIGURES.items():
        path = options.folder / f"{name}.png"
        draw(options.points).savefig(path, dpi=90)
        print(path)


if __name__ == "__main__":
    main()
