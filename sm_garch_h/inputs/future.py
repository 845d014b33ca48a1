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
from ..forecasting.origin import Future, Origin, known_future
from .formula_data import as_frame
from .options import Regressors, any_given, whole_number
from .periods import OnGap, following, joined, require_after
from .rows import numbered
from .sample import Sample, by_name, matched, with_regressors
from .specification import Specification, trend_rows
from .table import Table, native, read_table, rows_of, without_polars

MAX_STEPS = 10_000_000
#: A date after the sample is looked for among this many periods.
_MOST_DATES = 2000
#: A regressor is compared with this many lags of the series, on this many last rows.
_MOST_LAGS, _COMPARED = 400, 100
_SKIPPED_STEPS = (
    "A forecast starts right after the sample. To start later, append the rows in between."
)


def read_future(
    spec: Specification, steps: int, regressors: Regressors, index: Any, repetitions: int = 1
) -> tuple[Future, pd.Index]:
    """The regressors and the labels of the `steps` rows after the sample."""
    check_size(whole_number("steps", steps, 1) * whole_number("repetitions", repetitions, 1))
    if whole_number("steps", steps, 1, MAX_STEPS) > 1:
        require_no_feedback(spec, "A forecast beyond one step")
    return _after_sample(spec, steps, regressors, index)


def read_origins(
    spec: Specification, steps: int, start: Any, regressors: Regressors, index: Any
) -> tuple[int, Future, pd.MultiIndex, Array]:
    """The row after the first origin, the regressors from it on, and the forecasts' labels.

    The last value marks which forecasts are kept. Beyond the sample they need the regressors.
    """
    first = spec.shown_rows.find(start, "start")
    labels, row = spec.shown_index[first:], spec.problem.shown.start + first + 1
    count = len(labels)
    check_size(count * whole_number("steps", steps, 1))
    future, end = known_future(spec.problem, row - 1, len(spec.problem.y)), count + steps
    if _has_regressors(spec.sample) and not any_given(regressors) and index is None and count > 1:
        if steps > 1:
            require_no_feedback(spec, "A forecast beyond one step")
        future, end = future.padded(end), count
    else:
        later, more = read_future(spec, steps, regressors, index)
        future = future.followed_by(later)
        labels = labels if more.name == "step" else labels.append(more)
    codes, values = labels.to_flat_index().factorize()
    codes = np.append(codes, np.full(count + steps - len(codes), -1)).astype(np.int32)
    # These are views, with a row for each origin and a column for each step.
    kept = sliding_window_view(np.arange(1, count + steps) < end, steps)
    parts = codes[:count, None], np.arange(steps, dtype="i4"), sliding_window_view(codes[1:], steps)
    places = [np.broadcast_to(part, kept.shape)[kept] for part in parts]
    levels, names = [values, pd.RangeIndex(1, steps + 1), values], ["origin", "step", "target"]
    table = pd.MultiIndex(levels, places, names=names, verify_integrity=False)
    return row, future.take(slice(1, None)), table, kept.ravel()


def require_no_feedback(spec: Specification, what: str) -> None:
    """Refuse a regressor that is the series' own past, since `what` takes regressors as given."""
    formulas = spec.formulas
    if name := formulas.mean if formulas and formulas.uses_own_past else _own_lag(spec.sample):
        raise ValueError(
            f"{what} takes regressors as given, and {name!r} uses the series' own past. Use lags= "
            "for past values in the mean, and p= or o= for past errors in the variance."
        )


def _own_lag(sample: Sample) -> str:
    """The name of any regressor that is a lag of y, of its size or of its square, in any units."""
    if not _has_regressors(sample):
        return ""
    count = min(len(sample.y) // 2, _COMPARED)
    past, x = sample.y[-count - _MOST_LAGS : -1], sample.take(slice(-count, None)).regressors
    lags = np.vstack([sliding_window_view(y, count) for y in (past, np.abs(past), past**2)])
    x, lags = (rows - rows.mean(axis=1, keepdims=True) for rows in (x, lags))
    # A lag has a squared correlation of 1, up to the rounding of a file.
    squares = np.outer((x**2).sum(axis=1), (lags**2).sum(axis=1))
    is_lag = ((x @ lags.T) ** 2 > (1 - 1e-6) * squares).any(axis=1) & (np.ptp(x, axis=1) > 0)
    return sample.all_regressor_names[is_lag.argmax()] if is_lag.any() else ""


def _has_regressors(sample: Sample) -> bool:
    return bool(set(sample.all_regressor_names) - {"Intercept"})


def _then(labels: pd.Index, later: pd.Index) -> pd.Index:
    return labels.append(later) if len(labels) else later


def read_simulation(
    spec: Specification, length: int, anchor: Any, regressors: Regressors
) -> tuple[int, Future, pd.Index]:
    """The first row of paths that begin at `anchor`, their regressors and their labels."""
    rows, row = spec.shown_rows, spec.problem.shown.start
    if isinstance(anchor, str) and anchor in ("start", "end"):
        row += len(rows) if anchor == "end" else 0
    elif anchor is not None:
        row += rows.find(anchor, "anchor", beyond=1)
    if length > 1:
        require_no_feedback(spec, "A simulation")
    future, labels = known_future(spec.problem, row, row + length), spec.index[row : row + length]
    if not (beyond := length - len(labels)):
        _refuse_regressors(regressors)
        return row, future, labels
    later, more = _after_sample(spec, beyond, regressors)
    labels = _steps(length) if more.name == "step" else _then(labels, more)
    return row, future.followed_by(later), labels


def _refuse_regressors(regressors: Regressors) -> None:
    if any_given(regressors):
        raise ValueError(
            "These periods end inside the sample, whose own regressors are used. Leave out the new "
            "regressors."
        )


def read_prediction(
    spec: Specification, start: Any, end: Any, dynamic: Any, regressors: Regressors
) -> tuple[range, Future | None, pd.Index, Array]:
    """What `get_prediction` computes, from the periods that it is asked for.

    That is: the problem's rows that are predicted one step ahead, the regressors of the steps after
    them, the labels of the periods that were asked for, and a mask of those among all.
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
    else:
        _refuse_regressors(regressors)
    return rows, future, labels, np.arange(min(first, turn), stop) >= first


def _period(spec: Specification, given: Any, name: str) -> int:
    """The position of a period among the results' rows, or after them.

    A span such as "2017" stands for its last row as an "end", and otherwise for its first.
    """
    rows = spec.shown_rows
    if not isinstance(given, Integral) or int(given) >= len(rows):
        later = joined(rows, numbered(_MOST_DATES))
        rows = later if later.is_dated else rows
    return rows.find(given, name, beyond=MAX_STEPS, last=name == "end")


def depends_on_time(spec: Specification) -> bool:
    """Whether the mean needs more than the regressors of its own row."""
    options = spec.options
    return bool(options.lags or options.ma or options.in_mean) or "t" in options.trend


def refuse_positions(exog: Any, others: dict[str, Any]) -> None:
    """Refuse a call in the manner of ARIMA's `predict`, whose first argument is a period."""
    is_period = isinstance(exog, Integral | str | date | np.datetime64 | pd.Period)
    if is_period or others:
        raise (ValueError if is_period else TypeError)(
            "predict takes only exog=, a list or a table of the regressors, and transform=. For "
            "periods, use fittedvalues[start:end] in the sample and forecast(steps) beyond it."
        )


def mean_ahead(spec: Specification, fit: Fit, exog: Any, transform: bool) -> pd.Series:
    """The mean in the periods after the sample, one for each row of `exog`."""
    if spec.options.in_mean and (spec.sample.var_names or spec.sample.multiplier_names):
        raise ValueError("This mean depends on the variance and its regressors. Use forecast().")
    spec = replace(spec, sample=spec.sample._replace(var_names=[], multiplier_names=[]))
    if not (spec.formulas and transform):
        spec, exog = replace(spec, formulas=None), _as_rows(exog, spec.sample.exog_names)
    rows = read_table(exog, "exog", spec.sample.rows).rows
    future, labels = _after_sample(spec, len(rows), {"exog": exog})
    labels = rows.labels if isinstance(exog, pd.Series | pd.DataFrame) else labels
    return pd.Series(Origin(fit, future, "residuals").mean()[0], labels, name="mean")


def static_mean(spec: Specification, params: Array, exog: Any, transform: bool) -> pd.Series:
    """The mean at each row of `exog`, where it does not depend on time."""
    names = spec.sample.exog_names
    if spec.formulas and transform:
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


def _after_sample(
    spec: Specification, steps: int, regressors: Regressors, index: Any = None
) -> tuple[Future, pd.Index]:
    """The regressors of the `steps` rows after the sample, and their labels.

    Those are the user's `index`, the regressors' dates, the next labels, or else the steps 1, 2, …
    """
    sample, n = spec.sample, len(spec.sample.y)
    if spec.formulas:
        if any_given(regressors) and not spec.formulas.has_regressors:
            raise ValueError("exog was given, but the formula has no regressors. Leave it out.")
        wanted = [what for what, names in sample.regressor_names.items() if names]
        regressors = spec.formulas.evaluate(_one_table(sample, steps, regressors), wanted, True)
    new = with_regressors(np.zeros(steps), numbered(steps), regressors, sample.rows, by_label=False)
    new = matched(new._replace(measure=sample.measure), sample)
    if new.rows.is_dated and sample.rows.is_dated:
        on_gap: OnGap = "warn" if spec.options.missing == "drop" else "refuse"
        labels = require_after(sample.rows, new.rows, "exog", on_gap, _SKIPPED_STEPS).labels[n:]
    else:
        labels = following(sample.rows, steps)
    if index is not None:
        if len(labels := pd.Index(without_polars(index))) != steps:
            raise ValueError(f"index must have {steps} rows, one for each step, not {len(labels)}.")
        if (rows := rows_of(labels, sample.rows)).is_dated and sample.rows.is_dated:
            require_after(sample.rows, rows, "index", "warn", _SKIPPED_STEPS)
    for row, column in np.argwhere(~np.isfinite(new.regressors.T)):
        raise ValueError(
            f"The future value of the regressor {new.all_regressor_names[column]!r} is missing at "
            f"{new.rows.place(row)}. Pass one for each step, as in exog=."
        )
    design = np.vstack([trend_rows(spec.options.trend, n, n + steps), new.exog])
    future = Future(design, new.exog_var, new.exog_multiplier)
    return future, _steps(steps) if labels is None else labels


def _one_table(sample: Sample, steps: int, regressors: Regressors) -> Table:
    """The columns under all keywords, for a formula. An exact duplicate counts once."""
    frames = [as_frame(data) for data in regressors.values() if data is not None]
    frame = frames[0] if frames else pd.DataFrame(index=range(steps))
    for other in frames[1:]:
        is_new = [not column.equals(frame.get(name)) for name, column in other.items()]
        frame = pd.concat([frame, other.loc[:, is_new]], axis=1)
    table = read_table(frame, "exog", sample.rows)
    return table if table.rows.is_dated else table._replace(rows=numbered(len(frame)))


def _steps(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name="step")
