"""The examples of the manual of 0.1.0 still run. The copy in `manual/` is never edited."""

from pathlib import Path

import pytest

from tests.manual import ROOT, blocks, pages, run_examples

RELEASED = Path(__file__).with_name("manual")


def _case(page):
    """A page whose examples begin today's page has been run by the tests of today's manual."""
    released, today = blocks(page), ROOT / page.relative_to(RELEASED)
    repeated = today.exists() and blocks(today)[: len(released)] == released
    return pytest.param(page, id=page.stem, marks=[pytest.mark.slow] if repeated else [])


@pytest.mark.parametrize("page", [_case(page) for page in pages(RELEASED) if blocks(page)])
def test_released_examples_run(page, tmp_path):
    run_examples(page, tmp_path)
