"""What a reader has to know about a fit. Each note appears only when it applies."""

from collections.abc import Iterator

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._typing import Array
from ..alerts import Alert, shortened
from ..estimation.fit import Fit
from ..estimation.local import fits_a_stretch
from ..estimation.problem import Problem
from ..estimation.standardize import outlying_errors, outlying_rows
from ..forecasting.check import breakdown_message
from ..forecasting.level import bounded_variance
from ..hfunctions.families import Gaussian
from ..hfunctions.zeros import copes_with_zeros
from ..inference.constancy import looks_constant
from ..inference.diagnostics import tail_index
from ..inference.level import level_ratio_if_far
from ..inference.other_h import tau2_by_h
from ..inference.stationarity import exponent_and_error, greatest_bias, growth_along
from ..inputs.rows import place
from ..inputs.specification import Specification

#: An AR and an MA root that are needless reach about this likelihood ratio once in 100 samples.
_CANCELS = 12.0
_NO_FORGETTING = (
    "At these parameters the filter does not forget its start: it is not invertible. So they are "
    "not a valid estimate, and it can explode on new rows. Try a smaller model, max_persistence, "
    "or vol='beta-t-egarch'."
)
_LEVEL_REMEDY = (
    "Ties, stale prices, outliers or a break can cause this. Check the data, and compare "
    "with another h."
)


def alerts(fit: Fit, spec: Specification) -> Iterator[Alert]:
    """What is serious enough for a warning at the time of the fit."""
    problem, search = fit.problem, fit.estimate.convergence
    if search and not fit.estimate.converged:
        yield failure_message(fit), ConvergenceWarning
    elif not copes_with_zeros(fit.h) and (share := problem.zeros.share) > 0.25:
        yield (
            f"{share:.0%} of the values are exact zeros or tiny ties, which draw the variance "
            f"down under h = {fit.h.name}. Compare with h='laplace', which copes with zeros.",
            EstimationWarning,
        )
    if not fit.estimate.pulled_by_zeros:
        yield from level_alerts(fit, spec)
    elif len(rows := outlying_errors(fit.path.e)):  # Such a fit's residuals mean nothing.
        yield outliers_message(spec, rows, left_out=False), EstimationWarning
    if not problem.means:
        yield from _on_missing_mean(problem.y)
    yield from _on_identification(fit, spec.names)


def _on_missing_mean(y: Array) -> Iterator[Alert]:
    total = float(np.add.reduce(y))
    # The mean makes a fifth of the mean square, and is at least four standard errors from 0.
    if total**2 > max(len(y) / 5, 16) * y.dot(y):
        yield (
            f"The series has a mean of {total / len(y):.3g} and the model has none, so the "
            "volatility mostly shows that level. Add trend='c', and lags= if the level moves.",
            EstimationWarning,
        )


def failure_message(fit: Fit) -> str:
    """Why a search has not given a good fit."""
    search = fit.estimate.convergence
    assert search
    if search.pulled_by_zeros:
        return zeros_message(fit.problem, fit.h.name)
    if fits_a_stretch(fit.criterion):
        return (
            f"The mean has {len(fit.problem.design)} regressors, enough to fit some consecutive "
            "rows exactly. The variance then vanishes there, and the criterion has no maximum, so "
            "these are not estimates. Use mean_method='two-step', or fewer regressors."
        )
    if not fit.criterion.filter.forgets():
        return _NO_FORGETTING
    more = "a larger maxiter, " * (search.iterations >= search.maxiter)
    return (
        f"The fit did not converge in {search.iterations} iterations, so these are not the "
        f"estimates. Try {more}the default method and start values, or a smaller model."
    )


def level_alerts(fit: Fit, spec: Specification) -> Iterator[Alert]:
    """Why the level of the variances needs a second look."""
    innovations, filter = fit.innovations, fit.criterion.filter
    if filter.broke_at is not None:
        yield breakdown_message(place(spec.index, filter.broke_at)), EstimationWarning
        return
    if not fit.estimate.convergence and not filter.forgets():
        yield _NO_FORGETTING, EstimationWarning
    if len(rows := outlying_rows(fit.criterion, innovations.sample)):
        left_out = np.isin(rows, fit.criterion.used.start + innovations.outliers).all()
        yield outliers_message(spec, rows, bool(left_out)), EstimationWarning
    if ratio := level_ratio_if_far(fit):
        remedy = _LEVEL_REMEDY
        if not fit.estimate.convergence:
            remedy = "Check that the parameters suit the units of the data and h's scale."
        yield (
            f"The fitted variances are on average {ratio:.2g} times the squared errors, so the "
            f"volatilities and their forecasts are doubtful. {remedy}",
            EstimationWarning,
        )


def outliers_message(spec: Specification, rows: Array, left_out: bool) -> str:
    values = ", ".join(
        f"{spec.problem.y[row]:.3g} at {place(spec.index, row)}" for row in rows[:5].tolist()
    )
    more = f" and {len(rows) - 5} more" * (len(rows) > 5)
    effect = (
        "So that they do not set the level, variances, the persistence and rescale() leave them "
        "out. Risk figures keep them, at the size that they had."
        if left_out
        else "They can set the estimates and the forecasts, under the Gaussian h most of all."
    )
    return (
        f"The residuals have outliers: {values}{more}. {effect} Check those rows for a split, a "
        "price among the returns or another fault, and correct or drop any that has one."
    )


def _on_identification(fit: Fit, names: list[str]) -> Iterator[Alert]:
    problem, variances = fit.problem, fit.covariance.matrix.diagonal().tolist()
    lacking = [i for i, v in enumerate(variances) if v != v and i not in fit.estimate.fixed]
    if lacking and fit.ties:  # A tie that binds no other parameters can settle one of these.
        matrix, errors = fit.ties.matrix, np.sqrt(np.abs(variances))
        spare = len(matrix) - np.linalg.matrix_rank(np.nan_to_num(matrix * errors), 1e-6)
        loose = [i for i in lacking if not matrix[:, i].any()]
        lacking = loose if len(lacking) - len(loose) <= spare else lacking
    unknown = shortened(", ".join(names[i] for i in lacking))
    if unknown and len(fit.theta[problem.volatility.unidentified(fit.theta)]):
        rest = "The multiplier alone" if len(fit.delta) else "A constant variance"
        yield (
            f"There is no ARCH effect: alpha is 0, so {unknown} is not identified and has no "
            f"standard error. The others' errors take it as given. {rest} describes these data.",
            EstimationWarning,
        )
    elif unknown:
        yield (
            f"{unknown}: not identified at this estimate, so the standard error is "
            "NaN, and the others take it as given. Try a smaller model.",
            EstimationWarning,
        )


def zeros_message(problem: Problem, h_name: str) -> str:
    zeros, n = len(problem.zeros.rows), len(problem.y)
    return (
        f"This is not a good fit: {zeros} of the {n} values ({zeros / n:.0%}) are exact "
        f"zeros or tiny ties, and under h = {h_name} they pull omega and the variance towards "
        "0. Use h='laplace', which copes with zeros, or drop the days without trading."
    )


def notes(carried: Fit, spec: Specification) -> list[str]:
    fit, names, found = carried.source, spec.names, []
    if fit is not carried:
        found.append(f"The estimates come from an earlier fit to {fit.problem.nobs} observations.")
    if not fit.estimate.convergence:
        found.append(
            "The parameters were given. The errors are those of an estimate there. The "
            "innovations are the residuals, scaled to meet h's condition."
        )
    found += [message for message, _ in alerts(fit, spec)]
    return [*found, *_on_parameters(fit, names), *_on_mean(fit), *_on_h(fit), *_on_dynamics(fit)]


def _on_parameters(fit: Fit, names: list[str]) -> Iterator[str]:
    problem = fit.problem
    if fit.estimate.fixed:
        yield f"Fixed, not estimated: {', '.join(names[i] for i in fit.estimate.fixed)}."
    for row in () if fit.estimate.restrictions is None else fit.estimate.restrictions:
        terms = [f"{c:+g} {name}" for c, name in zip(row, names, strict=False) if c]
        yield f"Restricted: {' '.join(terms).removeprefix('+')} = {row[-1] + 0.0:g}."
    tied = fit.estimate.constraints._replace(fixed={})
    if tied.depend_on_scale(problem) and fit.h != Gaussian():
        yield "Restrictions hold on h's scale. For IGARCH, constrain {'persistence': 1} instead."
    if problem.variance_targeting and fit.estimate.convergence:
        yield "Variance targeting: omega makes the long-run variance equal the mean squared error."
    if fit.estimate.at_ceiling and problem.ceiling != problem.max_persistence:
        yield (
            f"The persistence ran to {problem.ceiling:g}, its limit under targeting, so forecasts "
            "hardly return to that variance. The errors take the persistence as given."
        )
    elif fit.estimate.at_ceiling:
        yield (
            f"max_persistence={problem.max_persistence:g} holds the fit back. The errors take "
            "the persistence as given."
        )
    elif fit.estimate.persistence is not None:
        yield f"The persistence is fixed at {fit.estimate.persistence:g}."
    edge = [names[i] for i in np.flatnonzero(fit.covariance.on_boundary)]
    for at, shape in enumerate(problem.h.shapes, problem.shape.start):
        if names[at] in edge:
            edge.remove(names[at])
            like = {"StudentT": "Gaussian", "Polynomial": "Laplace"}.get(type(fit.h).__name__)
            near = like and fit.params[at] > shape.start
            yield (
                f"{names[at]} ran to its limit of {fit.params[at]:g}, a boundary, and the other "
                "errors take it as given." + f" There h is close to the {like} one." * bool(near)
            )
    if edge:
        yield (
            f"On the boundary of the parameter space: {shortened(', '.join(edge))}. The normal "
            "limit does not hold there, so read those errors and p-values as rough guides."
        )
    if problem.nobs < 200:
        yield f"With {problem.nobs} observations the asymptotic errors are only rough."


def _on_mean(fit: Fit) -> Iterator[str]:
    problem = fit.problem
    if problem.lags and problem.feedback.ma:
        ar, ma = np.meshgrid(*map(np.roots, problem.polynomials(fit.params)))
        # This is about the likelihood ratio for dropping a pair of inverse roots.
        if (problem.nobs * np.abs(ar - ma) ** 2 < _CANCELS * np.abs(1 - ar * ma.conj())).any():
            yield (
                "An AR root and an MA root nearly cancel, so those terms are barely identified and "
                "their errors are unreliable. Drop one lag of each."
            )
    if problem.feedback.in_mean and _premium_is_a_constant(fit):
        yield (
            "The variance hardly moves, so the in_mean term acts as a second constant. The premium "
            "is not identified, and it and the constant cancel. Fit without in_mean."
        )
    if not problem.follows_scale:
        yield "With in_mean='log' and no constant, the fit depends on the units and on h's scale."


def _premium_is_a_constant(fit: Fit) -> bool:
    """Whether the variance is flat, and the premium or its error is over a whole volatility."""
    problem, w, at = fit.problem, fit.path.w, fit.problem.ma.stop
    if at in fit.estimate.fixed or np.log(w).std() > 0.2 or np.ptp(problem.design, axis=1).all():
        return False
    # What the term adds to the mean when the volatility doubles, for a coefficient of 1.
    unit = np.diff(problem.feedback.premium(w.mean() * np.array([0.5, 2.0]))).item()
    size = np.fmax(abs(fit.params[at]), fit.covariance.matrix[at, at] ** 0.5)
    return bool(size * unit > fit.path.e.std())


def _on_h(fit: Fit) -> Iterator[str]:
    problem, h, gaussian = fit.problem, fit.h, fit.h == Gaussian()
    if fit.estimate.choice == "adaptive":
        yield (
            "h was learned from a pilot fit's residuals. AIC and BIC do not count its shape, and "
            "tau2 and the errors are a few percent too small. compare_h() cross-validates tau2."
        )
    elif not (fit.estimate.choice or fit.estimate.pulled_by_zeros) and problem.nobs >= 200:
        tau2 = tau2_by_h(fit, learned=False)
        best = min(tau2, key=tau2.__getitem__)
        if (ratio := tau2[best] / tau2[h.name]) <= 0.5:
            yield (
                f"{best} as h would cut the variance of the estimates by about "
                f"{1 - ratio:.0%}. See compare_h(), or use h='auto'."
            )
    index, pvalue = tail_index(fit.residuals)
    if pvalue < 0.05:  # t(4), its null, already lacks a fourth moment.
        doubt = (
            "for the Gaussian standard errors, which need four moments, to be trusted"
            if gaussian
            else "for the unit-variance scale to be trusted: it needs two moments, and its errors "
            "four. The estimates on h's scale do not depend on that"
        )
        yield f"The residuals' tails (index {index:.1f}) look too heavy {doubt}."
    if problem.means and not problem.two_step and not gaussian and _skewed(fit):
        yield (
            "The residuals are clearly skewed, and then a joint fit under this h does not "
            "estimate the mean. Use mean_method='two-step'."
        )
    if not h.is_density:
        yield "h does not integrate to 1: llf, AIC and BIC cannot be compared across different h."
    if (cov_type := fit.covariance.cov_type.name) in ("oim", "opg"):
        yield f"The {cov_type} covariance holds only if h is the true density."


def _skewed(fit: Fit) -> bool:
    """Whether the residuals' mean and h's own centre of them are over three errors apart."""
    z = fit.residuals
    gaps = z - fit.h.dlog_h(z) / fit.h.d2log_h(z).mean()
    return bool(abs(gaps.mean()) * np.sqrt(len(z)) > 3 * gaps.std())


def _on_dynamics(fit: Fit) -> Iterator[str]:
    if len(fit.theta[fit.problem.volatility.unidentified(fit.theta)]):
        return  # `alerts` has said that there is no ARCH effect.
    if looks_constant(fit):
        this = "Apart from its multiplier, this" if len(fit.delta) else "This"
        yield (
            f"{this} fit cannot be told from a constant variance at the 5% level. Without an ARCH "
            "effect, beta, the persistence and their errors mean nothing. Compare with p=0, q=0."
        )
        return
    if growth_along(fit.criterion).mean() > 0:
        exponent, error = exponent_and_error(fit)
        if exponent - greatest_bias(fit) > 1.645 * error:
            yield (
                "The fit looks explosive: the test of strict stationarity rejects at 5%, with a "
                f"Lyapunov exponent of {exponent:.2g}. Then omega cannot be estimated. Look for a "
                "break or a trend in the volatility, and see stationarity()."
            )
    if np.isfinite(level := bounded_variance(fit)):
        yield (
            "The model's long-run variance is far from the sample's, or there is none. Default "
            f"forecasts settle at a variance of {level:.4g}, which is a volatility of "
            f'{level**0.5:.4g}. dist="empirical" gives the model\'s own.'
        )
    (low, high), z = fit.dynamics.reach, fit.innovations.sample
    sides = {f"below {low:.3g}": z.min() < low, f"above {high:.3g}": z.max() > high}
    if ends := [side for side, is_cut in sides.items() if is_cut]:
        yield (
            "One residual would multiply the variance by so much that it would set every forecast. "
            f"So in forecasts and simulations an innovation {' or '.join(ends)} has no more effect "
            "on the variance than that value."
        )
    if fit.problem.volatility.root_gap(fit.theta) < 0.1:
        yield (
            "The alpha and beta polynomials nearly share a root, so the lags are barely "
            "identified. Lower p and q by one."
        )
