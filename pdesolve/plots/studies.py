"""Plots of convergence studies and of sweeps."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ProblemError, suggest
from .canvas import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..studies.sweep import Sweep


def plot_study(study: Any, ax: "Axes | None" = None) -> "Axes":
    """Error against resolution on log-log axes, beside a dotted line of the expected slope."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    axes = axes_or_new(ax)
    timed = study.refine == "time"
    sizes = np.array([row["steps"] if timed else next(iter(row["nodes"].values())) for row in study.rows])
    errors = np.array([row["error"] or 0.0 for row in study.rows])
    exact = study.exact and study.refine == "both"
    if study.exact and not exact:
        # The true error levels off at the part that is not being refined, which cancels in the changes.
        errors = np.abs(np.diff([row["value"] for row in study.rows], prepend=study.rows[0]["value"]))
    sizes, errors = sizes[errors > 0], errors[errors > 0]  # a log axis has no place for zero
    label = study.scheme + ("" if study.refine == "both" else f", {study.refine}")
    order = "at round-off" if np.isnan(study.order) else f"order {study.order:.2f}"
    # Hollow and of different shapes, since schemes often have the same error in space.
    marker = "os^Dv"[len(axes.get_legend_handles_labels()[0]) % 5]
    (line,) = axes.plot(
        sizes, errors, marker=marker, markersize=8, fillstyle="none", label=f"{label}: {order}"
    )
    if errors.size:
        guide = errors[-1] * (sizes[-1] / sizes) ** study.expected_order
        axes.plot(sizes, guide / 1.5, ":", color=line.get_color(), linewidth=1)
        axes.set(xscale="log", yscale="log")
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)),
            major_formatter=StrMethodFormatter("{x:g}"),
            minor_formatter=NullFormatter(),
        )
    across = "time steps" if timed else f"nodes in {next(iter(study.rows[0]['nodes']))}"
    up = "error" if exact else "change from the level before"
    # Other studies may be on the same axes already.
    axes.set_xlabel(across if axes.get_xlabel() in ("", across) else "nodes or time steps")
    axes.set_ylabel(up if axes.get_ylabel() in ("", up) else "error, or change from the level before")
    axes.grid(True, alpha=0.3)
    axes.legend(title="dotted: expected slope", fontsize="small", title_fontsize="small")
    return axes


def plot_sweep(sweep: "Sweep", output: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """An output against the first parameter, with a curve for each combination of the rest."""
    output = output or next(iter(sweep.values))
    if output not in sweep.values:
        raise ProblemError(f'The sweep has no output "{output}". {suggest(output, sweep.values)}')
    axes = axes_or_new(ax)
    (first, across), *others = sweep.parameters.items()
    values = sweep.values[output]
    ticks = [_short(value) for value in across] if across.dtype.kind in "Ob" else across
    for index in np.ndindex(values.shape[1:]):
        parts = [f"{name} = {_short(labels[k])}" for (name, labels), k in zip(others, index)]
        for axis, x in sweep.points.items():
            if x.size > 1:
                spread = np.broadcast_to(x, values.shape[1 + len(others) :])
                parts.append(f"{axis} = {spread[index[len(others) :]]:g}")
        axes.plot(ticks, values[:, *index], marker=".", label=", ".join(parts) or output)
    axes.set(xlabel=first, ylabel=output)
    if len(axes.lines) > 1:
        axes.legend()
    return axes


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
