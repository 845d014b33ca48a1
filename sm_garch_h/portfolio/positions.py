"""A portfolio's weights, or its positions in money."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..forecasting.money import Returns
from ..inputs.risk import read_returns, require_possible
from ..inputs.rows import Rows
from ..inputs.table import read_table
from ..inputs.values import is_polars
from .data import Panel


class Positions(NamedTuple):
    """The series that are held, in the panel's order, and how much of each."""

    names: list[Hashable]
    #: A row for each of the `rows`, or one row that holds throughout.
    amounts: Array
    rows: Rows | None
    #: What the series are, if the amounts are money.
    returns: Returns | None

    @property
    def weights(self) -> Array:
        """What each series is multiplied by. For money that holds for small returns."""
        return self.amounts / self.returns.unit if self.returns else self.amounts

    def weights_on(self, rows: Rows) -> Array:
        """The weights in each of these rows. A row of the user's holds until its next."""
        own, found = self.rows, np.zeros(len(rows), int)
        if own is not None:
            if (own.dates is None) != (rows.dates is None):
                raise ValueError(
                    f"The labels of weights ({own.labels[0]!r}) are not of the same kind as the "
                    f"panel's ({rows.labels[0]!r}). Give both dates, or neither."
                )
            order = np.argsort(own.keys)
            if (found := np.searchsorted(own.keys[order], rows.keys, "right") - 1).min() < 0:
                raise ValueError(
                    f"The portfolio begins at {own.name(order[0])}, after the first period to "
                    f"forecast, {rows.name(0)}. Give a row on or before that, or a later start=."
                )
            found = order[found]
        if not np.isfinite(values := self.weights[found]).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"The amount of {self.names[column]!r} for {rows.name(row)} is not a finite "
                "number. If NaN means no position, use fillna(0)."
            )
        if not values.any():
            raise ValueError(
                "All weights are 0 in the periods to forecast. Give an earlier start=."
            )
        return values


def read_positions(
    panel: Panel,
    errors: Mapping[Hashable, str],
    weights: Any,
    positions: Any,
    returns: Any,
    *,
    by_date: bool = False,
) -> Positions:
    """`errors` says why some columns were not fitted. Only a backtest takes a frame `by_date`."""
    if weights is not None and positions is not None:
        raise ValueError("Give either weights=, or positions= in money, and not both.")
    kind = read_returns(returns, positions)
    what, given = ("weights", weights) if kind is None else ("positions", positions)
    if given is None:
        raise ValueError(
            "A portfolio needs weights=, or positions= with returns=. For one of the series, use "
            "its own results, panel[name], or its model, panel[name].model."
        )
    rows = None
    if by_date and (isinstance(given, pd.DataFrame) or is_polars(given)):
        table = read_table(given, what, panel.table.rows)
        names, amounts, rows = [name for name, _ in table.items()], table.floats(what).T, table.rows
        if not pd.Index(rows.keys).is_unique:
            raise ValueError(f"{what} repeats a date. Give each row its own.")
    else:
        names, amounts = _one_row(given, panel.columns, what)
    known = set(panel.columns)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"{what} has names that are not in the panel: {unknown[:5]}. Use its column names, "
            f"such as {panel.columns[0]!r}."
        )
    if len(set(names)) < len(names):
        raise ValueError(f"{what} repeats a name. Give each series once.")
    used = {name: at for at, name in enumerate(names) if np.nan_to_num(amounts[:, at]).any()}
    if not (held := [name for name in panel.columns if name in used]):
        raise ValueError(f"All {what} are 0. Hold at least one series.")
    for name in held:
        if name in errors:
            raise ValueError(
                f"Column {name!r} has a weight, but could not be fitted: {errors[name]} Mend it, "
                f"or leave it out of {what}."
            )
        require_possible(panel.series(name), kind)
    return Positions(held, amounts[:, [used[name] for name in held]], rows, kind)


def _one_row(given: Any, columns: pd.Index, what: str) -> tuple[list[Hashable], Array]:
    names, values = list(columns), given
    if isinstance(given, Mapping | pd.Series):
        names, values = list(given.keys()), [value for _, value in given.items()]
    try:
        amounts = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        amounts = np.array([np.nan])
    if amounts.shape != (len(names),) or not np.isfinite(amounts).all():
        raise ValueError(
            f"{what} must be finite numbers: a dict or a Series by name, or a list with one for "
            f"each of the {len(columns)} columns."
        )
    return names, amounts[None]
