"""Theta schemes and BDF2 as one kind of step.

Each solves rate·(m − u − memory·(u − previous)) = H(m) for m, and then sets u ← u + extension·(m − u). For
Crank–Nicolson, m is the midpoint and the extension is 2. A rate of 0 is the stationary equation.
"""

from __future__ import annotations

from .._jit import kernel
from .._types import Array

# The columns of a step's rule. Its iteration starts from u + LEAD·(u − previous), and stops when m moves by less
# than SLACK times the tolerance. LENGTH turns a gain in the Hamiltonian into a change of u.
RATE, MEMORY, EXTENSION, LENGTH, LEAD, SLACK = range(6)


@kernel
def fill_rules(
    lengths: Array, growth: Array, damped: Array, theta: float, two_step: bool, rules: Array
) -> None:
    """One rule for each step. BDF2's weights are those for variable steps."""
    for step in range(lengths.size):
        extension = 1.0 if damped[step] else 1.0 / theta
        ratio = growth[step] if two_step and not damped[step] else 0.0
        rules[step, RATE] = extension / lengths[step] * (1 + 2 * ratio) / (1 + ratio)
        rules[step, MEMORY], rules[step, EXTENSION] = ratio * ratio / (1 + 2 * ratio), extension
        rules[step, LENGTH], rules[step, LEAD], rules[step, SLACK] = (
            lengths[step],
            growth[step] / extension,
            1.0,
        )
