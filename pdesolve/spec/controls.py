"""Controls, and the sets that they range over."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import ProblemError
from .checks import count, number, numbers_in

_HUGE = 1e300


@dataclass(frozen=True)
class Interval:
    """All values from `lo` to `hi`. Either end may be infinite, or a finite function of the axes and t."""

    lo: Any
    hi: Any

    def __post_init__(self) -> None:
        lo, hi = (
            given if callable(given) else number(f"An Interval's {end}", given, finite=False)
            for end, given in (("lo", self.lo), ("hi", self.hi))
        )
        object.__setattr__(self, "lo", lo)
        object.__setattr__(self, "hi", hi)
        lo, hi = -_HUGE if callable(lo) else lo, _HUGE if callable(hi) else hi
        if lo > hi or (lo == hi and abs(lo) == float("inf")):
            raise ProblemError(f"The control set Interval({lo:g}, {hi:g}) is empty: lo must not exceed hi.")


def nearest_zero(given: Interval) -> float:
    """The smallest value in size of an interval whose ends are numbers."""
    return min(max(0.0, given.lo), given.hi)


@dataclass(frozen=True)
class Ball:
    """All vectors of `dim` components and length at most `radius`. Coefficients read phi[0], phi[1], ..."""

    radius: float
    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", count("A Ball's dim", self.dim, 1))
        if callable(self.radius):
            return  # It names parameters, and is checked once those are put in.
        object.__setattr__(self, "radius", number("A Ball's radius", self.radius))
        if self.radius < 0:
            raise ProblemError(f"The control set is empty: the Ball's radius is negative ({self.radius:g}).")


ControlSet = tuple[float, ...] | Interval | Ball


class Control:
    """Named controls, each with its set, and optionally the optimiser in closed form."""

    #: 1 to maximise, −1 to minimise.
    _sense: float

    def __init__(
        self, *, best: Callable[..., Any] | None = None, **sets: Iterable[float] | Interval | Ball
    ) -> None:
        kind = type(self).__name__
        if not sets:
            raise ProblemError(f"{kind} needs at least one control, as in {kind}(sigma=[0.15, 0.25]).")
        if best is not None and not callable(best):
            raise ProblemError("best must be a function that returns the optimal control.")
        self.sets: dict[str, ControlSet] = {name: control_set(name, given) for name, given in sets.items()}
        self.best = best

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={given}' for name, given in self.sets.items())})"


class Maximize(Control):
    """Take the supremum over the named controls, as in ``Maximize(sigma=[0.15, 0.25])``.

    A set is a list, an `Interval` or a `Ball`. `best` optionally gives the optimiser as a function of the
    axes, t, u and its derivatives; for several controls it returns a dict by name.
    """

    _sense = 1.0


class Minimize(Control):
    """Take the infimum over the named controls. The arguments are those of `Maximize`."""

    _sense = -1.0


def control_set(name: str, given: Any) -> ControlSet:
    """A checked set. A function may stand for one that depends on parameters."""
    if isinstance(given, (Interval, Ball)) or callable(given):
        return given
    label = f'The control set "{name}"'
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ProblemError(f"{label} must be a list, an Interval or a Ball, not {given!r}.")
    values = numbers_in(label, list(given))
    if values.size == 0:
        raise ProblemError(f"{label} is empty; list at least one value.")
    if values.ndim != 1:
        raise ProblemError(f"{label} must be a flat list of numbers. Name one control for each component.")
    return tuple(dict.fromkeys(values.tolist()))
