"""A progress bar that appears only where a person is watching, and only for long work."""

import sys
import warnings
from typing import Any

_DELAY = 0.5  # seconds before the bar appears


def _watched() -> bool:
    """Whether standard error is a terminal, or this is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def progress_bar(total: int, unit: str, show: bool | None = None) -> Any:
    """A tqdm bar, to use as a context manager. By default it shows in a terminal or a notebook."""
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm draws a text bar in a notebook, which needs no apology.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    show = _watched() if show is None else show
    return tqdm(total=total, unit=f" {unit}", disable=not show, delay=_DELAY, leave=False)
