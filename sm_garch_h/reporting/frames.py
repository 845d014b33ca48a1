"""The tables that results return, with their labels."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from .._typing import Array
from ..forecasting.risk import COLUMNS, FIGURES, Cases

CASE_NAMES = ["side", "level", "steps"]


_RISK_COLUMNS = pd.Index(
    [*COLUMNS, *(f"{name}_{end}" for name in FIGURES for end in ("lower", "upper"))]
)


def forecast_frame(
    groups: Iterable[dict[str, Array]], labels: pd.Index, kept: Array | None = None
) -> pd.DataFrame:
    """`kept` marks which of the forecasts, one group of origins after another, have a label."""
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
    return pd.DataFrame(table.T, labels, _column_index(*columns).view(), copy=False)


@lru_cache(maxsize=8)
def _column_index(*names: str) -> pd.Index:
    return pd.Index(names)


def case_index(cases: Cases) -> pd.MultiIndex:
    return _case_index(cases).copy()


@lru_cache(maxsize=32)
def _case_index(cases: Cases) -> pd.MultiIndex:
    """It takes as long to build as a one-step risk takes to compute."""
    return pd.MultiIndex.from_product(cases, names=CASE_NAMES)


def risk_frame(risks: Array, cases: Cases) -> pd.DataFrame:
    """`risks` has the `COLUMNS`, and after them any ends of intervals."""
    values = risks.reshape(-1, risks.shape[-1])
    return pd.DataFrame(values, case_index(cases), _RISK_COLUMNS[: values.shape[1]])
