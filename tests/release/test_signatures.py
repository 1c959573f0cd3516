"""Every name and call of 0.1.0 is still accepted. `public_api.txt` here is its list, and is never edited."""

import ast
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.test_api import describe

RELEASED = Path(__file__).with_name("public_api.txt")


class Parameter(NamedTuple):
    name: str
    kind: str
    default: str | None


def _parameters(signature):
    # A default that has no literal, such as <factory>, is compared as text.
    source = re.sub(r"<[^<>]*>", lambda found: repr(found.group()), signature)
    arguments = ast.parse(f"def f{source}: pass").body[0].args
    positional = [(a, "positional only") for a in arguments.posonlyargs]
    positional += [(a, "positional") for a in arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    listed = [
        *((a, kind, default) for (a, kind), default in zip(positional, defaults)),
        (arguments.vararg, "*", None),
        *((a, "keyword", default) for a, default in zip(arguments.kwonlyargs, arguments.kw_defaults)),
        (arguments.kwarg, "**", None),
    ]
    return [Parameter(a.arg, kind, default and ast.unparse(default)) for a, kind, default in listed if a]


def accepts(today, released):
    """Whether what follows a name today, a signature or a value, differs only by optional arguments."""
    if not (released.startswith("(") and today.startswith("(")):
        return today == released or (not released and today.startswith("("))
    old, new = _parameters(released), _parameters(today)
    added = [p for p in new if p not in old]
    by_position = sum(p.kind.startswith("positional") or p.kind == "*" for p in old)
    return (
        [p for p in new if p in old] == old
        and new[:by_position] == old[:by_position]
        and all(p.default is not None or p.kind in ("*", "**") for p in added)
    )


def _by_name(lines):
    return dict(re.fullmatch(r"(.*?)(\(.*| = .*|)", line).groups() for line in lines)


def test_every_released_name_and_signature_is_accepted():
    released, today = _by_name(RELEASED.read_text(encoding="utf-8").splitlines()), _by_name(describe())
    assert [name for name in released if name not in today] == []
    assert {name: (was, today[name]) for name, was in released.items() if not accepts(today[name], was)} == {}


@pytest.mark.parametrize(
    ("today", "accepted"),
    [
        ("(a, b=1, *, c=<factory>, **rest)", True),
        ("(a, b=1, new=0, *, other=None, c=<factory>, **rest)", True),
        ("(a, new=0, b=1, *, c=<factory>, **rest)", False),
        ("(a, b=1, *, new, c=<factory>, **rest)", False),
        ("(a, b=2, *, c=<factory>, **rest)", False),
        ("(a, *, b=1, c=<factory>, **rest)", False),
        ("(a, /, b=1, *, c=<factory>, **rest)", False),
        ("(x, b=1, *, c=<factory>, **rest)", False),
        ("(a, b=1, *, c=<factory>)", False),
        ("", False),
    ],
)
def test_only_optional_arguments_may_be_added(today, accepted):
    assert accepts(today, "(a, b=1, *, c=<factory>, **rest)") == accepted
