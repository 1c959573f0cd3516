"""A parameter's one declaration gives its check, its help and its row in the manual.

After changing a declaration, rewrite the manual's page with ``python -m tests.problems.test_parameters``.
"""

import pickle
import pydoc
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import pdesolve as ps
from pdesolve.books.parameters import descriptions, parameters_of
from pdesolve.problems import MODELS, BlackScholes, Model
from pdesolve.problems.checks import POSITIVE, Choice
from pdesolve.problems.parameters import Timed, declarations, model, parameter

PAGE = Path(__file__).parents[2] / "docs" / "models" / "parameters.md"
INTRODUCTION = """\
# The models' parameters

Parameters are given by keyword. A number must be finite, and a value outside its range raises `ProblemError`.
`help(BlackScholes)` and `pdesolve models black-scholes` print the same lists, and `BlackScholes.example()` has
typical values. The equations are on the pages for the [standard models](standard.md),
[mean-variance hedging](mean-variance.md), [local risk minimisation](local-risk.md) and
[good-deal bounds](good-deal.md).
"""


def page():
    lines = [INTRODUCTION]
    for cls in MODELS.values():
        lines += [f"## {cls.__name__}\n", "| Parameter | Type | Default | Meaning |", "|---|---|---|---|"]
        for name, p in declarations(cls).items():
            default, meaning = "" if p.required else f"`{p.default!r}`", p.help.replace("|", r"\|")
            lines.append(f"| `{name}` | {p.type_name} | {default} | {meaning} |")
        lines.append(f"\nOutputs: {', '.join(f'`{name}`' for name in cls.outputs)}.\n")
    return "\n".join(lines)


@model
class Annuity(Model):
    """A stream of payments."""

    maturity: float = parameter("Years of payment.", POSITIVE, example=2)
    spot: Timed = parameter("Paid each year.", example=-1)
    timing: str = parameter("When it is paid.", Choice("early", "late"), default="late")


@dataclass(frozen=True, kw_only=True)
class Plain(Model):
    """A user's model, with plain fields."""

    maturity: float
    strike: "float | None" = None
    kind: str = "call"
    hedged: bool = False
    payoff: Callable[..., float] | None = None


def test_the_manual_lists_the_parameters_as_they_are_declared():
    assert PAGE.read_text(encoding="utf-8") == page()


@pytest.mark.parametrize("cls", MODELS.values())
def test_help_explains_every_parameter(cls):
    shown = " ".join(pydoc.render_doc(cls).replace("\n |", "").split())
    for field in fields(cls):
        description = declarations(cls)[field.name].description
        assert description and f"{field.name} : " in shown and description in shown


def test_one_declaration_gives_the_check_the_help_and_the_example():
    assert Annuity.example() == Annuity(maturity=2.0, spot=-1.0, timing="late")
    assert "maturity : float\n    Years of payment. Positive.\n" in Annuity.__doc__
    assert "spot : float or function of t\n" in Annuity.__doc__
    assert descriptions(Annuity)["timing"] == "When it is paid. 'early' or 'late'."
    assert parameters_of(Annuity)["timing"].words == ("early", "late")
    with pytest.raises(ps.ProblemError, match="maturity must be positive, not 0"):
        Annuity(maturity=0, spot=1)


def test_only_a_timed_parameter_may_be_a_function_and_is_checked_up_to_maturity():
    spot = lambda t: 1.0 if t < 1.5 else np.inf
    assert Annuity(maturity=1, spot=spot).spot is spot
    with pytest.raises(ps.ProblemError, match="spot must be finite, not inf at t=1.5"):
        Annuity(maturity=2, spot=spot)
    with pytest.raises(ps.ProblemError, match="maturity must be a number"):
        Annuity(maturity=spot, spot=1)


def test_plain_fields_are_read_from_their_annotations():
    assert Plain(maturity=1, kind="put", hedged=True, payoff=np.sqrt).payoff is np.sqrt
    kinds = [p.kind for p in parameters_of(Plain).values()]
    assert kinds == ["number", "number", "word", "flag", "function"]
    for name in "maturity", "strike":
        with pytest.raises(ps.ProblemError, match=f"{name} must be finite"):
            Plain(**{"maturity": 1, name: np.nan})
    with pytest.raises(NotImplementedError, match="no example of maturity"):
        Plain.example()


def test_a_subclass_with_plain_fields_keeps_its_parents_ranges_and_may_add_its_own():
    @dataclass(frozen=True, kw_only=True)
    class Mine(BlackScholes):
        volatility: float = 0.3
        units: float = 1.0
        _rules, _curves = {"units": POSITIVE}, ("units",)

    mine = Mine(spot=100, strike=100, maturity=1, rate=0.03, units=lambda t: 1 + t)
    expected = replace(BlackScholes.example(), volatility=0.3).exact().price
    assert pickle.loads(cloudpickle.dumps(mine)).solve().price == pytest.approx(expected, rel=1e-4)
    for name in "volatility", "units":
        with pytest.raises(ps.ProblemError, match=f"{name} must be .*positive"):
            replace(mine, **{name: -1})


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
