"""Refusals of data from which a model cannot be estimated."""

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.problem import Problem
from .measure import require_enough

#: In ranges of a multiplier's regressor. Further from 0, each step of its δ moves ω by many powers.
_FAR_FROM_ZERO = 20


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
    for x, x_names, kind in (
        (problem.x, names[problem.theta][problem.volatility.exog], "variance"),
        (problem.multiplier, names[problem.delta], "multiplier's"),
    ):
        if len(x):
            others = f"omega and the {kind} regressors before it"
            _require_independent(np.vstack([np.ones(len(y)), x]), ["omega", *x_names], others)
    if problem.means and not np.abs(problem.errors).max() > 1e-11 * size:
        raise ValueError("The regressors fit the series exactly. Leave it out of its own mean.")


def check(problem: Problem, names: list[str]) -> None:
    """`require_estimable`, with distinct names, and with data that are not prices."""
    require_estimable(problem, names)
    if len(set(names)) < len(names):
        twice = next(name for i, name in enumerate(names) if name in names[:i])
        raise ValueError(f"Two parameters would be named {twice!r}. Rename that regressor.")
    for x, name in zip(problem.multiplier, names[problem.delta], strict=True):
        if abs(x.mean()) > _FAR_FROM_ZERO * np.ptp(x):
            raise ValueError(
                f"The regressor {name!r} stays near {x.mean():.4g}, and omega is the level where "
                "it is 0, which may overflow. Subtract a typical value from it, as center(x) does "
                "in a formula. That changes only the level."
            )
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
    if np.isinf(lengths).any():
        raise ValueError(f"The regressor {names[lengths.argmax()]!r} overflows. Change its units.")
    left = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r"))) if len(rows) > 1 else lengths
    if (dependent := left <= 1e-7 * lengths).any():
        raise ValueError(
            f"The regressor {names[dependent.argmax()]!r} is 0 throughout, or collinear with "
            f"{others}. Drop it; a constant may be given only once."
        )
