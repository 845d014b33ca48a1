"""One fit for each column of a panel."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from statsmodels.tools.sm_exceptions import EstimationWarning

from ..alerts import Alert, collect, warn
from ..estimation.covariance import Covariance
from ..estimation.fit import Estimate, estimate
from ..estimation.optimize.newton import Settings
from ..inputs.options import check_covariance
from ..inputs.panel import Panel
from ..inputs.params import as_constraints
from ..reporting.notes import alerts
from .attempt import reason
from .runner import Workers, spans

_COLUMNS_PER_TASK = 32
_INTERRUPTED = "The job was interrupted before this column was fitted."


class ColumnFit(NamedTuple):
    """All that travels back from a worker. The parent has the data."""

    estimate: Estimate
    covariance: Covariance
    names: list[str]
    #: The number of the sample's rows from which the estimate comes, if more have been appended.
    rows: int | None = None


def fit_panel(
    panel: Panel, cov_type: Any, cov_kwds: Any, constraints: Any, workers: Workers
) -> dict[Hashable, ColumnFit | str]:
    """Each column's fit, or why it has none. Each warning names its column."""
    count = len(panel.columns)
    size = min(_COLUMNS_PER_TASK, 1 + count // 16)
    tasks = ((panel.part(span), cov_type, cov_kwds, constraints) for span in spans(count, size))
    outcomes: dict[Hashable, ColumnFit | str] = dict.fromkeys(panel.columns, _INTERRUPTED)
    done = workers.run(_fit_columns, tasks, count, "series", partial=True)
    for (outcome, raised), name in zip(done, panel.columns, strict=False):
        outcomes[name] = outcome
        for message, category in raised:
            warn(f"Column {name!r}: {message}", category)
    if outcomes and all(isinstance(outcome, str) for outcome in outcomes.values()):
        name, why = next(iter(outcomes.items()))
        warn(f"No column could be fitted; see .errors. Column {name!r}: {why}", EstimationWarning)
    return outcomes


def _fit_columns(
    panel: Panel, cov_type: Any, cov_kwds: Any, constraints: Any
) -> list[tuple[ColumnFit | str, list[Alert]]]:
    outcomes: list[tuple[ColumnFit | str, list[Alert]]] = []
    for name in panel.columns:
        with collect() as raised:
            try:
                spec = panel.specification(name)
                covariance = check_covariance(cov_type, cov_kwds, spec.nobs)
                held = as_constraints(constraints, spec.names, spec.problem)
                fit = estimate(spec.problem, Settings(), covariance, constraints=held)
                raised.extend(alerts(fit, spec))
                outcomes.append((ColumnFit(fit.estimate, fit.covariance, spec.names), raised))
            except Exception as error:  # The user's own h or model may raise anything.
                outcomes.append((reason(error), raised))
    return outcomes
