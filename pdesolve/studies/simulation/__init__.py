"""Monte Carlo simulation of the Feynman–Kac formula: a check that shares no numerics with `solve`."""
