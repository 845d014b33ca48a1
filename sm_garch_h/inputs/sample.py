"""A series and its regressors: aligned, in order, and without missing values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import brief, warn
from .dates import as_dates, comparable, same_labels
from .measure import read_measure
from .periods import OnGap, following, joined, require_after
from .time_order import CONFIRMED, newest_first, warn_if_shuffled, warn_of_skipped_periods
from .values import Columns, as_columns, label, native, place

SKIPPED_ROWS = "Pass the rows between them too, or build the model with missing='drop'."


class Sample(NamedTuple):
    y: Array
    #: The regressors of the mean and of the variance, a row for each.
    exog: Array
    exog_var: Array
    index: pd.Index
    name: str
    exog_names: list[str]
    var_names: list[str]
    #: A measure of each row's variance, which may be NaN or 0, and its name.
    measure: Array | None = None
    measure_name: str | None = None

    def take(self, rows: slice | Array) -> "Sample":
        y, exog, exog_var = (np.ascontiguousarray(a[..., rows]) for a in self[:3])
        measure = None if self.measure is None else np.ascontiguousarray(self.measure[rows])
        return self._replace(
            y=y, exog=exog, exog_var=exog_var, index=self.index[rows], measure=measure
        )


def read(endog: Any, exog: Any, exog_var: Any, missing: str, measure: Any = None) -> Sample:
    sample = _align(endog, exog, exog_var, measure)
    dates = as_dates(sample.index)
    if dates is None:
        if not (isinstance(endog, pd.Series | pd.DataFrame) and CONFIRMED in endog.attrs):
            warn_if_shuffled(sample.index)
    elif backwards := newest_first(sample.index, dates):
        sample, dates = sample.take(slice(None, None, -1)), dates[::-1]
    complete = _complete(sample, missing)
    if complete is not sample and (dates is None or not backwards):
        _warn_of_backward_returns(sample)
    if dates is not None and missing != "drop":
        warn_of_skipped_periods(sample.index, dates)
    return complete


def _warn_of_backward_returns(sample: Sample) -> None:
    """A difference leaves NaN in the first row. Sorting afterwards moves it to the last."""
    if len(sample.y) < 3 or np.isnan(sample.y[[0, -2, -1]]).tolist() != [False, False, True]:
        return
    known = np.concatenate([sample.exog[:, -1], sample.exog_var[:, -1]])
    if (known != 1).any() and np.isfinite(known).all():  # Regressors that precede their return.
        return
    warn(
        f"{sample.name!r} is missing in its last row and not in its first, as returns are that "
        "were computed while the prices ran newest first. Those have the wrong sign and date: "
        "sort the prices first, and compute them again. If the last value is just not in yet, "
        "drop that row.",
        ValueWarning,
    )


def read_like(
    old: Sample, endog: Any, exog: Any, exog_var: Any, missing: str, measure: Any
) -> Sample:
    """An unrelated sample with the regressors of `old`."""
    return _matched(read(endog, exog, exog_var, missing, measure), old)


def appended(
    old: Sample, endog: Any, exog: Any, exog_var: Any, missing: str, measure: Any
) -> Sample:
    """The sample with new rows at its end."""
    endog = native(endog)
    labelled = isinstance(endog, pd.Series | pd.DataFrame)
    if not labelled and as_columns(endog, "endog").values.size == 1:
        exog, exog_var = (one_row(x) for x in (exog, exog_var))
    new = _matched(_align(endog, exog, exog_var, measure), old)
    if labelled or as_dates(new.index) is not None:
        on_gap: OnGap = "close" if missing == "drop" else "refuse"
        require_after(old.index, new.index, "The new data", on_gap, SKIPPED_ROWS)
        index = joined(old.index, new.index)
        if missing != "drop" and len(new.y) > 1 and (dates := as_dates(new.index)) is not None:
            warn_of_skipped_periods(new.index, dates)
    elif (labels := following(old.index, len(new.y))) is not None:
        index = old.index.append(labels)
    else:
        warn(
            "The new rows have no labels, and the sample's have no frequency to continue, so all "
            "rows are now labelled by position. Pass a Series with an index to keep the dates.",
            ValueWarning,
        )
        index = pd.RangeIndex(len(old.y) + len(new.y))
    y, mean, variance = (np.hstack(pair) for pair in zip(old[:3], new[:3], strict=True))
    measure = (
        None if old.measure is None or new.measure is None else np.append(old.measure, new.measure)
    )
    both = _complete(
        old._replace(y=y, exog=mean, exog_var=variance, index=index, measure=measure), missing
    )
    if len(both.y) == len(old.y):
        raise ValueError("Each of the new rows has a missing value, so there is nothing to add.")
    return both


def one_row(values: Any) -> Any:
    """A flat list of regressors as one row. Anything else is left as it is."""
    values = native(values)
    flat = np.ndim(values) == 1 and not isinstance(values, pd.Series)
    return np.asarray(values)[None] if flat else values


def regressors(given: Columns | None, names: list[str], rows: int, what: str) -> Array:
    """New values of the regressors `names`, matched by name where they have names."""
    if given is None or not len(given.values):
        if names:
            raise ValueError(
                f"The model has the regressors {brief(names)}. Pass their values as {what}=."
            )
        return np.empty((0, rows))
    if not names:
        raise ValueError(f"{what} was given, but the model has no such regressors. Leave it out.")
    values = given.values
    if all(name in given.names for name in names):
        values = values[[given.names.index(name) for name in names]]
    elif len(names) > 1 and set(names) & set(given.names):
        raise ValueError(f"{what} must have the columns {brief(names)}, not {brief(given.names)}.")
    elif len(names) == len(given.names) and _are_names(names) and _are_names(given.names):
        warn(
            f"{what} has the columns {brief(given.names)}, and the model {brief(names)}, so they "
            "were matched by position. If that is right, rename them or pass an array.",
            ValueWarning,
        )
    if values.shape != (len(names), rows):
        raise ValueError(
            f"{what} must have {rows} rows, one for each period, and the {len(names)} columns "
            f"{brief(names)}. Its shape is {values.shape[::-1]}."
        )
    return values


def _are_names(labels: Sequence[str | None]) -> bool:
    """Whether columns were named, and not just numbered."""
    return not any(name is None or name.removeprefix("x").isdigit() for name in labels)


def _matched(new: Sample, old: Sample) -> Sample:
    def match(values: Array, given: list[Any], names: list[str], what: str) -> Array:
        return regressors(Columns(values, None, given), names, len(new.y), what)

    if (old.measure is None) != (new.measure is None):
        raise ValueError(
            "measure was given, but the model has none. Leave it out."
            if old.measure is None
            else "The model has a measure. Pass that of the new rows as measure=, with NaN where "
            "it is not known."
        )
    return old._replace(
        y=new.y,
        measure=new.measure,
        index=new.index,
        name=new.name,
        exog=match(new.exog, new.exog_names, old.exog_names, "exog"),
        exog_var=match(new.exog_var, new.var_names, old.var_names, "exog_var"),
    )


def _align(endog: Any, exog: Any, exog_var: Any, measure: Any) -> Sample:
    if isinstance(endog, pd.DataFrame):  # First, since the other columns may hold anything.
        _require_one_column(endog.shape[1])
    elif not isinstance(endog, pd.Series | np.ndarray) and isinstance(endog := native(endog), dict):
        _require_one_column(len(endog))
    y, index, names = as_columns(endog, "endog")
    _require_one_column(len(y))
    if ";" in (names[0] or "") and index is not None and ";" in str(index[:1].tolist()):
        raise ValueError(
            f"The name {names[0]!r} and the index both hold ';', so a file was split at its "
            "decimal commas. Read it with sep=';' and decimal=','."
        )
    n, tables, labels = y.shape[1], [], []
    if not n:
        raise ValueError("endog has no rows. Check the selection or dropna() that made it.")
    for data, what in ((exog, "exog"), (exog_var, "exog_var")):
        x = Columns(y[:0], None, []) if data is None else as_columns(data, what)
        if index is not None and x.index is not None and not same_labels(index, x.index):
            _refuse_misaligned(index, x.index, what)
        if x.values.shape[1] != n:
            raise ValueError(
                f"{what} has {x.values.shape[1]} rows and endog has {n}. Give one row for each "
                "value of endog, or pandas objects on one index."
            )
        index = x.index if index is None else index
        tables.append(x.values)
        labels.append([name or f"x{i + 1}" for i, name in enumerate(x.names)])
    periods = pd.RangeIndex(n) if index is None else index
    sample = Sample(y[0], tables[0], tables[1], periods, names[0] or "y", labels[0], labels[1])
    if measure is None:
        return sample
    values, name = (
        read_measure(measure, periods, by_label=index is not None),
        getattr(measure, "name", None),
    )
    return sample._replace(measure=values, measure_name=name if isinstance(name, str) else None)


def _require_one_column(count: int) -> None:
    if count != 1:
        raise ValueError(
            f"endog has {count} columns, and GARCHH fits one series. Select one column of "
            "returns, such as data['ret'], or use fit_many to fit each."
        )


def _refuse_misaligned(index: pd.Index, other: pd.Index, what: str) -> None:
    pairs = enumerate(zip(index, other, strict=False))
    row = next((i for i, (a, b) in pairs if a != b), min(len(index), len(other)))
    ours, theirs = (label(i[row]) if row < len(i) else "nothing" for i in (index, other))
    dates = as_dates(index), as_dates(other)
    if dates[0] is not None and dates[1] is not None and not comparable(dates[0], dates[1]):
        raise ValueError(
            f"The index of {what} is not aligned with that of endog: it holds {other.dtype}, and "
            f"endog's {index.dtype}. Give both a time zone or neither, with tz_localize, and "
            "make both periods or neither, with to_period."
        )
    raise ValueError(
        f"The index of {what} is not aligned with that of endog: in row {row} it has {theirs} "
        f"where endog has {ours}. Align it with {what}.reindex(endog.index)."
    )


def _complete(sample: Sample, missing: str) -> Sample:
    """Refuse infinities, and deal with missing values as `missing` says."""
    if all(np.isfinite(values).all() for values in sample[:3] if len(values)):
        return sample
    table = np.vstack(sample[:3])
    names = [sample.name, *sample.exog_names, *sample.var_names]
    if np.isinf(table).any():
        row, column = np.argwhere(np.isinf(table.T))[0]
        raise ValueError(
            f"{names[column]!r} is infinite at {place(sample.index, row)}, as a return is after a "
            "price of 0. Correct that value, or replace it by NaN and pass missing='drop'."
        )
    gaps = np.isnan(table)
    kept = np.flatnonzero(~gaps.any(axis=0))
    if not len(kept):
        raise ValueError("Every row has a missing value (NaN). Check how the data were read.")
    if missing == "drop":
        return sample.take(kept)
    span = slice(int(kept[0]), int(kept[-1]) + 1) if missing == "trim" else slice(0, None)
    if gaps[:, span].any():
        row, column = np.argwhere(gaps[:, span].T)[0]
        raise ValueError(
            f"{names[column]!r} is missing (NaN) at {place(sample.index, span.start + row)}, the "
            f"first of {gaps[:, span].any(axis=0).sum()} such rows inside the sample. Drop missing "
            "prices before you compute returns, or pass missing='drop' to close the gaps."
        )
    return sample.take(span)
