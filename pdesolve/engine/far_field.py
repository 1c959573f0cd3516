"""How the data grow toward the cut ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Arguments, Array
from .probe import extremes, reshaped, sample
from .survey import LINES, Survey


def find_growths(survey: Survey, name: str, data: tuple[Any, Sequence[str]], axis: int) -> None:
    """Note each far end toward which the data are a power, or an exponential, and not a line."""
    (function, names), layout, along = data, survey.axes[axis], survey.first.axes[axis]
    if along not in names or not any(layout.cut):
        return
    chart = layout.chart
    own = chart.forward if chart.kind == "log" else np.asarray
    ends = own(np.array(layout.ends))
    step = min((ends[1] - ends[0]) / 20, 0.5 if chart.kind == "log" else math.inf)
    y = (ends[:, np.newaxis] + step * np.array([[0, 1, 2, 3], [-3, -2, -1, 0]])).reshape(1, 8)
    lines = reshaped(survey.lines(survey.equations[name]), lambda values: values[:, np.newaxis])
    values = np.broadcast_to(
        function(lines | {along: chart.back(y) if chart.kind == "log" else y}), (LINES, 8)
    )
    shapes = set()
    for side in (side for side in (0, 1) if layout.cut[side]):
        ratios = []
        for a, b, c, d in values[: 1 if len(names) == 1 else LINES, 4 * side : 4 * side + 4].tolist():
            if min(abs(b - a), abs(c - b)) > 1e-9 * abs(b):
                ratios += [(c - b) / (b - a), (d - c) / (c - b)]
        if ratios and 0 < max(ratios) < min(ratios) * (1 + 1e-6):
            growth = float(f"{math.log(ratios[0]) / step:.7g}") if abs(ratios[0] - 1) > 1e-6 else 0.0
            if abs(growth - chart.straight) * step > 1e-5:
                survey.growths[name, axis, side] = growth
                shapes.add(growth)
                continue
        if ratios and chart.kind == "linear":
            vertices = _vertices(y[0, 4 * side : 4 * side + 4], values[:, 4 * side : 4 * side + 4])
            if vertices.size and ((ends[side] - vertices) * (2 * side - 1) > 5 * step).all():
                survey.vertices[name, axis, side] = float(vertices.mean())
        if ratios and chart.kind == "log":
            shapes.add(chart.straight)  # Unlike a line on a linear chart, this is no mild growth.
    if len(shapes) == 1 and chart.kind in ("log", "linear"):
        survey.fits[name, axis] = shapes.pop()


def earnings(survey: Survey, name: str) -> tuple[Any, Sequence[str]]:
    """The source, which shapes the far field where the terminal data are flat."""
    equation = survey.equations[name]
    guesses = survey.guesses[name]
    fixed = reshaped(extremes(equation.sets), lambda values: values[0])

    def source(point: Arguments) -> Any:
        controls = fixed | {control: guess(point) for control, guess in guesses.items()}
        return sample(equation.source, equation, survey.equations, {**point, **controls})

    return source, equation.axes if equation.source.names and not equation.fields else ()


def _vertices(x: Array, values: Array) -> Array:
    """The vertex of the parabola through each row of four evenly spaced values; none unless all are parabolas."""
    first, second = np.diff(values, 2).T
    if (
        not (np.abs(second - first) < 1e-6 * np.abs(first)).all()
        or (np.abs(first) < 1e-6 * np.abs(values[:, 1])).any()
    ):
        return np.zeros(0)
    return x[1] - (x[1] - x[0]) * 0.5 * (values[:, 2] - values[:, 0]) / first
