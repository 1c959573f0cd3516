"""Nodes and time steps, and what is done between nodes: differences, interpolation and smoothing."""
