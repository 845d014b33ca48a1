"""Several series that share a model."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import Model, Results
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import warn
from .dates import as_dates, comparable
from .options import Options, check_keywords
from .sample import Sample
from .specification import Specification, require_measure, specify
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
    #: Once rows have been appended, all data of each column that was fitted, and nothing else.
    samples: dict[Hashable, Sample] | None = None
    #: A column of measures for each series.
    measure: pd.DataFrame | None = None

    @property
    def columns(self) -> pd.Index:
        return self.frame.columns

    @property
    def rows(self) -> int:
        return max(map(len, self.separate.values())) if self.separate else len(self.frame)

    def part(self, positions: range) -> "Panel":
        frame = self.frame.iloc[:, positions.start : positions.stop]
        separate = self.separate and {name: self.separate[name] for name in frame.columns}
        samples = self.samples and {name: self.samples[name] for name in frame.columns}
        measure = self.measure
        measure = (
            measure if measure is None else measure.loc[:, measure.columns.isin(frame.columns)]
        )
        return self._replace(frame=frame, separate=separate, samples=samples, measure=measure)

    def data(self, column: Hashable) -> dict[str, Any]:
        """All that one column's model reads, by the keywords of `GARCHH`."""
        exog, exog_var = self.exog, self.exog_var
        if self.separate:
            series = self.separate[column]
            exog, exog_var = _on(series.index, exog), _on(series.index, exog_var)
        else:
            series = self.frame[column]
            if self.ragged and self.options.missing != "raise" and pd.isna(series.iloc[-1]):
                series, exog, exog_var = (_rows(x, slice(-1)) for x in (series, exog, exog_var))
        measure = None if self.measure is None else self.measure.get(column)
        return {"endog": series, "exog": exog, "exog_var": exog_var, "measure": measure}

    def specification(self, column: Hashable) -> Specification:
        if self.samples is not None:
            return Specification(self.samples[column], self.options)
        return specify(**self.data(column), options=self.options)

    def with_samples(self, samples: dict[Hashable, Sample], columns: pd.Index) -> "Panel":
        names = pd.DataFrame(np.empty((0, len(columns))), columns=columns)
        return Panel(names, self.options, None, None, samples=samples)


def read_panel(frame: Any, keywords: Mapping[str, Any]) -> Panel:
    if isinstance(frame, dict) and any(isinstance(x, Model | Results) for x in frame.values()):
        raise TypeError(
            "frame holds models or their results, and must hold the series themselves. All series "
            "of a panel share one model, whose options are the keywords of fit_many."
        )
    panel = _read(frame, check_keywords(keywords), keywords)
    require_measure(panel.options, panel.measure)
    if panel.measure is not None and (
        absent := [c for c in panel.columns if c not in panel.measure]
    ):
        raise ValueError(f"measure lacks the columns {absent[:5]}. Give it one for each series.")
    return panel


def read_new_rows(
    old: Panel, needed: list[Hashable], frame: Any, keywords: Mapping[str, Any]
) -> dict[Hashable, dict[str, Any]]:
    """The `Panel.data` of each of the `needed` columns that has a new value."""
    frame = native(frame)
    keywords = {**keywords, "measure": _as_row(keywords.get("measure"))}
    if isinstance(frame := _as_row(frame), np.ndarray | list):
        if (frame := np.atleast_2d(frame)).shape[1:] != old.columns.shape:
            raise ValueError(
                f"The new rows have the shape {frame.shape}, and the panel has {len(old.columns)} "
                "columns. Give a value for each, or a DataFrame with their names."
            )
        frame = dict(zip(old.columns, frame.T, strict=True))
    labelled = not isinstance(frame, dict) or any(isinstance(x, pd.Series) for x in frame.values())
    if not labelled:
        frame = {name: np.atleast_1d(values) for name, values in frame.items()}
    new = _read(frame, old.options, keywords)
    data = {name: new.data(name) for name in new.columns}
    known, remedy = set(old.columns), f"Use its column names, such as {needed[0]!r}."
    for name, own in data.items():
        if name not in known and as_dates(pd.Index(own["endog"])) is None:
            raise ValueError(
                f"The new rows have a column {name!r} that the panel has not. {remedy}"
            )
    if absent := [name for name in needed if name not in data]:
        raise ValueError(
            f"The new rows lack the columns {absent[:5]}. Give NaN to a series with no new value."
        )
    if old.options.missing != "raise":
        needed = [name for name in needed if data[name]["endog"].notna().any()]
    if not new.rows:
        raise ValueError("There are no new rows, so there is nothing to add.")
    if not needed:
        warn(
            "The new rows are all NaN, so nothing was added. Unless every market was closed, "
            "check their source.",
            ValueWarning,
        )
    for name in () if labelled else needed:
        data[name]["endog"] = data[name]["endog"].to_numpy()
    return {name: data[name] for name in needed}


def _as_row(values: Any) -> Any:
    """A Series is one row, as `iloc` gives it."""
    if not isinstance(values, pd.Series):
        return values
    return values.to_frame().T.infer_objects() if values.name is not None else values.to_dict()


def _measures(measure: Any, frame: Any) -> pd.DataFrame | None:
    """A table without labels gets those of the frame."""
    if (measure := native(measure)) is None:
        return None
    if isinstance(measure, dict) and not any(isinstance(x, pd.Series) for x in measure.values()):
        measure, columns = np.column_stack(list(measure.values())), list(measure)
    else:
        columns = None
    if isinstance(measure, pd.DataFrame | dict):
        return pd.DataFrame(measure, copy=True)
    frame = pd.DataFrame(frame)
    columns = frame.columns if columns is None else columns
    if isinstance(measure, pd.Series | str) or np.atleast_2d(measure).shape != (
        len(frame),
        len(columns),
    ):
        raise ValueError(
            "measure must be a DataFrame with the labels of the returns, and a column for each "
            "series."
        )
    return pd.DataFrame(np.atleast_2d(measure), frame.index, columns, copy=True)


def _read(frame: Any, options: Options, keywords: Mapping[str, Any]) -> Panel:
    frame = native(frame)
    if not isinstance(frame, pd.DataFrame | dict | np.ndarray):
        raise TypeError("frame must be a DataFrame with a column for each series.")
    regressors = [deepcopy(native(keywords.get(name))) for name in ("exog", "exog_var")]
    measure = _measures(keywords.get("measure"), frame)
    if isinstance(frame, dict) and (separate := _separate(frame, regressors)):
        names = pd.DataFrame(dict.fromkeys(separate, np.empty(0)))
        return Panel(names, options, regressors[0], regressors[1], separate, measure=measure)
    frame = pd.DataFrame(frame, copy=True)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The column {twice!r} occurs twice. Give each series its own name.")
    frame, backwards, dates = in_order(frame, options.missing)
    if backwards:
        regressors = [_rows(x, slice(None, None, -1)) for x in regressors]
    if dates is not None:
        frame = frame.drop(columns=[dates], errors="ignore")
    ragged = len(frame) > 0 and bool(frame.iloc[-1].notna().any())
    return Panel(frame, options, regressors[0], regressors[1], None, ragged, measure=measure)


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
