"""The distribution of the innovations, as the residuals estimate it."""

from functools import cached_property

import numpy as np

from ..._typing import Array

NO_OUTLIERS = np.empty(0, np.intp)


class Innovations:
    """The residuals on h's scale, as the distribution of the innovations to come.

    Quantiles use the whole `sample`. Moments leave out the `outliers`, which are positions in it.
    `w` holds the values of w at which the residuals were seen. `stale` marks the residuals of
    values that were exactly 0, for a model whose news has a pole. `u` holds the errors of a log
    measure on the same days.
    """

    def __init__(
        self,
        sample: Array,
        w: Array,
        outliers: Array = NO_OUTLIERS,
        stale: Array | None = None,
        u: Array | None = None,
    ) -> None:
        self.sample, self.w, self.outliers, self.stale, self.u = sample, w, outliers, stale, u
        #: The sample without its outliers.
        self.ordinary = np.delete(sample, outliers) if len(outliers) else sample

    @cached_property
    def mean_square(self) -> float:
        """E ε², which turns w into a variance."""
        return float(self.ordinary.dot(self.ordinary)) / len(self.ordinary)

    @cached_property
    def events(self) -> Array:
        """The positions of all outliers, even where the moments keep them."""
        return self.outliers if len(self.outliers) else outliers(self.sample)

    @cached_property
    def typical_w(self) -> float:
        return float(np.median(self.w))

    def measure_errors(self, z: Array) -> Array | float:
        """The u of each innovation's day. A value that no day had takes that of the next larger."""
        if self.u is None:
            return 0.0
        return self.u[self._order[self.sample[self._order[:-1]].searchsorted(z)]]

    @cached_property
    def _order(self) -> Array:
        return self.sample.argsort()

    def by_rank(self, values: Array) -> "Innovations":
        """Another distribution, as sorted values. Each goes with the u of the day of its rank."""
        if self.u is None:
            return Innovations(values, self.w)
        u = self.u[self._order[(2 * np.arange(len(values)) + 1) * len(self.u) // (2 * len(values))]]
        return Innovations(values, self.w, u=u + (self.u.mean() - u.mean()))

    def times(self, factor: float) -> "Innovations":
        return self.replaced(self.sample * factor)

    def replaced(self, sample: Array) -> "Innovations":
        """Other values on the same rows."""
        other = Innovations(sample, self.w, self.outliers, self.stale, self.u)
        vars(other)["typical_w"] = self.typical_w
        return other


def outliers(z: Array) -> Array:
    return np.flatnonzero(np.abs(z) > outlier_limit(z)) if _may_have_outliers(z) else NO_OUTLIERS


def outlier_limit(z: Array) -> float:
    """n^(1/3) times the 95% quantile of |z|. This is the one rule for an outlier.

    With a fourth moment, the largest of n values grows more slowly than that. One that is
    beyond it would set the mean square almost alone.
    """
    # This is the value of np.quantile, which itself would take a twentieth of the time of a fit.
    sizes, (rank, share) = np.abs(z), divmod(0.95 * (len(z) - 1), 1)
    sizes.partition(at := int(rank))
    quantile = sizes[at] + share * (sizes[min(at + 1, len(z) - 1) :].min() - sizes[at])
    return len(z) ** (1 / 3) * float(quantile) or np.inf


def _may_have_outliers(z: Array) -> bool:
    """A quick test on a quarter of the rows, which spares most samples the quantile."""
    n = len(z)
    level = max(z[z.argmax()], -z[z.argmin()]) / n ** (1 / 3)
    return bool(np.count_nonzero(np.abs(z[: n // 4]) > level) <= 0.05 * n + 1)
