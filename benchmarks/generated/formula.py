"""Formulas: coefficients that can be substituted into, printed, and compiled to plain NumPy functions.

Arithmetic and NumPy's ufuncs build a formula from a `variable`. A few identities are applied on the way, so
that a change of variables leaves what a person would have written: s·exp(size), not exp(log(s) + size).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

_INFIX = {
    np.add: "+",
    np.subtract: "-",
    np.multiply: "*",
    np.divide: "/",
    np.power: "**",
    np.greater: ">",
    np.less: "<",
}


class Formula(np.lib.mixins.NDArrayOperatorsMixin):
    """A function applied to terms or, with no function, a variable."""

    def __init__(self, name: str, function: Callable[..., Any] | None = None, *args: Term) -> None:
        self.name, self.function, self.args = name, function, args

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **ignored: Any) -> Term:
        return apply(ufunc.__name__, ufunc, *args)

    def __bool__(self) -> bool:
        raise TypeError("A formula has no truth value.")

    def __repr__(self) -> str:
        return _text(self, {})


Term = Formula | float


def variable(name: str) -> Formula:
    return Formula(name)


X, Y, T, SIZE, CONTROL = map(variable, ("x", "y", "t", "size", "a"))


def equals(term: Term | None, number: float) -> bool:
    """Whether the term is this very constant."""
    return not isinstance(term, Formula) and term == number


def _is(term: Term, function: Callable[..., Any]) -> bool:
    return isinstance(term, Formula) and term.function is function


def _factor(term: Term) -> tuple[float, Any]:
    """The term as a constant times the rest."""
    return term.args if _is(term, np.multiply) and isinstance(term.args[0], float) else (1.0, term)


def _simplified(function: Callable[..., Any], a: Any, b: Any = None) -> Term | None:
    if function is np.add:
        if equals(a, 0) or equals(b, 0):
            return b if equals(a, 0) else a
        if _is(a, np.subtract) and repr(a.args[1]) == repr(b):
            return a.args[0]
    elif function is np.subtract and equals(b, 0):
        return a
    elif function is np.negative:
        return -1.0 * a
    elif function is np.divide and isinstance(b, float):
        return (1 / b) * a
    elif function is np.multiply:
        if isinstance(b, float):
            return b * a
        if equals(a, 0) or equals(a, 1):
            return b if a else 0.0
        (first, left), (second, right) = _factor(a), _factor(b)
        if isinstance(a, float) and right is not b:
            return (1.0 if abs(a * second - 1) < 1e-15 else a * second) * right
        if isinstance(a, Formula) and (left is not a or right is not b):
            return (first * second) * (left * right)
    elif function is np.power and equals(b, 1):
        return a
    elif function is np.exp:
        power, rest = _factor(a)
        if _is(rest, np.log):
            return rest.args[0] ** power
        if _is(a, np.add) and _is(a.args[0], np.log):
            return a.args[0].args[0] * np.exp(a.args[1])
    elif function in (np.greater, np.less) and isinstance(b, float):
        factor, rest = _factor(a)
        if _is(a, np.log):
            return function(a.args[0], np.exp(b))
        if rest is not a and factor > 0:
            return function(rest, b / factor)
    return None


def apply(name: str, function: Callable[..., Any], *args: Any) -> Term:
    """Any vectorised function of terms, to be printed under this name."""
    args = tuple(arg if isinstance(arg, Formula) else float(arg) for arg in args)
    if not any(isinstance(arg, Formula) for arg in args):
        return float(function(*args))
    simpler = _simplified(function, *args) if isinstance(function, np.ufunc) else None
    return Formula(name, function, *args) if simpler is None else simpler


def substitute(term: Any, **values: Term) -> Any:
    """The term with its variables replaced, all at once. Numbers and None pass through."""
    if not isinstance(term, Formula):
        return term
    if term.function is None:
        return values.get(term.name, term)
    return apply(term.name, term.function, *(substitute(arg, **values) for arg in term.args))


def variables(term: Term | None) -> set[str]:
    if not isinstance(term, Formula):
        return set()
    return {term.name} if term.function is None else set().union(*map(variables, term.args))


def _text(term: Term, scope: dict[str, Any], part: Callable[[Term], str] | None = None) -> str:
    """The source of a term, whose functions go into `scope`. `part` writes its arguments."""
    if not isinstance(term, Formula):
        return repr(float(term)) if term >= 0 else f"({float(term)!r})"
    if term.function is None:
        return term.name
    args = [part(arg) if part else _text(arg, scope) for arg in term.args]
    if isinstance(term.function, np.ufunc) and term.function in _INFIX:
        return f"({args[0]} {_INFIX[term.function]} {args[1]})"
    name = term.name
    while scope.setdefault(name, term.function) is not term.function:
        name += "_"
    return f"{name}({', '.join(args)})"


def _shared_text(term: Term, scope: dict[str, Any]) -> str:
    """The same, with a name for each part that occurs twice, as a person would look up a surface only once."""
    uses, named = Counter[str](), dict[str, str]()

    def count(part: Term) -> None:
        if isinstance(part, Formula) and part.function:
            uses[key := _text(part, scope)] += 1
            for arg in part.args if uses[key] == 1 else ():
                count(arg)

    def write(part: Term) -> str:
        if (key := _text(part, scope)) in named:
            return named[key]
        text = _text(part, scope, write)
        return f"({named.setdefault(key, f'_{len(named)}')} := {text})" if uses[key] > 1 else text

    count(term)
    return write(term)


def compiled(term: Any) -> Any:
    """A lambda whose parameters are the formula's variables, with its source as its docstring.

    Numbers and None pass through.
    """
    if not isinstance(term, Formula):
        return term if term is None else float(term)
    scope: dict[str, Any] = {"inf": np.inf, "nan": np.nan, "__name__": __name__}
    source = f"lambda {', '.join(sorted(variables(term)))}: {_shared_text(term, scope)}"
    function = eval(source, scope)
    function.__doc__ = source
    return function


def evaluate(term: Term, **values: Any) -> Any:
    """The term at these values of its variables."""
    if not isinstance(term, Formula):
        return term
    if term.function is None:
        return values[term.name]
    return term.function(*(evaluate(arg, **values) for arg in term.args))
