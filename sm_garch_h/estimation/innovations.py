"""The distribution of the innovations, as the residuals estimate it."""

from functools import cached_property

import numpy as np

from .._typing import Array


class Innovations:
    """The residuals on h's scale, as the distribution of the innovations to come."""

    def __init__(self, sample: Array) -> None:
        self.sample = sample

    @cached_property
    def mean_square(self) -> float:
        """E ε², which turns w into a variance."""
        return float(self.sample @ self.sample) / len(self.sample)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """E ε² and E ε² 1{ε < 0}."""
        negative = np.minimum(self.sample, 0.0)
        return self.mean_square, float(negative @ negative) / len(self.sample)
