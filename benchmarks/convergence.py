"""The README's picture: true error against grid size, for three problems with closed forms."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import pdesolve as ps
from benchmarks.measure import print_table, save_figure
from pdesolve.problems import BondOption, Heston, NontradedBond

MODELS = {
    "Mean-variance hedging error (coupled system)": NontradedBond,
    "Option on a defaultable bond (jumps)": BondOption,
    "Heston call (2D)": Heston,
}


def main() -> None:
    """Print the observed orders, and draw the studies."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax, rows = figure.subplots(), []
    for label, kind in MODELS.items():
        model = kind.example()
        at, exact = model.at(), model.oracle()
        study = ps.convergence(
            model.problem(), at=at, exact=exact, nodes=dict.fromkeys(at, 33), steps=16, levels=5
        )
        nodes = [max(row["nodes"].values()) for row in study.rows]
        errors = [row["error"] / abs(exact) for row in study.rows]
        ax.loglog(nodes, errors, "o-", label=f"{label}: order {study.order:.2f}")
        rows.append([label, study.scheme, f"{errors[-1]:.1e}", f"{study.order:.2f}"])
    top = ax.get_ylim()[1]
    ax.loglog(nodes, [top * (nodes[0] / n) ** 2 for n in nodes], ":", color="grey", label="second order")
    ax.set(xlabel="nodes on each axis, with the steps in proportion", ylabel="relative error")
    ax.set_xticks(nodes, map(str, nodes))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    print_table(["Problem", "Scheme", "Finest error", "Order"], rows)
    save_figure(figure, "convergence.png")
