"""Time stepping: the schemes, their steppers, and one solve on one discretization."""

from .catalogue import SCHEMES, Scheme

__all__ = ["SCHEMES", "Scheme"]
