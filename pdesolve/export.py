"""Solutions and sweeps as xarray datasets, which is also how they are stored."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import ProblemError

if TYPE_CHECKING:
    import xarray

    from .solution import Solution
    from .studies.sweep import Sweep

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


def _dataset(variables: Variables, coords: Mapping[str, Any], attrs: Mapping[str, Any]) -> "xarray.Dataset":
    try:
        import xarray
    except ImportError as error:
        raise ImportError('to_xarray() needs the extra "xarray". Run: pip install xarray') from error
    for name in variables.keys() & coords.keys():
        raise ProblemError(f'"{name}" names both a coordinate and a variable of the dataset. Rename one.')
    return xarray.Dataset(variables, coords=coords, attrs=attrs)


def has_policy(view: "Solution") -> bool:
    """False without a control, and at the horizon, where no time is left to act."""
    try:
        return bool(view.policy)
    except ProblemError:
        return False


def _fields(solution: "Solution", name: str, prefix: str) -> Variables:
    """The value, policy and exercise region at every node and kept time."""
    views = [solution.on_grid(t) for t in solution.times]
    axes = tuple(solution.axes)
    timed = len(views) > 1

    def gather(slices: list[Any], *extra: str) -> tuple[tuple[str, ...], np.ndarray]:
        return (("t", *extra, *axes), np.stack(slices)) if timed else ((*extra, *axes), np.array(slices[0]))

    variables = {name: gather([view.value for view in views])}
    policies = [view.policy if has_policy(view) else {} for view in views]
    for control, first in policies[0].items():
        extra = [f"{prefix}{control}_component"] if np.ndim(first) > len(axes) else []
        missing = np.full(np.shape(first), np.nan)
        slices = [policy.get(control, missing) for policy in policies]
        variables[f"{prefix}policy_{control}"] = gather(slices, *extra)
    if views[0].exercised is not None:
        never = np.zeros_like(views[0].exercised)  # at the horizon, where no obstacle is applied
        variables[f"{prefix}exercised"] = gather(
            [never if (x := view.exercised) is None else x for view in views]
        )
    return variables


def _on_grid_of(solution: "Solution", variables: Variables) -> "xarray.Dataset":
    coords: dict[str, Any] = {axis: np.array(solution.grid[axis]) for axis in solution.axes}
    coords["t"] = np.array(solution.times, dtype=float) if len(solution.times) > 1 else 0.0
    # netCDF attributes have no boolean type.
    attrs = {"scheme": solution.scheme, "steps": int(solution.steps), "monotone": int(solution.monotone)}
    return _dataset(variables, coords, attrs)


def solution_to_xarray(solution: "Solution") -> "xarray.Dataset":
    """The solution on its finest grid: `value`, and `policy_<control>` and `exercised` where they apply."""
    return _on_grid_of(solution, _fields(solution, "value", ""))


def system_to_xarray(solutions: Mapping[str, "Solution"]) -> "xarray.Dataset":
    """One variable for each unknown, whose name also starts those of its policy and exercise region."""
    variables: Variables = {}
    for name, solution in solutions.items():
        variables |= _fields(solution, name, f"{name}_")
    return _on_grid_of(next(iter(solutions.values())), variables)


def sweep_to_xarray(sweep: "Sweep") -> "xarray.Dataset":
    """One variable for each output, and `<output>_error` for each error estimate."""
    coords: dict[str, Any] = dict(sweep.parameters)
    inner = _point_dimensions(sweep.points, coords)
    variables: Variables = {}
    for name, values in sweep.values.items():
        rank = values.ndim - len(sweep.parameters)
        own = inner if rank == len(inner) else tuple(f"{name}_{k}" for k in range(rank))
        variables[name] = ((*sweep.parameters, *own), values)
        if (errors := sweep.errors[name]) is not None:
            variables[f"{name}_error"] = ((*sweep.parameters, *own), errors)
    return _dataset(variables, coords, {})


def _point_dimensions(points: Mapping[str, np.ndarray], coords: dict[str, Any]) -> tuple[str, ...]:
    """Name the dimensions of the points of `at`, and add their coordinates to `coords`."""
    points = {(f"at_{axis}" if axis in coords else axis): x for axis, x in points.items()}
    shape = np.broadcast_shapes(*(x.shape for x in points.values()))
    padded = {axis: x.reshape((1,) * (len(shape) - x.ndim) + x.shape) for axis, x in points.items()}
    names = []
    for k, length in enumerate(shape):
        # A dimension takes the name of an axis if the two correspond one to one.
        along = [axis for axis, x in padded.items() if x.shape[k] > 1]
        alone = len(along) == 1 and padded[along[0]].size == length
        names.append(along[0] if alone else "point" if len(shape) == 1 else f"point_{k}")
    for axis, x in padded.items():
        coords[axis] = (tuple(name for name, n in zip(names, x.shape) if n > 1), x.squeeze())
    return tuple(names)
