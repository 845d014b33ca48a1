"""The second step of a DCC model, from the fits to a panel's columns."""

from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import warn
from .dcc.correlations import CONSTANT
from .dcc.likelihood import (
    NOT_CONVERGED,
    STEP,
    DCCEstimate,
    Form,
    Likelihood,
    estimate_dcc,
    repeat_message,
    stepped,
    swap_df,
)
from .dependence import Residuals, likelihood_of
from .fitting import Margins

#: These bound the memory of a fit. The values are the rows times the series, and for the full
#: likelihood the rows times the square of the series.
_MAX_SERIES, _MAX_VALUES = 1000, 10_000_000


class DCCFit(NamedTuple):
    estimate: DCCEstimate
    cov: Array
    #: The log-likelihood of the returns, or its sum over the pairs.
    llf: float
    #: How many series have traded on each date of the sample. In format 3 it was all of them.
    traded: int | None = None


def fit_dcc(margins: Margins, form: Form) -> DCCFit:
    if not 2 <= (count := len(names := margins.names)) <= _MAX_SERIES:
        raise ValueError(
            f"A DCC model takes from 2 series up to a limit of {_MAX_SERIES:,}, and {count:,} were "
            "fitted. The panel's own risk takes any number."
        )
    calendar = margins.calendar(traded=2)
    is_full, nobs = form.method == "full", calendar.nobs
    if nobs * (count**2 if is_full else count) > _MAX_VALUES:
        remedy = "method='pairwise', or " if is_full else ""
        raise ValueError(
            f"A DCC model of {count:,} series on {nobs:,} rows is beyond the limit of "
            f"{_MAX_VALUES:,} values. Use {remedy}fewer rows or series."
        )
    # With fewer dates, Q̄ is too near to singular for its inverse root to mean anything.
    calendar.require(f"a DCC model of {count} series", least := 2 * count)
    series = []
    for name, places in zip(names, calendar.places[:, :nobs], strict=True):
        fit = margins.parts(name)[1].source  # A series may have kept an earlier estimate.
        series.append(Residuals(fit, np.where(places < fit.problem.nobs, places, -1)))
    estimate = estimate_dcc(likelihood := likelihood_of(series, np.arange(nobs), form), names)
    # A copy that has other rows too has other residuals, and so has a mix, but not other errors.
    shared = np.min([one.places for one in series], axis=0) >= 0
    errors = [one.fit.path.e[one.fit.criterion.used][one.places[shared]] for one in series]
    if shared.sum() >= least and (message := repeat_message(np.array(errors), names)):
        warn(message)
    if not estimate.converged:
        warn(NOT_CONVERGED, ConvergenceWarning)
    variances = (one.size**2 * one.fit.criterion.w[one.places[one.places >= 0]] for one in series)
    jacobian = -sum(float(np.log(own).sum()) for own in variances) / 2
    times = 1 if is_full else 2 * estimate.pairs / count  # Each series is in this many pairs.
    cov = _covariance(likelihood, estimate, series)
    return DCCFit(estimate, cov, estimate.llf + times * jacobian, traded=2)


def _covariance(likelihood: Likelihood, estimate: DCCEstimate, series: list[Residuals]) -> Array:
    """The sandwich of the scores, with all that each date adds to them through the first step.

    That step gave each series' parameters and scale, and Q̄ and N̄. A parameter that has no effect
    gets NaN, and so does a df at its bound.
    """
    params, size = swap_df(estimate.params, estimate.form), len(estimate.params)
    by_data = np.zeros((size + 1, len(series) + 1, likelihood.nobs))
    scores, *near = map(likelihood.scores, stepped(params), by_data)
    hessian = np.sum(scores - near, axis=2) / STEP
    # The derivatives of the scores by the data are those of the likelihood, differenced.
    by_data, meat = (by_data[0] - by_data[1:]) / STEP, np.zeros_like(hessian)
    scores += by_data[:, -1] - by_data[:, -1].mean(axis=1, keepdims=True)
    for i, one in enumerate(series):
        dates, own = one.places >= 0, np.zeros((size, one.fit.problem.nobs))
        rows = one.places[dates]
        own[:, rows] = by_data[:, i, dates]
        influence = one.influence(own)
        scores[:, dates] += influence[:, rows]
        influence[:, rows] = 0.0  # What is left is from dates that no other series has.
        meat += influence @ influence.T
    meat += scores @ scores.T
    known, slopes = np.full(size, estimate.recursion != CONSTANT), np.ones(size)
    if estimate.form.h == "t":
        known[-1], slopes[-1] = not estimate.on_boundary[-1], -(estimate.params[-1] ** 2)
    block, cov = np.ix_(known, known), np.full(hessian.shape, np.nan)
    response = slopes[known, None] * np.linalg.inv(hessian[block])
    cov[block] = response @ meat[block] @ response.T
    return cov
