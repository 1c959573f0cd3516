"""Every paper model against values that two independent methods agree on."""

import json
import sys
import warnings
from contextlib import contextmanager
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


@contextmanager
def modules_run():
    """The modules of the package whose functions are called in the block, however they were imported."""
    seen, earlier = set(), sys.getprofile()

    def note(frame, event, _):
        if event == "call" and frame.f_globals.get("__name__", "").startswith("pdesolve."):
            seen.add(frame.f_globals["__name__"].removeprefix("pdesolve."))

    sys.setprofile(note)
    try:
        yield seen
    finally:
        sys.setprofile(earlier)


@each_case
def test_the_pde_meets_its_tolerance(case):
    result = build(case).solve(rtol=1e-4)
    assert list(result.values) == list(case["values"]) == list(build(case).outputs)
    for name, value in case["values"].items():
        rtol = 1e-3 if name == "hedge" else 1e-4
        assert result.values[name] == pytest.approx(value, rel=rtol + case["agreement"]), name
        assert result.errors[name] <= 1.1 * rtol * abs(value), name


@each_case
def test_the_closed_form_matches_without_the_engine(case):
    with modules_run() as seen:
        if case["parameters"].get("stock_traded") is False:
            with pytest.raises(problems.NoClosedFormError, match="not traded"):
                build(case).exact()
        else:
            assert build(case).exact().values == pytest.approx(
                case["values"], rel=1e-8 + 3 * case["agreement"]
            )
    assert {name.split(".")[0] for name in seen} == {"problems"}


@pytest.mark.parametrize("name", problems.MODELS)
def test_solving_runs_the_engine_and_no_closed_form(name):
    model = problems.MODELS[name].example()
    with modules_run() as seen:
        model.solve(nodes=dict.fromkeys(model.at(), 30), steps=10)
    assert "solver" in seen
    assert not [module for module in seen if "closed_forms" in module]


@pytest.mark.parametrize("name", sorted({case["model"] for case in CASES} | {"MertonBond"}))
def test_the_equation_converges_to_its_oracle_at_second_order(name):
    model = getattr(problems, name).example()
    study = ps.convergence(model.problem(), at=model.at(), exact=model.oracle())
    assert study.order == pytest.approx(2, abs=0.3)
