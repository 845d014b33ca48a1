"""The second step of a DCC model, from the fits to a panel's columns."""

from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._typing import Array
from ..alerts import warn
from ..correlation.estimation import DCCEstimate, estimate_dcc
from ..correlation.inference import two_step_covariance
from ..correlation.likelihood import Form
from ..correlation.residuals import log_scales, residuals_of
from ..inputs.correlation import least_dates, require_distinct, require_size, warn_of_repeats
from ..reporting.dcc import NOT_CONVERGED
from .margins import Margins


class DCCFit(NamedTuple):
    estimate: DCCEstimate
    cov: Array
    #: The log-likelihood of the returns, or its sum over the pairs.
    llf: float


def fit_dcc(margins: Margins, form: Form) -> DCCFit:
    names = margins.names()
    if failed := list(margins.errors):
        warn(
            f"The DCC model leaves out {failed[:5]}, which could not be fitted; see .errors. "
            f"Column {failed[0]!r}: {margins.errors[failed[0]]}",
            ValueWarning,
        )
    calendar = margins.calendar(names)
    require_size(form, len(names), calendar.nobs)
    calendar.require(least_dates(len(names)), f"a DCC model of {len(names)} series")
    fits = [(fit.source, rows[: calendar.nobs]) for fit, rows in margins.on(calendar)]
    z = residuals_of(fits).z
    require_distinct(z, names)
    warn_of_repeats(np.array([fit.path.e[fit.criterion.used][rows] for fit, rows in fits]), names)
    estimate = estimate_dcc(z, form)
    if not estimate.converged:
        warn(NOT_CONVERGED, ConvergenceWarning)
    # Every series is in the same number of pairs.
    times = 1 if form.method == "full" else 2 * estimate.pairs / len(names)
    llf = estimate.llf - times * np.sum([log_scales(fit)[rows].sum() for fit, rows in fits])
    return DCCFit(estimate, two_step_covariance(z, estimate, fits), float(llf))
