"""One model for each column of a frame."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from ._typing import CovName, Held, Table
from .alerts import collect
from .inputs.options import ModelKeywords, check_covariance
from .inputs.panel import Panel, read_panel
from .model import GARCHH
from .results import GARCHHResults
from .storage import Saved, State, build
from .workflows.panel import ColumnFit, fit_panel
from .workflows.runner import Workers

if TYPE_CHECKING:
    from typing_extensions import Unpack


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
        with collect():  # Its warnings were given by fit_many.
            spec = self._panel.specification(column).as_fitted(fit.estimate)
        return GARCHHResults(build(GARCHH, {"specification": spec}), fit.estimate, fit.covariance)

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
        A mapping from each column to its results, with tables of the estimates.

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
    return PanelResults(panel, fit_panel(panel, cov_type, cov_kwds, constraints, workers))
