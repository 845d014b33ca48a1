"""What every filter has. A filter runs a model on one sample, and differentiates the criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .presample import NO_REGRESSORS, Presample


class Series(NamedTuple):
    y: Array
    #: The regressors of the mean and of the variance, a row for each.
    design: Array
    x: Array
    #: Where the user's series is exactly 0, if y is only its errors.
    stale: Array | None = None
    #: The log of a measure of each row's variance. It is NaN where that is missing.
    log_measure: Array | None = None
    #: The regressors of the multiplier, a row for each.
    multiplier: Array = NO_REGRESSORS


class Slopes(NamedTuple):
    """Derivatives on each row, by each parameter that moves them."""

    #: The paper's a_k = w'_k / w_k.
    log_w: Array
    mean: Array
    #: Those of the measure's log density, if there is one.
    density: Array


class Filter(ABC):
    """Its arrays and methods describe the last call of `value`, so threads must not share it.

    The parameters are the mean's, θ, and the multiplier's. `value`, `write_terms` and
    `differentiate` are the kernel's, and `kernel/filters.py` documents them.
    """

    value: Callable[..., tuple[float, float]]
    differentiate: Callable[..., None]
    write_terms: Callable[..., Any]
    #: The first row at which w had to be held within its limits. `hold` finds it.
    broke_at: int | None = None

    def __init__(self, presample: Presample, series: Series, size: int, moving: int) -> None:
        self.presample, self.series, self.size = presample, series, size
        #: This many first parameters move the mean.
        self.moving = moving
        self._path = np.empty((4 + (series.log_measure is not None), len(series.y)))
        self.e, self.w, self.z, self.inverse_sd = self._path[:4]
        #: The log density of each row's measure, if there is one.
        self.density = None if series.log_measure is None else self._path[4]

    def _use(self, filter: Any) -> None:
        """Take the kernel's methods as they are, which spares each pass a call in Python."""
        self.value, self.differentiate = filter.value, filter.differentiate
        self.write_terms, self._kernel = filter.write_terms, filter

    def new_slopes(self) -> tuple[Array, Slopes]:
        """An empty table in which `differentiate` can write the slopes, and views of its parts."""
        size, stop = self.size, self.size + self.moving
        table = np.empty((stop if self.density is None else stop + size, len(self.e)))
        return table, Slopes(table[:size], table[size:stop], table[stop:])

    def slopes(self) -> Slopes:
        table, slopes = self.new_slopes()
        self.differentiate(None, False, None, table)
        return slopes

    def hold(self) -> None:
        """Where the filter has broken down, run it again with w held within its limits."""
        return

    def forgets(self) -> bool:
        """Whether a change of the first states has faded by the last row (Wintenberger, 2013)."""
        return True

    def settled_presample(self) -> Presample:
        """The presample in use, as values that further rows do not change."""
        if self.presample.square is not None:
            return self.presample
        square = float(self.e @ self.e) / len(self.e)
        return self.presample._replace(square=square, errors=self.e.copy())

    @abstractmethod
    def states(self, rows: Array, steps: int) -> Array:
        """For each of `rows`, what those before it add to each state, there and at later steps.

        The axes are the row, the state and the step. Steps after `steps` may be left out.
        """
