"""Refusals of data from which a model cannot be estimated."""

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.problem import Problem
from .measure import require_enough


def require_estimable(problem: Problem, names: list[str]) -> None:
    """Refuse data from which the parameters cannot be estimated."""
    y, least = problem.y, problem.least_rows
    if len(y) < least:
        raise ValueError(
            f"Too few rows: {len(y)} observations, and {problem.size} parameters need at least "
            f"{least}. Use more data, some hundreds of rows for a useful fit, or a smaller model."
        )
    low, high = float(y.min()), float(y.max())
    size = max(-low, high)
    if high - low <= 1e-13 * size:
        raise ValueError(
            f"The series is constant, at {low:g}, so it has no variance to model. "
            "Check that it is the column of returns."
        )
    if not 1e-40 < size < 1e60:
        raise ValueError(f"The largest value, {size:.3g}, is out of range. Change the units.")
    if problem.log_measure is not None:
        require_enough(np.exp(problem.log_measure), least)
    if len(problem.design):
        _require_independent(problem.design, names, "the regressors before it")
    if len(problem.x):
        with_omega = np.vstack([np.ones(len(y)), problem.x])
        x_names = ["omega", *names[problem.theta][problem.volatility.exog]]
        _require_independent(with_omega, x_names, "omega and the variance regressors before it")
    if problem.means and not np.abs(problem.errors).max() > 1e-11 * size:
        raise ValueError("The regressors fit the series exactly. Leave it out of its own mean.")


def check(problem: Problem, names: list[str]) -> None:
    """`require_estimable`, with distinct names, and with data that are not prices."""
    require_estimable(problem, names)
    if len(set(names)) < len(names):
        twice = next(name for i, name in enumerate(names) if name in names[:i])
        raise ValueError(f"Two parameters would be named {twice!r}. Rename that regressor.")
    head = problem.errors[:1000]
    wanders = 2 * np.abs(head[1:] - head[:-1]).sum() < np.abs(head - head.sum() / len(head)).sum()
    if wanders or (not problem.means and head.min() > 0):
        sign = "moves slowly from row to row" if wanders else "is all positive"
        message = (
            f"The series looks like prices or levels, not returns: it {sign}. Fit its returns, "
            "100 * np.log(prices).diff(), or model its mean with trend='c' and lags=."
        )
        if not problem.means:
            raise ValueError(message)
        warn(message, ValueWarning)


def _require_independent(rows: Array, names: list[str], others: str) -> None:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    left = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r"))) if len(rows) > 1 else lengths
    if (dependent := left <= 1e-7 * lengths).any():
        raise ValueError(
            f"The regressor {names[dependent.argmax()]!r} is 0 throughout, or collinear with "
            f"{others}. Drop it; a constant may be given only once."
        )
