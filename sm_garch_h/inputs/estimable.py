"""Refusals of data and of models that cannot be estimated."""

from functools import lru_cache

import numpy as np

from .._typing import Array
from ..alerts import warn
from ..engine.feedback import NO_FEEDBACK
from ..engine.filter.base import Series
from ..engine.filter.presample import Presample
from ..engine.filter.selection import filter_of
from ..engine.volatility import Volatility
from ..estimation.problem import Problem
from .options import MAX_REGRESSORS
from .sample import Sample

#: The most values in a design of over 20 columns. A fit takes about 45 bytes for each.
_MAX_CELLS = 100_000_000

#: A multiplier's regressor may be this many of its own ranges away from 0. Any further, and a small
#: step in its δ moves ω by many powers of ten.
_FAR_FROM_ZERO = 20
#: Differences below this share of the largest value are taken to be rounding errors.
_ROUNDING = 1e-11


def require_few_regressors(sample: Sample, lags: int) -> None:
    means, variances = len(sample.exog), len(sample.exog_var) + len(sample.exog_multiplier)
    most, rows = max(means + lags, variances), len(sample.y)
    if max(means, variances) > MAX_REGRESSORS or (most > 20 and most * rows > _MAX_CELLS):
        raise ValueError(
            f"{most:,} regressors on {rows:,} rows are over the limit of {MAX_REGRESSORS} "
            f"regressors or {_MAX_CELLS:,} values. Use fewer, with a row for each period."
        )


@lru_cache(maxsize=256)
def require_rescaling(volatility: Volatility) -> None:
    """Refuse a user's model that cannot follow a change of scale, and so does not suit every h.

    It is run on a few random rows, at parameters that are moved off any special values.
    """
    rng, theta, rows, factor = np.random.default_rng(0), volatility.example(), 12, 2.3
    theta = theta * rng.uniform(0.95, 1, len(theta)) + rng.uniform(1e-4, 2e-4, len(theta))
    e, x = rng.normal(size=rows), rng.random((volatility.regressors, rows))
    series = Series(e, x[:0], x, None, rng.normal(size=rows) if volatility.measure_sd else None)
    presample = Presample(1.0, True, x[:, 0].copy(), typical=1.0, log_measure=0.0)
    old, new = (filter_of(volatility, presample, series, NO_FEEDBACK, False) for _ in range(2))
    with np.errstate(all="ignore"):
        old.value(theta, None)
        new.value(volatility.rescaled(theta, factor), None)
    pairs = [(factor * old.w, new.w), (old.density, new.density)]
    if not all(a is None or b is None or np.allclose(a, b, 1e-7, 0.0, True) for a, b in pairs):
        raise ValueError(
            f"{volatility.model.name} does not follow a change of scale: after rescale(d, ...), w "
            "is not d**2 times as large. Correct rescale, or give each constant a parameter."
        )


def require_estimable(problem: Problem, names: list[str]) -> None:
    """Refuse data from which the parameters, with these names, cannot be estimated."""
    require_variation(problem)
    require_independent(problem, names)


def require_variation(problem: Problem) -> None:
    """Refuse a series or a measure that is too short, is constant, or would overflow."""
    y, least = problem.y, problem.least_rows
    if y.size < least:
        raise ValueError(
            f"Too few rows: there are {y.size}, and {problem.size} parameters need at least "
            f"{least}. Use more data, since a useful fit needs some hundreds of rows."
        )
    low, high = float(y[y.argmin()]), float(y[y.argmax()])
    if high - low <= _ROUNDING * (size := max(-low, high)):
        raise ValueError(
            f"The series is constant, at {low:g}, so it has no variance to model. Check that it is "
            "the column of returns."
        )
    if not 1e-40 < size < 1e60:
        raise ValueError(
            f"The largest value, {size:.3g}, is out of range for the computation. Change the units "
            "of the series."
        )
    if (logs := problem.log_measure) is not None:
        known = logs[~np.isnan(logs)]
        if len(known) < least or np.ptp(known) == 0:
            raise ValueError(f"The measure must vary, and be above 0, on at least {least} rows.")


def require_independent(problem: Problem, names: list[str]) -> None:
    """Refuse regressors that are collinear, or that fit the series exactly."""
    _require_rank(problem.design, names, "the regressors before it")
    for x, x_names in (
        (problem.x, names[problem.theta][problem.volatility.exog]),
        (problem.multiplier, names[problem.delta]),
    ):
        if len(x):
            with_ones = np.vstack([np.ones(x.shape[1]), x])
            _require_rank(with_ones, ["omega", *x_names], "omega and the regressors before it")
    if problem.means and not abs(problem.errors).max() > _ROUNDING * abs(problem.y).max():
        raise ValueError(
            "The regressors fit the series exactly. Check that the series is not among them."
        )


def _require_rank(rows: Array, names: list[str], others: str) -> None:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    # The diagonal of R has the length of the part of each row that the earlier ones do not explain.
    left = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r"))) if len(rows) > 1 else lengths
    if not (is_sound := left > 1e-7 * lengths).all():
        row = is_sound.argmin()
        if np.isinf(lengths[row]):
            raise ValueError(f"The regressor {names[row]!r} overflows. Change its units.")
        raise ValueError(
            f"The regressor {names[row]!r} is 0 throughout, or collinear with {others}. Drop it."
        )


def require_near_zero(multiplier: Array, names: list[str]) -> None:
    for x, name in zip(multiplier, names, strict=True):
        if abs(x.mean()) > _FAR_FROM_ZERO * np.ptp(x):
            raise ValueError(
                f"The regressor {name!r} stays near {x.mean():.4g}, so omega, the level where it "
                "is 0, may overflow. Subtract a typical value from it, as center(x) does."
            )


def check_for_prices(problem: Problem) -> None:
    """Refuse prices under a zero mean, and warn of them under any other.

    Prices are all positive, or change from row to row by under half their distance from the mean.
    Returns change by more than that distance. The first 1,000 rows tell the two apart.
    """
    head = problem.errors[:1000]
    moves_slowly = 2 * abs(head[1:] - head[:-1]).sum() < abs(head - head.sum() / head.size).sum()
    if moves_slowly or (not problem.means and head.min() > 0):
        message = (
            "The series looks like prices or levels. Fit its returns, 100 * np.log(prices).diff(), "
            "or model its mean with trend='c' and lags=."
        )
        if not problem.means:
            raise ValueError(message)
        warn(message)
