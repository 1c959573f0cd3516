"""Data that vanish on every grid leave no error to compare. So they are sampled far more densely."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..autogrid.envelope import Envelope
from ..autogrid.sampling import sample, scattered
from ..autogrid.survey import Survey
from ..errors import ProblemError
from ..spec.checks import place
from .table import RichardsonTable

#: Data vanish if they are under this share of u, or of their own size between the nodes. The floor is what kernels
#: add to keep clear of denormal numbers.
_SHARE, _FLOOR = 1e-6, 1e-70
_SAMPLES = 1 << 17
#: As many again are drawn toward the points, by up to so many decades. The grid may be vast beside the data's scale.
_DECADES = 12


def refuse_unseen_data(survey: Survey, tables: Mapping[str, RichardsonTable]) -> None:
    """Refuse terminal data or a source that vanish on the finest level's nodes, but not between them."""
    for name, table in tables.items():
        equation, level = survey.equations[name], table.levels[-1]
        least = _SHARE * level.scale + _FLOOR
        suspects = [equation.terminal] * (level.data_scale < least and not equation.stationary)
        for given in suspects + [equation.source] * (level.scale < least):
            if given.constant is not None or not set(given.names) <= {*equation.axes, "t"}:
                continue
            now = {"t": np.float64(survey.memory if given is equation.terminal else 0.0)}
            between = {
                along: _between(level.nodes[axis], survey.envelopes[axis], axis)
                for axis, along in enumerate(equation.axes)
            }
            size = lambda point: np.abs(sample(given, equation, survey.equations, point | now))  # noqa: B023
            seen = max(size(dict(zip(equation.axes, np.ix_(*level.nodes)))).max() / _SHARE, least)
            if np.any(missed := size(between) > seen):
                raise ProblemError(
                    f"{given.label} is next to zero at every node, but not at {place(missed, between)}. "
                    "The grid does not resolve it: name its edges in kinks, on axes that they run across."
                )


def _between(x: Array, envelope: Envelope, axis: int) -> Array:
    """Places among the nodes of one axis."""
    even = np.interp(scattered(_SAMPLES, axis) * (x.size - 1), np.arange(x.size), x)
    points = envelope.coordinate.back(np.resize(envelope.starts, _SAMPLES)).clip(x[0], x[-1])
    return np.append(even, points + (even - points) * 0.1 ** (_DECADES * scattered(_SAMPLES, axis + 6)))
