"""The scan for kinks and jumps."""

import numpy as np

from pdesolve.grids.features import find_features


def test_a_feature_that_splits_at_every_closer_look_is_not_followed_down():
    """Rounding can look so. Each step of this devil's staircase is four steps, 37 times narrower."""
    samples = []

    def staircase(x, _lines):
        samples.append(x.size)
        z, height = 200 * (x - 0.5), 0.0
        for level in range(8):
            step = np.clip(np.floor(4 * z), 0, 3)
            z, height = np.clip(37 * (z - step / 4), 0, 1), height + step / 4 ** (level + 1)
        return height

    found = find_features(staircase, np.linspace(0, 1, 1025), 1, (), 8)
    assert found.aligned and sum(samples) < 1e5
