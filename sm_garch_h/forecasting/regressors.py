"""The regressors of the periods that are forecast."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ..engine.filter.presample import NO_REGRESSORS
from ..estimation.problem import Problem


class Future(NamedTuple):
    """The regressors ahead, with a row for each regressor and a column for each step."""

    #: Those of the mean without its AR terms, those of the variance, and those of the multiplier.
    design: Array
    x: Array
    multiplier: Array = NO_REGRESSORS

    @property
    def steps(self) -> int:
        return self.x.shape[1]

    def take(self, steps: slice | Array) -> "Future":
        return Future(*(values[:, steps] for values in self))

    def followed_by(self, later: "Future") -> "Future":
        return Future(*map(np.hstack, zip(self, later, strict=True)))

    def first(self, steps: int) -> "Future":
        return self.take(slice(steps))

    def padded(self, steps: int) -> "Future":
        """The last values stand in for those of later steps, whose results must be dropped."""
        return self.take(np.arange(steps).clip(max=self.steps - 1)) if steps > self.steps else self


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    whole = Future(problem.design[: problem.ar.start], problem.x, problem.multiplier)
    return whole.take(slice(start, stop))


def by_origin(values: Array, count: int) -> Array:
    """One value for each period, as a view with a row of steps for each of `count` origins."""
    return values[None] if count == 1 else sliding_window_view(values, len(values) - count + 1)
