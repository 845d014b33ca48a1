"""The tables that results return, with their labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..criteria.custom import as_h
from ..estimation.fit import Fit
from ..forecasting.origin import Future, Origin
from ..inference.efficiency import tau2_by_h


def forecast_frame(origin: Origin, future: Future, labels: pd.Index) -> pd.DataFrame:
    variance = origin.variance(future)
    columns = {"mean": origin.mean(future), "variance": variance, "volatility": np.sqrt(variance)}
    return pd.DataFrame(columns, labels)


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
