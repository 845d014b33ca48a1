"""A series and its regressors: aligned, in order, and without missing values."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import brief, warn
from .measure import read_measure
from .options import REGRESSORS, Regressors, by_keyword
from .rows import Rows
from .table import read_table
from .time_order import after_holes, newest_first, require_after
from .values import native

_SKIPPED_ROWS = (
    "Pass any rows between them too. To close a gap instead, fit the model to all the rows, or "
    "build it with missing='drop'."
)


class Sample(NamedTuple):
    """In a panel's table, `y` and `measure` have a row for each series."""

    y: Array
    #: The regressors of the mean, of the variance and of the multiplier, a row for each.
    exog: Array
    exog_var: Array
    exog_multiplier: Array
    rows: Rows
    name: str
    exog_names: list[str]
    var_names: list[str]
    multiplier_names: list[str]
    #: A measure of each row's variance, which may be NaN or 0, and its name.
    measure: Array | None = None
    measure_name: str | None = None

    @property
    def index(self) -> pd.Index:
        return self.rows.labels

    @property
    def regressor_names(self) -> Mapping[str, list[str]]:
        """The names of the regressors, by the keyword that takes them."""
        return by_keyword(self.exog_names, self.var_names, self.multiplier_names)

    @property
    def regressors(self) -> list[Array]:
        return [self.exog, self.exog_var, self.exog_multiplier]

    @property
    def all_regressor_names(self) -> list[str]:
        return self.exog_names + self.var_names + self.multiplier_names

    @property
    def arrays(self) -> dict[str, Any]:
        """The fields that have a value for each period, on their last axis."""
        return {name: x for name, x in self._asdict().items() if isinstance(x, np.ndarray)}

    def take(self, rows: slice | Array) -> "Sample":
        arrays: Any = {name: np.ascontiguousarray(x[..., rows]) for name, x in self.arrays.items()}
        return self._replace(rows=self.rows.take(rows), **arrays)

    def followed_by(self, new: "Sample", rows: Rows) -> "Sample":
        arrays = {name: np.append(x, getattr(new, name), -1) for name, x in self.arrays.items()}
        return self._replace(rows=rows, **arrays)


def read(endog: Any, regressors: Regressors, missing: str, measure: Any = None) -> Sample:
    sample = in_order(read_series(endog, regressors, measure, None), is_new=False)
    kept = usable_rows(sample, missing)
    return sample if len(kept) == len(sample.y) else sample.take(kept)


def appended(old: Sample, endog: Any, regressors: Regressors, missing: str, measure: Any) -> Sample:
    """The sample with new rows at its end."""
    new = in_order(matched(read_series(endog, regressors, measure, old.rows), old), True)
    both = old.followed_by(new, continued(old.rows, new.rows, missing))
    return both.take(np.append(np.arange(len(old.y)), usable_rows(both, missing, len(old.y))))


def continued(old: Rows, new: Rows, missing: str) -> Rows:
    """The old rows and then the new ones, which must follow them."""
    on_gap = "close" if missing == "drop" else "refuse"
    both = require_after(old, new, "The new data", on_gap, _SKIPPED_ROWS)  # type: ignore[arg-type]
    if old.dates is not None and both.dates is None:
        warn(
            "The new rows have no dates, and the sample's have no frequency to continue, so all "
            "rows are now labelled by position. Give the new rows their dates to keep them.",
            ValueWarning,
        )
    return both


def in_order(sample: Sample, is_new: bool) -> Sample:
    """The sample with its oldest row first. The last return of new rows may not be in yet."""
    if backwards := newest_first(sample.rows):
        sample = sample.take(slice(None, None, -1))
    if np.isnan(sample.y[..., -1]).all():
        known = np.concatenate([x[:, -1] for x in sample.regressors])
        has_regressors = bool((known != 1).any() and np.isfinite(known).all())
        refuse_backward_returns(sample.y, backwards, is_new or has_regressors)
    return sample


def read_series(endog: Any, regressors: Regressors, measure: Any, like: Rows | None) -> Sample:
    table = read_table(endog, "endog", like)
    if not len(table.rows):
        raise ValueError("endog has no rows. Check the selection or dropna() that made it.")
    if not (names := table.names):
        raise ValueError("endog has no column of returns. If it is from a file, check sep=.")
    if len(names) > 1:
        raise ValueError(
            f"endog has {len(names)} columns, and GARCHH fits one series. Select one column of "
            "returns, such as data['ret'], or use fit_many to fit each."
        )
    y = table.floats("endog")[0]
    sample = with_regressors(y, table.rows, regressors, like, names[0] or "y")
    if measure is None:
        return sample
    name = getattr(measure, "name", None)
    values = read_measure(measure, sample.rows)
    return sample._replace(measure=values, measure_name=name if isinstance(name, str) else None)


def with_regressors(
    y: Array, rows: Rows, regressors: Regressors, like: Rows | None, name: str = "y"
) -> Sample:
    """Look the regressors up on the rows of `y`. If those have no dates, they take theirs."""
    values = [np.empty((0, len(rows)))] * 3
    names: list[list[str]] = [[], [], []]
    for at, what in enumerate(REGRESSORS):
        if (data := regressors.get(what)) is None:
            continue
        model = like if rows.dates is None and like is not None else rows
        table = read_table(one_row(data) if len(rows) == 1 else data, what, model)
        found = rows.positions_in(table.rows, what)
        lacks = (found < 0) & ~np.isnan(np.atleast_2d(y)).all(axis=0)
        if lacks.any():
            raise ValueError(
                f"{what} is not aligned with the series: it has no row for "
                f"{rows.name(int(lacks.argmax()))}. Give it every date, as with "
                f"{what}.reindex(endog.index)."
            )
        values[at] = np.where(found < 0, np.nan, table.floats(what)[:, found])
        names[at] = [name or f"x{i + 1}" for i, name in enumerate(table.names)]
        if rows.dates is None and (table.rows.dates is not None or not rows.is_labelled):
            rows = table.rows.take(found)
    return Sample(y, values[0], values[1], values[2], rows, name, *names)  # type: ignore[arg-type]


def one_row(values: Any) -> Any:
    """A flat list of regressors as one row. Anything else is left as it is."""
    is_flat = np.ndim(native(values)) == 1 and not isinstance(values, pd.Series)
    return np.asarray(values)[None] if is_flat else values


def by_name(values: Array, given: Sequence[str | None], names: list[str], what: str) -> Array:
    """New values of the regressors `names`. They go by position only if they have no names."""
    if names and not given:
        raise ValueError(
            f"The model has the regressors {brief(names)}. Pass their values as {what}=."
        )
    if given and not names:
        raise ValueError(f"{what} was given, but the model has no such regressors. Leave it out.")
    if set(names) <= set(given):
        return values[[given.index(name) for name in names]]
    is_named = set(names) & set(given) or (_are_names(names) and _are_names(given))
    if is_named or len(given) != len(names):
        raise ValueError(
            f"{what} must have the {len(names)} columns {brief(names)}, not {brief(given)}. "
            "Rename them, or pass an array with a row for each period."
        )
    return values


def _are_names(labels: Sequence[str | None]) -> bool:
    """Whether columns were named, and not just numbered."""
    return not any(name is None or name.removeprefix("x").isdigit() for name in labels)


def matched(new: Sample, old: Sample) -> Sample:
    """A sample with its regressors in the order of those of `old`."""
    if old.measure is None and new.measure is not None:
        raise ValueError("measure was given, but the model has none. Leave it out.")
    if old.measure is not None and new.measure is None:
        raise ValueError(
            "The model has a measure. Pass that of the new rows as measure=, with NaN where it "
            "is not known."
        )
    regressors: Any = {
        what: by_name(getattr(new, what), new.regressor_names[what], names, what)
        for what, names in old.regressor_names.items()
    }
    return old._replace(y=new.y, rows=new.rows, name=new.name, measure=new.measure, **regressors)


def refuse_backward_returns(y: Array, was_reversed: bool, is_awaited: bool = False) -> None:
    """A difference leaves NaN in its first row, so that row must be the oldest.

    The newest return `is_awaited` if its row holds regressors that are known before it.
    """
    if y.shape[-1] < 3 or not np.isnan(y[..., -1]).all():
        return
    is_first_missing, is_next_missing = np.isnan(np.atleast_2d(y)[:, [0, -2]]).all(axis=0)
    if not is_first_missing and (was_reversed or not (is_awaited or is_next_missing)):
        raise ValueError(
            "The return is missing in the newest row and not in the oldest, as it is when the "
            "prices ran newest first. Such returns have the wrong sign and date, so sort the "
            "prices first, and compute them again. If the last value is just not in yet, drop "
            "that row."
        )


def usable_rows(sample: Sample, missing: str, first: int = 0) -> Array:
    """The rows from `first` on that are kept, given what `missing` says of missing values."""
    rows = np.arange(first, len(sample.y))
    if missing != "drop" and len(late := after_holes(sample.rows)):
        rows = np.setdiff1d(rows, late)
        if len(late := late[(late >= first) & ~np.isnan(sample.y[late])]):
            _warn_of_holes(sample.rows, late)
    if all(np.isfinite(values).all() for values in (sample.y, *sample.regressors) if len(values)):
        return rows
    table = np.vstack([sample.y, *sample.regressors])[:, rows]
    names = [sample.name, *sample.all_regressor_names]
    if np.isinf(table).any():
        row, column = np.argwhere(np.isinf(table.T))[0]
        raise ValueError(
            f"{names[column]!r} is infinite at {sample.rows.place(rows[row])}, as a return is "
            "after a price of 0. Correct that value, or replace it by NaN and pass missing='drop'."
        )
    gaps = np.isnan(table)
    kept = np.flatnonzero(~gaps.any(axis=0))
    if len(rows) and not len(kept):
        raise ValueError(f"Every {'new row' if first else 'row'} has a missing value (NaN).")
    if missing == "trim" and len(kept):
        gaps[:, : 0 if first else kept[0]] = gaps[:, kept[-1] :] = False
    if missing != "drop" and gaps.any():
        row, column = np.argwhere(gaps.T)[0]
        raise ValueError(
            f"{names[column]!r} is missing (NaN) at {sample.rows.place(rows[row])}, the first of "
            f"{gaps.any(axis=0).sum()} such rows inside the sample. Drop missing prices before "
            "you compute returns, or pass missing='drop' to close the gaps."
        )
    return rows[kept]


def _warn_of_holes(rows: Rows, late: Array) -> None:
    others = f" So are those after {len(late) - 1} more such holes." if len(late) > 1 else ""
    warn(
        f"The sample skips periods: after {rows.name(late[0] - 1)} comes {rows.name(late[0])}. "
        f"The return that spans this hole is not one period's, so it is left out.{others} Add any "
        "rows that are missing. If each return is one period's, missing='drop' keeps them all.",
        ValueWarning,
    )
