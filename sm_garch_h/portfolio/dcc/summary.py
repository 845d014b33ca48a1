"""The summary of a DCC model."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from ...inference.coefficients import Coefficients
from ...inputs.rows import label
from ...reporting.tables import Document, number, parameter_table
from ..calendar import Calendar
from ..dependence import Dependence
from .estimation import MOST_PERSISTENCE, DCCEstimate
from .inference import engle_sheppard

LAGS = 5
NOT_CONVERGED = (
    "The search for the DCC parameters did not converge. Check the series for bad values and for "
    "near copies of each other, or try h='t' or the other method."
)


def half_life(persistence: float) -> float:
    if persistence > MOST_PERSISTENCE - 1e-9:
        return math.inf
    return math.log(0.5) / math.log(persistence) if persistence else 0.0


def dcc_report(
    estimate: DCCEstimate,
    coefficients: Coefficients,
    llf: float,
    dependence: Dependence,
    calendar: Calendar,
    margins: str,
    doubtful: Sequence[Hashable],
    alpha: float,
) -> Document:
    """`margins` describes each series' model, and the `doubtful` ones did not converge."""
    form, dates, is_full = estimate.form, calendar.sample, estimate.form.method == "full"
    statistic, pvalue = engle_sheppard(dependence.sample, LAGS)
    left = {
        "No. Series": len(calendar.names),
        "Margins": margins,
        "Model": "asymmetric DCC" if form.asymmetric else "DCC",
        "Criterion h": form.h,
        "Likelihood": "full" if is_full else f"{estimate.pairs} pair" + "s" * (estimate.pairs > 1),
        "Sample": label(dates[0]),
        "": f"to {label(dates[-1])}",
    }
    right = {
        "No. Observations": len(dates),
        "Log-Likelihood" if is_full else "Sum over pairs": f"{llf:.3f}",
        "Persistence": number(estimate.persistence),
        "Half-life": f"{half_life(estimate.persistence):.1f}",
        "Engle-Sheppard": f"{statistic:.2f}",
        "P(constant corr.)": f"{pvalue:.3f}",
        "Converged": "yes" if estimate.converged else "NO",
    }
    header = [
        [a and f"{a}:", str(left[a]), f"{b}:", str(right[b])]
        for a, b in zip(left, right, strict=True)
    ]
    tables = [("", parameter_table(coefficients, form.names, alpha))]
    notes = [*_estimate_notes(estimate), *_data_notes(dependence, calendar)]
    if doubtful:
        notes.append(
            f"The fits to {list(doubtful[:5])} did not converge, and the correlations rest on "
            "their residuals. See those fits' own summaries."
        )
    return Document("DCC Results", header, tables, notes)


def _estimate_notes(estimate: DCCEstimate) -> list[str]:
    notes = [NOT_CONVERGED] * (not estimate.converged)
    bounded = [
        name for name, at in zip(estimate.form.names, estimate.on_boundary, strict=True) if at
    ]
    if not estimate.persistence:
        notes.append(
            "The correlations are estimated to be constant, so b has no effect, and the risk is "
            "the panel's own."
        )
    elif math.isinf(half_life(estimate.persistence)):
        notes.append(
            "The persistence is at its limit of 1: the correlations drift, and return to no level. "
            "The standard errors do not hold there."
        )
    elif zeros := [name for name in bounded if name != "df"]:
        notes.append(
            f"The estimate of {' and '.join(zeros)} is at its limit of 0, where the standard "
            "errors are only rough."
        )
    if "df" in bounded:
        notes.append("The estimate of df is at its limit, so it has no standard error.")
    return notes


def _data_notes(dependence: Dependence, calendar: Calendar) -> list[str]:
    notes, dates, nobs, names = [], calendar.dates, calendar.nobs, calendar.names
    if (shares := calendar.filled).any():
        notes.append(
            f"{shares.mean():.1%} of the residuals are filled in, for dates on which a series has "
            f"none. The largest share is {shares.max():.1%}, for {names[shares.argmax()]!r}."
        )
    if later := len(dates) - nobs:
        notes.append(
            f"The correlations run on to {label(dates[-1])}, through {later:,} appended "
            f"{'row' if later == 1 else 'rows'}. The estimates are those of the sample."
        )
    if count := np.count_nonzero(outliers := dependence.residuals.outliers):
        i, at = np.unravel_index(np.abs(outliers).argmax(), outliers.shape)
        notes.append(
            f"{count} extreme {'residual counts' if count == 1 else 'residuals count'} as 0 in "
            f"the correlations and the likelihood, and in full in the risk. The largest is "
            f"{outliers[i, at]:.0f}, in {names[i]!r} at {label(dates[at])}."
        )
    return notes
