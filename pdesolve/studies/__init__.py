"""Studies that solve a problem many times."""
