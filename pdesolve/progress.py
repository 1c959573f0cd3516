"""Progress that appears only where a person is watching, and only for long work."""

import sys
import threading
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


def status_line() -> Any:
    """A tqdm line of text, for one solve. The workers of a sweep or a book leave the screen to its bar."""
    import multiprocessing

    from tqdm import tqdm

    alone = threading.current_thread() is threading.main_thread() and not multiprocessing.parent_process()
    return tqdm(bar_format="{desc}", disable=not (alone and _watched()), leave=False, miniters=0)
