"""Every paper model against values that two independent methods agree on."""

import json
import warnings
from pathlib import Path

import pytest

import pdesolve as ps
from pdesolve import problems

CASES = json.loads((Path(__file__).parents[1] / "reference" / "models.json").read_text())["cases"]
each_case = pytest.mark.parametrize("case", CASES, ids=[f"{k}-{c['model']}" for k, c in enumerate(CASES)])


@pytest.fixture(autouse=True)
def _allow_the_unproved_bond():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This price is not proved", ps.ModelWarning)
        yield


def build(case):
    return getattr(problems, case["model"])(**case["parameters"])


@each_case
def test_the_pde_meets_its_tolerance(case):
    result = build(case).solve(rtol=1e-4)
    assert list(result.values) == list(case["values"]) == list(build(case).outputs)
    for name, value in case["values"].items():
        rtol = 1e-3 if name == "hedge" else 1e-4
        assert result.values[name] == pytest.approx(value, rel=rtol + case["agreement"]), name
        assert result.errors[name] <= 1.1 * rtol * abs(value), name


@each_case
def test_the_closed_form_matches_without_the_engine(case, monkeypatch):
    monkeypatch.delattr(ps, "solve")
    if case["parameters"].get("stock_traded") is False:
        with pytest.raises(problems.NoClosedFormError, match="not traded"):
            build(case).exact()
    else:
        assert build(case).exact().values == pytest.approx(case["values"], rel=1e-8 + 3 * case["agreement"])


@pytest.mark.parametrize("name", sorted({case["model"] for case in CASES} | {"MertonBond"}))
def test_the_equation_converges_to_its_oracle_at_second_order(name):
    model = getattr(problems, name).example()
    study = ps.convergence(model.problem(), at=model.at(), exact=model.oracle())
    assert study.order == pytest.approx(2, abs=0.3)
