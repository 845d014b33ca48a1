"""`fit_many`, and the results of a panel and of its DCC model."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model, Results
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, CovName, FigureSize, FutureDist, Held, Table
from ..alerts import brief, naming
from ..engine.dynamics.simulation import check_size
from ..inference.coefficients import Coefficients
from ..inputs.options import (
    ModelKeywords,
    by_keyword,
    check_alpha,
    check_covariance,
    one_of,
    whole_number,
)
from ..model import GARCHH
from ..parallel.runner import Workers
from ..reporting import plots
from ..reporting.tables import Document, header, number, parameter_table
from ..results import GARCHHResults
from ..results.summary import Summary
from ..storage import State, build, register
from .data import Panel, panel_of, read_panel
from .dcc.correlations import engle_sheppard
from .dcc.likelihood import NOT_CONVERGED, DCCEstimate, Form
from .fitting import ColumnFit, DCCFit, Margins, Outcomes, fit_columns, fit_dcc, warn_of_failures
from .joint import JointResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from typing_extensions import Unpack

_STATISTICS = ("llf", "bic", "tau2", "persistence", "half_life")
#: The time of a forecast of the covariances can grow with the square of its steps.
_MAX_STEPS = 10_000
#: The full likelihood is slow and biased with more series than this.
_AUTO_FULL = 10

register({"panel": Panel, "column fit": ColumnFit})
register({"dcc estimate": DCCEstimate, "dcc fit": DCCFit, "dcc form": Form})


class PanelResults(JointResults, Mapping[Hashable, GARCHHResults], kind="panel"):
    """What `fit_many` returns: a mapping from each column that was fitted to its results."""

    def __init__(self, panel: Panel, outcomes: Outcomes) -> None:
        self._margins = Margins(panel, outcomes)
        self._fits = self._margins.fits

    def __getstate__(self) -> State:
        return {"panel": self._margins.panel, "outcomes": self._margins.outcomes}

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
        for name in self._margins.names:
            with naming(name):
                res = self[name]
                volatility = res.conditional_volatility
                start, end = volatility.index[[0, -1]]
                row = {"start": start, "end": end, "nobs": res.nobs, "h": res.h.name}
                last = {key: getattr(res, key) for key in _STATISTICS}
                last.update(volatility=volatility.iloc[-1], converged=res.converged)
                for key, value in res.rescale().params.items():
                    row[f"coef.{key}" if key in row or key in last else key] = value
            rows.append(row | last)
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
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        options: Any = {"index": index, "cumulative": cumulative, "dist": dist}
        for name in self._margins.names:
            with naming(name):
                own = self._margins.panel.taken_by(name, regressors)
                frames.append(self[name].forecast(steps, **own, **options))
        if any(frame.index.name == "step" for frame in frames):
            frames = [frame.set_axis(pd.RangeIndex(1, steps + 1, name="step")) for frame in frames]
        return self._stacked(frames)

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

        Notes
        -----
        The model has the columns that were fitted, and leaves out those in `errors`. It needs 100
        dates, and twice as many dates as series.

        The likelihood of a date is that of the series that traded. An extreme outlier counts as 0
        in the correlations, which it would otherwise set for months, and risk keeps it. The
        persistence is held below 1, which keeps every matrix positive definite. The standard errors
        take the scores as uncorrelated over time. Under ``h="t"`` risk still comes from the
        residuals. R's tsmarch centres N̄, so its g is smaller.
        """
        if not isinstance(asymmetric, bool | np.bool_):
            raise TypeError(f"asymmetric must be True or False, not {brief(asymmetric)}.")
        one_of("h", h, ("gaussian", "t"), " for the correlations, whatever each series' own h")
        if one_of("method", method, ("auto", "full", "pairwise")) == "auto":
            method = "full" if len(self) <= _AUTO_FULL else "pairwise"
        form = Form(bool(asymmetric), h, method, is_centred=False)
        return DCCResults(self, fit_dcc(self._margins, form))

    def _table(self, rows: list[Any]) -> pd.DataFrame:
        names = (fit.names for fit in self._fits.values())
        return pd.DataFrame(list(map(dict, map(zip, names, rows))), self._index)

    def __getitem__(self, column: Hashable) -> GARCHHResults:
        found = self._margins.fit_of(column)
        model = build(GARCHH, {"specification": self._margins.source(column)})
        source = GARCHHResults(model, found.estimate, found.covariance)
        if found.rows is None:
            return source
        spec, fit = self._margins.parts(column)
        model = build(GARCHH, {"specification": spec})
        return GARCHHResults(model, fit.estimate, found.covariance, earlier=source)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<PanelResults: {len(self)} fits, {len(self.errors)} errors>"


class DCCResults(JointResults, kind="dcc"):
    """What `PanelResults.fit_dcc` returns: correlations that move, on the panel's own fits.

    Attributes
    ----------
    params : Series
        The estimates of ``a`` and ``b``, then any ``g``, and then any ``df``.
    bse : Series
        Their standard errors, which allow for the estimates of each series and of Q̄ and N̄.
    tvalues, pvalues : Series
        The estimates over their standard errors, and two-sided p-values for each being 0. For a,
        use `test_constant_correlation` instead.
    panel : PanelResults
        The fit to each series.
    llf : float
        The joint log-likelihood of the returns. Under ``method="pairwise"``
        it is the sum of those of the pairs.
    persistence : float
        The share of a change in the correlations that is left a period later. It is a + b, and
        with asymmetry a + b + δg, where δ is the largest eigenvalue of Q̄⁻¹N̄.
    half_life : float
        The periods in which such a change halves.
    converged : bool
        Whether the search ended at a maximum.
    method : str
        The likelihood that was used, ``"full"`` or ``"pairwise"``.
    """

    _form: Form

    def __init__(
        self, panel: PanelResults, fit: DCCFit, uncorrelated: tuple[Array, Array] | None = None
    ) -> None:
        self._uncorrelated = uncorrelated
        self.panel, self._fit, self._margins = panel, fit, panel._margins  # noqa: SLF001
        estimate, self.llf, self._traded = fit.estimate, fit.llf, fit.traded
        self._form, self._recursion = estimate.form, estimate.recursion
        self.method, self.converged = estimate.form.method, estimate.converged
        self.persistence, self.half_life = estimate.persistence, estimate.half_life
        self._coefficients = own = Coefficients(estimate.params, fit.cov, 0, use_t=False)
        self.params, self.bse, self.tvalues, self.pvalues = (
            pd.Series(values, self._form.names, copy=True)
            for values in (own.values, own.errors, own.tvalues, own.pvalues)
        )

    def __getstate__(self) -> State:
        return {"panel": self.panel, "fit": self._fit, "uncorrelated": self._uncorrelated}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<DCCResults: {len(self.panel)} series, {values}>"

    def _on(self, margins: Margins, refit: bool) -> DCCResults:
        panel = PanelResults(margins.panel, margins.outcomes)
        if refit:
            return DCCResults(panel, fit_dcc(margins, self._form))
        return DCCResults(panel, self._fit, self._uncorrelated)

    @property
    def nobs(self) -> int:
        """The number of dates from which the estimates come. Two or more series have each."""
        return self._calendar.nobs

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the estimates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        return pd.DataFrame(self._fit.cov, self._form.names, self._form.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        DataFrame
            The lower and the upper ends, in the columns 0 and 1.
        """
        lower, upper = self._coefficients.intervals(check_alpha(alpha))
        return pd.DataFrame({0: lower, 1: upper}, self._form.names)

    def test_constant_correlation(self, lags: int = 5) -> pd.Series:
        """Test the null of constant correlation, as Engle and Sheppard (2001) do.

        Parameters
        ----------
        lags : int
            The number of lags of the products of the residuals.

        Returns
        -------
        Series
            The ``statistic``, its ``pvalue`` under χ², and the ``df`` of that.
        """
        lags = whole_number("lags", lags, 1, min(self.nobs // 4, 500))
        found = *engle_sheppard(self._dependence.z[:, : self.nobs], lags), lags + 1
        return pd.Series(found, ["statistic", "pvalue", "df"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the estimates, the test of constant correlation, and notes on the data.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        estimate, form, names = self._fit.estimate, self._form, self._margins.names
        date, test = self._calendar.rows.name, self.test_constant_correlation()
        models, is_full = {self._margins.source(x).label for x in names}, self.method == "full"
        left = {
            "No. Series": len(names),
            "Margins": models.pop() if len(models) == 1 else "one model each",
            "Model": "asymmetric DCC" if form.asymmetric else "DCC",
            "Criterion h": form.h,
            "Likelihood": "full" if is_full else f"pairwise ({estimate.pairs})",
            "Sample": date(0),
            "": f"to {date(self.nobs - 1)}",
        }
        right = {
            "No. Observations": self.nobs,
            "Log-Likelihood" if is_full else "Sum over pairs": f"{self.llf:.3f}",
            "Persistence": number(self.persistence),
            "Half-life": f"{self.half_life:.1f}",
            "Engle-Sheppard": f"{test.statistic:.2f}",
            "P(constant corr.)": f"{test.pvalue:.3f}",
            "Converged": "yes" if self.converged else "NO",
        }
        notes = [] if self.converged else [NOT_CONVERGED]
        if not self.persistence:
            notes.append("The correlations are estimated to be constant, so b has no effect.")
        if np.isinf(self.half_life):
            notes.append("The persistence is at its bound of 1, where standard errors do not hold.")
        if (shares := self._calendar.is_filled.mean(axis=1)).any():
            notes.append(
                f"{shares.mean():.1%} of the residuals are missing, and are filled in from the "
                f"other series. The largest share is {shares.max():.1%}, for "
                f"{names[shares.argmax()]!r}."
            )
        if (outliers := abs(self._dependence.outliers)).any():
            i, at = divmod(outliers.argmax(), outliers.shape[1])
            notes.append(
                "Extreme residuals count as 0 in the correlations, but risk figures keep them. "
                f"Check the data of the largest, in {names[i]!r} at {date(at)}."
            )
        if doubtful := [name for name, is_done in self.panel.converged.items() if not is_done]:
            notes.append(f"The fits to {brief(doubtful)} did not converge.")
        bounded = np.flatnonzero(estimate.on_boundary)
        table = parameter_table(self._coefficients, form.names, alpha, bounded)
        return Summary(Document("DCC Results", header(left, right), [("", table)], notes))

    def forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Forecast the covariance matrix of the series in each of the next periods.

        The diagonal has each series' own forecast. Beyond one step the correlations approach their
        level in the sample, at the rate of the `persistence`. There is no lag between markets.

        Parameters
        ----------
        steps, exog, exog_var, exog_multiplier, cumulative, dist : optional
            As in `GARCHHResults.forecast`.

        Returns
        -------
        DataFrame
            The matrices one below the other, by ``step`` and ``series``, so that ``.loc[1]`` is the
            next period's.
        """
        check_size(whole_number("steps", steps, 1, _MAX_STEPS) * len(self.panel) ** 2)
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        _, matrices = self._forecast(steps, regressors, cumulative, dist)
        return self._by_series(matrices, pd.RangeIndex(1, steps + 1), "step")

    def plot_correlation(
        self,
        a: Hashable,
        b: Hashable,
        ax: Axes | None = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
    ) -> Figure:
        """Draw the correlation of two series, beside the constant one.

        Parameters
        ----------
        a, b : column names
            The two series.
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this pair in the legend, so that several can share the axes.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        usual = np.corrcoef(self._dependence.z[self._margins.places([a, b]), : self.nobs])[0, 1]
        return plots.correlation(self.correlation(a, b), usual, f"{a} and {b}", ax, figsize, label)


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

    Notes
    -----
    With a dict of models, each takes the regressors that it names from those that are passed later.
    Shared regressors are looked up on each series' dates, and must have them all. Series without
    dates must be of one length to form a portfolio.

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
        models: Any = frame
        for name, model in models.items():
            if not isinstance(model, GARCHH) or model.data.added or model_options:
                raise TypeError(
                    f"Column {name!r}: a dict of models must hold a plain GARCHH for every series. "
                    "Give the options to each model, and none to fit_many."
                )
        panel = panel_of({name: x.data.specification.as_given() for name, x in models.items()})
    else:
        panel, errors = read_panel(frame, model_options)
    held = {name: constraints for name in panel.columns if name not in errors}
    check_covariance(cov_type, cov_kwds, len(panel.table.rows))
    workers = Workers(n_jobs, progress)
    found = errors | fit_columns(panel, held, (cov_type, cov_kwds), workers, partial=True)
    found = {name: found[name] for name in panel.columns if name in found}
    warn_of_failures(found, "; see .errors", EstimationWarning)
    outcomes = dict.fromkeys(panel.columns, "The job was interrupted before this column.") | found
    for values in (panel.table.y, panel.table.measure):
        if values is not None:  # The data of a column that has no fit need not be saved.
            values[[isinstance(outcome, str) for outcome in outcomes.values()]] = np.nan
    return workers.deliver(PanelResults(panel, outcomes))
