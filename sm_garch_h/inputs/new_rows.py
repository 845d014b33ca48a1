"""The specification of a fitted model on further rows, or on other ones."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from ..forecasting.check import check_volatilities
from .formula import Formulas
from .formula_data import as_frame, dated_like
from .periods import OnGap, following
from .sample import SKIPPED_ROWS, Sample, appended, read_like
from .specification import Specification
from .time_order import in_order
from .values import native, place

How = Literal["append", "extend", "apply"]

#: In volatilities. The crash of October 1987 is about 10.
_FAR_OUT = 50
_CHECK_UNITS = "Check that the new values are returns, not prices, and in the same units."


def with_new_rows(
    old: Specification, fit: Fit, endog: Any, exog: Any, exog_var: Any, how: How, refit: bool
) -> Specification:
    continued = how != "apply"
    sample, formulas = _read(old, endog, exog, exog_var, continued)
    if continued:
        presample = fit.criterion.recursion.settled_presample()
        if how == "extend":
            presample = presample._replace(skip=len(fit.problem.y), skips_earlier_sample=True)
        carried, rows = Specification(sample, old.options, formulas, presample), len(old.sample.y)
        before, after = old.sample.y[old.sample.y != 0][-50:], sample.y[rows:]
        # With no mean, values of the usual size are not worth a pass over the data.
        plain = not fit.problem.means and not fit.problem.volatility.is_log
        usual = plain and np.abs(after).max() * len(before) < 4 * np.abs(before).sum()
        if not (_warn_of_other_units(before, after[after != 0][:20]) or usual):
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


def _warn_of_other_units(before: Array, after: Array) -> bool:
    # A row or two can be a crash, or close to 0, in any units.
    if len(before) < 5 or len(after) < 5:
        return False
    ratio = np.median(np.abs(after)) / np.median(np.abs(before))
    if doubtful := not 1 / 30 < ratio < 30:
        warn(
            f"The new values are about {ratio:.2g} times the size of the sample's. {_CHECK_UNITS}",
            ValueWarning,
        )
    return doubtful


def _warn_if_far_out(spec: Specification, fit: Fit, first: int) -> None:
    carried = fit.on(spec.problem)
    distance = np.abs(carried.path.e[first:]) / carried.volatility[first:]
    if carried.criterion.recursion.broke_at is None and (far := distance > _FAR_OUT).any():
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
    old: Specification, endog: Any, exog: Any, exog_var: Any, continued: bool
) -> tuple[Sample, Formulas | None]:
    formulas = old.formulas
    if formulas is not None:
        if exog is not None or exog_var is not None:
            raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
        frame = _named(formulas, endog)
        if continued:
            labelled = isinstance(endog, pd.DataFrame | pd.Series)
            frame = _after(old, formulas, frame, labelled)
        else:
            frame = in_order(frame).frame
        endog, exog, exog_var = formulas.evaluate(frame, response=True, continued=continued)
        endog.attrs = frame.attrs
        formulas = formulas.on(frame, continued=continued)
    read = appended if continued else read_like
    return read(old.sample, endog, exog, exog_var, old.options.missing), formulas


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
