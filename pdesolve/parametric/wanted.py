"""The derivatives that are asked for, by name, and the tolerance of those by a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError, suggest
from ..spec.arguments import rtols_of
from ..spec.problem import Problem, System

#: Axes, "t" and parameters, sorted. The value itself is ().
Derivative = tuple[str, ...]

#: A derivative by a parameter counts as zero below this share of the value over the parameter's size.
NEGLIGIBLE = 1e-3
#: A parameter that is smaller than this, as a rate of zero is, counts as this large. But a tiny one may be a price in
#: tiny units. So unless it is next to zero, it counts as at most so many times itself.
_LEAST_SIZE, _ZERO, _MOST_TIMES = 0.01, 1e-9, 10.0


def size_of(parameter: Any) -> Any:
    """What bumps and tolerances are shares of."""
    size = np.abs(parameter)
    return np.maximum(size, np.minimum(_MOST_TIMES * size + (size < _ZERO), _LEAST_SIZE))


def axes_of(spec: Problem | System) -> tuple[str, ...]:
    """The axes, as stated."""
    return (next(iter(spec.values())) if isinstance(spec, System) else spec).axes


def unknowns_of(spec: Problem | System) -> list[str]:
    """Their names."""
    return list(spec) if isinstance(spec, System) else ["u"]


def _listed(derivatives: Any) -> Iterable[tuple[Any, tuple[Any, ...]]]:
    for entry in [derivatives] if isinstance(derivatives, str) else derivatives or ():
        yield entry, tuple(entry) if isinstance(entry, (tuple, list)) else (entry,)


def names_parameter(derivatives: Any, spec: Problem | System) -> bool:
    """Whether the argument of `solve` names a parameter, or something that may be meant as one."""
    known = (*axes_of(spec), "t")
    return any(name not in known for _, names in _listed(derivatives) for name in names)


def wanted_of(spec: Problem | System, rtol: Any, atol: Any, derivatives: Any) -> dict[Derivative, float]:
    """The relative tolerance of the value, and then of each derivative."""
    axes, parameters = axes_of(spec), spec.parameters
    found: dict[Derivative, float] = {(): rtols_of(rtol, atol, (), axes)[()]}
    for entry, names in _listed(derivatives):
        for name in (name for name in names if name not in (*axes, "t", *parameters)):
            raise ProblemError(
                f"There is no derivative along {name!r}. {suggest(name, [*axes, 't', *parameters])}"
            )
        by = [name for name in names if name in parameters]
        if len(by) > (1 if any(np.ndim(parameters[name]) for name in by) else 2):
            raise ProblemError(
                f"The derivative {names} is of too high an order in the parameters: it can be of second order in "
                "numbers, and of first order in an array."
            )
        own = derivatives[entry] if isinstance(derivatives, Mapping) else found[()]
        found[tuple(sorted(names))] = rtols_of(own, atol, [[name for name in names if name not in by]], axes)[
            ()
        ]
    return found
