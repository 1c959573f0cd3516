"""The published benchmark values, reached with no grid given.

Each case of tests/reference/published.json is stated in benchmarks/statements.py and solved at all its
points at once, at the default tolerance of 1e-4 (1e-3 for the ten-year, three-factor case). The table
gives the middle point's value, and the largest relative error over all points. A case holds if
that is within the tolerance, or within the accuracy of the reference (`trust`) where that is coarser.
The time covers stating and solving; cases that take under a second are timed again, warm.
"""

import json
from typing import Any

import numpy as np

import pdesolve as ps
from benchmarks import statements
from benchmarks.measure import ROOT, duration, print_table, timed

CASES: dict[str, dict[str, Any]] = json.loads((ROOT / "tests/reference/published.json").read_text())
GREEKS = {"delta": ("s",), "gamma": ("s", "s")}


def state(name: str) -> ps.Problem:
    """Build a case's problem afresh."""
    case = CASES[name]
    return getattr(statements, case["statement"])(**case["parameters"])


def allowed_error(name: str) -> float:
    """The relative error within which a case holds."""
    return max(CASES[name].get("rtol", 1e-4), CASES[name]["trust"])


def compute(name: str) -> dict[str, Any]:
    """A case's price at its points, with its Greeks and optimal controls where those are known."""
    case = CASES[name]
    greeks = {greek: axes for greek, axes in GREEKS.items() if greek in case["values"]}
    solution = ps.solve(state(name), at=case["at"], rtol=case.get("rtol"), derivatives=list(greeks.values()))
    return {
        "price": solution.value,
        **{greek: solution.derivative(*axes) for greek, axes in greeks.items()},
        **{control: policy for control, policy in solution.policy.items() if control in case["values"]},
    }


def main() -> None:
    """Print the value, the error and the time of every case."""
    rows = []
    for name, case in CASES.items():
        try:
            outputs, seconds = timed(lambda name=name: compute(name))
        except ps.ConvergenceError as error:
            rows.append([name, "", "", "", "", "", "", f"refused: {error}"])
            continue
        if seconds < 1:
            outputs, seconds = timed(lambda name=name: compute(name))
        for output, values in outputs.items():
            values, reference = np.ravel(values), np.ravel(case["values"][output])
            worst, middle = np.abs(values / reference - 1).max(), len(values) // 2
            numbers = [f"{values[middle]:.7g}", f"{reference[middle]:.7g}", f"{worst:.1e}"]
            time = duration(seconds) if output == "price" else ""
            holds = "yes" if worst <= allowed_error(name) else "NO"
            rows.append([name, output, *numbers, f"{allowed_error(name):.0e}", time, holds])
    print_table(["Case", "Output", "Value", "Reference", "Error", "Allowed", "Time", "Holds"], rows)
