"""The covariance of a DCC estimate, and the test of constant correlation."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from ..._typing import Array
from ...estimation.fit import Fit
from ..residuals import influence_through
from .correlations import NO_MOVES, root, unit
from .estimation import DCCEstimate, swap_df
from .likelihood import Likelihood

_STEP = 1e-7


def two_step_covariance(
    z: Array, estimate: DCCEstimate, margins: Sequence[tuple[Fit, Array]]
) -> Array:
    """The sandwich of the scores, with all that each date adds to them through the first step.

    That step gave each series' parameters and scale, and Q̄ and N̄. `margins` has each series' fit,
    and the places of z's dates among its residuals, or -1. A parameter with no effect gets NaN.
    """
    form, params = estimate.form, swap_df(estimate.params, estimate.form)
    likelihood = Likelihood(z, np.array([places >= 0 for _, places in margins]), form)
    scores, hessian = likelihood.scores_and_hessian(params)
    # The derivatives of the scores by z are those of the likelihood by z, differenced.
    here = likelihood.sensitivity(params)
    by_z = np.empty((len(params), *z.shape))
    for k, step in enumerate(_STEP * np.eye(len(params))):
        there = likelihood.sensitivity(params - step)  # Downwards, since Q must stay definite.
        by_z[k] = (here[0] - there[0]) / _STEP
        scores[k] += (here[1] - there[1]) / _STEP
    meat = np.zeros_like(hessian)
    for i, (fit, places) in enumerate(margins):
        dates, own = np.flatnonzero(places >= 0), np.zeros((len(params), fit.problem.nobs))
        rows = places[dates]
        own[:, rows] = by_z[:, i, dates]
        influence = influence_through(fit, own)
        scores[:, dates] += influence[:, rows]
        influence[:, rows] = 0.0  # What is left is from dates that no other series has.
        meat += influence @ influence.T
    meat += scores @ scores.T
    known = np.ones(len(params), bool)
    known[: 2 + form.asymmetric] = estimate.moves != NO_MOVES
    slopes = np.ones(len(params))
    if form.h == "t":
        known[-1], slopes[-1] = not estimate.on_boundary[-1], -(estimate.params[-1] ** 2)
    block, cov = np.ix_(known, known), np.full(hessian.shape, np.nan)
    response = slopes[known, None] * np.linalg.inv(hessian[block])
    cov[block] = response @ meat[block] @ response.T
    return cov


def engle_sheppard(z: Array, lags: int) -> tuple[float, float]:
    """The statistic and p-value of Engle and Sheppard's (2001) test of constant correlation.

    With the constant correlation taken out, the product of any two series' residuals is regressed
    on a constant and its own lags, with the same coefficients for all pairs. Sums over pairs come
    from sums over series, so the products are never formed.
    """
    z = z - z.mean(axis=1, keepdims=True)  # A drift in each series would look like a correlation.
    u, n = np.linalg.solve(root(unit(np.cov(z))), z), z.shape[1] - lags
    squares, pairs = u * u, len(u) * (len(u) - 1) / 2
    windows = [slice(lags - lag, lags - lag + n) for lag in range(lags + 1)]
    gram = np.full((lags + 2, lags + 2), n * pairs)
    totals = (u.sum(axis=0) ** 2 - squares.sum(axis=0)) / 2
    gram[-1, :-1] = gram[:-1, -1] = [totals[window].sum() for window in windows]
    for gap in range(lags + 1):
        first, second = (np.einsum("it,it->t", x, np.roll(x, gap, 1)) for x in (u, squares))
        products = (first**2 - second) / 2
        for lag in range(lags + 1 - gap):
            gram[lag, lag + gap] = gram[lag + gap, lag] = products[windows[lag]].sum()
    explained = gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    statistic = float(explained / (gram[0, 0] - explained) * (n * pairs - lags - 1))
    return statistic, float(stats.chi2.sf(statistic, lags + 1))
