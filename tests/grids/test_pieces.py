"""The grid's kernels alone. Refinement hides their mistakes, which then cost only time."""

import numpy as np
import pytest

from pdesolve.grids import axis, features
from pdesolve.grids.coordinates import IDENTITY
from pdesolve.grids.features import JUMP, SMOOTH
from pdesolve.grids.smoothing import smoothed
from pdesolve.grids.time_grid import TimeGrid
from pdesolve.kernels.envelope import envelopes


@pytest.mark.parametrize("grading", [1, 2, 3])
def test_each_step_ends_its_length_after_it_starts(grading):
    ((times, lengths, growth, _),) = (
        TimeGrid.through(2.0, (), (), (), (), grading).exactly(6).runs(rannacher=True)
    )
    assert (times[0], times[-1]) == (2, 0)
    assert -np.diff(times) == pytest.approx(lengths)
    assert growth[1:] == pytest.approx(lengths[1:] / lengths[:-1])


def step_at(place):
    return lambda point: np.where(point[0] > place, 11.0, 10.0)


def test_a_jump_on_a_node_takes_the_mean_over_its_uneven_cell():
    values = smoothed(step_at(2), [np.array([0.0, 1, 2, 5, 8])], [np.array([2])], SMOOTH, [True])
    assert values - 10 == pytest.approx([0, 0, 0.75, 1, 1])


def test_a_jump_between_nodes_keeps_its_area():
    x = np.arange(13.0)
    values = smoothed(step_at(5.3), [x], [np.zeros(0, np.int64)], JUMP, [True])
    assert (values - 10).sum() - 0.5 == pytest.approx(12 - 5.3, abs=1e-3)


def test_an_envelope_is_the_drift_plus_so_many_deviations():
    line, out = np.linspace(-10, 10, 21), np.empty((1, 1, 2))
    rates = np.array([np.full(21, 0.5), np.full(21, 0.3)])
    envelopes(line, rates, np.ones(1), np.array([[0.0, 1, 3]]), 4.0, out)
    assert out[0, 0] == pytest.approx([1, 1 + 0.5 * 4 + 3 * 0.3 * 2])


def placed(centres, indices, marks, multiple):
    z = np.empty(int(indices[-1]) * multiple + 1)
    axis._place(np.array(indices), np.array(marks), np.array(centres), 0, multiple, z, 0.0, 1.0)
    return z


def test_cells_change_smoothly_across_an_anchor():
    cells = np.diff(placed([[0.0, 1, 1]], [0.0, 4, 8], [-1.0, 0, 1.5], 100))
    assert cells[1:] / cells[:-1] == pytest.approx(1, abs=0.01)


def test_nodes_are_evenly_spaced_in_the_stretched_coordinate():
    z = placed([[-1.0, 0.2, 1], [2, 0.5, 0.7]], [0.0, 10], [-4.0, 5], 2)
    stretched = np.arcsinh((z + 1) / 0.2) + 0.7 * np.arcsinh((z - 2) / 0.5)
    assert stretched == pytest.approx(np.linspace(-4, 5, 21), abs=1e-9)


def test_the_scan_suspects_a_kink_and_not_the_waves_around_it():
    x = np.linspace(0, 10, 201)[np.newaxis]
    peaks = features._peaks(x, np.sin(x) + 0.1 * np.abs(x - 3), 0.0)
    assert [x[0, node] for _, node, *_ in peaks] == pytest.approx([3])


def test_widening_gets_as_far_where_anchors_crowd_an_end():
    anchors = tuple(np.linspace(-9.9, 9.9, 199))
    crowded = axis.Stretching(IDENTITY, np.array([[0.0, 1.0, 1.0]]), (-10.0, 10.0), (True, True), anchors)
    level = crowded.spaced(0.5, 4).refined(4)
    nodes, wider = level.nodes(), level.widened([True, True]).nodes()
    assert np.all(wider[[0, -1]] / nodes[[0, -1]] > 1.5)
    assert np.all(np.diff(wider) > 0)
    np.testing.assert_array_equal(wider[4:-4], nodes)


def test_the_first_of_very_many_graded_steps_still_has_a_length():
    (steps,) = TimeGrid.through(2.0, (), (), (), (), 4).exactly(20_000).runs(rannacher=True)
    assert steps.lengths.min() > 0 and steps.lengths.sum() == pytest.approx(2.0)


def test_the_first_steps_resolve_an_initial_layer_at_a_logarithmic_cost():
    for shortest in (1e-2, 1e-6):
        grid = TimeGrid.through(2.0, (), (0.5,), (), (), 2, shortest).about(4).refined(4)
        times = np.concatenate([steps.times for steps in grid.runs(rannacher=False)])
        assert np.count_nonzero(times > 2 - shortest) > 12
        assert 0.5 in times and times[-1] == 0 and np.all(np.diff(times) <= 0)
        assert grid.size < 16 * np.log(2 / shortest)
