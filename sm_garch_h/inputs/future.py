"""The regressors and the labels of rows beyond the sample."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .dates import as_dates, following, require_after
from .design import trend_rows
from .formula import Formula, as_frame
from .sample import Sample, one_row, regressors, require_not_negative
from .values import as_columns, place


def future_regressors(
    sample: Sample, formula: Formula | None, trend: str, steps: int, exog: Any, exog_var: Any
) -> tuple[Array, Array, pd.Index | None]:
    """The mean's design without its AR terms, the variance's, and any dates that they carry."""
    if formula is not None:
        exog, exog_var = _through_formula(formula, steps, exog, exog_var)
    elif steps == 1:
        exog, exog_var = one_row(exog), one_row(exog_var)
    tables, dates = [], None
    for given, names, what in (
        (exog, sample.exog_names, "exog"),
        (exog_var, sample.var_names, "exog_var"),
    ):
        columns = None if given is None else as_columns(given, what)
        tables.append(regressors(columns, names, steps, what))
        index = None if columns is None else columns.index
        if as_dates(index) is not None and as_dates(sample.index) is not None:
            require_after(sample.index, index, what)
            dates = index
        if not np.isfinite(tables[-1]).all():
            row, column = np.argwhere(~np.isfinite(tables[-1].T))[0]
            where = f"exog=, as a frame with {formula.regressor_columns}" if formula else f"{what}="
            raise ValueError(
                f"The future value of the regressor {names[column]!r} is missing at "
                f"{place(index, row)}. Pass one for each step, in {where}."
            )
    require_not_negative(tables[1], sample.var_names, dates)
    n = len(sample.y)
    return np.vstack([trend_rows(trend, n, n + steps), tables[0]]), tables[1], dates


def _through_formula(formula: Formula, steps: int, exog: Any, exog_var: Any) -> tuple[Any, Any]:
    frames = [as_frame(data) for data in (exog, exog_var) if data is not None]
    if frames and not formula.has_regressors:
        raise ValueError("exog was given, but the formula has no regressors. Leave it out.")
    frame = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=range(steps))
    for name in frame.columns[frame.columns.duplicated()].intersection(formula.regressor_columns):
        if len(frame[name].T.drop_duplicates()) > 1:
            raise ValueError(
                f"The column {name!r} is given twice, with different values. For a formula, "
                "pass one DataFrame as exog=."
            )
    frame = frame.loc[:, ~frame.columns.duplicated()]
    if len(frame) != steps:
        raise ValueError(
            f"exog must have {steps} rows, one for each step, not {len(frame)}. "
            "To take one row of a frame, use .iloc[[i]]."
        )
    return formula.evaluate(frame, response=False, continued=True)[1:]


def future_labels(sample: Sample, steps: int, index: Any, dates: pd.Index | None) -> pd.Index:
    """The user's `index`, the regressors' dates, the next labels, or else the steps 1, 2, …"""
    if index is not None:
        index = pd.Index(index)
        if len(index) != steps:
            raise ValueError(
                f"index must have {steps} labels, one for each step, not {len(index)}."
            )
        if type(index) is type(sample.index) and as_dates(index) is not None:
            require_after(sample.index, index, "index")
        return index
    labels = following(sample.index, steps) if dates is None else dates
    return pd.RangeIndex(1, steps + 1, name="step") if labels is None else labels
