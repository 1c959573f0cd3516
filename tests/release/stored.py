"""What users store: a priced book, and the datasets of a solution, a system and a sweep.

The files in `format_1/` were written by running this file with pdesolve 0.1.0, and are never edited.
For a new format, run ``python tests/release/stored.py FOLDER`` on a folder that holds a `book.csv`.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import pdesolve as ps
from pdesolve.cli import main
from pdesolve.problems import BlackScholes

RTOL = 1e-5
_ENDS = (ps.Dirichlet(0), ps.Dirichlet(0))
_WAVE = ps.Problem(
    domain={"x": (0, np.pi)},
    horizon=1.0,
    terminal=lambda x: np.sin(x),
    volatility={"x": 1.0},
    boundary={"x": _ENDS},
)
_STEERED = replace(
    _WAVE,
    drift={"x": lambda push: push},
    control=ps.Maximize(push=[-0.2, 0.2]),
    floor=lambda x: 0.9 - (x - 1.6) ** 2,
)
# The grid is given, since the nodes that the solver would choose are no part of the format.
_GRID = {"grid": {"x": np.linspace(0, np.pi, 161)}, "steps": 200}
_SAMPLED = [20, 55, 85, 140]

DATASETS = {
    "solution": lambda: ps.solve(_STEERED, times=[0.5, 1.0], **_GRID),
    "system": lambda: ps.solve(
        ps.System(a=_STEERED, b=replace(_WAVE, terminal=0.0, source=lambda a: a)), **_GRID
    ),
    "sweep": lambda: ps.sweep(
        lambda rate: replace(_WAVE, discount=rate), {"rate": [0.0, 0.5]}, at={"x": [1.0, 2.0]}, rtol=RTOL
    ),
    "model_sweep": lambda: ps.sweep(
        BlackScholes(spot=100, strike=100, maturity=1, rate=0.03, volatility=0.2),
        {"strike": [90, 110], "kind": ["call", "put"]},
        rtol=RTOL,
    ),
}


def record(name):
    """The layout of a dataset, and its numbers at a few nodes."""
    data = DATASETS[name]().to_xarray()
    sample = data.isel(x=_SAMPLED) if data.sizes.get("x") == _GRID["grid"]["x"].size else data
    layout = lambda arrays: [[key, x.dims, x.shape, x.dtype.kind] for key, x in arrays.items()]
    found = {
        "coordinates": layout(data.coords),
        "variables": layout(data.data_vars),
        "attributes": {key: type(value).__name__ for key, value in data.attrs.items()},
        "values": {key: x.values.tolist() for key, x in sample.variables.items()},
    }
    return json.loads(json.dumps(found))


def price_book(book, output):
    """Run the command `book`, and return its exit status."""
    arguments = ["book", "black-scholes", str(book), "rate=3%", "--rtol", str(RTOL), "-o", str(output)]
    return main(arguments, standalone_mode=False)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for suffix in ("csv", "json"):
        price_book(folder / "book.csv", folder / f"prices.{suffix}")
    for name in DATASETS:
        lines = [f" {json.dumps(key)}: {json.dumps(part)}" for key, part in record(name).items()]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
