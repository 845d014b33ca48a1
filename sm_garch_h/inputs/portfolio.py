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

_LEAST_DATES = 100
#: The largest share of a series' dates that other markets' holidays explain. Weekends are more.
_HOLIDAYS = 0.15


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


def residual_dates(spec: Specification) -> pd.Index:
    index = spec.index[len(spec.index) - spec.nobs :]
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
        if self.nobs < (least := max(least, _LEAST_DATES)):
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

    def warn_of_ends(self) -> None:
        for name, rows in self.rows.items():
            if rows[-1] + 1 < self.counts[name]:
                warn(
                    "The series do not end together: their last common date is "
                    f"{label(self.dates[-1])}, and {name!r} goes on after it. Each is forecast "
                    "from its own end, so the portfolio mixes different periods. Unless that is "
                    "just a holiday, end all series on one date.",
                    ValueWarning,
                )
                return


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
