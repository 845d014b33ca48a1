"""A series and its regressors: aligned, in order, and without missing values."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief, warn
from .measure import read_measure
from .options import Regressors, by_keyword
from .periods import WRONG_WAY, OnGap, after_holes, newest_first, require_after
from .rows import Rows, numbered
from .table import as_floats, as_text, native, read_table

_SKIPPED_ROWS = "Pass any rows between them too, or fit the model with missing='drop'."

#: For each kind of regressor, the field of a `Sample` that has their names.
_NAME_FIELDS = by_keyword("exog_names", "var_names", "multiplier_names")


class Sample(NamedTuple):
    """A series and its regressors. In a panel, `y` and `measure` have a row for each series."""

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
    def regressors(self) -> Array:
        """All regressors, a row for each of `all_regressor_names`."""
        return np.concatenate([self.exog, self.exog_var, self.exog_multiplier])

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
    return sample if kept.size == sample.y.size else sample.take(kept)


def appended(old: Sample, endog: Any, regressors: Regressors, missing: str, measure: Any) -> Sample:
    """The sample with new rows at its end."""
    new = in_order(matched(read_series(endog, regressors, measure, old.rows), old), True)
    both = old.followed_by(new, continued(old.rows, new.rows, missing))
    return both.take(np.append(np.arange(len(old.y)), usable_rows(both, missing, len(old.y))))


def continued(old: Rows, new: Rows, missing: str) -> Rows:
    """The old rows and then the new ones, which must follow them."""
    on_gap: OnGap = "close" if missing == "drop" else "refuse"
    both = require_after(old, new, "The new data", on_gap, _SKIPPED_ROWS)
    if old.is_dated and not both.is_dated:
        warn("The new rows have no dates, so all rows are now labelled by position.")
    return both


def in_order(sample: Sample, is_new: bool) -> Sample:
    """The sample with its oldest row first, unless its returns were computed backwards.

    The newest return may just not be known yet if the row `is_new`, or has its regressors already.
    """
    if backwards := newest_first(sample.rows):
        sample = sample.take(slice(None, None, -1))
    if np.isnan(sample.y[..., -1:]).all():
        known = sample.regressors[:, -1]
        has_regressors = bool((known != 1).any() and np.isfinite(known).all())
        refuse_backward_returns(sample.y, backwards, is_new or has_regressors)
    return sample


def read_series(endog: Any, regressors: Regressors, measure: Any, like: Rows | None) -> Sample:
    table = read_table(endog, "endog", like)
    if (count := len(columns := table.items())) != 1:
        raise ValueError(
            f"endog has {count} columns of values. Select the one with the returns, or use "
            "fit_many. If it is from a file, check sep=."
        )
    [(name, column)] = columns
    if not (y := as_floats(column, "endog").copy()).size:
        raise ValueError("endog has no rows. Check the selection or dropna() that made it.")
    sample = with_regressors(y, table.rows, regressors, like)._replace(name=as_text(name) or "y")
    if measure is None:
        return sample
    name = getattr(measure, "name", None)
    values = read_measure(measure, sample.rows)
    return sample._replace(measure=values, measure_name=name if isinstance(name, str) else None)


def with_regressors(
    y: Array, rows: Rows, regressors: Regressors, like: Rows | None, by_label: bool = True
) -> Sample:
    """The sample of `y`, with the regressors looked up on its rows. Undated rows take their dates.

    They are read `like` the rows of the sample that they follow, if there is one. Regressors
    without dates are matched `by_label`, or else by position.
    """
    none = np.empty((0, y.shape[-1]))
    fields: dict[str, Any] = {}
    for what, names in _NAME_FIELDS.items():
        fields[what], fields[names] = none, []
        if what not in regressors or (data := regressors[what]) is None:
            continue
        model = rows if rows.is_dated or like is None else like
        table = read_table(_one_row(data) if len(rows) == 1 else data, what, model)
        if not (by_label or table.rows.is_dated):
            table = table._replace(rows=numbered(len(table.rows)))
        found = rows.positions_in(table.rows, what)
        lacks = (found < 0) & ~np.isnan(np.atleast_2d(y)).all(axis=0)
        if lacks.any():
            raise ValueError(
                f"{what} is not aligned with the series: it has no row for "
                f"{rows.name(int(lacks.argmax()))}. Give it every date, as with reindex."
            )
        fields[what] = np.where(found < 0, np.nan, table.floats(what)[:, found])
        fields[names] = [name or f"x{i + 1}" for i, name in enumerate(table.names)]
        if not rows.is_dated and (table.rows.is_dated or not rows.is_labelled):
            rows = table.rows.take(found)
    return Sample(y, rows=rows, name="y", **fields)


def _one_row(values: Any) -> Any:
    """A flat list of regressors as one row. Anything else is left as it is."""
    is_flat = np.ndim(native(values)) == 1 and not isinstance(values, pd.Series)
    return np.asarray(values)[None] if is_flat else values


def by_name(values: Array, given: Sequence[str | None], names: list[str], what: str) -> Array:
    """New values, which have the `given` names, in the order of `names`. Unnamed ones stay put."""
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
            "The model has a measure. Pass its new values as measure=, with NaN where they are not "
            "known."
        )
    regressors: Any = {
        what: by_name(getattr(new, what), new.regressor_names[what], names, what)
        for what, names in old.regressor_names.items()
    }
    return old._replace(y=new.y, rows=new.rows, name=new.name, measure=new.measure, **regressors)


def refuse_backward_returns(y: Array, was_reversed: bool, is_awaited: bool = False) -> None:
    """Refuse returns that are missing only in the newest row, as backward differences are.

    The newest return `is_awaited` if its row holds regressors that are known before it.
    """
    if y.shape[-1] < 3 or not np.isnan(y[..., -1]).all():
        return
    is_first_missing, is_next_missing = np.isnan(np.atleast_2d(y)[:, [0, -2]]).all(axis=0)
    if not is_first_missing and (was_reversed or not (is_awaited or is_next_missing)):
        raise ValueError(
            "The returns are missing in the newest row and not in the oldest, as when prices run "
            f"backwards. {WRONG_WAY} If the last value is just not in yet, drop its row."
        )


def usable_rows(sample: Sample, missing: str, first: int = 0) -> Array:
    """The rows from `first` on that are kept, given what `missing` says of missing values."""
    rows = np.arange(first, sample.y.size)
    if missing != "drop" and (late := after_holes(sample.rows)).size:
        rows = np.setdiff1d(rows, late)
        if len(late := late[(late >= first) & ~np.isnan(sample.y[late])]):
            before, after = sample.rows.name(late[0] - 1), sample.rows.name(late[0])
            warn(
                f"The sample skips periods: after {before} comes {after}. The return that spans "
                f"such a hole is left out ({len(late)} in all), unless you pass missing='drop'."
            )
    table = np.concatenate([sample.y[None], sample.regressors])
    if np.isfinite(table).all():
        return rows
    table, names = table[:, rows], [sample.name, *sample.all_regressor_names]
    is_refused = np.isnan(table)
    kept = np.flatnonzero(~is_refused.any(axis=0))
    if len(rows) and not len(kept):
        raise ValueError(f"Every {'new row' if first else 'row'} has a missing value (NaN).")
    if missing == "drop":
        is_refused[:] = False
    elif missing == "trim" and len(kept):
        is_refused[:, : 0 if first else kept[0]] = is_refused[:, kept[-1] :] = False
    for row, column in np.argwhere((is_refused | np.isinf(table)).T):
        state = "infinite" if np.isinf(table[column, row]) else "missing (NaN)"
        raise ValueError(
            f"{names[column]!r} is {state} at {sample.rows.place(rows[row])}. Drop prices that are "
            "missing or 0 before you compute returns, or pass missing='drop' to skip NaN."
        )
    return rows[kept]
