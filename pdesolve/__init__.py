"""Finite differences for the PDEs, jump equations and HJB equations of quantitative finance."""

from .errors import ConvergenceError, ModelWarning, ProblemError
from .solution import Solution
from .solver import solve
from .spec.controls import Ball, Interval, Maximize, Minimize
from .spec.parts import Dirichlet, Event, Jump, Linear, Neumann
from .spec.problem import Problem, System

__all__ = [
    "Ball", "ConvergenceError", "Dirichlet", "Event", "Interval", "Jump", "Linear", "Maximize", "Minimize",
    "ModelWarning", "Neumann", "Problem", "ProblemError", "Solution", "System", "solve",
]
