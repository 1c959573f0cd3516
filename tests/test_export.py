import sys

import numpy as np
import pytest

import pdesolve as ps
from tests.plots.solutions import american_put, solved_waves, steered_hill, steered_wave, waves

xarray = pytest.importorskip("xarray")


def test_values_are_labelled_by_time_and_axis():
    data = solved_waves("xy", times=(0.5,)).to_xarray()
    assert data.value.dims == ("t", "x", "y")
    assert abs(data.value - np.exp(data.t - 1) * np.sin(data.x) * np.sin(data.y)).max() < 3e-3


def test_the_exercise_region_is_where_the_value_is_the_payoff():
    data = american_put().to_xarray()
    assert data.exercised.sel(s=70, method="nearest") and not data.exercised.sel(s=100, method="nearest")
    assert abs(data.value - np.maximum(100 - data.s, 0)).where(data.exercised).max() < 1e-6


def test_a_ball_has_a_dimension_for_its_components():
    phi = steered_hill().to_xarray().policy_phi
    assert phi.dims == ("phi_component", "x", "y")
    assert phi.sel(x=0.7, y=np.pi / 2, method="nearest").values == pytest.approx([1, 0], abs=0.1)


def test_the_policy_is_missing_at_the_horizon_alone():
    push = steered_wave(times=(0.5, 1.0)).to_xarray().policy_push
    assert push.isnull().any("x").values.tolist() == [False, False, True]


def test_a_system_has_a_variable_for_each_unknown():
    system = ps.System(a=waves(), b=waves(terminal=0.0, source=lambda a: 2 * a))
    data = ps.solve(system, at={"x": 1.0}, nodes={"x": 41}, steps=20).to_xarray()
    assert abs(data.b - 2 * data.a).max() < 5e-3 < data.a.max()


def test_a_dataset_survives_netcdf(tmp_path):
    data = american_put(times=(0.5, 1.0)).to_xarray()
    data.to_netcdf(tmp_path / "put.nc")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "put.nc"), data)


@pytest.mark.parametrize(
    ("at", "dimensions"),
    [
        ({"x": 1.0, "y": 2.0}, ()),
        ({"x": [1.0, 2.0], "y": 2.0}, ("x",)),
        ({"x": [1.0, 2.0], "y": [0.5, 1.0]}, ("point",)),
        ({"x": [[1.0], [2.0]], "y": [0.5, 1.0, 1.5]}, ("x", "y")),
    ],
)
def test_a_sweep_is_labelled_by_its_parameters_and_points(at, dimensions):
    data = ps.sweep(lambda horizon: waves("xy", horizon), {"horizon": [0.5, 1]}, at=at, rtol=1e-3).to_xarray()
    assert data.value.dims == data.value_error.dims == ("horizon", *dimensions)
    assert abs(data.value - np.exp(-data.horizon) * np.sin(data.x) * np.sin(data.y)).max() < 1e-3


def test_an_error_estimate_gives_way_to_an_output_of_its_name():
    build = lambda k: ps.System(hedge=waves(), hedge_error=waves(terminal=lambda x: k * np.sin(x)))
    swept = ps.sweep(build, {"k": [2, 3]}, at={"x": 1.0}, rtol=1e-3)
    data = swept.to_xarray()
    assert list(data) == ["hedge", "hedge_error_", "hedge_error", "hedge_error_error"]
    assert np.array_equal(data.hedge_error, swept.hedge_error)
    assert np.array_equal(data.hedge_error_, swept.errors["hedge"])


def test_a_dimension_gives_way_to_a_parameter_or_an_output_of_its_name():
    data = ps.sweep(lambda a_0: {"a": [1, 2, 3], "b": [4, 5], "b_0": 6}, {"a_0": [7, 8]}).to_xarray()
    assert (data.a.dims, data.b.dims, data.b_0.dims) == (("a_0", "a_0_"), ("a_0", "b_0_"), ("a_0",))


@pytest.mark.parametrize("step", [1, -1])
def test_an_exercise_region_gives_way_to_an_unknown_of_its_name(step):
    problems = [("a", waves(floor=0.5)), ("a_exercised", waves())][::step]
    solved = ps.solve(ps.System(**dict(problems)), nodes={"x": 21}, steps=10)
    data = solved.to_xarray()
    assert np.array_equal(data.a_exercised, solved["a_exercised"].on_grid().value)
    assert np.array_equal(data.a_exercised_, solved["a"].on_grid().exercised)


def test_names_beyond_latin_1_survive_netcdf(tmp_path):
    pytest.importorskip("netCDF4")  # which the extra "xarray" installs
    data = ps.sweep(lambda σ, 市場: {"Δ": 2 * σ}, {"σ": [0.1, 0.2], "市場": ["東京", "Zürich"]}).to_xarray()
    data.to_netcdf(tmp_path / "greeks.nc")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "greeks.nc"), data)


def test_without_xarray_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        solved_waves().to_xarray()
