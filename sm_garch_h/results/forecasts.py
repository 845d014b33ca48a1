"""The methods of the results that look ahead: forecasts, risk and simulation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array, FutureDist, ReturnKind, Seed, Side, Table
from ..engine.dynamics.simulation import check_size
from ..estimation.fit import Fit
from ..forecasting.check import check_next
from ..forecasting.confidence import with_bounds, with_risk_bounds
from ..forecasting.intervals import outcomes, predicted
from ..forecasting.origin import Origin, origins_from
from ..forecasting.risk import BOTH, FIGURES, Cases, risk_ahead, risk_in_sample
from ..inputs.future import read_future, read_origins, read_prediction, read_simulation
from ..inputs.options import Regressors, by_keyword, check_interval, whole_number
from ..inputs.risk import read_cases, read_dist, read_one_case, read_position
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
        exog_multiplier: Table | None = None,
        index: ArrayLike | None = None,
        start: Hashable | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Forecast the mean and the variance of y in each of the next periods.

        Parameters
        ----------
        steps : int
            The number of periods. The first is the one after the sample's last.
        exog, exog_var, exog_multiplier : array_like, optional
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
        dist : {"residuals", "empirical", "h"} or scipy distribution
            The distribution of the innovations to come. The default is the residuals with Pareto
            tails, and keeps the long-run variance within a factor of 2 of the sample's. Under the
            others the model stands as estimated. ``"empirical"`` is the plain residuals, and
            ``"h"`` the fitted h as a density. A frozen scipy distribution is centred, and scaled
            so that the next period's volatility stays as it is. Parameters given to `filter`, and a
            held persistence, stand as they are under any. An h with no finite variance gives risk
            and paths, but no variance forecast. An h that is no density, and a scipy distribution
            with no variance, are refused. In expectations a density stands as 10,000 equally likely
            values, so EGARCH under a t has a finite forecast.
        interval : float, optional
            A confidence, such as 0.95. It adds ``volatility_lower`` and ``volatility_upper``,
            which allow for the error in the estimates under the fit's ``cov_type``. They cover
            the true forecast, not the outcome. ``"oim"`` and ``"opg"`` count as ``"robust"``. There
            is a warning if an estimate is on the boundary, if the tails look too heavy for a fourth
            moment, or if a 95% interval would reach beyond three times the figure.

        Returns
        -------
        DataFrame
            The ``mean``, ``variance`` and ``volatility``, labelled by the period forecast. With
            AR, MA or in-mean terms there is also the ``residual_variance``, which is that of the
            period's own error: the expected conditional variance.

        Notes
        -----
        Every figure is compared with a range of volatilities that the series suggests without a
        model: its standard deviation, and moving averages with decays of 0.8, 0.94 and 0.99. Beyond
        100 steps the top is the larger of the standard deviation and the first forecast. Variance
        regressors widen the range by as much as they moved the sample. A figure twice outside it
        gets a warning. A default figure three times above it is refused, and so is any whose next
        volatility is three times outside. Among many origins a refused one is NaN, and there is a
        warning if over 5% are doubtful. Parameters given to `filter` are never refused, and get a
        warning only from three times outside.

        Variance forecasts are exact, except beyond one step in APARCH with a δ other than 1 or 2,
        in users' nonlinear models, and for the effect of a premium. Those are simulated, with the
        same random numbers at each call, and an error above 8% gets a warning. In a model of log w,
        an extreme residual moves the variance no more than the worst ordinary one does. By default,
        a premium on the variance stops growing at twice the sample's highest volatility.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
        >>> res.forecast(2)["variance"].round(2).tolist()
        [9.02, 9.01]
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        fit, drawn = self._fit, read_dist(dist)
        if start is None:
            future, labels = read_future(self._spec, steps, regressors, index)
            row, kept = len(fit.problem.y), None
        else:
            row, future, labels, kept = read_origins(self._spec, steps, start, regressors, index)
        origins, confidence = origins_from(fit, future, drawn, row, steps), _confidence(interval)
        groups = (with_bounds(origin, cumulative, confidence) for origin in origins)
        return forecast_frame(groups, labels, kept)

    def get_forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        index: ArrayLike | None = None,
        repetitions: int = 10_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
        interval: float | None = None,
    ) -> Prediction:
        """Forecast, with prediction intervals.

        Parameters
        ----------
        steps, exog, exog_var, exog_multiplier, index : optional
            As in `forecast`.
        repetitions : int
            The number of simulated paths. The first step is exact, and needs none.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        dist : {"residuals", "empirical", "h"} or scipy distribution
            As in `forecast`.
        interval : float, optional
            As in `forecast`. Its columns are in ``summary_frame``.

        Returns
        -------
        Prediction
            It has ``summary_frame``, ``conf_int`` and ``volatility_quantiles``.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        future, labels = read_future(self._spec, steps, regressors, index, repetitions)
        origin = Origin(self._fit, future, read_dist(dist))
        frame = forecast_frame([with_bounds(origin, False, _confidence(interval))], labels)
        return Prediction(frame, outcomes(origin, repetitions, rng))

    def get_prediction(
        self,
        start: Hashable | None = None,
        end: Hashable | None = None,
        dynamic: bool | Hashable = False,
        *,
        exog: Table | None = None,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        repetitions: int = 10_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> Prediction:
        """Predict periods in the sample and beyond it, with intervals, as ARIMA's results do.

        Parameters
        ----------
        start, end : date, label or int, optional
            The first and the last period. By default they are the sample's. Its rows are each
            predicted one step ahead, and periods after it from its end.
        dynamic : bool, int, date or label
            From this period on, use no more data. True is `start`, and an int counts from it.
        exog, exog_var, exog_multiplier : array_like, optional
            The regressors in the periods beyond the sample, as in `forecast`.
        repetitions, rng, dist : optional
            As in `get_forecast`.

        Returns
        -------
        Prediction
            It has ``predicted_mean``, ``se_mean``, ``conf_int`` and ``summary_frame``. If the
            periods cross the end of a sample whose next dates are unknown, positions label them.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        fit, count = self._fit, whole_number("repetitions", repetitions, 1)
        rows, future, labels, kept = read_prediction(self._spec, start, end, dynamic, regressors)
        parts, found = predicted(fit, rows, future, count, rng, read_dist(dist))
        return Prediction(forecast_frame(parts, labels, kept), found)

    def risk(
        self,
        level: float | Iterable[float] = 0.99,
        steps: int | Iterable[int] = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side | Iterable[Side] = "long",
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
        interval: float | None = None,
        positions: float | None = None,
        returns: ReturnKind | None = None,
    ) -> pd.DataFrame:
        """Tabulate the value at risk and the expected shortfall, from one set of paths.

        Parameters
        ----------
        level : float or list of float
            The confidence, such as 0.99.
        steps : int or list of int
            The horizon. The loss is on the sum of this many next values.
        exog, exog_var, exog_multiplier : array_like, optional
            As in `forecast`, for the longest horizon.
        side : {"long", "short"} or list of them
            A long position loses when y is negative, and a short one when it is positive.
        repetitions : int
            The number of simulated paths. One step is exact, and needs none.
        rng : int, numpy.random.Generator or None
            The source of randomness. By default it is seeded, so that each call gives the same.
        dist : {"residuals", "empirical", "h"} or scipy distribution
            As in `forecast`.
        interval : float, optional
            A confidence, such as 0.95. It adds ``value_at_risk_lower``, ``value_at_risk_upper``
            and the same for the shortfall. They cover the true figure, and allow for the errors in
            the estimates, in the residuals' tail and in any simulation.
        positions : float, optional
            An amount of money in the series, which may be negative. It is held through the
            horizon and revalued exactly, and the figures are then in money.
        returns : {"log", "log%", "simple", "simple%"}
            What the series is. It is needed with `positions`.

        Returns
        -------
        DataFrame
            For each ``side``, ``level`` and ``steps``, the ``value_at_risk`` and the
            ``expected_shortfall`` as positive losses, and the standard error that the simulation
            leaves in each. An error above 5% of its figure gets a warning.

        Notes
        -----
        By default a generalised Pareto distribution replaces the worst tenth of the residuals on
        each side, or the worst 1,000. Its shape has a normal prior of 0.15 ± 0.1, and the tail is
        averaged over the posterior of shape and scale. An outlier stays out of that fit, and is one
        scenario of its own size. Under ``"empirical"`` the value at risk is the order statistic
        (n + 1)(1 − level). With `positions`, a simulated price rises at most tenfold, or by five
        volatilities if that is more.

        Where ten or more residuals lie beyond the level, a one-step `interval` is centred on their
        own figures, and not on the tail's.

        Figures are checked as in `forecast`, against the quantiles of the normal and of a t(3).
        There is also a warning if a poorly estimated mean lowers one by a third, or raises it by
        half. Such a mean is a premium, for which a rise by a third is enough, AR and MA terms that
        explain under a tenth of the variance, or a sample mean within four standard errors of 0.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
        >>> res.risk(0.99, side=["long", "short"])["value_at_risk"].round(1).tolist()
        [8.1, 7.3]
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        cases, money = read_cases(side, level, steps), (positions, returns)
        table = self._risks(cases, regressors, repetitions, rng, dist, money, BOTH, interval)
        return risk_frame(table, cases)

    def value_at_risk(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side = "long",
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
        positions: float | None = None,
        returns: ReturnKind | None = None,
    ) -> float:
        """Give the loss on the sum of the next values that is exceeded with chance 1 − level.

        Parameters
        ----------
        level, steps, exog, exog_var, exog_multiplier : optional
            As in `risk`.
        side, repetitions, rng, dist, positions, returns : optional
            As in `risk`, with one level, one horizon and one side.

        Returns
        -------
        float
            The loss as a positive number, in the units of the data or in money.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        case, money = read_one_case(side, level, steps), (positions, returns)
        return self._risks(case, regressors, repetitions, rng, dist, money, slice(0, 1)).item(0)

    def expected_shortfall(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side = "long",
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
        positions: float | None = None,
        returns: ReturnKind | None = None,
    ) -> float:
        """Give the mean loss beyond the value at risk.

        Parameters
        ----------
        level, steps, exog, exog_var, exog_multiplier : optional
            As in `value_at_risk`.
        side, repetitions, rng, dist, positions, returns : optional
            As in `value_at_risk`.

        Returns
        -------
        float
            The loss as a positive number, in the units of the data or in money.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        case, money = read_one_case(side, level, steps), (positions, returns)
        return self._risks(case, regressors, repetitions, rng, dist, money, slice(1, 2)).item(1)

    def _risks(
        self,
        cases: Cases,
        regressors: Regressors,
        repetitions: int,
        rng: Seed,
        dist: FutureDist,
        money: tuple[Any, Any],
        watched: slice,
        interval: float | None = None,
    ) -> Array:
        """The array of risks, of which the `watched` figures are checked, with any intervals."""
        future, _ = read_future(self._spec, cases.steps[-1], regressors, None, repetitions)
        position = read_position(*money, self._spec.sample)
        origin, confidence = Origin(self._fit, future, read_dist(dist)), _confidence(interval)
        risks = risk_ahead(origin, cases, repetitions, rng, watched, position, bool(confidence))
        return with_risk_bounds(risks, confidence) if confidence else risks.table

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
        dist : {"residuals", "empirical", "h"} or scipy distribution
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
        exog_multiplier: Table | None = None,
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
        exog, exog_var, exog_multiplier : array_like, optional
            The regressors in the periods beyond the sample, as in `forecast`.
        dist : {"residuals", "empirical", "h"} or scipy distribution
            Where the innovations are drawn from, as in `forecast`.

        Returns
        -------
        Series or DataFrame
            One path, or with `repetitions` a column for each.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        length = whole_number("nsimulations", nsimulations, 1)
        count = 1 if repetitions is None else whole_number("repetitions", repetitions, 1)
        check_size(length * count)
        row, future, labels = read_simulation(self._spec, length, anchor, regressors)
        origin = Origin(self._fit, future, read_dist(dist), row)
        if row == len(self._spec.problem.y):
            check_next(origin)
        paths = origin.paths(count, rng).y
        if repetitions is None:
            return pd.Series(paths[0], labels, name=self._spec.sample.name, copy=False)
        return pd.DataFrame(paths.T, labels, copy=False)


def _confidence(interval: Any) -> float | None:
    return None if interval is None else check_interval(interval)
