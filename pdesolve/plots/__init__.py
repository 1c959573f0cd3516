"""The drawing behind the `.plot()` of solutions, studies and sweeps. Imported on first use."""

from .solution import plot_solution
from .studies import plot_study, plot_sweep

__all__ = ["plot_solution", "plot_study", "plot_sweep"]
