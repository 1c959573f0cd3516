"""Closed forms and quadratures. They take plain numbers and functions, and never use the engine."""
