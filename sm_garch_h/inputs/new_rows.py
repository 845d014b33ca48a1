"""The specification of a fitted model on further rows, or on other ones."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from ..forecasting.check import breakdown_message, check_volatilities
from .formula import Formulas
from .formula_data import as_frame, dated_like
from .measure import measure_in, warn_if_doubtful, with_measure
from .periods import OnGap, following
from .sample import SKIPPED_ROWS, Sample, appended, read_like
from .specification import Specification
from .time_order import in_order
from .values import native, place

How = Literal["append", "extend", "apply"]

#: In volatilities. The crash of October 1987 is about 10.
_FAR_OUT = 50
#: Values whose typical size changes by more than this factor are taken to be in other units.
_OTHER_UNITS = 30
_CHECK_UNITS = "Check that the new values are returns, not prices, and in the same units."


def with_new_rows(
    old: Specification,
    fit: Fit,
    endog: Any,
    exog: Any,
    exog_var: Any,
    measure: Any,
    how: How,
    refit: bool,
) -> Specification:
    continued = how != "apply"
    sample, formulas = _read(old, endog, exog, exog_var, measure, continued)
    if sample.measure is not None and old.sample.measure is not None and not refit:
        _warn_of_measure(old.sample.measure, sample.measure, sample, continued)
    if continued:
        presample = fit.criterion.filter.settled_presample()
        if how == "extend":
            presample = presample._replace(skip=len(fit.problem.y), skips_earlier_sample=True)
        carried, rows = Specification(sample, old.options, formulas, presample), len(old.sample.y)
        before, after = old.sample.y[old.sample.y != 0][-50:], sample.y[rows:]
        if not _warn_of_other_units(before, after[after != 0][:20]):
            _warn_if_far_out(carried, fit, len(fit.problem.y))
    elif not refit:
        carried = Specification(sample, old.options, formulas).checked()
        if not _warn_of_other_units(old.sample.y[old.sample.y != 0], sample.y[sample.y != 0]):
            _warn_if_far_out(carried, fit, 0)
    if not refit:
        return carried
    options = old.options._replace(h=fit.estimate.choice) if fit.estimate.choice else old.options
    sample = sample.take(fit.problem.shown) if continued else sample
    return Specification(sample, options, formulas).checked()


def _warn_of_measure(old: Array, measure: Array, sample: Sample, continued: bool) -> None:
    new = measure[(first := len(old) * continued) :]
    ratio = np.median(new[new > 0]) / np.median(old[old > 0]) if (new > 0).sum() >= 5 else 1.0
    if not 1 / _OTHER_UNITS**2 < ratio < _OTHER_UNITS**2:
        warn(
            f"The new measure is about {ratio:.2g} times the size of the sample's. Give it in the "
            "units that the model was fitted with.",
            ValueWarning,
        )
    else:
        warn_if_doubtful(measure, sample.y, sample.index, first)


def _warn_of_other_units(before: Array, after: Array) -> bool:
    # A row or two can be a crash, or close to 0, in any units.
    if len(before) < 5 or len(after) < 5:
        return False
    ratio = np.median(np.abs(after)) / np.median(np.abs(before))
    if doubtful := not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        warn(
            f"The new values are about {ratio:.2g} times the size of the sample's. {_CHECK_UNITS}",
            ValueWarning,
        )
    return doubtful


def _warn_if_far_out(spec: Specification, fit: Fit, first: int) -> None:
    carried = fit.on(spec.problem)
    distance = np.abs(carried.path.e[first:]) / carried.volatility[first:]
    if (broke_at := carried.criterion.filter.broke_at) is not None:
        warn(breakdown_message(place(spec.index, broke_at)), EstimationWarning)
    elif (far := distance > _FAR_OUT).any():
        row = first + int(far.argmax())
        warn(
            f"The new value {spec.problem.y[row]:.6g} at {place(spec.index, row)} is "
            f"{distance[row - first]:,.0f} volatilities from its mean, and will raise the "
            f"volatility after it. {_CHECK_UNITS}",
            ValueWarning,
        )
    else:
        check_volatilities(carried, first)


def _read(
    old: Specification, endog: Any, exog: Any, exog_var: Any, measure: Any, continued: bool
) -> tuple[Sample, Formulas | None]:
    formulas = old.formulas
    if formulas is not None:
        if exog is not None or exog_var is not None:
            raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
        frame = with_measure(
            _named(formulas, endog), old.sample.measure_name if measure is None else measure
        )
        if continued:
            labelled = isinstance(endog, pd.DataFrame | pd.Series)
            frame = _after(old, formulas, frame, labelled)
        else:
            frame = in_order(frame).frame
        endog, exog, exog_var = formulas.evaluate(frame, response=True, continued=continued)
        endog.attrs, measure = frame.attrs, measure_in(frame, None)
        formulas = formulas.on(frame, continued=continued)
    read = appended if continued else read_like
    return read(old.sample, endog, exog, exog_var, old.options.missing, measure), formulas


def _named(formulas: Formulas, data: Any) -> pd.DataFrame:
    """New rows as a frame. Bare values will do where the response is the only column."""
    columns, values = list(formulas.frame.columns), native(data)
    if isinstance(values, dict) and not hasattr(data, "dtype"):
        return as_frame(values)
    if isinstance(data, pd.DataFrame) or columns != [formulas.response]:
        return as_frame(values)
    bare = next(iter(values.values())) if isinstance(values, dict) else values
    return pd.Series(bare).to_frame(columns[0])


def _after(
    old: Specification, formulas: Formulas, frame: pd.DataFrame, labelled: bool
) -> pd.DataFrame:
    """The new rows under labels that follow the sample's, unless they have their own."""
    index = old.sample.index
    if (dated := dated_like(index, frame)) is not frame:
        return dated
    on_gap: OnGap = "close" if old.options.missing == "drop" else "refuse"
    if formulas.require_after(frame, "The new data", on_gap, SKIPPED_ROWS):
        # The dates have settled the order, so row numbers that start again do not matter.
        numbered = index.dtype.kind in "iu" and frame.index.dtype.kind in "iu"
        if numbered and (frame.index.min() <= index.max() or frame.index[0] > frame.index[-1]):
            start = int(index.max()) + 1
            return frame.set_axis(pd.RangeIndex(start, start + len(frame), name=index.name))
    labels = None if labelled else following(index, len(frame))
    return frame if labels is None else frame.set_axis(labels)
