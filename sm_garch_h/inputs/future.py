"""What is to be forecast: the origins, the horizons, and their regressors and labels."""

from dataclasses import replace
from datetime import date
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ..alerts import brief
from ..engine.dynamics.simulation import check_size
from ..estimation.fit import Fit
from ..forecasting.origin import Origin
from ..forecasting.regressors import Future, known_future
from .design import trend_rows
from .formula import Formulas
from .formula_data import as_frame
from .options import Regressors, by_keyword, whole_number
from .periods import following, joined
from .rows import Rows, numbered
from .sample import Sample, by_name, one_row
from .specification import Specification
from .table import Table, read_table, rows_of, with_rows
from .time_order import OnGap, require_after
from .values import native, without_polars

MAX_STEPS = 10_000_000
#: A date after the sample is looked for among this many.
_MOST_DATES = 2000
#: A regressor is compared with this many lags of the series, on this many last rows.
_MOST_LAGS, _COMPARED = 400, 100
_SKIPPED_STEPS = (
    "The steps are the periods right after the sample, so give a row for each of those, or "
    "append the rows in between first."
)


def read_future(
    spec: Specification, steps: int, regressors: Regressors, index: Any, repetitions: int = 1
) -> tuple[Future, pd.Index]:
    """The regressors and the labels of the `steps` rows after the sample."""
    check_size(whole_number("steps", steps, 1) * whole_number("repetitions", repetitions, 1))
    if whole_number("steps", steps, 1, MAX_STEPS) > 1:
        require_no_feedback(spec, "A forecast beyond one step")
    future, dates = future_regressors(spec, steps, regressors)
    return future, future_labels(spec.sample, steps, index, dates)


def read_origins(
    spec: Specification, steps: int, start: Any, regressors: Regressors, index: Any
) -> tuple[int, Future, pd.MultiIndex, Array]:
    """The row after the first origin, the regressors from it on, and the forecasts' labels.

    The last value marks which forecasts are kept. Beyond the sample they need the regressors.
    """
    known, n = spec.shown_index, len(spec.problem.y)
    first = spec.shown_rows.find(start, "start")
    count, row = len(known) - first, spec.problem.shown.start + first + 1
    check_size(count * whole_number("steps", steps, 1))
    future, labels = known_future(spec.problem, row - 1, n), known[first:]
    has_regressors = bool(set(spec.sample.all_regressor_names) - {"Intercept"})
    if cut := has_regressors and not _any_given(regressors) and index is None and count > 1:
        if steps > 1:
            require_no_feedback(spec, "A forecast beyond one step")
        future = future.padded(count + steps)
    else:
        later, more = read_future(spec, steps, regressors, index)
        future = future.followed_by(later)
        labels = labels if more.name == "step" else _then(labels, more)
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
    return row, future.take(slice(1, None)), table, kept.ravel()


def require_no_feedback(spec: Specification, what: str) -> None:
    """A regressor is taken as given, which is wrong if it is the series' own past."""
    if spec.formulas is not None and spec.formulas.uses_own_past:
        cause = f"the formula computes one from {spec.formulas.response}"
    elif name := _own_lag(spec.sample):
        cause = f"{name!r} is computed from a lag of the series"
    else:
        return
    raise ValueError(
        f"{what} needs regressors that do not depend on the series, and {cause}. Use lags= for "
        "AR terms of the mean, and p= or o= for past errors in the variance, so that each "
        "simulated or forecast value is fed back."
    )


def _own_lag(sample: Sample) -> str | None:
    """A regressor that is a lag of y, of its size or of its square, in any units."""
    count, names = min(len(sample.y) // 2, _COMPARED), sample.all_regressor_names
    if not set(names) - {"Intercept"}:
        return None
    past = sample.y[-count - _MOST_LAGS : -1]
    lags = np.vstack([sliding_window_view(y, count) for y in (past, np.abs(past), past**2)])
    x = np.vstack([values[:, -count:] for values in sample.regressors])
    x, lags = (rows - rows.mean(axis=1, keepdims=True) for rows in (x, lags))
    squares = np.outer(np.einsum("ij,ij->i", x, x), np.einsum("ij,ij->i", lags, lags))
    is_lag = ((x @ lags.T) ** 2 > (1 - 1e-6) * squares).any(axis=1) & (np.ptp(x, axis=1) > 0)
    return names[is_lag.argmax()] if is_lag.any() else None


def _any_given(regressors: Regressors) -> bool:
    return any(data is not None for data in regressors.values())


def _then(labels: pd.Index, later: pd.Index) -> pd.Index:
    return labels.append(later) if len(labels) else later


def read_simulation(
    spec: Specification, length: int, anchor: Any, regressors: Regressors
) -> tuple[int, Future, pd.Index]:
    """The first row of paths that begin at `anchor`, their regressors and their labels."""
    row = row_of(spec, anchor)
    if length > 1:
        require_no_feedback(spec, "A simulation")
    future, labels = known_future(spec.problem, row, row + length), spec.index[row : row + length]
    if beyond := length - len(labels):
        later, dates = future_regressors(spec, beyond, regressors)
        more = future_labels(spec.sample, beyond, None, dates)
        future = future.followed_by(later)
        if len(labels) and more.name == "step":
            labels = pd.RangeIndex(1, length + 1, name="step")
        else:
            labels = _then(labels, more)
    elif _any_given(regressors):
        raise ValueError("These paths end inside the sample, whose own regressors are used.")
    return row, future, labels


def read_prediction(
    spec: Specification, start: Any, end: Any, dynamic: Any, regressors: Regressors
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
        _, future, later = read_simulation(spec, stop - turn, turn, regressors)
        if later.name == "step":  # The coming dates are unknown, so all go by position.
            labels = pd.RangeIndex(first, stop) if first < n else later[first - n :]
        else:
            labels = _then(labels, later[max(first - turn, 0) :])
    elif _any_given(regressors):
        raise ValueError("These periods end inside the sample, whose own regressors are used.")
    return rows, future, labels, np.arange(min(first, turn), stop) >= first


def _period(spec: Specification, given: Any, name: str) -> int:
    """The position of a period in the results' rows, or after them. A span gives its `name` end."""
    rows, n = spec.shown_rows, len(spec.shown_index)
    if not isinstance(given, Integral) or int(given) >= n:
        later = joined(rows, numbered(_MOST_DATES))
        rows = rows if later.dates is None else later
    return rows.find(given, name, beyond=MAX_STEPS, last=name == "end")


def row_of(spec: Specification, anchor: Any) -> int:
    """The row of the problem that a position or a label among the results' rows stands for."""
    rows, first = spec.shown_rows, spec.problem.shown.start
    if anchor is None or (isinstance(anchor, str) and anchor in ("start", "end")):
        return first + (len(rows) if anchor == "end" else 0)
    return first + rows.find(anchor, "anchor", beyond=1)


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
    if spec.options.in_mean and (spec.sample.var_names or spec.sample.multiplier_names):
        raise ValueError("This mean depends on the variance and its regressors. Use forecast().")
    spec = replace(spec, sample=spec.sample._replace(var_names=[], multiplier_names=[]))
    if spec.formulas is not None and transform:
        steps = len(as_frame(exog))
    else:
        spec, exog = replace(spec, formulas=None), _as_rows(exog, spec.sample.exog_names)
        steps = len(read_table(exog, "exog", spec.sample.rows).rows)
    future, dates = future_regressors(spec, steps, by_keyword(exog, None, None))
    index = exog.index if isinstance(exog, pd.Series | pd.DataFrame) else dates
    return pd.Series(Origin(fit).mean(future), index, name="mean")


def static_mean(spec: Specification, params: Array, exog: Any, transform: bool) -> pd.Series:
    """The mean at each row of `exog`, where it does not depend on time."""
    names = spec.sample.exog_names
    if spec.formulas is not None and transform:
        exog = spec.formulas.design_at(exog)
    table = read_table(_as_rows(exog, names), "exog", spec.sample.rows)
    values = by_name(table.floats("exog"), table.names, names, "exog")
    constant, slopes = np.split(params[: len(spec.mean_names)], [spec.options.trend == "c"])
    return pd.Series(constant.sum() + slopes @ values, table.rows.labels, name="mean")


def _as_rows(exog: Any, names: list[str]) -> Any:
    """Where there are several regressors, a flat list of values is one row."""
    exog = native(exog)
    if len(names) < 2 or np.ndim(exog) != 1:
        return exog
    return exog.to_frame().T if isinstance(exog, pd.Series) else [exog]


def future_regressors(
    spec: Specification, steps: int, regressors: Regressors
) -> tuple[Future, pd.Index | None]:
    """The regressors after the sample, and the labels of any dates."""
    sample, formula, n = spec.sample, spec.formulas, len(spec.sample.y)
    if formula is not None:
        table = _one_table(formula, sample.rows, steps, regressors)
        has_variance = bool(sample.var_names or sample.multiplier_names)
        _, *matrices = formula.evaluate(
            table, response=False, continued=True, variance=has_variance
        )
        regressors = by_keyword(*(with_rows(x, table.rows) for x in matrices))
    values, labels = [], None
    for what, names in sample.regressor_names.items():
        if (data := regressors.get(what)) is None:
            values.append(by_name(np.empty((0, steps)), [], names, what))
            continue
        table = read_table(one_row(data) if steps == 1 else data, what, sample.rows)
        _require_steps(len(table.rows), steps, what)
        values.append(by_name(table.floats(what), table.names, names, what))
        if table.rows.dates is not None and sample.rows.dates is not None:
            on_gap: OnGap = "warn" if spec.options.missing == "drop" else "refuse"
            if labels is None:
                both = require_after(sample.rows, table.rows, what, on_gap, _SKIPPED_STEPS)
                labels, first = both.labels[n:], what
            elif not np.array_equal(both.keys[n:], table.rows.keys):
                raise ValueError(
                    f"{first} and {what} have different dates. Give both on one index."
                )
        if not np.isfinite(values[-1]).all():
            row, column = np.argwhere(~np.isfinite(values[-1].T))[0]
            where = f"exog=, as a frame with {formula.regressor_columns}" if formula else f"{what}="
            raise ValueError(
                f"The future value of the regressor {names[column]!r} is missing at "
                f"{table.rows.place(row)}. Pass one for each step, in {where}."
            )
    design = np.vstack([trend_rows(spec.options.trend, n, n + steps), values[0]])
    return Future(design, *values[1:]), labels


def _require_steps(count: int, steps: int, what: str) -> None:
    if count != steps:
        raise ValueError(
            f"{what} must have {steps} rows, one for each step, not {count}. To take one row of "
            "a frame, use .iloc[[i]]."
        )


def _one_table(formula: Formulas, like: Rows, steps: int, regressors: Regressors) -> Table:
    frames = [as_frame(data) for data in regressors.values() if data is not None]
    if frames and not formula.has_regressors:
        raise ValueError("exog was given, but the formula has no regressors. Leave it out.")
    frame = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=range(steps))
    for name in frame.columns[frame.columns.duplicated()].intersection(formula.regressor_columns):
        if len(frame[name].T.drop_duplicates()) > 1:
            raise ValueError(
                f"The column {name!r} is given twice, with different values. For a formula, "
                "pass one DataFrame as exog=."
            )
    _require_steps(len(frame), steps, "exog")
    table = read_table(frame.loc[:, ~frame.columns.duplicated()], "exog", like)
    return table._replace(rows=numbered(steps)) if table.rows.dates is None else table


def future_labels(sample: Sample, steps: int, index: Any, dates: pd.Index | None) -> pd.Index:
    """The user's `index`, the regressors' dates, the next labels, or else the steps 1, 2, …"""
    if index is None:
        labels = following(sample.rows, steps) if dates is None else dates
        return pd.RangeIndex(1, steps + 1, name="step") if labels is None else labels
    index = pd.Index(without_polars(index))
    _require_steps(len(index), steps, "index")
    rows = rows_of(index, sample.rows)
    if rows.dates is not None and sample.rows.dates is not None:
        remedy = "The forecast is for the periods right after the sample, whatever their labels."
        require_after(sample.rows, rows, "index", "warn", remedy)
    return index
