"""Seeded problems composed from parts, with answers that owe nothing to the solver.

A law gives an equation and its answer, by a closed form, by an integral transform or by construction.
Transformations of the state, of time and of the unknown apply to any law, and carry the answer along.
A draw is repeated only for reasons that do not depend on the solver: if its answer is infinite or under a
thousandth of its natural size, or if its oracle is not good to a twentieth of the tolerance.

To run the study: python -m benchmarks.generated --help
"""

from benchmarks.generated.cases import Case, draw

__all__ = ["Case", "draw"]
