"""Declare a model's parameter once, for its check, its help and its example.

    @model
    class Bond(Model):
        debt: float = parameter("The face value D.", NON_NEGATIVE, example=100)
        rate: Timed = parameter("The riskless rate.", example=0.03)

The annotation `Timed` lets a parameter be a function of t.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING
from functools import cache
from typing import Any, TypeVar, dataclass_transform

from .checks import REAL, Instance, Rule

#: A number, or a function of t.
Timed = float | Callable[[float], float]

_Class = TypeVar("_Class", bound=type)


@dataclasses.dataclass(frozen=True)
class Declaration:
    """All that is known of one parameter. `example` is None if the default serves as the example."""

    description: str
    rule: Rule
    example: Any = None
    timed: bool = False
    required: bool = True
    default: Any = None

    @property
    def type_name(self) -> str:
        """The type, as a docstring gives it."""
        return self.rule.type_name + " or function of t" * self.timed

    @property
    def help(self) -> str:
        """The description, followed by the values that are allowed."""
        allowed = self.rule.wording
        return f"{self.description} {allowed[0].upper()}{allowed[1:]}." if allowed else self.description


def parameter(description: str, rule: Rule = REAL, *, default: Any = MISSING, example: Any = None) -> Any:
    """A field of a model.

    Parameters
    ----------
    description : str
        What it means, in a sentence or two. The help adds the range.
    rule : Rule
        The values that it may take; by default, any finite number.
    default : optional
        Its value when it is left out. A default of None also makes None a valid value.
    example : optional
        Its value in the model's `example`.
    """
    return dataclasses.field(
        default=default, metadata={"declaration": Declaration(description, rule, example)}
    )


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(parameter,))
def model(cls: _Class) -> _Class:
    """Make the class a frozen, keyword-only dataclass, and add its parameters to its docstring."""
    lines = [inspect.cleandoc(cls.__doc__ or ""), "", "Parameters", "----------"]
    dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    for name, declared in declarations(cls).items():
        default = ", optional" if declared.default is None else f", default {declared.default!r}"
        lines.append(f"{name} : {declared.type_name}{'' if declared.required else default}")
        lines += textwrap.wrap(declared.help, 100, initial_indent="    ", subsequent_indent="    ")
    cls.__doc__ = "\n".join(lines)
    return cls


def declarations(cls: type) -> Mapping[str, Declaration]:
    """The parameters of a model's class, by name, with the required ones first."""
    return _collect(cls)


@cache  # a book builds one model for each row
def _collect(cls: type) -> Mapping[str, Declaration]:
    found = {}
    for field in dataclasses.fields(cls):
        declared = _declaration_of(cls, field)
        # A subclass with plain fields can give their ranges in `_rules`, and list in `_curves` those that
        # may be functions of t.
        rule = getattr(cls, "_rules", {}).get(field.name, declared.rule) or Instance(declared.rule.type_name)
        found[field.name] = dataclasses.replace(
            declared,
            rule=rule,
            timed=declared.timed or field.name in getattr(cls, "_curves", ()),
            required=field.default is MISSING and field.default_factory is MISSING,
            default=None if field.default is MISSING else field.default,
        )
    return dict(sorted(found.items(), key=lambda item: not item[1].required))


def _declaration_of(cls: type, field: dataclasses.Field) -> Declaration:
    """The field's own declaration, or the inherited one if a subclass only changes its default."""
    for base in cls.__mro__:
        inherited = getattr(base, "__dataclass_fields__", {}).get(field.name)
        if inherited is not None and "declaration" in inherited.metadata:
            timed = inherited.type in (Timed, "Timed")
            return dataclasses.replace(inherited.metadata["declaration"], timed=timed)
    return Declaration("", _rule_from_annotation(field.type))


def _rule_from_annotation(annotation: Any) -> Rule:
    """For a plain field: a `float` must be a finite number, and any other value is taken as it is."""
    # As text, since that is what `from __future__ import annotations` leaves.
    text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    if re.match(r"[\w.]*Callable", text):
        return Instance("function")
    types = set(re.findall(r"\w+", text)) - {"typing", "Optional", "None"}
    if types == {"float"}:
        return REAL
    return Instance(types.pop() if types in ({"bool"}, {"str"}) else "float")
