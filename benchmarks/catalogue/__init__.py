"""Every model of the catalogue, over the whole range of its parameters."""
