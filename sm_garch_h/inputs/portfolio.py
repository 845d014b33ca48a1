"""The weights of a portfolio, and the dates that its series share."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from .dates import as_dates, comparable
from .specification import Specification
from .values import label

LEAST_DATES = 100
#: The largest share of a series' dates that other markets' holidays explain. Weekends are more.
_HOLIDAYS = 0.15
_OWN_ENDS = "Each is forecast from its own end, so the portfolio mixes different periods."


def read_weights(
    weights: Any, columns: pd.Index, errors: Mapping[Hashable, str]
) -> dict[Hashable, float]:
    """The weights that are not 0, by name, in the columns' order."""
    if isinstance(weights, Mapping | pd.Series):
        names, given = list(weights.keys()), [value for _, value in weights.items()]
    else:
        names, given = list(columns), weights
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            "weights must be finite numbers: a dict or a Series by name, or a list with one for "
            f"each of the {len(columns)} columns."
        )
    known = set(columns)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"weights has names that are not in the panel: {unknown[:5]}. Use its column names, "
            f"such as {columns[0]!r}."
        )
    if len(set(names)) < len(names):
        raise ValueError("weights repeats a name. Give each series one weight.")
    by_name = dict(zip(names, values.tolist(), strict=True))
    held = {name: by_name[name] for name in columns if by_name.get(name)}
    if failed := [name for name in held if name in errors]:
        raise ValueError(
            f"Column {failed[0]!r} has a weight, but could not be fitted: {errors[failed[0]]} "
            "Mend it, or leave it out of weights."
        )
    if not held:
        raise ValueError("All weights are 0. Give at least one series a weight.")
    return held


def weighted_columns(
    weights: Any, columns: pd.Index, errors: Mapping[Hashable, str]
) -> list[Hashable]:
    """The series that have a weight, on any date if `weights` is a frame."""
    if weights is None:
        raise ValueError(
            "A panel's backtest is that of a portfolio, so it needs weights=. For one of its "
            "series, pass that one's model, as in panel[name].model."
        )
    if isinstance(weights, pd.DataFrame):
        weights = weights.fillna(0).ne(0).any()
    return list(read_weights(weights, columns, errors))


def weights_on(dates: pd.Index, weights: Any, columns: pd.Index, names: list[Hashable]) -> Array:
    """The weights of some series, a row for each date. A row of a frame holds until its next."""
    if not isinstance(weights, pd.DataFrame):
        held = read_weights(weights, columns, {})
        return np.tile([held.get(name, 0.0) for name in names], (len(dates), 1))
    own = as_dates(weights.index) if as_dates(dates) is not None else weights.index
    if own is None or (as_dates(dates) is not None and not comparable(dates, own)):
        raise ValueError(
            f"The labels of weights ({weights.index[0]!r}) are not of the same kind as the panel's "
            f"({dates[0]!r}). Use the same type of index, with a time zone on both or on neither."
        )
    if own.hasnans or not own.is_unique:
        raise ValueError("weights repeats or lacks a date. Give each row its own.")
    order = own.argsort()
    if (rows := own[order].get_indexer(dates, method="pad"))[0] < 0:
        raise ValueError(
            f"weights begins at {label(own.min())}, after the first period to forecast, "
            f"{label(dates[0])}. Give a row on or before that, or a later start=."
        )
    table = weights.reindex(columns=pd.Index(names), fill_value=0.0).iloc[order[rows]]
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"The weight of {names[column]!r} for {label(dates[row])} is not a finite number. If "
            "NaN means no position, use weights.fillna(0)."
        )
    if not values.any():
        raise ValueError("All weights are 0 in the periods to forecast. Give an earlier start=.")
    return values


def row_dates(spec: Specification) -> pd.Index:
    """The labels of all of a series' rows, as dates if they are any."""
    index = spec.sample.index
    if not index.is_unique:
        raise ValueError(
            f"The series {spec.sample.name!r} repeats a label, so its rows cannot be matched with "
            "the others'. Give each row its own date."
        )
    dates = as_dates(index)
    return index if dates is None or dates.hasnans else dates


class Calendar(NamedTuple):
    """The dates on which each of some series has a residual. No other date counts for them all."""

    dates: pd.Index
    #: For each series, their positions among its residuals.
    rows: dict[Hashable, Array]
    #: The number of first dates that are in every series' estimation sample.
    nobs: int
    #: For each series, the number of its residuals.
    counts: dict[Hashable, int]

    @property
    def sample(self) -> pd.Index:
        return self.dates[: self.nobs]

    @property
    def shortest(self) -> Hashable:
        return min(self.counts, key=self.counts.__getitem__)

    def require(self, least: int, what: str) -> None:
        """Refuse too few dates, and warn if they are not each series' own."""
        if self.nobs < (least := max(least, LEAST_DATES)):
            raise ValueError(
                f"The series have {self.nobs} dates in common, and {what} needs {least}. Leave out "
                f"the short ones, such as {self.shortest!r} with {self.counts[self.shortest]} "
                "rows, or put all on one calendar, with the same frequency and time of day."
            )
        spans = {name: int(rows[-1] - rows[0]) + 1 for name, rows in self.rows.items()}
        most, fewest = max(spans, key=spans.__getitem__), min(spans, key=spans.__getitem__)
        if len(self.dates) < (1 - _HOLIDAYS) * spans[most]:
            warn(
                f"The series mix frequencies or calendars: from {label(self.dates[0])} to "
                f"{label(self.dates[-1])}, {most!r} has {spans[most]:,} rows and {fewest!r} has "
                f"{spans[fewest]:,}, and only the {len(self.dates):,} dates that all series have "
                "are used. So returns over periods of different lengths are added up. Keep the "
                "prices of the common dates, and compute the returns from those.",
                ValueWarning,
            )

    def warn_of_ends(self, effect: str = _OWN_ENDS) -> None:
        later = {name: self.counts[name] - int(rows[-1]) - 1 for name, rows in self.rows.items()}
        first, last = min(later, key=later.__getitem__), max(later, key=later.__getitem__)
        if later[last]:
            warn(
                f"The series do not end together: after their last common date, "
                f"{label(self.dates[-1])}, {first!r} has {later[first] or 'no'} more rows and "
                f"{last!r} has {later[last]:,}. {effect} Unless that is just a holiday, end all "
                f"series on one date, or leave out {first!r}.",
                ValueWarning,
            )


def shared_calendar(dates: Mapping[Hashable, pd.Index], appended: Iterable[int]) -> Calendar:
    """The calendar of series with these dates, of which the last few may have been `appended`."""
    shared, *_ = dates.values()
    for name, own in dates.items():
        if all(isinstance(x, pd.DatetimeIndex) for x in (shared, own)) and not comparable(
            shared, own
        ):
            raise ValueError(
                f"Only some series have a time zone, so the dates of {name!r} cannot be matched "
                "with the others'. Give all of them one, or none."
            )
        if not shared.equals(own):
            shared = shared[own.get_indexer(shared) >= 0]
    every, counts = np.arange(len(shared)), {name: len(own) for name, own in dates.items()}
    rows = {name: every if shared.equals(x) else x.get_indexer(shared) for name, x in dates.items()}
    ends = zip(rows.values(), counts.values(), appended, strict=True)
    nobs = min(int(np.count_nonzero(own < count - later)) for own, count, later in ends)
    return Calendar(shared, rows, nobs, counts)
