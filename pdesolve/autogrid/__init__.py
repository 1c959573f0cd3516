"""Every heuristic for a first discretization, as pure functions of the problem. `constants` holds their numbers."""
