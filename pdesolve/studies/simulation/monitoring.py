"""Refuse the obstacles that paths would miss, since they stop only at kept times.

The fine and the coarse paths would miss them alike, so the estimate of the bias would not show it.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ...errors import ProblemError
from ...solution import Solution
from ...spec.checks import place
from .process import Points, Process

#: An obstacle is sampled this many times between two kept times, and may peak there by this share of its size.
_SAMPLES, _HIDDEN_PEAK = 64, 0.01
#: The solution lies on an obstacle where the gap is within this share of it: the default tolerance of a solve.
TOUCHING = 1e-4
#: The share of the state's likely range that a path moves between two kept times, roughly.
_STRIDE = 1 / 32


def check_windows(process: Process, solution: Solution, times: Sequence[float], points: Points) -> None:
    """Refuse an obstacle that is tightest between two dates."""
    dates = sorted({*times, *(event.time for event in process.events), process.horizon})
    # The first point of interest, and a diagonal across where the state is likely to be.
    sample = {
        axis: np.append(np.linspace(lo, hi, 9), points[axis].flat[0])[:, None]
        for axis, (lo, hi) in solution.region.items()
    }
    for obstacle, sign in ((process.floor, 1), (process.cap, -1)):
        for start, end in itertools.pairwise(dates) if "t" in obstacle.names else ():
            moments = np.append(np.linspace(start, process.just_before(end), _SAMPLES), end)[None, :]
            values = np.broadcast_arrays(sign * obstacle({**sample, "t": moments}), moments)[0]
            size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
            if np.any(values.max(axis=1) > values[:, [0, -2, -1]].max(axis=1) + _HIDDEN_PEAK * size):
                raise ProblemError(
                    f"{obstacle.label} is tightest between the kept times {start:g} and {end:g}, "
                    "where paths cannot stop. Solve with more times there."
                )


def check_thickness(process: Process, solution: Solution, time: float) -> None:
    """Refuse an obstacle that binds only at the tip of a kink, which paths step over."""
    view, region = solution.on_grid(time), solution.region
    near = {axis: (region[axis][0] <= x) & (x <= region[axis][1]) for axis, x in solution.grid.items()}
    nodes = dict(zip(near, np.ix_(*(x[near[axis]] for axis, x in solution.grid.items()))))
    values, exercised = (table[np.ix_(*near.values())] for table in (view.values, view.exercised))
    floor, cap = process.obstacles(nodes, time)
    least = TOUCHING * np.abs(values).max(initial=0.0)
    for gap, (k, axis) in itertools.product((values - floor, cap - values), enumerate(nodes)):
        tip = exercised & (gap <= least)
        stride = max(2, round(_STRIDE * tip.shape[k]))
        np.moveaxis(tip, k, 0)[: 2 * stride] = np.moveaxis(tip, k, 0)[-2 * stride :] = False
        for shift in (-stride, stride):
            # With smooth pasting the gap would grow as the square of the distance, and so at least fourfold.
            close, far = np.roll(gap, shift, k), np.roll(gap, 2 * shift, k)
            tip &= (close > least) & (close < far) & (far < 3.5 * close)
        if tip.any():
            raise ProblemError(
                f"simulate cannot follow an exercise region with no width along {axis}, as at "
                f"{place(tip, nodes)}: paths step over it. State that side as a Dirichlet end."
            )
