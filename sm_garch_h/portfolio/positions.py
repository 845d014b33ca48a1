"""A portfolio's weights, or its positions in money."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.risk import read_returns, require_possible
from ..inputs.rows import Rows
from ..inputs.table import is_polars, read_table
from .data import Panel

#: Positions are too small to matter if together they are under this share of the portfolio.
_NEGLIGIBLE = 0.01


class Positions:
    """The series that are held, in the panel's order, and how much of each.

    `errors` says why some columns were not fitted. Only a backtest takes a frame `by_date`.
    """

    def __init__(
        self,
        panel: Panel,
        errors: Mapping[Hashable, str],
        given: tuple[Any, Any, Any],
        by_date: bool = False,
    ) -> None:
        weights, positions, returns = given
        if weights is not None and positions is not None:
            raise ValueError("Give either weights=, or positions= in money, and not both.")
        #: What the series are, if the amounts are money.
        self.returns = read_returns(returns, positions)
        what, data = ("positions", positions) if self.returns else ("weights", weights)
        if data is None:
            raise ValueError(
                "A portfolio needs weights=, or positions= with returns=. For one series, use "
                "panel[name] or its model."
            )
        names, amounts, self.rows = _read(panel, data, what, by_date)
        known = set(panel.columns)
        if unknown := [name for name in names if name not in known]:
            raise ValueError(
                f"{what} has names that are not in the panel: {unknown[:5]}. Use its column names, "
                f"such as {panel.columns[0]!r}."
            )
        if len(set(names)) < len(names):
            raise ValueError(f"{what} repeats a name. Give each series once.")
        used = {name: at for at, name in enumerate(names) if np.nan_to_num(amounts[:, at]).any()}
        if not used:
            raise ValueError(f"All {what} are 0. Hold at least one series.")
        self.names = [name for name in panel.columns if name in used]
        for name in self.names:
            if name in errors:
                raise ValueError(
                    f"Column {name!r} has a weight, but could not be fitted: {errors[name]}"
                )
            require_possible(panel.series(name), self.returns)
        #: A row for each of the `rows`, or one row that holds throughout.
        self.amounts = amounts[:, [used[name] for name in self.names]]
        #: What each series is multiplied by. For money that holds for small returns.
        self.weights = self.amounts / self.returns.unit if self.returns else self.amounts
        #: Which series are more than a negligible part of the portfolio, in some row.
        self.matters = np.zeros(len(used), bool)
        # A position's size allows for the size of its series' first returns, and so for its units.
        typical = [abs(panel.series(x).y[panel.positions(x)[:250]]).mean() for x in self.names]
        for sizes in np.unique(abs(np.nan_to_num(self.amounts)), axis=0) * typical:
            ordered = np.sort(sizes)
            up_to_each = ordered.cumsum()[ordered.searchsorted(sizes, "right") - 1]
            self.matters |= up_to_each > _NEGLIGIBLE * sizes.sum()

    def weights_on(self, rows: Rows) -> Array:
        """The weights in each of these rows. A row of the user's holds until its next."""
        if (own := self.rows) is None:
            return self.weights
        if own.is_dated != rows.is_dated:
            raise ValueError(
                f"The labels of weights ({own.labels[0]!r}) are not of the same kind as the "
                f"panel's ({rows.labels[0]!r}). Give both dates, or neither."
            )
        order = np.argsort(own.keys)
        if (found := own.keys[order].searchsorted(rows.keys, "right") - 1).min() < 0:
            raise ValueError(
                f"The portfolio begins at {own.name(order[0])}, after the first period to "
                f"forecast, {rows.name(0)}. Add an earlier row, or give a later start=."
            )
        if not np.isfinite(values := self.weights[order[found]]).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"The amount of {self.names[column]!r} for {rows.name(row)} is not finite. If NaN "
                "means no position, use fillna(0)."
            )
        if not values.any():
            raise ValueError("All weights are 0 in the periods to forecast. Start earlier.")
        return values


def _read(panel: Panel, data: Any, what: str, by_date: bool) -> tuple[list[Any], Array, Any]:
    """The names, a row of amounts for each date or one for all, and the `Rows` of any dates."""
    if by_date and (isinstance(data, pd.DataFrame) or is_polars(data)):
        table = read_table(data, what, panel.table.rows)
        if not pd.Index(table.rows.keys).is_unique:
            raise ValueError(f"{what} repeats a date. Keep one row for each date.")
        return [name for name, _ in table.items()], table.floats(what).T, table.rows
    names = list(panel.columns)
    if isinstance(data, Mapping | pd.Series):
        names, data = list(data.keys()), [value for _, value in data.items()]
    with suppress(TypeError, ValueError):
        amounts = np.array(data, float, ndmin=1)
        if amounts.shape == (len(names),) and np.isfinite(amounts).all():
            return names, amounts[None], None
    raise ValueError(
        f"{what} must be finite numbers: a dict or a Series by name, or a list with one for each "
        f"of the {len(panel.columns)} columns."
    )
