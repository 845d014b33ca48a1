"""The methods of the results that look ahead: forecasts, risk and simulation."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array, FutureDist, Seed, Side, Table
from ..dynamics.simulation import check_size
from ..estimation.fit import Fit
from ..forecasting.intervals import outcomes
from ..forecasting.origin import Origin, forecasts_from
from ..forecasting.risk import FIGURES, Cases, risk_ahead, risk_in_sample
from ..inputs.future import (
    read_cases,
    read_dist,
    read_future,
    read_one_case,
    read_origins,
    read_simulation,
)
from ..inputs.options import whole_number
from ..reporting.frames import forecast_frame, risk_frame
from .estimates import Estimates
from .prediction import Prediction


class Forecasts(Estimates):
    """The part of `GARCHHResults` that forecasts."""

    @property
    def _fit(self) -> Fit:
        raise NotImplementedError

    def _rows(self, values: Array, name: str) -> pd.Series:
        shown = self._spec.problem.shown
        return pd.Series(values[shown], self._spec.shown_index.view(), name=name, copy=True)

    def forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        index: ArrayLike | None = None,
        start: Hashable | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Forecast the mean and the variance of y in each of the next periods.

        Parameters
        ----------
        steps : int
            The number of periods. The first is the one after the sample's last.
        exog, exog_var : array_like, optional
            The regressors in those periods. For a formula, `exog` is a DataFrame with the
            columns that the mean and the variance use.
        index : array_like, optional
            The labels of the periods. By default they are the regressors' dates, or continue
            the sample's frequency, or else are the steps 1, 2 and so on.
        start : date, label or int, optional
            Forecast from this row and from each later one, with the same parameters. The result
            is indexed by ``origin``, the last row that is known, ``step``, and ``target``, the
            period forecast. If regressors have no future values, targets end with the sample.
        cumulative : bool
            Forecast the sum of y from the first step to each step.
        dist : {"residuals", "h"} or scipy distribution
            The distribution of the innovations to come. ``"h"`` is the fitted h as a density,
            which gives the textbook forecast. A frozen scipy distribution is centred, and scaled
            so that the next period's volatility stays as it is.

        Returns
        -------
        DataFrame
            The ``mean``, ``variance`` and ``volatility``, labelled by the period forecast.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
        >>> res.forecast(2)["variance"].round(2).tolist()
        [9.02, 9.01]
        """
        fit, drawn = self._fit, read_dist(dist)
        if start is None:
            future, labels = read_future(self._spec, steps, exog, exog_var, index)
            return forecast_frame(Origin(fit, dist=drawn).forecast(future, cumulative), labels)
        row, future, labels, kept = read_origins(self._spec, steps, start, exog, exog_var, index)
        return forecast_frame(
            forecasts_from(fit, row, future, steps, cumulative, drawn), labels, kept
        )

    def get_forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        index: ArrayLike | None = None,
        repetitions: int = 10_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> Prediction:
        """Forecast, with prediction intervals.

        Parameters
        ----------
        steps, exog, exog_var, index : optional
            As in `forecast`.
        repetitions : int
            The number of simulated paths. The first step is exact, and needs none.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        dist : {"residuals", "h"} or scipy distribution
            As in `forecast`.

        Returns
        -------
        Prediction
            It has ``summary_frame``, ``conf_int`` and ``volatility_quantiles``.
        """
        origin = Origin(self._fit, dist=read_dist(dist))
        future, labels = read_future(self._spec, steps, exog, exog_var, index, repetitions)
        frame = forecast_frame(origin.forecast(future), labels)
        return Prediction(frame, outcomes(origin, future, repetitions, rng))

    def risk(
        self,
        level: float | Iterable[float] = 0.99,
        steps: int | Iterable[int] = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side | Iterable[Side] = "long",
        repetitions: int = 100_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Tabulate the value at risk and the expected shortfall, from one set of paths.

        Parameters
        ----------
        level : float or list of float
            The confidence, such as 0.99.
        steps : int or list of int
            The horizon. The loss is on the sum of this many next values.
        exog, exog_var : array_like, optional
            As in `forecast`, for the longest horizon.
        side : {"long", "short"} or list of them
            A long position loses when y is negative, and a short one when it is positive.
        repetitions : int
            The number of simulated paths. One step is exact, and needs none.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        dist : {"residuals", "h"} or scipy distribution
            As in `forecast`.

        Returns
        -------
        DataFrame
            For each ``side``, ``level`` and ``steps``, the ``value_at_risk`` and the
            ``expected_shortfall`` as positive losses, and the standard error that the simulation
            leaves in each. An error above 5% of its figure gets a warning.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
        >>> res.risk(0.99, side=["long", "short"])["value_at_risk"].round(1).tolist()
        [8.0, 7.2]
        """
        fit, cases = self._fit, read_cases(side, level, steps)
        future, _ = read_future(self._spec, cases.steps[-1], exog, exog_var, None, repetitions)
        return risk_frame(risk_ahead(fit, future, cases, repetitions, rng, read_dist(dist)), cases)

    def value_at_risk(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side = "long",
        repetitions: int = 100_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> float:
        """Give the loss on the sum of the next values that is exceeded with chance 1 − level.

        Parameters
        ----------
        level, steps, exog, exog_var, side, repetitions, rng, dist : optional
            As in `risk`, with one level, one horizon and one side.

        Returns
        -------
        float
            The loss as a positive number, in the units of the data.
        """
        case = read_one_case(side, level, steps)
        return self._figure(0, case, exog, exog_var, repetitions, rng, dist)

    def expected_shortfall(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side = "long",
        repetitions: int = 100_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> float:
        """Give the mean loss beyond the value at risk.

        Parameters
        ----------
        level, steps, exog, exog_var, side, repetitions, rng, dist : optional
            As in `value_at_risk`.

        Returns
        -------
        float
            The loss as a positive number, in the units of the data.
        """
        case = read_one_case(side, level, steps)
        return self._figure(1, case, exog, exog_var, repetitions, rng, dist)

    def _figure(
        self, at: int, case: Cases, exog: Any, exog_var: Any, repetitions: int, rng: Seed, dist: Any
    ) -> float:
        fit, drawn = self._fit, read_dist(dist)
        future, _ = read_future(self._spec, case.steps[0], exog, exog_var, None, repetitions)
        return risk_ahead(fit, future, case, repetitions, rng, drawn, slice(at, at + 1)).item(at)

    def in_sample_risk(
        self, level: float = 0.99, *, side: Side = "long", dist: FutureDist = "residuals"
    ) -> pd.DataFrame:
        """Give the one-step risk of each row of the sample.

        The parameters and the quantile have seen those rows. `rolling_forecast` has not.

        Parameters
        ----------
        level : float
            The confidence.
        side : {"long", "short"}
            The side of the position.
        dist : {"residuals", "h"} or scipy distribution
            As in `forecast`.

        Returns
        -------
        DataFrame
            The ``value_at_risk`` and the ``expected_shortfall``.
        """
        risks = risk_in_sample(self._fit, read_one_case(side, level, 1), read_dist(dist))
        return pd.concat(map(self._rows, risks.T, FIGURES), axis=1)

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: Hashable = "start",
        rng: Seed = None,
        *,
        exog: Table | None = None,
        exog_var: Table | None = None,
        dist: FutureDist = "residuals",
    ) -> pd.Series | pd.DataFrame:
        """Simulate paths of y.

        Parameters
        ----------
        nsimulations : int
            The length of each path.
        repetitions : int, optional
            The number of paths.
        anchor : "start", "end", int or label
            The first period simulated; the rows before it are taken as they were. ``"end"`` is
            the period after the sample.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        exog, exog_var : array_like, optional
            The regressors in the periods beyond the sample, as in `forecast`.
        dist : {"residuals", "h"} or scipy distribution
            Where the innovations are drawn from, as in `forecast`.

        Returns
        -------
        Series or DataFrame
            One path, or with `repetitions` a column for each.
        """
        length = whole_number("nsimulations", nsimulations, 1)
        count = 1 if repetitions is None else whole_number("repetitions", repetitions, 1)
        check_size(length * count)
        row, future, labels = read_simulation(self._spec, length, anchor, exog, exog_var)
        paths = Origin(self._fit, row, dist=read_dist(dist)).paths(future, count, rng).y
        if repetitions is None:
            return pd.Series(paths[0], labels, name=self._spec.sample.name, copy=False)
        return pd.DataFrame(paths.T, labels, copy=False)
