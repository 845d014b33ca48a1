"""The second step of a DCC model, from the fits to a panel's columns."""

from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from ..._typing import Array
from ...alerts import warn
from ..dependence import Dependence
from ..margins import Margins
from ..residuals import log_scales, residuals_of
from .correlations import NO_MOVES
from .estimation import DCCEstimate, estimate_dcc
from .inference import two_step_covariance
from .likelihood import Form
from .options import least_dates, require_distinct, require_size, warn_of_repeats
from .summary import NOT_CONVERGED


class DCCFit(NamedTuple):
    estimate: DCCEstimate
    cov: Array
    #: The log-likelihood of the returns, or its sum over the pairs.
    llf: float
    #: How many series have traded on each date of the sample. In format 3 it was all of them.
    traded: int | None = None


def fit_dcc(margins: Margins, form: Form) -> DCCFit:
    names = margins.names()
    if failed := list(margins.errors):
        warn(
            f"The DCC model leaves out {failed[:5]}, which could not be fitted; see .errors. "
            f"Column {failed[0]!r}: {margins.errors[failed[0]]}",
            ValueWarning,
        )
    calendar = margins.calendar(names, traded=2)
    require_size(form, len(names), calendar.nobs)
    calendar.require(least_dates(len(names)), f"a DCC model of {len(names)} series")
    fits = []
    for fit, places in margins.on(calendar):  # A series may have kept an earlier estimate.
        own = places[: calendar.nobs]
        fits.append((fit.source, np.where(own < fit.source.problem.nobs, own, -1)))
    sample = Dependence(NO_MOVES, residuals_of(fits), calendar.nobs)
    z, is_known = sample.z, sample.residuals.is_known
    require_distinct(z, names)
    if (is_common := is_known.all(axis=0)).sum() >= least_dates(len(names)):
        errors = [fit.path.e[fit.criterion.used][places[is_common]] for fit, places in fits]
        warn_of_repeats(np.array(errors), names)
    estimate = estimate_dcc(z, is_known, form)
    if not estimate.converged:
        warn(NOT_CONVERGED, ConvergenceWarning)
    # Every series is in the same number of pairs.
    times = 1 if form.method == "full" else 2 * estimate.pairs / len(names)
    scales = sum(log_scales(fit)[places[places >= 0]].sum() for fit, places in fits)
    return DCCFit(
        estimate, two_step_covariance(z, estimate, fits), estimate.llf - times * float(scales), 2
    )
