"""The dates on which some series are taken together, and what cannot be added up.

A series *matters* if its position is large enough to have a say in those dates.
"""

from collections.abc import Hashable
from itertools import compress
from typing import Any

import numpy as np

from .._typing import Array
from .data import Panel

#: Fewer dates say too little of the correlations and of the joint tails.
LEAST_DATES = 100
#: Two series need this many dates in common for their correlation.
_LEAST_OVERLAP = 20
#: A closed market is ordinary for up to this many days, or three periods if that is longer.
_LONGEST_CLOSURE = 21


class Calendar:
    """The dates on which at least `traded` of the series that matter have a residual.

    `own` has the rows of the panel's table on which each series has one, and the estimation sample
    ends with the row `end`.
    """

    def __init__(
        self, panel: Panel, own: dict[Hashable, Array], matters: Array, end: int, traded: int = 1
    ) -> None:
        if not panel.is_paired and len(own) > 1:
            raise ValueError(
                "Nothing says which rows of these series go together. Give each its dates, all "
                "with a time zone or none, or put them in one frame."
            )
        self._panel, self.names, self.matters = panel, list(own), matters
        #: The names of the series that matter, and the last row in which one has a residual.
        self.main = list(compress(own, matters))
        self.last = max(own[name][-1] for name in self.main)
        rows = panel.table.rows
        # Rows without dates count as days.
        self._days = np.r_[0, rows.steps.cumsum()] if rows.is_dated else np.arange(len(rows))
        #: The usual number of days between the rows of each series that matters.
        self._gaps = gaps = {
            x: np.median(np.diff(self._days[panel.positions(x)])) for x in self.main
        }
        fine, coarse = (pick(gaps, key=gaps.__getitem__) for pick in (min, max))
        if rows.is_dated and gaps[coarse] > 2 * gaps[fine]:
            raise ValueError(
                f"The series differ in their frequency: {fine!r} has a row every {gaps[fine]:.3g} "
                f"days, and {coarse!r} every {gaps[coarse]:.3g}. Sum the returns of the first over "
                "the periods of the second."
            )
        places = np.full((len(own), len(rows)), -1, np.int32)
        for row, positions in zip(places, own.values(), strict=True):
            row[positions] = np.arange(len(positions))
        #: The dates, as positions in the panel's table, as its rows, and as users see them.
        self.positions = np.flatnonzero((places[matters] >= 0).sum(axis=0) >= traded)
        self.rows = rows = rows.take(self.positions)
        self.dates: Any = rows.dates if rows.has_date_index else rows.labels
        #: For each series and date, its position among the series' residuals, or else -1.
        self.places = places[:, self.positions]
        #: The number of first dates that belong to the estimation sample.
        self.nobs = int(self.positions.searchsorted(end, "right"))
        #: For each series and date of that sample, whether it has no residual.
        self.is_filled = self.places[:, : self.nobs] < 0

    def require(self, what: str, least: int = 0) -> None:
        if self.nobs < (least := max(least, LEAST_DATES)):
            raise ValueError(
                f"The series have {self.nobs} dates, and {what} needs {least}. Use longer series."
            )

    def require_overlap(self) -> None:
        traded = 1.0 - self.is_filled[self.matters]
        if len(traded) > 1 and (counts := traded @ traded.T).min() < _LEAST_OVERLAP:
            one, other = (self.main[at] for at in divmod(counts.argmin(), len(counts)))
            raise ValueError(
                f"{one!r} and {other!r} have {counts.min():.0f} dates in common, and their "
                f"correlation needs {_LEAST_OVERLAP}. Label their periods alike, or leave one out."
            )

    def require_trading(self, held: dict[Hashable, Array] | None = None) -> None:
        """Refuse a series that matters, and has long been away in a row in which it is `held`.

        By default each is held in the last row.
        """
        for name, gap in self._gaps.items():
            own = self._panel.positions(name, with_left_out=True)
            rows = held[name][held[name] > own[0]] if held else np.array([self.last])
            last = own[own.searchsorted(rows, "right") - 1]
            limit = max(_LONGEST_CLOSURE, 3 * gap)
            if (is_away := self._days[rows] - self._days[last] > limit).any():
                since, now = (self._panel.table.rows.name(x[is_away][0]) for x in (last, rows))
                raise ValueError(
                    f"{name!r} is held on {now}, but its last return is from {since}. Add its "
                    "later returns, or leave it out from then on."
                )
