"""Start values for a mean with both AR and MA terms.

Where roots nearly cancel, as on most returns, there are local maxima all along the line on which
they do. Given the MA coefficients the others follow by least squares, so a grid shows them all.
"""

from itertools import product

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.signal import lfilter

from ..._typing import Array
from ..criterion import Criterion
from ..problem import weighted_least_squares

#: A local maximum is worth a search if the grid puts it no further than this below the best one.
_MARGIN = 2.0
_MOST = 4
# Partial autocorrelations, for one MA term and for each of two. Maxima are narrower near ±1.
_GRIDS = {1: np.tanh(np.linspace(-3.6, 3.6, 24)), 2: np.tanh(np.linspace(-2.9, 2.9, 20))}


def mean_starts(criterion: Criterion) -> list[Array]:
    """The criterion's parameters, with the mean at each local minimum of a weighted Σ e²."""
    problem, z, weights = criterion.problem, criterion.filter.z, 1 / criterion.filter.w
    if not problem.two_step:  # With these weights, least squares raises h's criterion.
        slopes = np.abs(criterion.h.dlog_h(z) / np.where(z == 0, 1.0, z))
        weights = weights * slopes.clip(0, 10 / criterion.h.width**2)
    gridded, both = min(len(problem.feedback.ma), 2), np.vstack([problem.y, problem.design])
    grid, found, sums = _GRIDS[gridded], [], []
    for partial in product(grid, repeat=gridded):
        coef = np.append(np.zeros(problem.means), criterion.params[problem.means :])
        coef[problem.ma][:gridded] = partial
        if gridded == 2:
            coef[problem.ma.start] *= 1 + partial[1]
        total = np.inf
        if problem.feedback.is_invertible(coef[problem.ma]):
            filtered = lfilter([1.0], problem.feedback.polynomial(coef[problem.ma]), both)
            coef[: problem.ma.start] = weighted_least_squares(filtered[0], filtered[1:], weights)
            total = weights.dot((filtered[0] - coef[: problem.ma.start].dot(filtered[1:])) ** 2)
        found.append(coef)
        sums.append(total)
    deficits = 0.5 * len(weights) * np.log(np.array(sums) / min(sums))
    lowest = minimum_filter(deficits.reshape((len(grid),) * gridded), 3, mode="nearest").ravel()
    minima = np.flatnonzero((deficits == lowest) & (deficits < _MARGIN * gridded))
    return [found[i] for i in minima[np.argsort(deficits[minima])][: _MOST * gridded]]
