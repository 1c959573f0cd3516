"""Compiled kernels and the steppers built on them. They see arrays, and know no finance."""

from .catalogue import SCHEMES, Scheme

__all__ = ["SCHEMES", "Scheme"]
