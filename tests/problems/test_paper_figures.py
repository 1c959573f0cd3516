import runpy
from pathlib import Path

from matplotlib.image import imread

ROOT = Path(__file__).parents[2]


def test_the_script_draws_the_figures_that_the_manual_shows(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "paper_figures.py"))["main"]([str(tmp_path), "--points", "2"])
    shown = {path.name for path in (ROOT / "docs" / "figures").glob("paper-*.png")}
    assert {path.name for path in tmp_path.iterdir()} == shown
    assert all(imread(path).std() > 0.05 for path in tmp_path.iterdir())
