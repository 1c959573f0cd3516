"""Today's output has the columns, keys and layout of stored format 1, and its numbers within tolerance."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.release.stored import DATASETS, RTOL, price_book, record

STORED = Path(__file__).with_name("format_1")
OUTPUTS = ("price", "delta", "gamma")
# Each of the two results may miss by the tolerance, which is ten times wider for a derivative.
TOLERANCES = {"price": 2 * RTOL, "value": 2 * RTOL, "delta": 20 * RTOL, "gamma": 20 * RTOL}
# The discretization error of the given grid, on values of order one.
ON_THE_GRID = 1e-3


def _rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return json.load(file) if path.suffix == ".json" else list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["prices.csv", "prices.json"])
def test_a_book_is_priced_as_it_was(name, tmp_path):
    assert price_book(STORED / "book.csv", tmp_path / name) == 1  # the last row has no strike
    today, stored = _rows(tmp_path / name), _rows(STORED / name)
    assert [list(row) for row in today] == [list(row) for row in stored]
    for new, old in zip(today, stored):
        assert {key: type(x) for key, x in new.items()} == {key: type(x) for key, x in old.items()}
        assert bool(new.pop("problem")) == bool(problem := old.pop("problem"))
        for output in () if problem else OUTPUTS:
            value = float(old.pop(output))
            assert float(new.pop(output)) == pytest.approx(value, rel=TOLERANCES[output])
            assert 0 <= float(new.pop(f"{output}_error")) <= TOLERANCES[output] * abs(value)
            del old[f"{output}_error"]
        assert new == old


@pytest.mark.parametrize("name", DATASETS)
def test_a_dataset_is_laid_out_as_it_was(name):
    pytest.importorskip("xarray")
    today, stored = record(name), json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))
    new, old = today.pop("values"), stored.pop("values")
    assert today == stored
    for key, *_ in stored["coordinates"]:
        assert new[key] == old[key]
    for key, *_ in stored["variables"]:
        found, output = np.array(new[key], dtype=float), key.removesuffix("_error")
        if key != output:
            assert np.all((found >= 0) & (found <= TOLERANCES[output] * np.abs(old[output])))
        else:
            allowed = {"rel": TOLERANCES[key]} if name.endswith("sweep") else {"abs": ON_THE_GRID}
            assert found == pytest.approx(np.array(old[key], dtype=float), nan_ok=True, **allowed)
