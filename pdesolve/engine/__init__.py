"""From a spec to a solution: lay out a grid, tabulate, march, and control the error."""
