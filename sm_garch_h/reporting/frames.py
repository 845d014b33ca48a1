"""The tables that results return, with their labels."""

from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..forecasting.risk import COLUMNS, FIGURES, Cases

CASE_NAMES = ["side", "level", "steps"]
#: To build an index takes as long as a one-step forecast or risk, so the indexes are kept.
_column_index = lru_cache(maxsize=8)(pd.Index)
_case_index = lru_cache(maxsize=32)(partial(pd.MultiIndex.from_product, names=CASE_NAMES))
_BOUNDS = [f"{name}_{end}" for name in FIGURES for end in ("lower", "upper")]
_RISK_COLUMNS = pd.Index([*COLUMNS, *_BOUNDS])


def forecast_frame(
    groups: Iterable[dict[str, Array]], labels: pd.Index, kept: Array | None = None
) -> pd.DataFrame:
    """`kept` marks which of the forecasts, one group of origins after another, have a label.

    The groups are copied in one at a time, so that a long table is never held twice.
    """
    table, seen, filled = np.empty((0, 0)), 0, 0
    for columns in groups:
        if not seen:
            table = np.empty((len(columns), len(labels)))
        size = columns["mean"].size
        own = slice(None) if kept is None else kept[seen : seen + size]
        for row, values in zip(table, columns.values(), strict=True):
            taken = values.ravel()[own]
            row[filled : filled + len(taken)] = taken
        seen, filled = seen + size, filled + len(taken)
    return pd.DataFrame(table.T, labels, _column_index(tuple(columns)).view(), copy=False)


def case_index(cases: Cases) -> pd.MultiIndex:
    return _case_index(cases).copy()


def risk_frame(risks: Array, cases: Cases) -> pd.DataFrame:
    """`risks` has the `COLUMNS`, and after them any ends of intervals."""
    values = risks.reshape(-1, risks.shape[-1])
    return pd.DataFrame(values, case_index(cases), _RISK_COLUMNS[: values.shape[1]])
