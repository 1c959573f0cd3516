"""What a user's function shows of itself without being called. Nothing here is needed for it to work."""

from __future__ import annotations

import functools
import opcode
import types
from typing import Any

import numpy as np

from .._types import Array

_COMPARISON = opcode.opmap["COMPARE_OP"]
_SUBSCRIPT = opcode.opmap.get("BINARY_SUBSCR", opcode.opmap["BINARY_OP"])
_STEPS = frozenset({"sign", "heaviside", "floor", "ceil", "round", "rint"})
#: Numbers are looked for through so many references, in so many objects, and in collections up to this size.
_DEPTH, _OBJECTS, _ENTRIES = 6, 200, 2000


def is_formula(function: Any) -> bool:
    """Whether a function can reach nothing but its arguments, numbers and NumPy's elementwise functions."""
    if (
        type(function) is not types.FunctionType
        or function.__defaults__
        or _SUBSCRIPT in function.__code__.co_code[::2]
    ):
        return False
    closed = held_by(function)
    named = [function.__globals__.get(name, getattr(np, name, None)) for name in function.__code__.co_names]
    return all(
        [
            value is np or value is np.where or value is np.clip or isinstance(value, (int, float, np.ufunc))
            for value in (*closed, *named)
        ]
    )


def compares(function: Any) -> bool:
    """Whether its own code has a comparison, or names a step function."""
    code = getattr(function, "__code__", None)
    return bool(code and (_COMPARISON in code.co_code[::2] or _STEPS.intersection(code.co_names)))


def is_seamless(function: Any) -> bool:
    """Whether it is a formula with no comparison, and so cannot be switched on in a window."""
    if not is_formula(function):
        return getattr(function, "algebraic", False) is True
    return not compares(function)


def is_algebraic(function: Any) -> bool:
    """Whether it is built from numbers by arithmetic and square roots alone."""
    if not (is_formula(function) and is_seamless(function)):
        return is_seamless(function)
    code, known = function.__code__, function.__globals__
    named = [known.get(name, getattr(np, name, None)) for name in code.co_names]
    called = [value for value in (*named, *held_by(function)) if callable(value)]
    return all([value is np.sqrt for value in called])


def held_by(function: Any) -> list[Any]:
    """A function's defaults, and the values that it closes over."""
    try:
        return [*(function.__defaults__ or ()), *[cell.cell_contents for cell in function.__closure__ or ()]]
    except ValueError:
        return [function]


def numbers_in(function: Any) -> Array:
    """The distinct numbers in a function's code, in the variables that it reads, and in the functions that it calls."""
    numbers, seen = set[float](), set[int]()
    pending: list[tuple[Any, tuple[str, ...], int]] = [(function, (), _DEPTH)]
    for value, names, depth in pending:
        if isinstance(value, (int, float, np.integer, np.floating)):
            numbers.update([float(value)] if -1e300 < value < 1e300 else [])
        elif isinstance(value, np.ndarray):
            if value.size <= _ENTRIES and value.dtype.kind in "fiu":
                numbers.update(value[np.isfinite(value)].tolist())
        elif depth and id(value) not in seen and len(seen) < _OBJECTS:
            seen.add(id(value))
            names = value.__code__.co_names if type(value) is types.FunctionType else names
            pending += [(part, names, depth - 1) for part in _parts(value, names)]
    return np.array(sorted(numbers), float)


def _parts(value: Any, names: tuple[str, ...]) -> list[Any]:
    """What an object refers to. Of its attributes, only those with these `names` count."""
    if type(value) is types.FunctionType:
        if (value.__module__ or "").startswith(("numpy", "scipy", "pandas")):
            return []
        return [value.__code__, *held_by(value), *[value.__globals__.get(name) for name in names]]
    if isinstance(value, types.CodeType):
        return list(value.co_consts)
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, types.MethodType):
        code = getattr(value.__func__, "__code__", None)
        return [value.__func__, *_parts(value.__self__, code.co_names if code else ())]
    if isinstance(value, (list, tuple, set, frozenset, dict)):
        parts = [*value, *value.values()] if isinstance(value, dict) else list(value)
        return parts if len(value) <= _ENTRIES else []
    own = {} if isinstance(value, (types.ModuleType, type)) else getattr(value, "__dict__", {})
    return [own[name] for name in (*names, "given") if name in own]
