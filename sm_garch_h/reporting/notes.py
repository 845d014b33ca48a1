"""What a reader has to know about a fit. Each note appears only when it applies."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ..alerts import Alert
from ..criteria.families import Gaussian
from ..criteria.zeros import copes_with_zeros
from ..estimation.problem import Problem
from ..estimation.stationarity import growth_along
from .comparison import compare
from .diagnostics import tail_index

if TYPE_CHECKING:
    from ..results.fitted import Fitted


def alerts(fit: "Fitted") -> Iterator[Alert]:
    """What is serious enough for a warning at the time of the fit."""
    retvals, record, problem = fit.mle_retvals, fit._record, fit.model._problem
    if retvals.get("pulled_by_zeros"):
        yield zeros_message(problem, fit.h.name), ConvergenceWarning
    elif not retvals.get("converged", True):
        yield (
            (
                f"The fit did not converge in {retvals['iterations']} iterations, so these are not "
                "the estimates. Try a larger maxiter, the default method and start values, or a "
                "smaller model."
            ),
            ConvergenceWarning,
        )
    elif not copes_with_zeros(fit.h) and (share := problem.zeros.share) > 0.25:
        yield (
            f"{share:.0%} of the values are exact zeros, which draw the variance down under "
            f"h = {fit.h.name}. Compare with h='laplace', which copes with zeros.",
            EstimationWarning,
        )
    variances = enumerate(record.precision.cov.diagonal().tolist())
    unknown = [fit.model.param_names[i] for i, v in variances if v != v and i not in record.fixed]
    if not problem.garch.has_dynamics(fit._theta) and problem.garch.q and unknown:
        yield (
            (
                f"There is no ARCH effect: alpha is 0, so {', '.join(unknown)} is not identified "
                "and has no standard error. The others' errors take it as given. A constant "
                "variance describes these data."
            ),
            EstimationWarning,
        )
    elif unknown:
        yield (
            (
                f"{', '.join(unknown)}: not identified at this estimate, so the standard error is "
                "NaN, and the others take it as given. Try a smaller model."
            ),
            EstimationWarning,
        )


def zeros_message(problem: Problem, h_name: str) -> str:
    zeros, n = len(problem.zeros.rows), len(problem.y)
    return (
        f"This is not a good fit: {zeros} of the {n} values ({zeros / n:.0%}) are exact "
        f"zeros, and under h = {h_name} they pull omega and the variance towards 0. Use "
        "h='laplace', which copes with zeros, or drop the days without trading."
    )


def notes(results: "Fitted") -> list[str]:
    fit, found = results._source, []
    if fit is not results:
        found.append(f"The estimates come from an earlier fit to {fit.nobs} observations.")
    if not fit.mle_retvals:
        found.append(
            "The parameters were given. The errors are those of an estimate there. Variances, "
            f"forecasts and persistence take E ε² from the residuals, as {fit._law.m2:.3g}."
        )
    found += [message for message, _ in alerts(fit)]
    return [*found, *_on_parameters(fit), *_on_h(fit), *_on_dynamics(fit)]


def _on_parameters(fit: "Fitted") -> Iterator[str]:
    names, family = fit.model.param_names, fit.model._problem.family
    if fit._record.fixed:
        yield f"Fixed, not estimated: {', '.join(names[i] for i in fit._record.fixed)}."
    edge = list(fit.params.index[fit.on_boundary])
    if family and names[-1] in edge:
        shape, kind = fit._values[-1], family.__name__
        like = {"StudentT": "Gaussian", "Polynomial": "Laplace"}.get(kind)
        advice = f" There h is close to the {like} one." if like and shape > family.start else ""
        yield (
            f"{edge.pop()} ran to its limit of {shape:g}, a boundary, and the other errors take "
            f"it as given.{advice}"
        )
    if edge:
        yield (
            f"On the boundary of the parameter space: {', '.join(edge)}. The normal limit does "
            "not hold there, so read those errors and p-values as rough guides."
        )
    if fit.nobs < 200:
        yield f"With {fit.nobs} observations the asymptotic errors are only rough."


def _on_h(fit: "Fitted") -> Iterator[str]:
    h, criterion, gaussian = fit.h, fit._criterion, fit.h == Gaussian()
    if fit._record.chosen:
        yield f"h='auto' chose {h.name}, which had the least estimated tau2."
    elif not fit.mle_retvals.get("pulled_by_zeros") and fit.nobs >= 200:
        best = compare(criterion, None)["relative_variance"]
        if best.min() <= 0.8:
            yield (
                f"{best.idxmin()} as h would cut the variance of the estimates by about "
                f"{1 - best.min():.0%}. See compare_h(), or use h='auto'."
            )
    index, pvalue = tail_index(criterion.z)
    if pvalue < 0.2:  # t(4), its null, already lacks a fourth moment.
        doubt = (
            "for the Gaussian standard errors, which need four moments, to be trusted"
            if gaussian
            else "for the unit-variance scale to be trusted: it needs two moments, and its errors "
            "four. The estimates on h's scale do not depend on that"
        )
        yield f"The residuals' tails (index {index:.1f}) look too heavy {doubt}."
    if fit.model.mean_method == "joint" and not gaussian and _skewed(fit):
        yield (
            "The residuals are clearly skewed, and then a joint fit under this h does not "
            "estimate the mean. Use mean_method='two-step'."
        )
    if not h.is_density:
        yield "h does not integrate to 1: llf, AIC and BIC cannot be compared across different h."
    if fit.cov_type in ("oim", "opg"):
        yield f"The {fit.cov_type} covariance holds only if h is the true density."


def _skewed(fit: "Fitted") -> bool:
    """Whether the residuals' mean and h's own centre of them are over three errors apart."""
    z = fit._criterion.z
    gaps = z - fit.h.dlog_h(z) / fit.h.d2log_h(z).mean()
    return bool(abs(gaps.mean()) * np.sqrt(len(z)) > 3 * gaps.std())


def _on_dynamics(fit: "Fitted") -> Iterator[str]:
    garch = fit.model._problem.garch
    exponent = growth_along(fit._criterion).mean()
    if exponent >= 0:
        yield (
            f"The fit looks explosive, not strictly stationary: its Lyapunov exponent is "
            f"{exponent:.2g}. Then omega cannot be estimated. See stationarity()."
        )
    elif fit.persistence >= 1:
        yield (
            "Persistence is 1 or more, so the variance has no long-run level. The process still "
            "looks strictly stationary, which is all that the estimates need."
        )
    if garch.root_gap(fit._theta) < 0.1:
        yield (
            "The alpha and beta polynomials nearly share a root, so the lags are barely "
            "identified. Lower p and q by one."
        )
