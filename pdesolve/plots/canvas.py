"""Axes to draw on."""

from typing import Any


def axes_or_new(ax: Any, projection: str | None = None) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is not None:
        return ax
    # Importing pyplot chooses a backend, which callers with their own figure do not need.
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot(projection=projection)
