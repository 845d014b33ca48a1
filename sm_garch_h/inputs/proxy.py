"""A realised measure of the variance, against which forecasts are scored."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .dates import as_dates, comparable
from .values import as_columns, label, place


def read_proxy(proxy: Any, periods: pd.Index) -> Array:
    """The measure in each period, by label if it has labels. It is NaN where there is none."""
    values, index, _ = as_columns(proxy, "proxy")
    if len(values) != 1:
        raise ValueError(
            f"proxy has {len(values)} columns. Pass the one that measures the variance."
        )
    if (wrong := (values[0] < 0) | np.isinf(values[0])).any():
        raise ValueError(
            f"proxy is {values[0, wrong.argmax()]:g} at {place(index, int(wrong.argmax()))}. It "
            "must be a variance, in the squared units of the series, and not its log."
        )
    if index is None:
        if len(values[0]) != len(periods):
            raise ValueError(
                f"proxy has {len(values[0])} values and no labels, and {len(periods)} periods were "
                "forecast. Pass a Series with the labels of the returns."
            )
        return values[0]
    ours, theirs = as_dates(periods), as_dates(index)
    if ours is None or theirs is None or not comparable(ours, theirs):
        ours, theirs = periods, index
    if not theirs.is_unique:
        twice = label(index[theirs.duplicated().argmax()])
        raise ValueError(f"proxy has the label {twice} twice. Keep one value for each period.")
    matched = np.append(values[0], np.nan)[theirs.get_indexer(ours)]
    if np.isnan(matched).all():
        raise ValueError(
            f"proxy has no value for any period from {label(periods[0])} to {label(periods[-1])}. "
            "Give it the labels of the returns, with a time zone on both or on neither."
        )
    return matched
