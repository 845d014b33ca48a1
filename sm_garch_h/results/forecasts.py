"""Forecasts, risk and simulation from a fit. They mean the same under every h."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Seed
from ..forecasting.origin import Future, Origin, known_future
from ..forecasting.prediction import Prediction
from ..forecasting.risk import losses, warn_if_thin
from ..inputs.future import future_labels, future_regressors
from ..inputs.options import check_level, whole_number
from ..inputs.sample import regressors
from ..inputs.values import as_columns
from ..volatility.simulation import check_size
from .fitted import Fitted


class Forecasts(Fitted):
    def forecast(
        self, steps: int = 1, exog: Any = None, exog_var: Any = None, *, index: Any = None
    ) -> pd.DataFrame:
        """The mean, variance and volatility of y in each of the next periods, in closed form.

        Parameters
        ----------
        steps : int
            The number of periods. The first row is the one after the sample's last.
        exog, exog_var : array_like, optional
            The regressors in those periods. For a formula, `exog` is a DataFrame with the
            columns that the mean and the variance use.
        index : array_like, optional
            The labels of the periods. By default they are the regressors' dates, or continue
            the sample's frequency, or else are the steps 1, 2, …
        """
        return _moments(self._origin(), *self._future(steps, exog, exog_var, index))

    def get_forecast(
        self,
        steps: int = 1,
        exog: Any = None,
        exog_var: Any = None,
        *,
        index: Any = None,
        repetitions: int = 10_000,
        rng: Seed = None,
    ) -> Prediction:
        """`forecast`, with prediction intervals from the residuals' own distribution.

        The first step is exact. Later ones come from `repetitions` paths, drawn with `rng`.
        """
        origin = self._origin()
        future, labels = self._future(steps, exog, exog_var, index, repetitions)
        paths = origin.paths(future, repetitions, rng) if steps > 1 else None
        return Prediction(_moments(origin, future, labels), origin.next_values(future), paths)

    def value_at_risk(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Any = None,
        exog_var: Any = None,
        *,
        repetitions: int = 100_000,
        rng: Seed = None,
    ) -> float:
        """The loss on the sum of the next `steps` values that is exceeded with chance 1 − level.

        It is positive for a loss, and in the units of the data. One step is exact. Several
        come from `repetitions` paths of resampled residuals, drawn with `rng`.
        """
        return self._losses(level, steps, exog, exog_var, repetitions, rng)[0]

    def expected_shortfall(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Any = None,
        exog_var: Any = None,
        *,
        repetitions: int = 100_000,
        rng: Seed = None,
    ) -> float:
        """The mean loss beyond `value_at_risk`, with the same arguments."""
        return self._losses(level, steps, exog, exog_var, repetitions, rng)[1]

    def in_sample_risk(self, level: float = 0.99) -> pd.DataFrame:
        """The one-step `value_at_risk` and `expected_shortfall` for each row of the sample.

        The parameters and the quantile have seen those rows. `rolling_forecast` has not.
        """
        warn_if_thin(len(self._law.sample), check_level(level), "residuals")
        unit = losses(self._law.sample, level)
        names = ("value_at_risk", "expected_shortfall")
        scale, mean = self.conditional_scale, self.fittedvalues
        return pd.DataFrame({n: u * scale - mean for n, u in zip(names, unit, strict=True)})

    def predict(self, exog: Any = None) -> pd.Series:
        """The conditional mean, in the sample or at new values of the regressors.

        With AR terms or a time trend the mean depends on time, and the rows of `exog` are then
        the periods that follow the sample. For the variance, see `forecast`.
        """
        if exog is None:
            return self.fittedvalues.copy()
        model = self.model
        sample, options, formula = model._sample, model._options, model._formula
        if model._problem.lags or "t" in options.trend:
            steps, index = len(exog), getattr(exog, "index", None)
            design, _, _ = future_regressors(
                sample._replace(var_names=[]), formula and formula.mean_only(), options.trend,
                steps, exog, None,
            )  # fmt: skip
            mean = self._origin().mean(Future(design, design[:0]))
            return pd.Series(mean, index if isinstance(index, pd.Index) else None, name="mean")
        if formula is not None:
            exog = formula.mean_only().evaluate(exog, response=False, continued=False).exog
        elif np.ndim(exog) == 1 and len(sample.exog_names) > 1:
            exog = exog.to_frame().T if isinstance(exog, pd.Series) else [exog]
        columns = as_columns(exog, "exog")
        values = regressors(columns, sample.exog_names, columns.values.shape[1], "exog")
        constant, slopes = np.split(self._values[: model._problem.means], [options.trend == "c"])
        return pd.Series(constant.sum() + slopes @ values, columns.index, name="mean")

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: Any = "start",
        rng: Seed = None,
        *,
        exog: Any = None,
        exog_var: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Paths of y, with innovations drawn from the residuals.

        Parameters
        ----------
        nsimulations : int
            The length of each path.
        repetitions : int, optional
            The number of paths, as the columns of a DataFrame. By default one, as a Series.
        anchor : "start", "end", int or label
            The first period simulated; the rows before it are taken as they were. ``"end"`` is
            the period after the sample.
        rng : int or numpy.random.Generator, optional
        exog, exog_var : array_like, optional
            The regressors in the periods beyond the sample, as in `forecast`.
        """
        length = whole_number("nsimulations", nsimulations, 1)
        count = 1 if repetitions is None else whole_number("repetitions", repetitions, 1)
        check_size(length * count)
        row = self._row_of(anchor)
        future = known_future(self._criterion, row, row + length)
        labels = self.model._index[row : row + length]
        if beyond := length - len(labels):
            later, more = self._future(beyond, exog, exog_var, None)
            future = Future(*(np.hstack(pair) for pair in zip(future, later, strict=True)))
            if len(labels) and more.name == "step":
                labels = pd.RangeIndex(1, length + 1, name="step")
            else:
                labels = labels.append(more) if len(labels) else more
        elif exog is not None or exog_var is not None:
            raise ValueError("These paths end inside the sample, whose own regressors are used.")
        paths = Origin(self._criterion, row, self._law).paths(future, count, rng)
        if repetitions is None:
            return pd.Series(paths[0], labels, name=self.model.endog_names)
        return pd.DataFrame(paths.T, labels)

    def _row_of(self, anchor: Any) -> int:
        index, first = self.model._index[self._shown], self._shown.start
        if anchor is None or (isinstance(anchor, str) and anchor in ("start", "end")):
            return first + len(index) * (anchor == "end")
        if isinstance(anchor, Integral) and -len(index) <= int(anchor) <= len(index):
            return first + int(anchor) + len(index) * (int(anchor) < 0)
        if not isinstance(anchor, Integral) and anchor in index:
            return first + int(np.ravel(np.arange(len(index))[index.get_loc(anchor)])[0])
        raise ValueError(
            f"anchor must be 'start', 'end', or a position or label in the sample, not {anchor!r}."
        )

    def _origin(self) -> Origin:
        return Origin(self._criterion, len(self.model._problem.y), self._law)

    def _future(
        self, steps: int, exog: Any, exog_var: Any, index: Any, repetitions: int = 1
    ) -> tuple[Future, pd.Index]:
        model, steps = self.model, whole_number("steps", steps, 1)
        check_size(steps * whole_number("repetitions", repetitions, 1))
        design, x, dates = future_regressors(
            model._sample, model._formula, model._options.trend, steps, exog, exog_var
        )
        return Future(design, x), future_labels(model._sample, steps, index, dates)

    def _losses(
        self, level: float, steps: int, exog: Any, exog_var: Any, repetitions: int, rng: Seed
    ) -> tuple[float, float]:
        warn_if_thin(len(self._law.sample), check_level(level), "residuals")
        future, _ = self._future(steps, exog, exog_var, None, repetitions)
        if steps == 1:
            return losses(self._origin().next_values(future), level)
        warn_if_thin(whole_number("repetitions", repetitions, 2), level, "repetitions")
        return losses(self._origin().paths(future, repetitions, rng).sum(axis=1), level)


def _moments(origin: Origin, future: Future, labels: pd.Index) -> pd.DataFrame:
    variance = origin.variance(future)
    columns = {"mean": origin.mean(future), "variance": variance}
    return pd.DataFrame({**columns, "volatility": np.sqrt(variance)}, labels)
