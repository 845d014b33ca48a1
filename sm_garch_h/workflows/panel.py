"""One model for each column of a frame."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..alerts import Alert, collect, warn
from ..inputs.dates import in_order
from ..inputs.options import check_covariance, check_keywords
from ..model import GARCHH
from ..results import GARCHHResults
from ..results.fitted import Record
from .runner import run, spans

_COLUMNS_PER_TASK = 32

Outcome = tuple[tuple[Record, list[str], Any] | str, list[Alert]]


class PanelResults(Mapping[Hashable, GARCHHResults]):
    """What `fit_many` returns: a mapping from each column that was fitted to its results.

    Attributes
    ----------
    params, bse : DataFrame
        A row for each column that was fitted.
    converged : Series
        Whether each of those fits converged.
    errors : dict
        The message for each column that could not be fitted.
    """

    def __init__(
        self, frame: pd.DataFrame, options: dict[str, Any], outcomes: dict[Any, Any]
    ) -> None:
        self._frame, self._options = frame, options
        self.errors = {name: text for name, text in outcomes.items() if isinstance(text, str)}
        self._fits = {name: fit for name, fit in outcomes.items() if name not in self.errors}
        index = frame.columns[[name in self._fits for name in frame.columns]]
        records = [fit[0] for fit in self._fits.values()]
        names = next((fit[1] for fit in self._fits.values()), None)
        self.params = pd.DataFrame([r.params for r in records], index, names)
        self.bse = pd.DataFrame([r.precision.cov.diagonal() for r in records], index, names) ** 0.5
        self.converged = pd.Series([r.mle_retvals["converged"] for r in records], index, bool)

    def __getitem__(self, column: Hashable) -> GARCHHResults:
        if column in self.errors:
            raise KeyError(f"Column {column!r} could not be fitted: {self.errors[column]}")
        record, _, h = self._fits[column]
        with collect():  # Its warnings were given by fit_many.
            model = GARCHH(self._frame[column], **self._options)
        return GARCHHResults(model._variant(h=h) if record.chosen else model, record)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<PanelResults: {len(self)} fits, {len(self.errors)} errors>"


def fit_many(
    frame: pd.DataFrame,
    *,
    n_jobs: int = 1,
    progress: bool | None = None,
    cov_type: str = "asymptotic",
    cov_kwds: Mapping[str, Any] | None = None,
    **model_options: Any,
) -> PanelResults:
    """Fit each column of `frame` on its own span of rows.

    A column that cannot be fitted goes into ``errors``, and the others go on. Each warning
    names its column. `model_options` are those of `GARCHH`, `cov_type` and `cov_kwds` those of
    its `fit`, and `n_jobs` and `progress` those of `rolling_forecast`.
    """
    if not isinstance(frame, pd.DataFrame | dict | np.ndarray):
        raise TypeError("frame must be a DataFrame with a column for each series.")
    frame = pd.DataFrame(frame, copy=True)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The column {twice!r} occurs twice. Give each series its own name.")
    check_keywords(model_options)
    check_covariance(cov_type, cov_kwds, len(frame))
    if (ordered := in_order(frame)) is not frame:
        frame = ordered
        for name in ("exog", "exog_var"):
            if (x := model_options.get(name)) is not None:
                model_options[name] = (pd.DataFrame(x) if isinstance(x, dict) else x)[::-1]
    fit_options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    tasks = (
        (frame.iloc[:, span.start : span.stop], model_options, fit_options)
        for span in spans(frame.shape[1], min(_COLUMNS_PER_TASK, 1 + frame.shape[1] // 16))
    )
    outcomes = {}
    done = run(_fit_columns, tasks, frame.shape[1], n_jobs, progress, "series")
    for (outcome, alerts), name in zip(done, frame.columns, strict=True):
        outcomes[name] = outcome
        for message, category in alerts:
            warn(f"Column {name!r}: {message}", category)
    panel = PanelResults(frame, model_options, outcomes)
    if panel.errors and not len(panel):
        name, message = next(iter(panel.errors.items()))
        warn(
            f"No column could be fitted; see .errors. Column {name!r}: {message}", EstimationWarning
        )
    return panel


def _fit_columns(
    frame: pd.DataFrame, model_options: dict[str, Any], fit_options: dict[str, Any]
) -> list[Outcome]:
    """Only small records travel back from a worker. The parent has the data."""
    outcomes: list[Outcome] = []
    for _, column in frame.items():
        with collect() as alerts:
            try:
                fit = GARCHH(column, **model_options).fit(**fit_options)
            except (ValueError, np.linalg.LinAlgError) as error:
                outcomes.append((str(error), alerts))
            else:
                h = fit.h if fit._record.chosen else None
                outcomes.append(((fit._record, fit.model.param_names, h), alerts))
    return outcomes
