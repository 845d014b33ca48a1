"""The distribution of the innovations, as the residuals estimate it."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from .._typing import Array
from ..criteria.distributions import Empirical
from ..criteria.efficiency import solve_scale
from ..criteria.families import Gaussian
from .criterion import Criterion

_NONE = np.empty(0, np.intp)


class Innovations:
    """The residuals on h's scale, as the distribution of the innovations to come.

    Quantiles use the whole `sample`. Moments leave out the `outliers`, which are positions in it.
    """

    def __init__(self, sample: Array, outliers: Array = _NONE) -> None:
        self.sample, self.outliers = sample, outliers
        #: The sample without its outliers.
        self.ordinary = np.delete(sample, outliers) if len(outliers) else sample

    @cached_property
    def mean_square(self) -> float:
        """E ε², which turns w into a variance."""
        return float(self.ordinary.dot(self.ordinary)) / len(self.ordinary)


def innovations_at(criterion: Criterion, normalize: bool) -> Innovations:
    """The innovations that the residuals show.

    The residuals of a free fit meet h's scale condition. Others need not, so `normalize` divides
    them by the factor at which they do.
    """
    z, h = criterion.z, criterion.h
    if normalize:
        with suppress(ValueError, OverflowError):  # Among too many zeros no factor does.
            z = z / solve_scale(h, Empirical(z))
    # The Gaussian fit has paid for every residual in w, and their mean square is 1.
    return Innovations(z, _NONE if isinstance(h, Gaussian) else outliers(z))


def outliers(z: Array) -> Array:
    """Where |z| is over n^(1/3) times its 95% quantile.

    With a fourth moment, the largest of n values grows more slowly than that. One that is
    beyond it would set the mean square almost alone.
    """
    size, factor = np.abs(z), len(z) ** (1 / 3)
    if np.count_nonzero(size > size.max() / factor) > 0.05 * len(z) + 1:
        return _NONE
    limit = factor * np.quantile(size, 0.95)
    return np.flatnonzero(size > limit) if limit > 0 else _NONE
