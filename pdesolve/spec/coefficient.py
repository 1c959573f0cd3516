"""A user's number or function, called by parameter name on arrays."""

from __future__ import annotations

import functools
import inspect
import itertools
import math
import types
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np

from .._clock import tick
from .._types import Arguments, Array
from ..errors import ProblemError, suggest
from .checks import number, place
from .discrete import States
from .introspection import compares, held_by, is_algebraic, is_formula, is_seamless, numbers_in

_REDUCTIONS = frozenset({"max", "min", "amax", "amin", "sum", "mean"})
#: A few points may all give one value. So each much larger call is checked for mixing them, up to one of this size.
_THOROUGH = 500


class Coefficient:
    """One coefficient of a problem.

    Functions are tried on open grids first, which is fastest. One that cannot take them is tried on flat
    copies, then one discrete state at a time, one time at a time, and one point at a time; the first way that works
    is remembered.

    Attributes
    ----------
    label
        How messages name it, such as ``volatility["v"]``.
    names
        What it depends on.
    constant
        Its value if it is a number, else None.
    """

    def __init__(
        self,
        label: str,
        given: Any,
        known: Collection[str],
        *,
        axes: Collection[str] = (),
        infinite: float | None = None,
        discrete: Mapping[str, States] | None = None,
    ) -> None:
        self.label = label
        self.given = given
        self.names: tuple[str, ...] = ()
        self.constant: float | None = None
        self._axes, self._infinite = axes, infinite
        self._positional = 0
        self._way = 0
        self._checked = 2
        self._discrete: dict[int, States] = {}
        #: The user's own function, without the numbers that parameters have put into it.
        self._function = given
        if callable(given):
            if type(given) is functools.partial and not given.args and _all_numbers(given.keywords.values()):
                self._function = given.func
            # A reduction over an open grid can pass for a coefficient that varies along fewer axes.
            self._reduces = not _REDUCTIONS.isdisjoint(
                getattr(getattr(getattr(given, "func", given), "__code__", None), "co_names", ())
            )
            self._checked = _THOROUGH if is_formula(self._function) else self._checked
            self.names, self._positional = _parameters(label, given, known)
            if discrete:
                self._discrete = {k: discrete[name] for k, name in enumerate(self.names) if name in discrete}
        elif not isinstance(given, (int, float, str)) and np.ndim(given):
            raise ProblemError(
                f"{label} must be a number or a function, not an array. For tabulated values, write "
                "a function such as lambda s: np.interp(s, points, values)."
            )
        else:
            self.constant = number(label, given, finite=given != infinite)

    def __call__(self, arguments: Arguments) -> Any:
        """The values, which broadcast against the arguments. NaN is an error that says where."""
        values = self.unchecked(arguments)
        if self.constant is None and not math.isfinite(np.vdot(values, values)):
            wrong = ~np.isfinite(values)
            if self._infinite is not None:
                wrong &= values != self._infinite
            if wrong.any():
                kind = "NaN" if np.isnan(values[wrong].flat[0]) else "infinite"
                shown = {name: arguments[name] for name in (*self.names, "t") if name in arguments}
                advice = _advice(wrong, {name: shown[name] for name in shown if name in self._axes})
                raise ProblemError(f"{self.label} is {kind} at {place(wrong, shown)}. {advice}")
        return values

    @functools.cached_property
    def identity(self) -> Hashable:
        """Equal for functions that must give the same values, as the lambdas of one comprehension may."""
        given = self._function
        if type(given) is not types.FunctionType or given.__kwdefaults__:
            return id(self.given) if self.constant is None else (self.constant,)
        held = [value if isinstance(value, (int, float)) else (id(value),) for value in held_by(given)]
        return (
            id(given.__code__),
            id(given.__globals__),
            self.names,
            *held,
            *getattr(self.given, "keywords", {}).items(),
        )

    @functools.cached_property
    def algebraic(self) -> bool:
        """Whether it is built from numbers by arithmetic and square roots alone, and so has no pieces."""
        return is_algebraic(self._function)

    @property
    def seamless(self) -> bool:
        """Whether it has no comparison and no table."""
        return is_seamless(self._function)

    @property
    def switches(self) -> bool:
        """Whether it is written with a comparison, and so may well jump."""
        return compares(self._function)

    @functools.cached_property
    def mentions(self) -> Array:
        """The numbers that it is written with, in order. A feature is likely to lie at one of them."""
        return numbers_in(self.given)

    def overflowing(self, arguments: Arguments) -> Any:
        """The values, of which those that overflow are merely huge, as where a heavy-tailed jump lands."""
        values = self.unchecked(arguments)
        return self(arguments) if np.isnan(values).any() else values.clip(-1e300, 1e300)

    def unchecked(self, arguments: Arguments) -> Any:
        """The values, NaN and all: for probing places that may be outside the function's range."""
        if self.constant is not None:
            return np.float64(self.constant)
        given = self.listed(arguments)
        failure: Exception | None = None
        for way in range(self._way, len(_WAYS)):
            try:
                values = _WAYS[way](self, given)
            except ProblemError:
                raise
            except Exception as error:
                failure = error
            else:
                self._way = way
                return values
            self._checked = 2
        raise ProblemError(f"{self.label} raised {type(failure).__name__}: {failure}") from failure

    def listed(self, arguments: Arguments) -> list[Any]:
        """The values of `names`. A discrete axis is at the nearest of its own."""
        given = [arguments[name] for name in self.names]
        for position, states in self._discrete.items():
            given[position] = states.nearest(given[position])
        return given

    def call(self, given: list[Any]) -> Any:
        """Whatever the function returns for these values of `names`."""
        split = self._positional
        given = [
            np.array(np.broadcast_arrays(*value)) if isinstance(value, tuple) else value for value in given
        ]
        return self.given(*given[:split], **dict(zip(self.names[split:], given[split:])))

    def _floats(self, result: Any) -> Array:
        if type(result) is np.ndarray and result.dtype == np.float64:
            return result
        if isinstance(result, np.ma.MaskedArray):
            result = np.ma.filled(result.astype(float), np.nan)
        values = np.asarray(result)
        if result is None or values.dtype.kind in "cSU":
            kind = "None; is a return missing?" if result is None else f"{values.dtype.name} values."
            raise ProblemError(f"{self.label} must return real numbers, but it returned {kind}")
        return values.astype(float, copy=False)

    def _on_open_grids(self, given: list[Any]) -> Array:
        if self._reduces:
            raise ValueError("may reduce")
        if self._positional == len(given) == 1 and type(given[0]) is np.ndarray:
            values, shape = self._floats(self.given(_read_only(given[0]))), given[0].shape
        else:
            values, shape = (
                self._floats(self.call([_each(_read_only, value) for value in given])),
                _shape(given),
            )
        if values.shape != shape and np.broadcast_shapes(values.shape, shape) != shape:
            raise ValueError("wrong shape")
        if self._checked < _THOROUGH:
            self._check_pointwise(given, values, shape)
        return values

    def _on_flat_copies(self, given: list[Any]) -> Array:
        shape = _shape(given)
        copy = lambda value: np.broadcast_to(value, shape).flatten() if np.ndim(value) else value
        values = self._floats(self.call([_each(copy, value) for value in given]))
        if values.size == math.prod(shape):
            values = values.reshape(shape)
        elif values.ndim:
            raise ValueError("wrong shape")
        if self._checked < _THOROUGH:
            self._check_pointwise(given, values, shape)
        return values

    def _state_by_state(self, given: list[Any]) -> Array:
        """With plain numbers for the discrete axes, as the index of a list or the key of a dict must be."""
        if not self._discrete:
            raise ValueError("no discrete axis")
        shape, positions = _shape(given), list(self._discrete)
        values, every = np.empty(shape), [np.unique(given[position]).tolist() for position in positions]
        for state in itertools.product(*every):
            tick()
            here = np.broadcast_to(
                functools.reduce(np.logical_and, [given[k] == x for k, x in zip(positions, state)]), shape
            )
            if here.any():
                pick = lambda value, here=here: (
                    np.broadcast_to(value, shape)[here] if np.ndim(value) else value
                )
                part = [_each(pick, value) for value in given]
                for position, x in zip(positions, state):
                    part[position] = x
                values[here] = self._on_flat_copies(part)
        return values

    def _time_by_time(self, given: list[Any]) -> Array:
        position, shape = self.names.index("t"), _shape(given)
        flat = [_each(lambda value: np.broadcast_to(value, shape).ravel(), value) for value in given]
        order, values = np.argsort(flat[position], kind="stable"), np.empty(math.prod(shape))
        for now in np.split(order, np.flatnonzero(np.diff(flat[position][order])) + 1):
            tick()
            part = [_each(lambda value, now=now: value[now], value) for value in flat]
            part[position] = float(part[position][0])
            values[now] = self._on_flat_copies(part)
        return values.reshape(shape)

    def _point_by_point(self, given: list[Any]) -> Array:
        shape = _shape(given)
        spread = lambda value: np.broadcast_to(value, shape).flat
        columns = [zip(*map(spread, value)) if isinstance(value, tuple) else spread(value) for value in given]
        values = np.empty(math.prod(shape))
        for index, point in enumerate(zip(*columns) if columns else [()]):
            if not index % 64:
                tick()
            try:
                result = self.call(list(point))
            except (ArithmeticError, ValueError) as error:
                # The math module raises where NumPy would return NaN; treat the two alike.
                if isinstance(error, ValueError) and not str(error).startswith(("math domain", "expected a")):
                    raise
                result = math.nan
            if not isinstance(result, float) and (result := self._floats(result)).size != 1:
                raise ProblemError(
                    f"{self.label} returned an array of shape {result.shape} for a single point. "
                    "It must return one value for each point, in the shape of its arguments."
                )
            values[index] = result if isinstance(result, float) else result.item()
        return values.reshape(shape)

    def _check_pointwise(self, given: list[Any], values: Array, shape: tuple[int, ...]) -> None:
        """Make sure that a value does not depend on which other points were given with its own.

        Code for scalars, such as ``spline(t, s)[0, 0]``, reads the first point alone, and must be given one at a
        time. Anything else that fails is a reduction, which is a mistake.
        """
        if (size := math.prod(shape)) < 4 * self._checked:
            return
        spread = lambda value: value if np.shape(value) in (shape, ()) else np.broadcast_to(value, shape)
        whole, among = [_each(spread, value) for value in given], spread(values)

        def first_of(*indices: int) -> float:
            pick = lambda value: value.flat[list(indices)] if np.ndim(value) else value
            return float(self._floats(self.call([_each(pick, value) for value in whole])).flat[0])

        low, high = 2 * size // 5, size - 1
        if all(_alike(first_of(index), among.flat[index % among.size]) for index in (low, high)):
            self._checked = size
        elif _alike(first_of(low, high), first_of(low)) and _alike(first_of(high, low), first_of(high)):
            raise ValueError("reads one point")
        else:
            raise ProblemError(
                f"{self.label} mixes the values of different points, so its result has the wrong shape. "
                "Write np.maximum(a, b) in place of np.max, np.minimum(a, b) in place of np.min, "
                "and a + b in place of np.sum."
            )


#: How a coefficient is called: `checked`, or `unchecked` for probing.
Evaluate = Callable[[Coefficient, Arguments], Any]


def checked(coefficient: Coefficient, arguments: Arguments) -> Any:
    """The values. NaN is an error that says where."""
    return coefficient(arguments)


def unchecked(coefficient: Coefficient, arguments: Arguments) -> Any:
    """The values, NaN and all."""
    return coefficient.unchecked(arguments)


def _all_numbers(values: Collection[Any]) -> bool:
    return all([isinstance(value, (int, float)) for value in values])


def _alike(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-6) or (math.isnan(first) and math.isnan(second))


_WAYS = (
    Coefficient._on_open_grids,
    Coefficient._on_flat_copies,
    Coefficient._state_by_state,
    Coefficient._time_by_time,
    Coefficient._point_by_point,
)


def _each(change: Callable[..., Any], value: Any) -> Any:
    """Apply `change` to an argument, or to each component if it is a Ball's control."""
    return tuple(map(change, value)) if isinstance(value, tuple) else change(value)


def _read_only(value: Any) -> Any:
    if type(value) is np.ndarray:
        value = value[...]
        value.flags.writeable = False
    return value


def _shape(given: list[Any]) -> tuple[int, ...]:
    flat = [part for value in given for part in (value if isinstance(value, tuple) else (value,))]
    return np.broadcast(*flat).shape if flat else ()


def _advice(wrong: Array, arguments: Arguments) -> str:
    for name, value in arguments.items():
        if not (wrong & (np.asarray(value) >= 0)).any():
            return f"If {name} cannot be negative, give it the domain (0, inf)."
    return "It must be finite on the whole domain."


def _parameters(label: str, function: Any, known: Collection[str]) -> tuple[tuple[str, ...], int]:
    """The known names that the function takes, and how many of them must be passed by position."""
    if type(function) is types.FunctionType and not function.__dict__:
        # inspect.signature would cost more than a small solve's kernels.
        code = function.__code__
        plain = code.co_varnames[: code.co_argcount]
        if plain and not code.co_kwonlyargcount and all(name in known for name in plain):
            return plain, len(plain)
    try:
        parameters = list(inspect.signature(getattr(function, "pyfunc", function)).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if parameters and not named:
        raise ProblemError(
            f"{label} has no named parameters, so what it depends on is unknown. "
            f"Wrap it, as in lambda {next(iter(known))}: f({next(iter(known))})."
        )
    bound = function.keywords if isinstance(function, functools.partial) else {}
    for p in named:
        if p.name not in known and p.default is p.empty:
            raise ProblemError(f'{label} has the unknown parameter "{p.name}". {suggest(p.name, known)}')
    taken = [p for p in named if p.name in known and p.name not in bound]
    return tuple(p.name for p in taken), sum(p.kind == p.POSITIONAL_ONLY for p in taken)
