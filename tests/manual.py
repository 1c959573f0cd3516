"""Find and run the Python examples of a manual."""

import re
from contextlib import ExitStack, chdir
from pathlib import Path

import matplotlib

ROOT = Path(__file__).resolve().parent.parent
SCHEDULER = "tcp://127.0.0.1:8786"


def pages(root):
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def _cluster():
    """A cluster on a free loopback port, in place of the one that the manual starts from a shell."""
    from distributed import LocalCluster

    return LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def run_examples(page, folder):
    """Run a page's examples as one script, with `folder` as the working directory."""
    matplotlib.use("Agg")
    namespace = {"__name__": "__main__"}
    with chdir(folder), ExitStack() as stack:
        for block in blocks(page):
            if SCHEDULER in block:
                block = block.replace(SCHEDULER, stack.enter_context(_cluster()).scheduler_address)
            exec(compile(block, str(page), "exec"), namespace)
