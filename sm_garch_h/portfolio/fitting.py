"""One fit for each column of a panel."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from ..alerts import Alert, brief, collect, warn
from ..estimation.covariance import Covariance
from ..estimation.fit import Estimate, estimate
from ..estimation.optimize.newton import Settings
from ..inputs.options import check_covariance
from ..inputs.params import as_constraints
from ..parallel.attempt import reason
from ..parallel.runner import Workers, spans
from ..reporting.notes import alerts
from .data import Panel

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
    panel: Panel,
    errors: dict[Hashable, str],
    cov_type: Any,
    cov_kwds: Any,
    constraints: Mapping[Hashable, Any],
    workers: Workers,
    *,
    partial: bool,
) -> dict[Hashable, ColumnFit | str]:
    """Each column's fit, or why it has none. Each warning names its column.

    The columns in `errors` could not be read. `partial` is as in `Workers.run`.
    """
    readable = np.flatnonzero([name not in errors for name in panel.columns])
    count, options = len(readable), (cov_type, cov_kwds, constraints)
    size = min(_COLUMNS_PER_TASK, 1 + count // 16)
    tasks = ((panel.part(readable[span]), *options) for span in spans(count, size))
    outcomes: dict[Hashable, ColumnFit | str] = dict.fromkeys(panel.columns, _INTERRUPTED)
    outcomes.update(errors)
    done = workers.run(_fit_columns, tasks, count, "series", partial=partial)
    for (outcome, raised), name in zip(done, panel.columns[readable], strict=False):
        outcomes[name] = outcome
        for message, category in raised:
            warn(f"Column {name!r}: {message}", category)
    return outcomes


def warn_of_failures(outcomes: dict[Hashable, ColumnFit | str]) -> None:
    errors = {name: why for name, why in outcomes.items() if isinstance(why, str)}
    if failed := [name for name, why in errors.items() if why != _INTERRUPTED]:
        which = "No column could" if len(failed) == len(outcomes) else f"{brief(failed)} could not"
        warn(
            f"{which} be fitted; see .errors. Column {failed[0]!r}: {errors[failed[0]]}",
            EstimationWarning,
        )


def _fit_columns(
    panel: Panel, cov_type: Any, cov_kwds: Any, constraints: Mapping[Hashable, Any]
) -> list[tuple[ColumnFit | str, list[Alert]]]:
    outcomes: list[tuple[ColumnFit | str, list[Alert]]] = []
    for name in panel.columns:
        with collect() as raised:
            try:
                spec = panel.specification(name)
                if not panel.models:  # A model was checked when it was built.
                    spec.checked()
                covariance = check_covariance(cov_type, cov_kwds, spec.nobs)
                held = as_constraints(constraints[name], spec.names, spec.problem)
                fit = estimate(spec.problem, Settings(), covariance, constraints=held)
                raised.extend(alerts(fit, spec))
                outcomes.append((ColumnFit(fit.estimate, fit.covariance, spec.names), raised))
            except Exception as error:  # The user's own h or model may raise anything.
                outcomes.append((reason(error), raised))
    return outcomes
