"""The warnings of a fit, and the notes of its summary.

A note says that a number is doubtful, or that it was not estimated from these rows. An ordinary
fit has none.
"""

from collections.abc import Iterator

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._typing import Array
from ..alerts import Alert, shortened
from ..estimation.fit import Fit
from ..estimation.limits import fits_a_stretch
from ..estimation.problem import Problem
from ..estimation.standardize import outlying_errors, outlying_rows
from ..forecasting.check import breakdown_message
from ..hfunctions.base import HFunction
from ..hfunctions.families import Gaussian
from ..hfunctions.zeros import copes_with_zeros
from ..inference.diagnostics import level_ratio_if_far, looks_constant, tail_index
from ..inference.stationarity import exponent_and_error, greatest_bias, growth_along
from ..inputs.rows import place
from ..inputs.specification import Specification

#: The share of zeros among the values above which they bias even a fit that has converged.
_MANY_ZEROS = 0.25
#: With fewer observations, intervals cover clearly less often than they should.
_FEW_ROWS = 200
#: An AR and an MA root that are needless reach about this likelihood ratio once in 100 samples.
_CANCELS = 12.0
_NOT_INVERTIBLE = (
    "At these parameters the filter is not invertible: it does not forget its start, so they are "
    "not a valid estimate. Try a smaller model, max_persistence, or vol='beta-t-egarch'."
)


def alerts(fit: Fit, spec: Specification) -> Iterator[Alert]:
    """What is serious enough for a warning at the time of the fit."""
    problem, y = fit.problem, fit.problem.y
    if fit.estimate.convergence and not fit.estimate.converged:
        yield failure_message(fit), ConvergenceWarning
    elif not copes_with_zeros(fit.h) and problem.zeros.share > _MANY_ZEROS:
        yield zeros_message(problem, fit.h), EstimationWarning
    if not fit.estimate.pulled_by_zeros:
        yield from level_alerts(fit, spec)
    elif len(rows := outlying_errors(fit.path.e)):  # Such a fit's residuals mean nothing.
        yield outliers_message(spec, rows, left_out=False), EstimationWarning
    # A mean is missed if it is four standard errors from 0, and a fifth of the mean square.
    if not problem.means and np.add.reduce(y) ** 2 > max(len(y) / 5, 16) * y.dot(y):
        message = (
            f"The series has a mean of {y.mean():.3g} and the model has none, which inflates the "
            "volatility."
        )
        yield f"{message} Add trend='c'.", EstimationWarning
    if message := _unidentified(fit, spec.names):
        yield message, EstimationWarning


def failure_message(fit: Fit) -> str:
    """Why a search has not given a good fit."""
    search = fit.estimate.convergence
    assert search
    if search.pulled_by_zeros:
        return "This is not a good fit. " + zeros_message(fit.problem, fit.h)
    if fits_a_stretch(fit.criterion):
        return (
            "The mean can fit some consecutive rows exactly, so the criterion has no maximum. "
            "Use mean_method='two-step', or fewer regressors."
        )
    if not fit.criterion.filter.forgets():
        return _NOT_INVERTIBLE
    more = "a larger maxiter, " if search.iterations >= search.maxiter else ""
    return (
        f"The fit did not converge in {search.iterations} iterations. Try {more}the default "
        "method and start values, or a smaller model."
    )


def zeros_message(problem: Problem, h: HFunction) -> str:
    if copes_with_zeros(h):
        return (
            "The variance regressors take the variance to 0 on rows where the series is 0, so the "
            "criterion has no maximum. Drop the days without trading, or lag the regressors."
        )
    return (
        f"{problem.zeros.share:.0%} of the values are zeros or nearly so, which pull the variance "
        f"down under h = {h.name}. Use h='laplace', or drop the days without trading."
    )


def level_alerts(fit: Fit, spec: Specification) -> Iterator[Alert]:
    """Why the level of the variances is doubtful."""
    criterion, is_given = fit.criterion, not fit.estimate.convergence
    if criterion.filter.broke_at is not None:
        yield breakdown_message(place(spec.index, criterion.filter.broke_at)), EstimationWarning
        return
    if is_given and not criterion.filter.forgets():
        yield _NOT_INVERTIBLE, EstimationWarning
    if len(rows := outlying_rows(criterion, fit.innovations.sample)):
        left_out = np.isin(rows, criterion.used.start + fit.innovations.outliers).all()
        message = outliers_message(spec, rows, bool(left_out))
        if fit.problem.two_step and not is_given:
            message += (
                " The mean is fitted by least squares, so they can set it and make it look "
                "significant. Give each a dummy in the mean, or pass mean_method='joint'."
            )
        yield message, EstimationWarning
    if ratio := level_ratio_if_far(fit):
        check = "the parameters' units" if is_given else "for stale prices, outliers or a break"
        message = f"The fitted variances are on average {ratio:.2g} times the squared errors"
        yield f"{message}, so volatilities are doubtful. Check {check}.", EstimationWarning


def outliers_message(spec: Specification, rows: Array, left_out: bool) -> str:
    named = [f"{spec.problem.y[row]:.3g} at {place(spec.index, row)}" for row in rows[:5].tolist()]
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    effect = (
        "Risk figures keep them, but variance forecasts leave them out"
        if left_out
        else "They can dominate the estimates"
    )
    return (
        f"The residuals have outliers, where the series is {', '.join(named)}{more}. {effect}. "
        "Check those rows for a stock split or a data error."
    )


def _unidentified(fit: Fit, names: list[str]) -> str:
    """The parameters that lack a standard error, though no constraint determines them."""
    variances = fit.covariance.matrix.diagonal()
    lacking = [i for i in np.isnan(variances).nonzero()[0] if i not in fit.estimate.fixed]
    if lacking and fit.restrictions:
        # Each equality constraint that the other parameters do not use up can determine one.
        matrix = fit.restrictions.matrix
        used = np.linalg.matrix_rank(np.nan_to_num(matrix * np.sqrt(np.abs(variances))), 1e-6)
        unconstrained = [i for i in lacking if not matrix[:, i].any()]
        if len(lacking) - len(unconstrained) <= len(matrix) - used:
            lacking = unconstrained
    if not lacking:
        return ""
    unknown = shortened(", ".join(names[i] for i in lacking))
    if _lacks_arch(fit):
        return (
            f"There is no ARCH effect, so {unknown} is not identified. Fit a constant variance, "
            "with p=0, q=0."
        )
    return (
        f"The data do not identify {unknown}. Each has a standard error of NaN, and the other "
        "standard errors treat it as known. Try a smaller model."
    )


def _lacks_arch(fit: Fit) -> bool:
    return len(fit.theta[fit.problem.volatility.unidentified(fit.theta)]) > 0


def notes(carried: Fit, spec: Specification) -> Iterator[str]:
    """`carried` may be an earlier fit on new rows, and `spec` is that of its own rows."""
    fit = carried.source
    if fit is not carried:
        yield f"The estimates come from an earlier fit to {fit.problem.nobs} observations."
    if not fit.estimate.convergence:
        yield (
            "The parameters were given, not estimated. The innovations are the residuals, scaled "
            "to meet h's scale condition."
        )
    yield from (message for message, _ in alerts(fit, spec))
    if fit.problem.nobs < _FEW_ROWS:
        yield f"With {fit.problem.nobs} observations the standard errors are only rough."
    if rare := shortened(", ".join(spec.names[at] for at in fit.covariance.few_rows)):
        yield (
            f"The first table has no z test for {rare}, since a regressor that marks so few rows "
            "needs robust standard errors. Read the second table, or fit with cov_type='robust'."
        )
    yield from _on_constraints(fit, spec.names)
    yield from _on_mean(fit)
    yield from _on_h(fit)
    if not _lacks_arch(fit):
        yield from _on_dynamics(fit)


def _on_constraints(fit: Fit, names: list[str]) -> Iterator[str]:
    problem, estimate = fit.problem, fit.estimate
    if estimate.fixed:
        yield f"Fixed, not estimated: {', '.join(names[i] for i in estimate.fixed)}."
    for *weights, value in () if estimate.restrictions is None else estimate.restrictions:
        terms = [f"{weight:+g} {names[i]}" for i, weight in enumerate(weights) if weight]
        yield f"Restricted: {' '.join(terms).removeprefix('+')} = {value + 0.0:g}."
    if estimate.constraints._replace(fixed={}).depend_on_scale(problem) and fit.h != Gaussian():
        yield (
            "The restrictions apply to the parameters on h's scale, not the unit-variance scale. "
            "For IGARCH, constrain {'persistence': 1} instead."
        )
    if problem.variance_targeting and estimate.convergence:
        yield "Variance targeting sets omega so that the long-run variance is the sample's."
    if estimate.at_ceiling:
        is_users = problem.ceiling == problem.max_persistence
        limit = "max_persistence" if is_users else "variance_targeting"
        yield (
            f"The persistence is held at {problem.ceiling:g}, the most that {limit} allows. The "
            "standard errors treat it as known."
        )
    elif estimate.persistence is not None:
        yield f"The persistence is fixed at {estimate.persistence:g}."


def _on_mean(fit: Fit) -> Iterator[str]:
    problem = fit.problem
    if problem.lags and problem.feedback.ma:
        ar, ma = np.meshgrid(*map(np.roots, problem.polynomials(fit.params)))
        # This is about the likelihood ratio for dropping a pair of inverse roots.
        if (problem.nobs * np.abs(ar - ma) ** 2 < _CANCELS * np.abs(1 - ar * ma.conj())).any():
            yield (
                "An AR root and an MA root nearly cancel, so those terms are barely identified. "
                "Drop one lag of each."
            )
    if problem.feedback.in_mean and _premium_is_a_constant(fit):
        yield (
            "The variance hardly moves, so the risk premium is not identified apart from the "
            "constant. Fit without in_mean."
        )
    if not problem.follows_scale:
        yield (
            "With in_mean='log' and no constant, the fit depends on the units and on h's scale. "
            "Add trend='c' to avoid that."
        )
    if problem.means and not problem.two_step and fit.h != Gaussian() and _is_skewed(fit):
        yield (
            "The residuals are skewed, which biases the mean in a joint fit under this h. Use "
            "mean_method='two-step'."
        )


def _premium_is_a_constant(fit: Fit) -> bool:
    """Whether the in-mean term acts as a second constant, which the first one cancels.

    It does if the variance moves by under 20%, and yet the premium or its error exceeds a whole
    volatility.
    """
    problem, w, at = fit.problem, fit.path.w, fit.problem.ma.stop
    if at in fit.estimate.fixed or np.log(w).std() > 0.2 or np.ptp(problem.design, axis=1).all():
        return False
    # This is what the term adds to the mean when the volatility doubles, for a coefficient of 1.
    unit = np.diff(problem.feedback.premium(w.mean() * np.array([0.5, 2.0]))).item()
    size = np.fmax(abs(fit.params[at]), fit.covariance.matrix[at, at] ** 0.5)
    return bool(size * unit > fit.path.e.std())


def _is_skewed(fit: Fit) -> bool:
    """Whether the residuals' mean and h's own centre of them are over three errors apart."""
    z = fit.residuals
    gaps = z - fit.h.dlog_h(z) / fit.h.d2log_h(z).mean()
    return bool(abs(gaps.mean()) * np.sqrt(len(z)) > 3 * gaps.std())


def _on_h(fit: Fit) -> Iterator[str]:
    if fit.estimate.choice == "adaptive":
        yield (
            "h was learned from these rows, so AIC, BIC and the standard errors are a little too "
            "small."
        )
    index, pvalue = tail_index(fit.residuals)
    if pvalue < 0.05:  # The null is t(4), which already lacks a fourth moment.
        effect = "So the second table's errors for omega and the alphas are too small."
        if fit.h == Gaussian():
            effect = "So the Gaussian standard errors are too small. Use h='t' or h='laplace'."
        yield f"The residuals' tails (index {index:.1f}) seem to lack a fourth moment. {effect}"
    if not fit.h.is_density:
        yield "h does not integrate to 1, so AIC and BIC cannot be compared with another h's."


def _on_dynamics(fit: Fit) -> Iterator[str]:
    if looks_constant(fit):
        yield (
            "Apart from any multiplier, this fit cannot be told from a constant variance at the 5% "
            "level, so beta and the persistence mean nothing. Compare with p=0, q=0."
        )
        return
    if growth_along(fit.criterion).mean() > 0:  # This spares most fits the test.
        exponent, error = exponent_and_error(fit)
        if exponent - greatest_bias(fit) > 1.645 * error:  # It is one-sided, at the 5% level.
            yield (
                "The fit looks explosive, so omega cannot be estimated. Look for a break or a "
                "trend in the volatility, and see stationarity()."
            )
    if fit.problem.volatility.root_gap(fit.theta) < 0.1:
        yield (
            "The alpha and beta polynomials nearly share a root, so the lags are barely "
            "identified. Lower p and q by one."
        )
