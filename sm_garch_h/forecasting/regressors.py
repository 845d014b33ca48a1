"""The regressors of the periods that are forecast."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..engine.filter.presample import NO_REGRESSORS
from ..estimation.problem import Problem


class Future(NamedTuple):
    """The regressors at each step ahead, a row for each. The mean's are without AR terms."""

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
        return self if steps == self.steps else self.take(slice(steps))

    def padded(self, steps: int) -> "Future":
        """The last values stand in for those of later steps, whose results must be dropped."""
        if steps == self.steps:
            return self
        return self.take(np.minimum(np.arange(steps), self.steps - 1))


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    whole = Future(problem.design[: problem.ar.start], problem.x, problem.multiplier)
    return whole.take(slice(start, stop))
