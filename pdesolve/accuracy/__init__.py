"""Reaching a tolerance: Richardson extrapolation, the other sources of error, the refinement loop and its cost."""
