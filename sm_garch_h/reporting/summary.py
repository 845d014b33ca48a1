"""The summary of a fit."""

from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from .._typing import Array
from ..criteria.families import Gaussian
from ..inputs.values import label
from . import notes
from .tables import Report, number, parameter_table

if TYPE_CHECKING:
    from ..results import GARCHHResults


class Findings(TypedDict):
    """What the summary takes from the data. It is saved when the data are removed."""

    span: tuple[str, str]
    notes: list[str]
    #: The estimates on the unit-variance scale, their covariance, and which of them it changes.
    unit_variance: tuple[Array, Array, list[int]] | None


def findings(results: "GARCHHResults") -> Findings:
    index, unit_variance = results.resid.index, None
    if results.h != Gaussian():
        usual = results.rescale()
        rows = results.model._scaled_positions().tolist()
        unit_variance = usual._values, usual.normalized_cov_params, rows
    return {
        "span": (label(index[0]), label(index[-1])),
        "notes": notes.notes(results),
        "unit_variance": unit_variance,
    }


def model_name(model: Any) -> str:
    if model.o:
        return f"GJR-GARCH({model.p},{model.q}), o={model.o}"
    return f"GARCH({model.p},{model.q})" if model.q else f"ARCH({model.p})"


def summarize(
    results: "GARCHHResults", yname: str | None, xname: Any, title: str | None, alpha: float
) -> Report:
    model, found, retvals = results.model, results._findings, results.mle_retvals
    if xname is not None and len(xname) != model.nparams:
        raise ValueError(f"xname must have {model.nparams} names, one for each parameter.")
    converged = ("yes" if retvals["converged"] else "NO") if retvals else "not estimated"
    rule, lags = model._options.presample, results.cov_kwds.get("maxlags")
    left = {
        "Dep. Variable": model.endog_names if yname is None else yname,
        "Model": model_name(model),
        "Criterion h": results.h.name + " (auto)" * results._record.chosen,
        "Scale condition": results.h.condition,
        "Mean": model.mean_method or "zero",
        "Presample": rule if isinstance(rule, str) else number(rule),
        "Covariance Type": results.cov_type + (f" ({lags} lags)" if lags is not None else ""),
        "Sample": found["span"][0],
        "": f"to {found['span'][1]}",
    }
    right = {
        "No. Observations": results.nobs,
        "Log-Likelihood" if results.h.is_density else "Criterion": f"{results.llf:.3f}",
        "AIC": f"{results.aic:.3f}",
        "BIC": f"{results.bic:.3f}",
        "HQIC": f"{results.hqic:.3f}",
        "tau2 (τ²)": number(results.tau2),
        "Persistence": number(results.persistence),
        "Half-life": f"{results.half_life:.1f}" if np.isfinite(results.half_life) else "inf",
        "Converged": converged,
    }
    header = [
        [a and f"{a}:", str(left[a]), f"{b}:", str(right[b])]
        for a, b in zip(left, right, strict=True)
    ]
    tables = [("", parameter_table(results, alpha, xname))]
    if found["unit_variance"]:
        params, cov, rows = found["unit_variance"]
        head, *body = parameter_table(results._with(params, cov), alpha, xname)
        tables.append(("On the unit-variance scale (E ε² = 1)", [head, *(body[i] for i in rows)]))
    return Report("GARCH Results" if title is None else title, header, tables, found["notes"])
