"""What the summary of a fit takes from the data, and its header."""

from typing import NamedTuple

import numpy as np

from ..estimation.covariance import Covariance
from ..estimation.fit import Estimate, Fit
from ..forecasting.long_run import LongRun, bounded_variance, long_run
from ..hfunctions.families import Gaussian
from ..inference.diagnostics import looks_constant
from ..inference.information import information_criteria
from ..inference.rescaling import Rescaling, rescale, with_robust_errors
from ..inputs.rows import label
from ..inputs.specification import Specification
from .notes import notes
from .tables import Rows, header, number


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
    #: The variance at which default forecasts settle, or NaN if that is the model's own.
    forecast_level: float = np.nan


def shown_long_run(fit: Fit) -> LongRun:
    """A variance without memory has no half-life, and nor has one that may well be constant."""
    found = long_run(fit)
    if found.half_life == 0 or looks_constant(fit.source):
        return found._replace(half_life=np.nan)
    return found


def summary_data(fit: Fit, spec: Specification, source: Specification) -> SummaryData:
    """`source` is the specification of the rows from which the estimate comes."""
    rescales = fit.h != Gaussian() and fit.problem.follows_scale
    repeats = not rescales and fit.covariance.cov_type.name in ("robust", "HAC")
    return SummaryData(
        span=(label(spec.shown_index[0]), label(spec.shown_index[-1])),
        notes=list(notes(fit, source)),
        long_run=shown_long_run(fit),
        unit_variance=rescale(fit.source, Gaussian()) if rescales else None,
        robust=None if repeats else with_robust_errors(fit.source),
        forecast_level=bounded_variance(fit.source),
    )


def fit_header(
    spec: Specification, estimate: Estimate, covariance: Covariance, data: SummaryData, yname: str
) -> Rows:
    h, rule, cov_type = estimate.h, spec.options.presample, covariance.cov_type
    converged = "yes" if estimate.converged else "NO"
    lags = f" ({cov_type.maxlags} lags)" if cov_type.keywords else ""
    criteria = information_criteria(estimate.llf, estimate.free_count, spec.nobs)
    left = {
        "Dep. Variable": yname,
        "Model": spec.label,
        "Criterion h": f"{h.name} (auto)" if estimate.choice == "auto" else h.name,
        "Scale condition": h.condition,
        "Mean": spec.mean_label,
        "Presample": rule if isinstance(rule, str) else number(rule),
        "Covariance Type": cov_type.name + lags,
        "Sample": data.span[0],
        "": f"to {data.span[1]}",
    }
    right = {
        "No. Observations": spec.nobs,
        "Log-Likelihood" if h.is_density else "Criterion": f"{estimate.llf:.3f}",
        **{name.upper(): f"{value:.3f}" for name, value in criteria.items()},
        "tau2 (τ²)": number(covariance.tau2),
        "Persistence": number(data.long_run.persistence),
        "Half-life": f"{data.long_run.half_life:.1f}".replace("nan", "none"),
        "Converged": converged if estimate.convergence else "not estimated",
    }
    if spec.options.vol.has_measure:
        left["Measure"] = spec.sample.measure_name or "unnamed"
        right["Log-lik. of returns"] = f"{estimate.llf - estimate.llf_measure:.3f}"
    if np.isfinite(data.forecast_level):
        left["Forecasts settle at"] = f"variance {data.forecast_level:.4g}"
    return header(left, right)
