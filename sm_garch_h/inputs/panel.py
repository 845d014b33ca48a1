"""Several series that share a model."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import as_dates, comparable
from .options import Options, check_keywords
from .specification import Specification, specify
from .time_order import in_order
from .values import label, native


class Panel(NamedTuple):
    frame: pd.DataFrame
    options: Options
    #: The regressors that all series share, as the user gave them.
    exog: Any
    exog_var: Any
    #: Series that each have their own labels. `frame` then has their names, and no rows.
    separate: dict[Hashable, pd.Series] | None = None
    #: Whether some columns have a value in the last row, so that the others just end earlier.
    ragged: bool = False

    @property
    def columns(self) -> pd.Index:
        return self.frame.columns

    @property
    def rows(self) -> int:
        return max(map(len, self.separate.values())) if self.separate else len(self.frame)

    def part(self, positions: range) -> "Panel":
        frame = self.frame.iloc[:, positions.start : positions.stop]
        separate = self.separate and {name: self.separate[name] for name in frame.columns}
        return self._replace(frame=frame, separate=separate)

    def specification(self, column: Hashable) -> Specification:
        exog, exog_var = self.exog, self.exog_var
        if self.separate:
            series = self.separate[column]
            exog, exog_var = _on(series.index, exog), _on(series.index, exog_var)
        else:
            series = self.frame[column]
            if self.ragged and self.options.missing != "raise" and pd.isna(series.iloc[-1]):
                series, exog, exog_var = (_rows(x, slice(-1)) for x in (series, exog, exog_var))
        return specify(series, exog, exog_var, self.options)


def read_panel(frame: Any, keywords: Mapping[str, Any]) -> Panel:
    frame = native(frame)
    if not isinstance(frame, pd.DataFrame | dict | np.ndarray):
        raise TypeError("frame must be a DataFrame with a column for each series.")
    options = check_keywords(keywords)
    regressors = [deepcopy(native(keywords.get(name))) for name in ("exog", "exog_var")]
    if isinstance(frame, dict) and (separate := _separate(frame, regressors)):
        names = pd.DataFrame(dict.fromkeys(separate, np.empty(0)))
        return Panel(names, options, regressors[0], regressors[1], separate)
    frame = pd.DataFrame(frame, copy=True)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The column {twice!r} occurs twice. Give each series its own name.")
    frame, backwards, dates = in_order(frame)
    if backwards:
        regressors = [_rows(x, slice(None, None, -1)) for x in regressors]
    if dates is not None:
        frame = frame.drop(columns=[dates], errors="ignore")
    ragged = len(frame) > 0 and bool(frame.iloc[-1].notna().any())
    return Panel(frame, options, regressors[0], regressors[1], None, ragged)


def _separate(columns: dict[Hashable, Any], regressors: list[Any]) -> dict[Hashable, Any] | None:
    """The series, if they differ in their labels. One table would give each the others' gaps."""
    labelled = [isinstance(x, pd.Series) for x in columns.values()]
    if not all(np.ndim(x) == 1 for x in columns.values()) or (any(labelled) and not all(labelled)):
        return None
    if not all(x is None or _labels(x) is not None for x in regressors):
        return None  # Regressors without labels have a row for each row of the one table.
    series = {name: pd.Series(x, name=name, copy=True) for name, x in columns.items()}
    indexes = [x.index for x in series.values()]
    return None if all(index.equals(indexes[0]) for index in indexes) else series


def _labels(x: Any) -> pd.Index | None:
    if isinstance(x, dict) and all(isinstance(column, pd.Series) for column in x.values()):
        x = pd.DataFrame(x)
    return x.index if isinstance(x, pd.Series | pd.DataFrame) else None


def _on(index: pd.Index, x: Any) -> Any:
    """The shared regressors on the rows of one series."""
    if x is None:
        return None
    x = pd.DataFrame(x) if isinstance(x, dict) else x
    ours, theirs = as_dates(index), as_dates(x.index)
    if ours is None or theirs is None or not comparable(ours, theirs):
        ours, theirs = index, x.index
    if not theirs.is_unique:
        raise ValueError("The regressors repeat a label. Keep one row for each.")
    if ((rows := theirs.get_indexer(ours)) < 0).any():
        raise ValueError(
            f"The regressors have no row for {label(index[rows.argmin()])}. Give them on every "
            "date that any series has."
        )
    return x.iloc[rows].set_axis(index)


def _rows(x: Any, rows: slice) -> Any:
    if isinstance(x, dict):
        return {name: _rows(column, rows) for name, column in x.items()}
    return x if x is None else x.iloc[rows] if hasattr(x, "iloc") else x[rows]
