"""The summaries of a fit, of rescaled estimates and of a stationarity test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.covariance import Covariance
from ..estimation.fit import Estimate, Fit
from ..forecasting.long_run import LongRun, long_run
from ..hfunctions.base import HFunction
from ..hfunctions.families import Gaussian
from ..inference.coefficients import Coefficients
from ..inference.constancy import looks_constant
from ..inference.information import information_criteria
from ..inference.rescaling import Rescaling, rescale, with_robust_errors
from ..inputs.rows import label
from ..inputs.specification import Specification
from .notes import notes
from .tables import Document, number, parameter_table


class SummaryData(NamedTuple):
    """What the summary takes from the data. It is kept when the data are removed."""

    #: The labels of the first and the last row.
    span: tuple[str, str]
    notes: list[str]
    long_run: LongRun
    #: The estimates on the unit-variance scale, unless that is h's own.
    unit_variance: Rescaling | None
    #: The same with robust errors, unless that would repeat the fit's own. Formats 1 to 3 lack it.
    robust: Rescaling | None = None


def shown_long_run(fit: Fit) -> LongRun:
    """A variance without memory has no half-life, and nor has one that may well be constant."""
    found = long_run(fit)
    if found.half_life == 0 or looks_constant(fit.source):
        return found._replace(half_life=np.nan)
    return found


def summary_data(fit: Fit, spec: Specification, source: Specification) -> SummaryData:
    """`source` is the specification of the rows from which the estimate comes."""
    index, rescales = spec.shown_index, fit.h != Gaussian() and fit.problem.follows_scale
    repeats = not rescales and fit.covariance.cov_type.name in ("robust", "HAC")
    return SummaryData(
        span=(label(index[0]), label(index[-1])),
        notes=notes(fit, source),
        long_run=shown_long_run(fit),
        unit_variance=rescale(fit.source, Gaussian()) if rescales else None,
        robust=None if repeats else with_robust_errors(fit.source),
    )


def fit_report(
    spec: Specification,
    estimate: Estimate,
    covariance: Covariance,
    coefficients: Coefficients,
    data: SummaryData,
    *,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> Document:
    names, h, rule = spec.names if xname is None else xname, estimate.h, spec.options.presample
    if len(names) != len(spec.names):
        raise ValueError(f"xname must have {len(spec.names)} names, one for each parameter.")
    converged = ("yes" if estimate.converged else "NO") if estimate.convergence else "not estimated"
    cov_type, half_life = covariance.cov_type, data.long_run.half_life
    criteria = information_criteria(estimate.llf, estimate.free_count, spec.nobs)
    left = {
        "Dep. Variable": spec.sample.name if yname is None else yname,
        "Model": spec.label,
        "Criterion h": h.name + " (auto)" * (estimate.choice == "auto"),
        "Scale condition": h.condition,
        "Mean": spec.mean_label,
        "Presample": rule if isinstance(rule, str) else number(rule),
        "Covariance Type": cov_type.name + f" ({cov_type.maxlags} lags)" * bool(cov_type.keywords),
        "Sample": data.span[0],
        "": f"to {data.span[1]}",
    }
    right = {
        "No. Observations": spec.nobs,
        "Log-Likelihood" if h.is_density else "Criterion": f"{estimate.llf:.3f}",
        **{name.upper(): f"{value:.3f}" for name, value in criteria.items()},
        "tau2 (τ²)": number(covariance.tau2),
        "Persistence": number(data.long_run.persistence),
        "Half-life": "none" if np.isnan(half_life) else f"{half_life:.1f}",
        "Converged": converged,
    }
    if spec.options.vol.has_measure:
        left["Measure"] = spec.sample.measure_name or "unnamed"
        right["Log-lik. of returns"] = f"{estimate.llf - estimate.llf_measure:.3f}"
    header = [
        [a and f"{a}:", str(left[a]), f"{b}:", str(right[b])]
        for a, b in zip(left, right, strict=True)
    ]
    tables = [("", parameter_table(coefficients, names, alpha))]
    if usual := data.robust or data.unit_variance:
        rescaled = coefficients._replace(values=usual.params, cov=usual.cov)
        rows = parameter_table(rescaled, names, alpha)
        is_usual = data.unit_variance or h == Gaussian()
        scale = "the unit-variance scale (E ε² = 1)" if is_usual else "h's scale"
        tables.append((f"On {scale}, with {usual.cov_type} errors", rows))
    return Document("GARCH Results" if title is None else title, header, tables, data.notes)


def rescaled_report(
    spec: Specification,
    fitted_h: HFunction,
    h: HFunction,
    rescaling: Rescaling,
    coefficients: Coefficients,
    alpha: float,
) -> Document:
    header = [
        ["Dep. Variable:", spec.sample.name, "Scale of:", h.name],
        ["Fitted with h:", fitted_h.name, "Scale condition:", h.condition],
        ["Covariance Type:", rescaling.cov_type, "Factor d:", f"{rescaling.factor:.5g}"],
    ]
    table = parameter_table(coefficients, spec.names, alpha)
    return Document("Rescaled GARCH Results", header, [("", table)], [])


def stationarity_report(
    exponent: float, std_err: float, p_stationary: float, p_explosive: float
) -> Document:
    verdict = "At the 5% level the data do not tell whether the process is strictly stationary."
    if min(p_stationary, p_explosive) < 0.05:
        kind = "strictly stationary" if exponent < 0 else "explosive"
        verdict = f"At the 5% level the process is {kind}."
    header = [
        ["Lyapunov exponent:", number(exponent), "P, null stationary:", f"{p_stationary:.3f}"],
        ["Std. error:", number(std_err), "P, null not stationary:", f"{p_explosive:.3f}"],
    ]
    return Document("Strict Stationarity", header, [], [verdict])
