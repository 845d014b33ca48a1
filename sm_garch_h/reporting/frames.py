"""The tables that results return, with their labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.fit import Fit
from ..forecasting.origin import Moments
from ..forecasting.risk import COLUMNS, Cases
from ..hfunctions.custom import as_h
from ..inference.efficiency import tau2_by_h

CASE_NAMES = ["side", "level", "steps"]


def forecast_frame(moments: Moments, labels: pd.Index, kept: Array | None = None) -> pd.DataFrame:
    mean, variance = (x.ravel() if kept is None else x.ravel()[kept] for x in moments[:2])
    return pd.DataFrame(
        {"mean": mean, "variance": variance, "volatility": np.sqrt(variance)}, labels
    )


def case_index(cases: Cases) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(cases, names=CASE_NAMES)


def risk_frame(risks: Array, cases: Cases) -> pd.DataFrame:
    return pd.DataFrame(risks.reshape(-1, len(COLUMNS)), case_index(cases), COLUMNS)


def efficiency_frame(fit: Fit, candidates: Any) -> pd.DataFrame:
    if candidates is not None:
        several = isinstance(candidates, Iterable) and not isinstance(candidates, str)
        candidates = [
            h if isinstance(h, str) and h == "adaptive" else as_h(h)
            for h in (candidates if several else [candidates])
        ]
    tau2 = pd.Series(tau2_by_h(fit, candidates))
    table = pd.DataFrame({"tau2": tau2, "relative_variance": tau2 / tau2.iloc[0]})
    return table.sort_values("tau2").rename_axis("h")
