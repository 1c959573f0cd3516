"""The examples in the manual run, and its links lead somewhere."""

import re

import pytest

from tests.manual import ROOT, blocks, pages, run_examples

PAGES = pages(ROOT)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


def test_the_readme_example_gives_the_published_price():
    namespace = {}
    exec(blocks(PAGES[0])[0], namespace)
    published = [2.302535842814927, 7.379832496149447, 14.974005277144057]  # BENCHOP
    assert namespace["solution"].value == pytest.approx(published, rel=1e-5)


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^python3 .*pytest$", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE).group()
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
