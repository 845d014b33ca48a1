"""The weights of a portfolio, and the dates that its series share."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from .panel import Panel
from .rows import Rows, numbered
from .table import Table, read_table
from .values import is_polars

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


def backtest_weights(weights: Any, panel: Panel, errors: Mapping[Hashable, str]) -> Table:
    """The weights of the series that ever have one. A table that is not dated has one row."""
    if weights is None:
        raise ValueError(
            "A panel's backtest is that of a portfolio, so it needs weights=. For one of its "
            "series, pass that one's model, as in panel[name].model."
        )
    if not (isinstance(weights, pd.DataFrame) or is_polars(weights)):
        held = read_weights(weights, panel.columns, errors)
        return Table(pd.DataFrame([held]), numbered(0))
    table = read_table(weights, "weights", panel.table.rows)
    is_held = {name: bool(x.fillna(0).ne(0).any()) for name, x in table.items()}
    return Table(table.data[list(read_weights(is_held, panel.columns, errors))], table.rows)


def weights_on(rows: Rows, weights: Table, names: list[Hashable]) -> Array:
    """The weights of some series in each of the rows. A row of `weights` holds until its next."""
    own, found = weights.rows, np.zeros(len(rows), int)
    if len(own):
        if (own.dates is None) != (rows.dates is None):
            raise ValueError(
                f"The labels of weights ({own.labels[0]!r}) are not of the same kind as the "
                f"panel's ({rows.labels[0]!r}). Give both dates, or neither."
            )
        if not pd.Index(own.keys).is_unique:
            raise ValueError("weights repeats a date. Give each row its own.")
        order = np.argsort(own.keys)
        if (found := np.searchsorted(own.keys[order], rows.keys, "right") - 1).min() < 0:
            raise ValueError(
                f"weights begins at {own.name(order[0])}, after the first period to forecast, "
                f"{rows.name(0)}. Give a row on or before that, or a later start=."
            )
        found = order[found]
    table = weights.data.reindex(columns=pd.Index(names), fill_value=0.0)
    values = Table(table, numbered(len(table))).floats("weights").T[found]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"The weight of {names[column]!r} for {rows.name(row)} is not a finite number. If "
            "NaN means no position, use weights.fillna(0)."
        )
    if not values.any():
        raise ValueError("All weights are 0 in the periods to forecast. Give an earlier start=.")
    return values


class Calendar(NamedTuple):
    """The dates on which each of some series has a residual. No other date counts for them all."""

    common: Rows
    #: For each series, their positions among its residuals.
    rows: dict[Hashable, Array]
    #: The number of first dates that are in every series' estimation sample.
    nobs: int
    #: For each series, the number of its residuals.
    counts: dict[Hashable, int]

    @property
    def dates(self) -> pd.Index:
        """Their labels, as dates where they are text."""
        return self.common.dates if self.common.has_date_index else self.common.labels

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
                f"The series mix frequencies or calendars: from {self.common.name(0)} to "
                f"{self.common.name(-1)}, {most!r} has {spans[most]:,} rows and {fewest!r} has "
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
                f"{self.common.name(-1)}, {first!r} has {later[first] or 'no'} more rows and "
                f"{last!r} has {later[last]:,}. {effect} Unless that is just a holiday, end all "
                f"series on one date, or leave out {first!r}.",
                ValueWarning,
            )


def shared_calendar(
    panel: Panel, positions: Mapping[Hashable, Array], appended: Iterable[int]
) -> Calendar:
    """The calendar of series on these rows of the panel, of which the last may be `appended`."""
    if not panel.is_paired and len(positions) > 1:
        raise ValueError(
            "Nothing says which rows of these series go together. Give each its dates, all with "
            "a time zone or none, or put them in one frame, with NaN where one has no value."
        )
    shared = np.flatnonzero(np.bincount(np.hstack(list(positions.values()))) == len(positions))
    rows = {name: own.searchsorted(shared) for name, own in positions.items()}
    counts = {name: len(own) for name, own in positions.items()}
    ends = zip(rows.values(), counts.values(), appended, strict=True)
    nobs = min(int(np.count_nonzero(own < count - later)) for own, count, later in ends)
    return Calendar(panel.table.rows.take(shared), rows, nobs, counts)
