"""From the residuals of a fit to the distribution of its innovations."""

from contextlib import suppress

import numpy as np

from .._typing import Array
from ..engine.dynamics.innovations import NO_OUTLIERS, Innovations, outliers
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from ..hfunctions.families import Gaussian
from .criterion import Criterion

#: Errors are compared within stretches of about this many rows, and with so many on either side.
_STRETCH, _NEIGHBOURS = 1000, 10


def innovations_at(criterion: Criterion, normalize: bool) -> Innovations:
    """The innovations that the residuals show.

    The residuals of a free fit meet h's scale condition. Others need not, so `normalize` divides
    them by the factor at which they do.
    """
    z, h = criterion.z, criterion.h
    if normalize:
        z = z.copy()  # The criterion may move on.
        with suppress(ValueError, OverflowError):  # Among too many zeros no factor does.
            z = z / solve_scale(h, Empirical(z))
    # The Gaussian fit has paid for every residual in w, and their mean square is 1.
    left_out, problem = NO_OUTLIERS if isinstance(h, Gaussian) else outliers(z), criterion.problem
    stale = problem.y[criterion.used] == 0 if problem.volatility.model.has_pole else None
    if (u := criterion.measure_errors()) is not None:
        # A day's u is found by its z, so the residuals that are 0 have to be told apart.
        z = np.where(z == 0, 1e-150 * np.arange(1, len(z) + 1), z)
    g = criterion.g[criterion.used]
    return Innovations(z, g.copy() if normalize else g, left_out, stale, u)


def outlying_rows(criterion: Criterion, z: Array) -> Array:
    """The rows that are outliers among the residuals z, or among the errors around them.

    A fit can hide a bad row from its own residual, by raising the variance or the presample to
    meet it. The size of the neighbouring errors depends on no fit.
    """
    return with_outlying_errors(criterion, outliers(z))


def with_outlying_errors(criterion: Criterion, events: Array) -> Array:
    """The `outlying_rows`, where the positions of the outliers among the residuals are known."""
    own, others = criterion.used.start + events, outlying_errors(criterion.deflated_errors)
    return np.union1d(own, others) if len(others) else own


def outlying_errors(e: Array) -> Array:
    """The outliers of each stretch of errors, once each is divided by its neighbours' size."""
    sizes, found, n = np.abs(e), NO_OUTLIERS, len(e)
    edges = [n * i // max(n // _STRETCH, 1) for i in range(max(n // _STRETCH, 1) + 1)]
    largest, totals = (f.reduceat(sizes, edges[:-1]).tolist() for f in (np.maximum, np.add))
    for start, stop, top, total in zip(edges, edges[1:], largest, totals, strict=False):
        # The 95% quantile of sizes is over twice their mean, unless one burst holds them all.
        least, usual = 2 * (stop - start) ** (1 / 3), total / (stop - start)
        if top > least * usual:
            own, window = sizes[start:stop], np.ones(2 * _NEIGHBOURS + 1)
            window[_NEIGHBOURS] = 0.0
            around = np.convolve(own, window / window.sum())[_NEIGHBOURS:-_NEIGHBOURS]
            if (scaled := own / np.maximum(around, usual)).max() > least:
                rows = outliers(scaled)
                found = np.append(found, start + rows[scaled[rows] > least])
    return found
