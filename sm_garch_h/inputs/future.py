"""What is to be forecast: the origins, the horizons, and their regressors and labels."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import brief, warn
from ..dynamics.simulation import check_size
from ..estimation.fit import Fit
from ..forecasting.origin import Future, Origin, known_future
from .dates import as_dates, comparable, in_terms_of, read_after, same_labels
from .design import trend_rows
from .formula import Formulas
from .formula_data import as_frame, dated_like
from .options import whole_number
from .periods import OnGap, following, joined, require_after
from .sample import Sample, one_row, regressors
from .specification import Specification
from .values import as_columns, label, native, place, without_polars

MAX_STEPS = 10_000_000
#: A date after the sample is looked for among this many.
_MOST_DATES = 2000
_SKIPPED_STEPS = (
    "The steps are the periods right after the sample, so give a row for each of those, or "
    "append the rows in between first."
)


def read_future(
    spec: Specification, steps: int, exog: Any, exog_var: Any, index: Any, repetitions: int = 1
) -> tuple[Future, pd.Index]:
    """The regressors and the labels of the `steps` rows after the sample."""
    check_size(whole_number("steps", steps, 1) * whole_number("repetitions", repetitions, 1))
    if whole_number("steps", steps, 1, MAX_STEPS) > 1:
        require_no_feedback(spec, "A forecast beyond one step")
    design, x, dates = future_regressors(spec, steps, exog, exog_var)
    return Future(design, x), future_labels(spec.sample, steps, index, dates)


def read_origins(
    spec: Specification, steps: int, start: Any, exog: Any, exog_var: Any, index: Any
) -> tuple[int, Future, pd.MultiIndex, Array]:
    """The row after the first origin, the regressors from it on, and the forecasts' labels.

    The last value marks which forecasts are kept. Beyond the sample they need the regressors.
    """
    known, n = spec.shown_index, len(spec.problem.y)
    first = position_of(known, start)
    count, row = len(known) - first, spec.problem.shown.start + first + 1
    check_size(count * whole_number("steps", steps, 1))
    future, labels = known_future(spec.problem, row - 1, n), known[first:]
    has_regressors = bool(set(spec.sample.exog_names) - {"Intercept"} or spec.sample.var_names)
    if cut := has_regressors and exog is None and exog_var is None and index is None and count > 1:
        if steps > 1:
            require_no_feedback(spec, "A forecast beyond one step")
        future = future.padded(count + steps)
    else:
        later, more = read_future(spec, steps, exog, exog_var, index)
        future = Future(*(np.hstack(pair) for pair in zip(future, later, strict=True)))
        labels = labels if more.name == "step" else joined(labels, more)
    codes, values = labels.to_flat_index().factorize()
    codes = np.append(codes, np.full(count + steps - len(codes), -1)).astype(np.int32)
    # These are views, with a row for each origin and a column for each step.
    targets, shape = sliding_window_view(codes[1:], steps), (count, steps)
    kept = sliding_window_view(
        np.arange(1, count + steps) < (count if cut else count + steps), steps
    )
    parts = codes[:count, None], np.arange(steps, dtype=np.int32), targets
    places = [np.broadcast_to(part, shape)[kept] for part in parts]
    levels = [values, pd.RangeIndex(1, steps + 1), values]
    table = pd.MultiIndex(
        levels, places, names=["origin", "step", "target"], verify_integrity=False
    )
    return row, Future(future.design[:, 1:], future.x[:, 1:]), table, kept.ravel()


def position_of(index: pd.Index, start: Any, name: str = "start") -> int:
    """The row at a position or a label, or the first row on or after a date."""
    n, dates = len(index), as_dates(index)
    if isinstance(start, Integral) and not isinstance(start, bool) and -n <= int(start) < n:
        return int(start) % n
    with suppress(KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        if dates is not None and isinstance(start, str | date | np.datetime64 | pd.Period):
            when = str(start) if isinstance(start, date | pd.Period) else start
            if (row := int(dates.slice_indexer(when).start)) < n:
                return row
        elif not isinstance(start, bool) and start in index:
            return int(np.ravel(np.arange(n)[index.get_loc(start)])[0])
    raise ValueError(
        f"{name} must be a date, a label or a position in the sample, which runs from "
        f"{label(index[0])} to {label(index[-1])} in {n} rows; it is {brief(start)}."
    )


def require_no_feedback(spec: Specification, what: str) -> None:
    """A regressor is taken as given, which is wrong if it is the series' own past."""
    remedy = (
        "Use lags= for AR terms of the mean, and p= or o= for past errors in the variance, so "
        "that each simulated or forecast value is fed back."
    )
    if spec.formulas is not None and spec.formulas.uses_own_past:
        raise ValueError(
            f"{what} needs regressors that do not depend on the series, and the formula computes "
            f"one from {spec.formulas.response}. {remedy}"
        )
    y = spec.sample.y
    for name, x in zip(spec.sample.exog_names, spec.sample.exog, strict=True):
        last = np.flatnonzero(y[-2 : -min(len(y) // 2, 400) : -1] == x[-1]) + 1
        if any(np.array_equal(x[lag:], y[:-lag]) for lag in last):
            warn(
                f"{what} takes the regressor {name!r} as given, but it is a lag of the series. "
                + remedy,
                ValueWarning,
            )


def read_simulation(
    spec: Specification, length: int, anchor: Any, exog: Any, exog_var: Any
) -> tuple[int, Future, pd.Index]:
    """The first row of paths that begin at `anchor`, their regressors and their labels."""
    row = row_of(spec, anchor)
    if length > 1:
        require_no_feedback(spec, "A simulation")
    future, labels = known_future(spec.problem, row, row + length), spec.index[row : row + length]
    if beyond := length - len(labels):
        *later, dates = future_regressors(spec, beyond, exog, exog_var)
        more = future_labels(spec.sample, beyond, None, dates)
        future = Future(*(np.hstack(pair) for pair in zip(future, later, strict=True)))
        if len(labels) and more.name == "step":
            labels = pd.RangeIndex(1, length + 1, name="step")
        else:
            labels = joined(labels, more) if len(labels) else more
    elif exog is not None or exog_var is not None:
        raise ValueError("These paths end inside the sample, whose own regressors are used.")
    return row, future, labels


def read_prediction(
    spec: Specification, start: Any, end: Any, dynamic: Any, exog: Any, exog_var: Any
) -> tuple[range, Future | None, pd.Index, Array]:
    """The problem's rows that are predicted one step ahead, and the steps that follow them.

    Then come the labels of the periods that were asked for, and a mask of them among all those.
    """
    index, offset = spec.shown_index, spec.problem.shown.start
    n = len(index)
    first = 0 if start is None else _period(spec, start, "start")
    stop = max(n, first + 1) if end is None else _period(spec, end, "end") + 1
    if stop <= first:
        raise ValueError(f"end={brief(end)} is before start={brief(start)}. Give them in order.")
    if isinstance(dynamic, bool | np.bool_):
        turn = first if dynamic else n
    elif isinstance(dynamic, Integral):
        turn = first + whole_number("dynamic", dynamic, 0)
    else:
        turn = _period(spec, dynamic, "dynamic")
    turn = min(turn, n, stop)
    rows, future, labels = range(offset + min(first, turn), offset + turn), None, index[first:turn]
    if turn < stop:
        check_size(stop - turn)
        _, future, later = read_simulation(spec, stop - turn, turn, exog, exog_var)
        if later.name == "step":  # The coming dates are unknown, so all go by position.
            labels = pd.RangeIndex(first, stop) if first < n else later[first - n :]
        else:
            labels = joined(labels, later) if len(labels) else later[max(first - turn, 0) :]
    elif exog is not None or exog_var is not None:
        raise ValueError("These periods end inside the sample, whose own regressors are used.")
    return rows, future, labels, np.arange(min(first, turn), stop) >= first


def _period(spec: Specification, given: Any, name: str) -> int:
    """The position of a period in the results' rows, or after them. A span gives its `name` end."""
    index, n = spec.shown_index, len(spec.shown_index)
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= -n:
        return int(given) + n * (int(given) < 0)
    if (dates := as_dates(index)) is None:
        return position_of(index, given, name)
    with suppress(KeyError, TypeError, ValueError):
        when = str(given) if isinstance(given, date | pd.Period) else given
        if not isinstance(when, str | np.datetime64):
            raise TypeError
        if (row := int(dates.slice_indexer(when).start)) == n:
            more = following(dates, _MOST_DATES)
            dates = dates if more is None else dates.append(more)
            row = int(dates.slice_indexer(when).start)
        if row < len(dates):
            return int(dates.slice_indexer(None, when).stop) - 1 if name == "end" else row
    raise ValueError(
        f"{name}={brief(given)} is not in the sample, which runs from {label(index[0])} to "
        f"{label(index[-1])}, nor a date that its frequency soon leads to. Give a position, such "
        f"as {n} for the period after the sample."
    )


def row_of(spec: Specification, anchor: Any) -> int:
    """The row of the problem that a position or a label among the results' rows stands for."""
    index, first = spec.shown_index, spec.problem.shown.start
    if anchor is None or (isinstance(anchor, str) and anchor in ("start", "end")):
        return first + len(index) * (anchor == "end")
    if isinstance(anchor, Integral) and -len(index) <= int(anchor) <= len(index):
        return first + int(anchor) + len(index) * (int(anchor) < 0)
    if (not isinstance(anchor, Integral) or as_dates(index) is not None) and anchor in index:
        return first + int(np.ravel(np.arange(len(index))[index.get_loc(anchor)])[0])
    raise ValueError(
        f"anchor must be 'start', 'end', or a position or label in the sample, not {brief(anchor)}."
    )


def depends_on_time(spec: Specification) -> bool:
    """Whether the mean needs more than the regressors of its own row."""
    options = spec.options
    return bool(options.lags or options.ma or options.in_mean) or "t" in options.trend


def refuse_positions(exog: Any, others: dict[str, Any]) -> None:
    """Refuse a call in the manner of ARIMA's `predict`, whose first argument is a period."""
    if unknown := set(others) - {"start", "end", "dynamic"}:
        raise TypeError(f"predict has no argument {min(unknown)}=. It takes exog= and transform=.")
    is_period = isinstance(exog, Integral | str | date | np.datetime64 | pd.Period)
    if is_period or others:
        raise (ValueError if is_period else TypeError)(
            "predict takes values of the regressors, not a start or an end as ARIMA's does. Use "
            "fittedvalues[start:end] inside the sample, and forecast(steps) beyond it. For one "
            "value of a regressor, pass a list, as in predict([1])."
        )


def mean_ahead(spec: Specification, fit: Fit, exog: Any, transform: bool) -> pd.Series:
    """The mean in the periods after the sample, one for each row of `exog`."""
    if spec.options.in_mean and spec.sample.var_names:
        raise ValueError("This mean depends on the variance and its regressors. Use forecast().")
    spec = replace(spec, sample=spec.sample._replace(var_names=[]))
    if spec.formulas is not None and transform:
        exog = as_frame(exog) if isinstance(exog, pd.Series | pd.DataFrame) else native(exog)
        steps = len(as_frame(exog))
    else:
        spec, exog = replace(spec, formulas=None), _as_rows(exog, spec.sample.exog_names)
        steps = as_columns(exog, "exog").values.shape[1]
    design, _, dates = future_regressors(spec, steps, exog, None)
    index = exog.index if isinstance(exog, pd.Series | pd.DataFrame) else dates
    return pd.Series(Origin(fit).mean(Future(design, np.empty((0, steps)))), index, name="mean")


def static_mean(spec: Specification, params: Array, exog: Any, transform: bool) -> pd.Series:
    """The mean at each row of `exog`, where it does not depend on time."""
    names = spec.sample.exog_names
    if spec.formulas is not None and transform:
        exog = spec.formulas.design_at(exog)
    columns = as_columns(_as_rows(exog, names), "exog")
    values = regressors(columns, names, columns.values.shape[1], "exog")
    constant, slopes = np.split(params[: len(spec.mean_names)], [spec.options.trend == "c"])
    return pd.Series(constant.sum() + slopes @ values, columns.index, name="mean")


def _as_rows(exog: Any, names: list[str]) -> Any:
    """Where there are several regressors, a flat list of values is one row."""
    exog = native(exog)
    if len(names) < 2 or np.ndim(exog) != 1:
        return exog
    return exog.to_frame().T if isinstance(exog, pd.Series) else [exog]


def future_regressors(
    spec: Specification, steps: int, exog: Any, exog_var: Any
) -> tuple[Array, Array, pd.Index | None]:
    """The mean's design without its AR terms, the variance's, and any dates that they carry."""
    sample, formula = spec.sample, spec.formulas
    on_gap: OnGap = "warn" if spec.options.missing == "drop" else "refuse"
    if formula is not None:
        frame = _one_frame(formula, sample.index, steps, exog, exog_var)
        formula.require_after(frame, "exog", on_gap, _SKIPPED_STEPS)
        variance = bool(sample.var_names)
        _, exog, exog_var = formula.evaluate(
            frame, response=False, continued=True, variance=variance
        )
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
        if index is not None and all(d is not None for d in read_after(sample.index, index)):
            if dates is None:
                require_after(sample.index, index, what, on_gap, _SKIPPED_STEPS)
                dates = in_terms_of(sample.index, index)
            elif not same_labels(dates, index):
                raise ValueError("exog and exog_var have different dates. Give both on one index.")
        if not np.isfinite(tables[-1]).all():
            row, column = np.argwhere(~np.isfinite(tables[-1].T))[0]
            where = f"exog=, as a frame with {formula.regressor_columns}" if formula else f"{what}="
            raise ValueError(
                f"The future value of the regressor {names[column]!r} is missing at "
                f"{place(index, row)}. Pass one for each step, in {where}."
            )
    n = len(sample.y)
    return np.vstack([trend_rows(spec.options.trend, n, n + steps), tables[0]]), tables[1], dates


def _one_frame(
    formula: Formulas, index: pd.Index, steps: int, exog: Any, exog_var: Any
) -> pd.DataFrame:
    frames = [dated_like(index, as_frame(data)) for data in (exog, exog_var) if data is not None]
    if frames and not formula.has_regressors:
        raise ValueError("exog was given, but the formula has no regressors. Leave it out.")
    frame = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=range(steps))
    for name in frame.columns[frame.columns.duplicated()].intersection(formula.regressor_columns):
        if len(frame[name].T.drop_duplicates()) > 1:
            raise ValueError(
                f"The column {name!r} is given twice, with different values. For a formula, "
                "pass one DataFrame as exog=."
            )
    if len(frame) != steps:
        raise ValueError(
            f"exog must have {steps} rows, one for each step, not {len(frame)}. "
            "To take one row of a frame, use .iloc[[i]]."
        )
    return frame.loc[:, ~frame.columns.duplicated()]


def future_labels(sample: Sample, steps: int, index: Any, dates: pd.Index | None) -> pd.Index:
    """The user's `index`, the regressors' dates, the next labels, or else the steps 1, 2, …"""
    if index is not None:
        index = pd.Index(without_polars(index))
        if len(index) != steps:
            raise ValueError(
                f"index must have {steps} labels, one for each step, not {len(index)}."
            )
        before, after = read_after(sample.index, index)
        if before is not None and after is not None and comparable(before, after):
            require_after(
                sample.index,
                index,
                "index",
                "warn",
                "The forecast is for the periods right after the sample, whatever their labels.",
            )
        return index
    labels = following(sample.index, steps) if dates is None else dates
    return pd.RangeIndex(1, steps + 1, name="step") if labels is None else labels
