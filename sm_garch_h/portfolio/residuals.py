"""What the correlations take from the fit to each series."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..engine.dynamics.innovations import outlier_limit
from ..estimation.equations import Equations
from ..estimation.fit import Fit


class Residuals(NamedTuple):
    """Residuals that have a mean square of 1 apart from any outliers, a row for each series."""

    #: An outlier is 0 here. It would set the correlations of its series almost alone.
    z: Array
    #: The outliers, and 0 elsewhere.
    outliers: Array
    #: The factor that takes each series to the scale of its innovations.
    factors: Array
    #: It is False where a series has no residual. The other tables are 0 there.
    is_known: Array

    def of_series(self, series: Array) -> "Residuals":
        return Residuals(*(values[series] for values in self))

    def on_dates(self, dates: Array) -> "Residuals":
        z, outliers, is_known = (
            table[:, dates] for table in (self.z, self.outliers, self.is_known)
        )
        return Residuals(z, outliers, self.factors, is_known)


def residuals_of(margins: Iterable[tuple[Fit, Array]]) -> Residuals:
    """Those at some places of each fit, or none at -1. Its sample sets the scale and the limit."""
    series = []
    for fit, rows in margins:
        is_ordinary, size = _ordinary(fit)
        z, sample = np.where(rows < 0, 0.0, fit.residuals[rows] / size), fit.innovations.sample
        factor = size * np.linalg.norm(sample) / np.linalg.norm(fit.source.residuals)
        series.append((z * is_ordinary[rows], z * ~is_ordinary[rows], factor, rows >= 0))
    return Residuals(*map(np.array, zip(*series, strict=True)))


def _ordinary(fit: Fit) -> tuple[Array, float]:
    """Which residuals are not outliers, and the root mean square of those in the sample."""
    sample = fit.source.residuals
    is_ordinary = np.abs(fit.residuals) <= outlier_limit(sample)
    return is_ordinary, float(np.sqrt(np.mean(sample[is_ordinary[: len(sample)]] ** 2)))


def log_scales(fit: Fit) -> Array:
    """The log of the standard deviation by which each error is divided."""
    return np.log(_ordinary(fit)[1] ** 2 * fit.criterion.w) / 2


def influence_through(fit: Fit, by_z: Array) -> Array:
    """What each row of a fit adds to some sums, by its effect on the estimate and so on every z.

    `by_z` has a row for each sum, with its derivatives by each residual.
    """
    is_ordinary, size = _ordinary(fit)
    z = fit.residuals * is_ordinary / size
    with np.errstate(all="ignore"):
        equations = Equations(fit.criterion, fit.problem.two_step, fit.ties)
        k, moving, design = equations.k, equations.moving, equations.design
        errors = equations.influence(fit.estimated)[:k] / len(z)
    slopes = -z / 2 * design[:k]
    slopes[:moving] -= design[k : k + moving] * is_ordinary / size
    # The residuals are divided by their root mean square, which every row moves too.
    by_log_size = (by_z @ z)[:, None] / is_ordinary.sum()
    through_params = (by_z - by_log_size * z) @ slopes.T @ np.nan_to_num(errors)
    return through_params - by_log_size * (z * z - is_ordinary) / 2
