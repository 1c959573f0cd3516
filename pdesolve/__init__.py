"""Finite differences for the PDEs, jump equations and HJB equations of quantitative finance."""

from .errors import ConvergenceError, ModelWarning, ProblemError

__all__ = ["ConvergenceError", "ModelWarning", "ProblemError"]
