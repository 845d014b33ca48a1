"""One model for each column of a frame."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results

from .._typing import CovName, FutureDist, Held, Table
from ..alerts import naming
from ..inputs.options import ModelKeywords, by_keyword, check_covariance, whole_number
from ..inputs.specification import Specification
from ..model import GARCHH
from ..parallel.runner import Workers
from ..results import GARCHHResults
from ..storage import State, build, register
from .data import Panel, panel_of, read_panel
from .dcc.estimation import DCCEstimate
from .dcc.fit import DCCFit, fit_dcc
from .dcc.likelihood import Form
from .dcc.options import read_form
from .dcc.results import DCCResults
from .fitting import ColumnFit, fit_panel, warn_of_failures
from .joint import JointResults
from .margins import Margins

if TYPE_CHECKING:
    from typing_extensions import Unpack

_STATISTICS = ("llf", "bic", "tau2", "persistence", "half_life")


register(
    {
        "column fit": ColumnFit,
        "dcc estimate": DCCEstimate,
        "dcc fit": DCCFit,
        "dcc form": Form,
        "panel": Panel,
    }
)


class PanelResults(JointResults, Mapping[Hashable, GARCHHResults], kind="panel"):
    """What `fit_many` returns: a mapping from each column that was fitted to its results."""

    def __init__(self, panel: Panel, outcomes: dict[Hashable, ColumnFit | str]) -> None:
        self._margins = Margins(panel, outcomes)
        self._fits = self._margins.fits

    def __getstate__(self) -> State:
        return {"panel": self._margins.panel, "outcomes": self._margins.outcomes}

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
        return dict(self._margins.errors)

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
        for name in self._margins.names():
            with naming(name):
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
        first = list(dict.fromkeys(key for row in rows for key in row if key not in last))
        index = self._index.to_flat_index().rename("series")
        return pd.DataFrame(rows, index)[[*first, *last]]

    def forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        index: ArrayLike | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Forecast each series that was fitted, from its own last row.

        Parameters
        ----------
        steps, exog, exog_var, exog_multiplier, index, cumulative, dist : optional
            As in `GARCHHResults.forecast`.

        Returns
        -------
        DataFrame
            The ``mean``, ``variance`` and ``volatility``, by ``series`` and period. Unless the
            coming dates of all series are known, the periods are the steps 1, 2 and so on.
        """
        frames, steps = [], whole_number("steps", steps, 1)
        for name in self._margins.names():
            with naming(name):
                own = self._margins.panel.taken_by(
                    name, by_keyword(exog, exog_var, exog_multiplier)
                )
                options: Any = {"index": index, "cumulative": cumulative, "dist": dist}
                frames.append(self[name].forecast(steps, **own, **options))
        if any(frame.index.name == "step" for frame in frames):
            frames = [frame.set_axis(pd.RangeIndex(1, steps + 1, name="step")) for frame in frames]
        return self._stacked(frames)

    def append(
        self,
        endog: Table,
        exog: Table | None = None,
        refit: bool = False,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> PanelResults:
        """Carry each series that was fitted on through new rows, as `GARCHHResults.append` does.

        Parameters
        ----------
        endog : DataFrame, Series, dict or ndarray
            The new rows, with the panel's columns, or one row as a Series that is named by its
            date. A series whose new values are all NaN, as on a holiday, stays as it is.
        exog : array_like, optional
            Their regressors of the mean.
        refit : bool
            Estimate again. Otherwise the parameters and the residuals that risk is drawn from
            stay as they are. They also stay, with a warning, for a series whose refit fails.
        exog_var, exog_multiplier : array_like, optional
            Their regressors of the variance and of the multiplier.
        measure : DataFrame, Series, dict or ndarray, optional
            Their measures, in the form of `endog`.

        Returns
        -------
        PanelResults
            Results for the old rows and the new ones.
        """
        shared = {**by_keyword(exog, exog_var, exog_multiplier), "measure": measure}
        margins = self._margins.appended(endog, shared)
        if refit:
            margins = margins.refitted()
        return PanelResults(margins.panel, margins.outcomes)

    def fit_dcc(
        self,
        asymmetric: bool = False,
        h: Literal["gaussian", "t"] | str = "gaussian",
        method: Literal["auto", "full", "pairwise"] | str = "auto",
    ) -> DCCResults:
        """Fit Engle's dynamic conditional correlations to the residuals.

        With z on the unit-variance scale and n = min(z, 0), both from the row before, the
        correlations are those of Q_k = (1 − a − b) Q̄ − g N̄ + a z z' + g n n' + b Q_{k−1}. Q̄ is
        the covariance matrix of z, and N̄ is the mean of n n'.

        Parameters
        ----------
        asymmetric : bool
            Estimate g, so that joint falls move correlations more than joint rises do.
        h : {"gaussian", "t"}
            The joint density in the likelihood, whatever the h of each series.
        method : {"auto", "full", "pairwise"}
            The usual likelihood, or the sum of those of pairs. The full one is slow and biased
            with many series, so ``"auto"`` takes it for up to ten.

        Returns
        -------
        DCCResults
            The estimates, with ``summary``, ``correlation``, ``forecast`` and ``risk``.
        """
        form = read_form(asymmetric, h, method, len(self._margins.names()))
        return DCCResults(self, fit_dcc(self._margins, form))

    def _table(self, rows: list[Any]) -> pd.DataFrame:
        pairs = zip(self._fits.values(), rows, strict=True)
        return pd.DataFrame(
            [dict(zip(fit.names, row, strict=True)) for fit, row in pairs], self._index
        )

    def __getitem__(self, column: Hashable) -> GARCHHResults:
        if isinstance(found := self._margins.outcomes[column], str):
            raise KeyError(f"Column {column!r} could not be fitted: {found}")

        def model(spec: Specification) -> GARCHH:
            return build(GARCHH, {"specification": spec})

        source = GARCHHResults(
            model(self._margins.source(column)), found.estimate, found.covariance
        )
        if found.rows is None:
            return source
        spec, fit = self._margins.parts(column)
        return GARCHHResults(model(spec), fit.estimate, found.covariance, earlier=source)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<PanelResults: {len(self)} fits, {len(self.errors)} errors>"


def fit_many(
    frame: Table,
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    cov_type: CovName = "asymptotic",
    cov_kwds: Mapping[str, int] | None = None,
    constraints: Held | None = None,
    **model_options: Unpack[ModelKeywords],
) -> PanelResults:
    """Fit a model to each column of a frame, on that column's own span of rows.

    A column that cannot be fitted goes into ``errors``, with a warning, and the others go on.
    Each warning names its column.

    Parameters
    ----------
    frame : DataFrame, dict or ndarray
        A column of returns for each series, in pandas or polars. In a dict, each Series keeps
        its own dates. A dict may also hold a `GARCHH` for each series, which gives each its own
        model.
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
        A mapping from each column to its results, with ``summary``, ``forecast``, ``risk``
        and ``fit_dcc``.

    Examples
    --------
    >>> from sm_garch_h import datasets, fit_many
    >>> ret = datasets.load_wti()["ret"]
    >>> panel = fit_many({"early": ret.loc[:"2002"], "late": ret.loc["2003":]}, h="laplace")
    >>> panel.params["beta[1]"].round(2).to_dict()
    {'early': 0.92, 'late': 0.94}
    """
    errors: dict[Hashable, str] = {}
    if isinstance(frame, Mapping) and any(isinstance(x, Model | Results) for x in frame.values()):
        panel = panel_of(_specifications(frame, model_options))
    else:
        panel, errors = read_panel(frame, model_options)
    held = dict.fromkeys(panel.columns, constraints)
    check_covariance(cov_type, cov_kwds, len(panel.table.rows))
    workers = Workers(n_jobs, progress)
    outcomes = fit_panel(panel, errors, cov_type, cov_kwds, held, workers, partial=True)
    warn_of_failures(outcomes)
    panel.clear([isinstance(outcome, str) for outcome in outcomes.values()])
    return workers.deliver(PanelResults(panel, outcomes))


def _specifications(models: Mapping[Any, Any], options: Mapping[str, Any]) -> dict[Any, Any]:
    for name, model in models.items():
        if not isinstance(model, GARCHH) or model.data.added or options:
            raise TypeError(
                f"Column {name!r}: a dict of models must hold a plain GARCHH for every series, not "
                "its results or its data. Give the options to each model, and none to fit_many."
            )
    return {name: model.data.specification.as_given() for name, model in models.items()}
