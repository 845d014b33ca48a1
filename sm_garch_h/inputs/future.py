"""The regressors and the labels of rows beyond the sample."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.fit import Fit
from ..forecasting.origin import Future, Origin, known_future
from ..volatility.simulation import check_size
from .dates import as_dates, following, require_after
from .design import trend_rows
from .formula import Formulas, as_frame
from .options import whole_number
from .sample import Sample, one_row, regressors, require_not_negative
from .specification import Specification
from .values import as_columns, place


def read_future(
    spec: Specification, steps: int, exog: Any, exog_var: Any, index: Any, repetitions: int = 1
) -> tuple[Future, pd.Index]:
    """The regressors and the labels of the `steps` rows after the sample."""
    check_size(whole_number("steps", steps, 1) * whole_number("repetitions", repetitions, 1))
    design, x, dates = future_regressors(
        spec.sample, spec.formulas, spec.options.trend, steps, exog, exog_var
    )
    return Future(design, x), future_labels(spec.sample, steps, index, dates)


def read_simulation(
    spec: Specification, length: int, anchor: Any, exog: Any, exog_var: Any
) -> tuple[int, Future, pd.Index]:
    """The first row of paths that begin at `anchor`, their regressors and their labels."""
    row = row_of(spec, anchor)
    future, labels = known_future(spec.problem, row, row + length), spec.index[row : row + length]
    if beyond := length - len(labels):
        later, more = read_future(spec, beyond, exog, exog_var, None)
        future = Future(*(np.hstack(pair) for pair in zip(future, later, strict=True)))
        if len(labels) and more.name == "step":
            labels = pd.RangeIndex(1, length + 1, name="step")
        else:
            labels = labels.append(more) if len(labels) else more
    elif exog is not None or exog_var is not None:
        raise ValueError("These paths end inside the sample, whose own regressors are used.")
    return row, future, labels


def row_of(spec: Specification, anchor: Any) -> int:
    """The row of the problem that a position or a label among the results' rows stands for."""
    index, first = spec.shown_index, spec.problem.shown.start
    if anchor is None or (isinstance(anchor, str) and anchor in ("start", "end")):
        return first + len(index) * (anchor == "end")
    if isinstance(anchor, Integral) and -len(index) <= int(anchor) <= len(index):
        return first + int(anchor) + len(index) * (int(anchor) < 0)
    if not isinstance(anchor, Integral) and anchor in index:
        return first + int(np.ravel(np.arange(len(index))[index.get_loc(anchor)])[0])
    raise ValueError(
        f"anchor must be 'start', 'end', or a position or label in the sample, not {anchor!r}."
    )


def depends_on_time(spec: Specification) -> bool:
    """Whether the mean needs more than the regressors of its own row."""
    return bool(spec.options.lags) or "t" in spec.options.trend


def mean_ahead(spec: Specification, fit: Fit, exog: Any) -> pd.Series:
    """The mean in the periods after the sample, one for each row of `exog`."""
    sample, formulas = spec.sample._replace(var_names=[]), spec.formulas
    formulas, index = formulas and formulas.mean_only(), getattr(exog, "index", None)
    design, _, _ = future_regressors(sample, formulas, spec.options.trend, len(exog), exog, None)
    mean = Origin(fit).mean(Future(design, design[:0]))
    return pd.Series(mean, index if isinstance(index, pd.Index) else None, name="mean")


def static_mean(spec: Specification, params: Array, exog: Any) -> pd.Series:
    """The mean at each row of `exog`, where it does not depend on time."""
    names = spec.sample.exog_names
    if spec.formulas is not None:
        exog = spec.formulas.mean_only().evaluate(exog, response=False, continued=False).exog
    elif np.ndim(exog) == 1 and len(names) > 1:
        exog = exog.to_frame().T if isinstance(exog, pd.Series) else [exog]
    columns = as_columns(exog, "exog")
    values = regressors(columns, names, columns.values.shape[1], "exog")
    constant, slopes = np.split(params[: len(spec.mean_names)], [spec.options.trend == "c"])
    return pd.Series(constant.sum() + slopes @ values, columns.index, name="mean")


def future_regressors(
    sample: Sample, formula: Formulas | None, trend: str, steps: int, exog: Any, exog_var: Any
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


def _through_formula(formula: Formulas, steps: int, exog: Any, exog_var: Any) -> tuple[Any, Any]:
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
