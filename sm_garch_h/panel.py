"""One model for each column of a frame."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from ._typing import CovName, FutureDist, Held, Seed, Side, Table
from .alerts import collect, warn
from .estimation.fit import Fit
from .forecasting.long_run import warn_of_runaway
from .forecasting.origin import Origin
from .forecasting.risk import Holding, portfolio_risk, risk_ahead
from .inputs.future import read_cases, read_dist, read_future
from .inputs.options import ModelKeywords, check_covariance, whole_number
from .inputs.panel import Panel, read_panel
from .inputs.portfolio import check_dates, common_dates, read_weights, residual_dates
from .inputs.specification import Specification
from .inputs.values import label
from .model import GARCHH
from .reporting.frames import risk_frame
from .results import GARCHHResults
from .storage import Saved, State, build
from .workflows.panel import ColumnFit, fit_panel
from .workflows.runner import Workers

if TYPE_CHECKING:
    from typing_extensions import Unpack

_STATISTICS = ("llf", "bic", "tau2", "persistence", "half_life")


class PanelResults(Saved, Mapping[Hashable, GARCHHResults], kind="panel"):
    """What `fit_many` returns: a mapping from each column that was fitted to its results."""

    def __init__(self, panel: Panel, outcomes: dict[Hashable, ColumnFit | str]) -> None:
        self._panel, self._outcomes = panel, outcomes
        self._fits = {name: fit for name, fit in outcomes.items() if not isinstance(fit, str)}

    def __getstate__(self) -> State:
        return {"panel": self._panel, "outcomes": self._outcomes}

    def __setstate__(self, state: State) -> None:
        PanelResults.__init__(self, **state)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, a row for each column that was fitted."""
        return self._table([fit.estimate.params for fit in self._fits.values()])

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors, a row for each column that was fitted."""
        return self._table([fit.covariance.matrix.diagonal() for fit in self._fits.values()]) ** 0.5

    @property
    def converged(self) -> pd.Series:
        """Whether each of those fits converged."""
        return pd.Series([fit.estimate.converged for fit in self._fits.values()], self._index, bool)

    @property
    def errors(self) -> dict[Hashable, str]:
        """The message for each column that could not be fitted."""
        return {name: text for name, text in self._outcomes.items() if isinstance(text, str)}

    def summary(self) -> pd.DataFrame:
        """Describe each fit in one row, on the unit-variance scale.

        Returns
        -------
        DataFrame
            For each series its ``start``, ``end``, ``nobs`` and ``h``, the estimates, ``llf``,
            ``bic``, ``tau2``, ``persistence``, ``half_life``, the last ``volatility``, and whether
            it ``converged``. A regressor that has one of those names gets ``coef.`` before it.
        """
        rows = []
        for name in self._fitted():
            with _naming(name):
                res = self[name]
                volatility = res.conditional_volatility
                row = {"start": volatility.index[0], "end": volatility.index[-1], "nobs": res.nobs}
                row.update(h=res.h.name)
                last = {key: getattr(res, key) for key in _STATISTICS}
                last.update(volatility=volatility.iloc[-1], converged=res.converged)
                for key, value in res.rescale().params.items():
                    row[f"coef.{key}" if key in row or key in last else key] = value
                row.update(last)
            rows.append(row)
        return pd.DataFrame(rows, self._index.to_flat_index().rename("series"))

    def forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        index: ArrayLike | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Forecast each series that was fitted, from its own last row.

        Parameters
        ----------
        steps, exog, exog_var, index, cumulative, dist : optional
            As in `GARCHHResults.forecast`.

        Returns
        -------
        DataFrame
            The ``mean``, ``variance`` and ``volatility``, by ``series`` and period. Unless the
            coming dates of all series are known, the periods are the steps 1, 2 and so on.
        """
        frames, steps = [], whole_number("steps", steps, 1)
        for name in self._fitted():
            with _naming(name):
                res = self[name]
                frames.append(
                    res.forecast(
                        steps, exog, exog_var, index=index, cumulative=cumulative, dist=dist
                    )
                )
        if any(frame.index.name == "step" for frame in frames):
            frames = [frame.set_axis(pd.RangeIndex(1, steps + 1, name="step")) for frame in frames]
        return self._stacked(frames)

    def risk(
        self,
        level: float | Iterable[float] = 0.99,
        steps: int | Iterable[int] = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side | Iterable[Side] = "long",
        weights: Mapping[Hashable, float] | pd.Series | ArrayLike | None = None,
        repetitions: int = 100_000,
        rng: Seed = None,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Tabulate the risk of each series, or of a portfolio of them.

        A portfolio's paths give all series the residuals of the same past date. That keeps their
        dependence, with no model of their correlation.

        Parameters
        ----------
        level, steps, exog, exog_var, side : optional
            As in `GARCHHResults.risk`.
        weights : dict, Series or list, optional
            The portfolio is the sum of the series times these, which may be negative and need not
            add up to 1. A series that is not named has none. A list is in the columns' order.
        repetitions, rng, dist : optional
            As in `GARCHHResults.risk`. In a portfolio, a `dist` other than the residuals gives
            each series its distribution, and the ranks of the residuals give the dependence.

        Returns
        -------
        DataFrame
            The table of `GARCHHResults.risk`, under a first level ``series``. A portfolio's has no
            such level, and its ``attrs`` have the ``first_date``, the ``last_date`` and the number
            of ``dates`` whose residuals were drawn. `common_dates` lists them.
        """
        cases, drawn = read_cases(side, level, steps), read_dist(dist)
        ahead = cases.steps[-1], exog, exog_var, None, repetitions
        if weights is None:
            frames = []
            for name in self._fitted():
                with _naming(name):
                    spec, fit = self._parts(name)
                    future = read_future(spec, *ahead)[0]
                    risks = risk_ahead(fit, future, cases, repetitions, rng, drawn)
                frames.append(risk_frame(risks, cases))
            return self._stacked(frames)
        held = read_weights(weights, self._panel.columns, self.errors)
        dates, later = self._common_dates(held)
        check_dates(dates, later, cases.levels[-1] if drawn == "residuals" else 0.5)

        def holding(name: Hashable) -> Holding:
            with _naming(name):
                spec, fit = self._parts(name)
                future = read_future(spec, *ahead)[0]
                warn_of_runaway(fit, Origin(fit).expected_w(future)[0])
                return Holding(fit, future, held[name], residual_dates(spec).get_indexer(dates))

        risks = portfolio_risk(map(holding, held), cases, repetitions, rng, drawn)
        table = risk_frame(risks, cases)
        table.attrs.update(first_date=label(dates[0]), last_date=label(dates[-1]), dates=len(dates))
        return table

    def common_dates(
        self, weights: Mapping[Hashable, float] | pd.Series | ArrayLike | None = None
    ) -> pd.Index:
        """List the dates whose residuals a portfolio's risk is drawn from.

        Parameters
        ----------
        weights : dict, Series or list, optional
            As in `risk`. By default all series that were fitted count.

        Returns
        -------
        Index
            The dates on which every series with a weight has a residual.
        """
        if weights is None:
            return self._common_dates(self._fitted())[0]
        return self._common_dates(read_weights(weights, self._panel.columns, self.errors))[0]

    def _common_dates(self, names: Iterable[Hashable]) -> tuple[pd.Index, list[Hashable]]:
        return common_dates((name, residual_dates(self._parts(name)[0])) for name in names)

    def _fitted(self) -> list[Hashable]:
        if not self._fits:
            raise ValueError("No column of this panel could be fitted. See .errors.")
        return list(self._fits)

    def _parts(self, column: Hashable) -> tuple[Specification, Fit]:
        found = self._fits[column]
        with collect():  # Its warnings were given by fit_many.
            spec = self._panel.specification(column).as_fitted(found.estimate)
        return spec, Fit(spec.problem, found.estimate, found.covariance)

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames, keys=range(len(frames)), names=["series"])
        return table.set_axis(table.index.set_levels([self._index.to_flat_index()], level=[0]))

    @property
    def _index(self) -> pd.Index:
        columns = self._panel.columns
        return columns[[name in self._fits for name in columns]]

    def _table(self, rows: list[Table]) -> pd.DataFrame:
        names = next((fit.names for fit in self._fits.values()), None)
        return pd.DataFrame(rows, self._index, names)

    def __getitem__(self, column: Hashable) -> GARCHHResults:
        if isinstance(fit := self._outcomes[column], str):
            raise KeyError(f"Column {column!r} could not be fitted: {fit}")
        model = build(GARCHH, {"specification": self._parts(column)[0]})
        return GARCHHResults(model, fit.estimate, fit.covariance)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<PanelResults: {len(self)} fits, {len(self.errors)} errors>"


@contextmanager
def _naming(column: Hashable) -> Iterator[None]:
    """Put the column's name before each warning and error."""
    try:
        with collect() as raised:
            yield
    except ValueError as error:
        raise ValueError(f"Column {column!r}: {error}") from error
    for message, category in raised:
        warn(f"Column {column!r}: {message}", category)


def fit_many(
    frame: Table,
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    cov_type: CovName = "asymptotic",
    cov_kwds: Mapping[str, int] | None = None,
    constraints: Held | None = None,
    **model_options: "Unpack[ModelKeywords]",
) -> PanelResults:
    """Fit the same model to each column of a frame, on that column's own span of rows.

    A column that cannot be fitted goes into ``errors``, and the others go on. Each warning
    names its column.

    Parameters
    ----------
    frame : DataFrame, dict or ndarray
        A column of returns for each series, in pandas or polars. In a dict, each Series keeps
        its own dates.
    n_jobs : int or None
        The number of joblib workers, or None for joblib's setting. The result is the same.
    progress : bool, optional
        Show a progress bar. By default there is one on long interactive runs.
    cov_type, cov_kwds : optional
        As in `GARCHH.fit`.
    constraints : dict, str or tuple, optional
        As in `GARCHH.fit_constrained`, for every column.
    **model_options
        The options of `GARCHH`.

    Returns
    -------
    PanelResults
        A mapping from each column to its results, with ``summary``, ``forecast`` and ``risk``.

    Examples
    --------
    >>> from sm_garch_h import datasets, fit_many
    >>> ret = datasets.load_wti()["ret"]
    >>> panel = fit_many({"early": ret.loc[:"2002"], "late": ret.loc["2003":]}, h="laplace")
    >>> panel.params["beta[1]"].round(2).to_dict()
    {'early': 0.92, 'late': 0.94}
    """
    panel = read_panel(frame, model_options)
    check_covariance(cov_type, cov_kwds, panel.rows)
    workers = Workers(n_jobs, progress)
    outcomes = fit_panel(panel, cov_type, cov_kwds, constraints, workers)
    return workers.deliver(PanelResults(panel, outcomes))
