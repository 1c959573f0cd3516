"""The random numbers of one problem, with a record of each and of the parts that were chosen."""

import math
from typing import Any

import numpy as np


class Dice:
    """Named draws. Those that every law needs are made at once: the horizon and the number of points."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.record: list[str] = []
        self.parts: list[str] = []
        self.horizon = self.scale("horizon", *((1 / 365, 0.25) if self.chance(0.25) else (0.25, 30)))
        self.points = 1 if self.chance(0.65) else self.count("points", 2, 5)

    def _keep(self, name: str, value: Any) -> Any:
        self.record.append(f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}")
        return value

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, name: str, low: float, high: float) -> float:
        return self._keep(name, float(self.rng.uniform(low, high)))

    def scale(self, name: str, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return self._keep(name, math.exp(self.rng.uniform(math.log(low), math.log(high))))

    def count(self, name: str, low: int, high: int) -> int:
        """A whole number, uniform in the logarithm."""
        return self._keep(name, int(math.exp(self.rng.uniform(math.log(low), math.log(high + 1)))))

    def pick(self, name: str, *options: Any) -> Any:
        return self._keep(name, options[self.rng.integers(len(options))])

    def several(self, name: str, low: float, high: float, count: int) -> np.ndarray:
        """Uniform numbers. The record of a long table shows its first entries."""
        values = self.rng.uniform(low, high, count)
        shown = " ".join(f"{value:.6g}" for value in values[:12])
        self._keep(name, f"[{shown}{f' ... {count} in all' if count > 12 else ''}]")
        return values

    def part(self, group: str, *options: str) -> str:
        """Pick one of the options, and label the problem with it."""
        choice = options[self.rng.integers(len(options))]
        self.parts.append(f"{group}: {choice}")
        return choice

    def has(self, label: str) -> bool:
        return label in self.parts
