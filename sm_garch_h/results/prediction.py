"""A forecast with prediction intervals."""

from collections.abc import Iterable
from numbers import Real

import pandas as pd

from ..alerts import brief
from ..forecasting.intervals import Outcomes
from ..inputs.options import check_alpha
from ..storage import Saved, State


class Prediction(Saved, kind="prediction"):
    """What `GARCHHResults.get_forecast` and `get_prediction` return."""

    def __init__(self, frame: pd.DataFrame, outcomes: Outcomes) -> None:
        self._frame, self._outcomes = frame, outcomes

    def __getstate__(self) -> State:
        return {"frame": self._frame, "outcomes": self._outcomes}

    def __setstate__(self, state: State) -> None:
        Prediction.__init__(self, **state)

    @property
    def predicted_mean(self) -> pd.Series:
        """The mean of y at each step."""
        return self._frame["mean"].copy()

    @property
    def var_pred_mean(self) -> pd.Series:
        """The conditional variance of y at each step."""
        return self._frame["variance"].copy()

    @property
    def se_mean(self) -> pd.Series:
        """The conditional standard deviation of y at each step."""
        return self._frame["volatility"].copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the prediction interval of y at each step.

        Parameters
        ----------
        alpha : float
            The chance that y falls outside the interval.

        Returns
        -------
        DataFrame
            The columns ``lower`` and ``upper``.
        """
        bounds = self._outcomes.intervals(check_alpha(alpha))[-len(self._frame) :]
        return pd.DataFrame(bounds, self._frame.index.view(), ["lower", "upper"], copy=True)

    def volatility_quantiles(self, q: float | Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Give quantiles of the conditional volatility that each step will have.

        The mean of the future variance can be set by a few explosive paths. Quantiles cannot.

        Parameters
        ----------
        q : float or list of float
            The probabilities.

        Returns
        -------
        DataFrame
            A column for each probability. The first step's volatility is known already.
        """
        asked = list(q) if isinstance(q, Iterable) else [q]
        if not (asked and all(isinstance(one, Real) and 0 < one < 1 for one in asked)):
            raise ValueError(
                f"q must hold probabilities between 0 and 1, such as 0.95, not {brief(q)}."
            )
        values = self._outcomes.volatility_quantiles(asked)[-len(self._frame) :]
        return pd.DataFrame(values, self._frame.index.view(), pd.Index(asked, name="quantile"))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Put the forecast and its interval into one table.

        Parameters
        ----------
        alpha : float
            The chance that y falls outside the interval.

        Returns
        -------
        DataFrame
            The columns of `GARCHHResults.forecast`, then ``pi_lower`` and ``pi_upper``.
        """
        return pd.concat([self._frame.copy(), self.conf_int(alpha).add_prefix("pi_")], axis=1)
