"""How much memory a solve on one grid needs, known before any of it is allocated."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

from ..operators.jumps import quadrature_points, spanned_axes
from ..operators.levy_measure import LevyMeasure
from ..spec.arguments import TooLarge, check_size
from ..spec.equation import Equation
from ..spec.unknowns import Equations
from .discretization import Discretization
from .exponential import ExponentialStepper
from .fused_adi import FusedAdiStepper
from .fused_implicit import KrylovStepper, LineStepper
from .unknown import searches, stepper_for

MOST_BYTES = 16 << 30
#: A solve that needs less than this does not ask the system how much is left.
_SMALL = 64 << 20
#: Nor is anything added up for fewer values than this.
_TINY = 4096

# Doubles for each node, measured with tracemalloc: an unknown's states, data and temporaries; a fused stepper's
# work space and each of its branches; a search in NumPy, which tries many controls at once; and a kept time, with
# the two later states that give theta.
_UNKNOWN, _FUSED, _BRANCH, _SEARCH, _KEPT = 10, 12, 4, 150, 3
# The same for the scan of an impulse or a decision, with its weights.
_CHOICE = 600


def check_memory(equations: Equations, discretization: Discretization) -> None:
    """Refuse a grid that is past the limits, or past what this process may still allocate."""
    shape = discretization.shape
    check_size(shape, discretization.time_grid.size)
    if math.prod(shape) * len(equations) * len(discretization.times) < _TINY and not equations.first.sets:
        return
    parts: dict[str, float] = {}
    for equation in equations.values():
        for cause, doubles in _doubles(equations, discretization, equation).items():
            parts[cause] = parts.get(cause, 0.0) + 8 * doubles * math.prod(shape)
    if (needed := sum(parts.values())) < _SMALL:
        return
    if needed > MOST_BYTES:
        limit = f"the limit of {MOST_BYTES >> 30} GiB of memory"
    elif needed > (free := available_bytes()):
        limit = f"the {free / 2**30:.1f} GiB of memory that this process can still use"
    else:
        return
    cause = max(parts, key=parts.__getitem__)
    raise TooLarge(
        f"A grid of {' × '.join(map(str, shape))} nodes needs about {needed / 2**30:,.1f} GiB, most of it for {cause}. "
        f"That is past {limit}."
    )


def _doubles(equations: Equations, discretization: Discretization, equation: Equation) -> dict[str, float]:
    """For each node, by cause."""
    shape, stepper, search = (
        discretization.shape,
        stepper_for(discretization),
        discretization.search(equation.name),
    )
    size, axes, searching = (
        math.prod(shape),
        discretization.dimensions,
        searches(equations, discretization, equation.name),
    )
    branches = 2 if searching else len(search.candidates) if search else 1
    neighbours = (discretization.width - 1) * axes + (discretization.width - 1) ** 2 * len(
        equation.correlation
    )
    fused = stepper in (LineStepper, FusedAdiStepper, ExponentialStepper)
    kept = _KEPT + equation.constrained + len([*equation.sets, *equation.choices]) * 2
    parts = {
        "its unknowns" if len(equations) > 1 else "its state": _UNKNOWN + _FUSED,
        "the controls" if search else "the scheme": branches * (_BRANCH if fused else 15 + 1.5 * neighbours)
        + _SEARCH * searching,
        "the impulses and decisions": _CHOICE * bool(equation.interventions or equation.choices),
        "the kept times": kept * len(discretization.times),
    }
    if axes > 1 and not fused and (equation.stationary or stepper is not KrylovStepper):
        # The fill of sparse LU, at a double and a half for each entry.
        parts["the factors of a direct solve"] = (
            15 * math.log2(size) if axes == 2 else 20 * size ** (1 - 2 / axes) * axes
        )
    law: Any
    for jump, law in zip(equation.jumps, discretization.treatments[equation.name].laws):
        span = math.prod(shape[axis] for axis in spanned_axes(jump, equation))
        fineness = 20 + max(shape[axis] for axis in spanned_axes(jump, equation))
        points = (
            2 * fineness if isinstance(law, LevyMeasure) else law.rule(quadrature_points(fineness))[0].size
        )
        entries = min(
            points * (discretization.width + 1) ** len(jump.to), math.prod(shape[axis] for axis in jump.to)
        )
        # A fine line integrates only some of its rows. The matrix is held twice while it is put together.
        rows = (
            min(span, 2000)
            if len(spanned_axes(jump, equation)) == 1 and jump.size is not None and not law.discrete
            else span
        )
        rows = (
            3 * size if discretization.stiff_jumps and axes > 1 else rows
        )  # They are then part of the factors.
        parts["the jumps"] = parts.get("the jumps", 0.0) + 3.5 * entries * rows / size
    return parts


def available_bytes() -> float:
    """The least of the machine's memory, its container's limit and what is left of the process's own limits."""
    limits = [math.inf]
    try:
        import resource

        page, status = os.sysconf("SC_PAGE_SIZE"), Path("/proc/self/statm")
        limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        mapped, resident, _, _, _, data, _ = (
            map(int, status.read_text().split()) if status.exists() else (0,) * 7
        )
        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(limit - used * page)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            if (file := Path("/sys/fs/cgroup", name)).exists() and (
                text := file.read_text().strip()
            ).isdigit():
                limits.append(int(text) - resident * page)
    except (ImportError, OSError, ValueError):
        pass  # Windows has none of these.
    return min(limits)
