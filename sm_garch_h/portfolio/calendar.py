"""The dates on which some series are taken together, and what cannot be added up."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.rows import Rows
from .data import Panel

LEAST_DATES = 100
#: Two series need this many dates in common for their correlation.
_LEAST_OVERLAP = 20
#: Positions are too small to matter if together they are under this share of the portfolio.
_NEGLIGIBLE = 0.01
#: A closed market is ordinary for up to this many days, or three periods if that is longer.
_LONGEST_CLOSURE = 21


class Calendar(NamedTuple):
    """The dates on which the series that matter have traded."""

    names: list[Hashable]
    #: Which of the series are large enough to have a say in the dates.
    matters: Array
    #: The dates, as positions in the panel's table and as its rows.
    positions: Array
    rows: Rows
    #: For each series and date, its position among the series' residuals, or else -1.
    places: Array
    #: The number of first dates that belong to the estimation sample.
    nobs: int

    @property
    def dates(self) -> pd.Index:
        """Their labels, as dates where they are text."""
        return self.dates_at(slice(None))

    def dates_at(self, positions: slice | Array) -> pd.Index:
        rows = self.rows.take(positions)
        return rows.dates if rows.has_date_index else rows.labels

    @property
    def sample(self) -> pd.Index:
        return self.dates[: self.nobs]

    @property
    def filled(self) -> Array:
        """For each series, the share of the sample's dates on which it has no residual."""
        return (self.places[:, : self.nobs] < 0).mean(axis=1)

    def require(self, least: int, what: str) -> None:
        if self.nobs < (least := max(least, LEAST_DATES)):
            raise ValueError(
                f"The series have {self.nobs} dates, and {what} needs {least}. Use longer series, "
                "with the same frequency and time of day."
            )

    def require_overlap(self) -> None:
        names = [name for name, matters in zip(self.names, self.matters, strict=True) if matters]
        traded = (self.places[self.matters, : self.nobs] >= 0).astype(np.float32)
        if len(names) > 1 and (counts := traded @ traded.T).min() < _LEAST_OVERLAP:
            i, j = np.unravel_index(counts.argmin(), counts.shape)
            raise ValueError(
                f"{names[i]!r} and {names[j]!r} have {counts[i, j]:.0f} dates in common, and their "
                f"correlation needs {_LEAST_OVERLAP}. Label their periods alike, or leave one out."
            )


def calendar_of(
    panel: Panel, own: dict[Hashable, Array], matters: Array, last: int, traded: int = 1
) -> Calendar:
    """The dates on which at least `traded` of the series that matter have a residual.

    `own` has the rows of the panel's table on which each series has one, and the estimation sample
    ends with the row `last`.
    """
    if not panel.is_paired and len(own) > 1:
        raise ValueError(
            "Nothing says which rows of these series go together. Give each its dates, all with "
            "a time zone or none, or put them in one frame, with NaN where one has no value."
        )
    places = np.full((len(own), len(panel.table.rows)), -1, np.int32)
    for row, positions in zip(places, own.values(), strict=True):
        row[positions] = np.arange(len(positions))
    _require_one_frequency(panel, [name for name, flag in zip(own, matters, strict=True) if flag])
    positions = np.flatnonzero((places[matters] >= 0).sum(axis=0) >= traded)
    rows, nobs = panel.table.rows.take(positions), int(positions.searchsorted(last, "right"))
    return Calendar(list(own), matters, positions, rows, places[:, positions], nobs)


def which_matter(panel: Panel, names: Sequence[Hashable], amounts: Array) -> Array:
    """Which series are more than a negligible part of a portfolio, in some row of `amounts`.

    The size of a position allows for the size of its series' first returns, and so for its units.
    """
    returns = [np.abs(panel.series(name).y[panel.positions(name)[:250]]).mean() for name in names]
    matters = np.zeros(len(names), bool)
    for sizes in np.unique(np.abs(np.atleast_2d(amounts)), axis=0) * returns:
        ordered = np.sort(sizes)
        up_to_each = ordered.cumsum()[ordered.searchsorted(sizes, "right") - 1]
        matters |= up_to_each > _NEGLIGIBLE * sizes.sum()
    return matters


def require_trading(panel: Panel, name: Hashable, positions: Array) -> None:
    """Refuse a series that is held on these rows of the table, at one of which it is long away."""
    times, own = _times(panel), panel.positions(name, with_left_out=True)
    positions = positions[positions > own[0]]
    last = own[own.searchsorted(positions, "right") - 1]
    limit = max(_LONGEST_CLOSURE, 3 * _spacing(panel, name))
    if (is_away := times[positions] - times[last] > limit).any():
        since, held = (panel.table.rows.name(rows[is_away.argmax()]) for rows in (last, positions))
        raise ValueError(
            f"{name!r} is held on {held}, but its last return is from {since}, so its value is not "
            "known. Add its later returns, or leave it out from then on."
        )


def _require_one_frequency(panel: Panel, names: list[Hashable]) -> None:
    if len(names) < 2 or panel.table.rows.dates is None:
        return
    spacings = np.array([_spacing(panel, name) for name in names])
    if spacings.max() > 2 * spacings.min():
        fine, coarse = spacings.argmin(), spacings.argmax()
        raise ValueError(
            f"The series differ in their frequency: {names[fine]!r} has a row every "
            f"{spacings[fine]:.3g} days, and {names[coarse]!r} every {spacings[coarse]:.3g}. Sum "
            "the finer one to the periods of the other, as with resample."
        )


def _spacing(panel: Panel, name: Hashable) -> float:
    return float(np.median(np.diff(_times(panel)[panel.positions(name)])))


def _times(panel: Panel) -> Array:
    """The days from the table's first row to each. Rows without dates count as days."""
    rows = panel.table.rows
    return np.arange(len(rows)) if rows.dates is None else np.append(0.0, rows.steps.cumsum())
