"""Nodes, truncation, smoothing, interpolation and difference weights."""
