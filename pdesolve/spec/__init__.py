"""What the user states: problems, their parts, and the coefficients in them."""
