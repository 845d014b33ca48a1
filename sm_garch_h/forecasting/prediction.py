"""A forecast with prediction intervals."""

import numpy as np
import pandas as pd

from .._typing import Array
from ..inputs.options import check_alpha


class Prediction:
    """What `get_forecast` returns.

    Attributes
    ----------
    predicted_mean, var_pred_mean, se_mean : Series
        The mean of y at each step, and its conditional variance and standard deviation.
    """

    def __init__(self, frame: pd.DataFrame, first: Array, paths: Array | None) -> None:
        self._frame, self._first, self._paths = frame, first, paths
        self.predicted_mean, self.var_pred_mean = frame["mean"], frame["variance"]
        self.se_mean = frame["volatility"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The interval that holds y with probability 1 − alpha at each step."""
        ends = [check_alpha(alpha) / 2, 1 - alpha / 2]
        bounds = np.empty((len(self._frame), 2))
        bounds[0] = np.quantile(self._first, ends, method="weibull")  # As the value at risk.
        if self._paths is not None:
            bounds[1:] = np.quantile(self._paths[:, 1:], ends, axis=0).T
        return pd.DataFrame(bounds, self._frame.index, ["lower", "upper"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`mean`, `variance` and `volatility`, and the interval as `pi_lower` and `pi_upper`."""
        return pd.concat([self._frame, self.conf_int(alpha).add_prefix("pi_")], axis=1)
