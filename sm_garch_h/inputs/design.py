"""From a sample and options to the problem that is estimated, and the data that it refuses."""

from functools import lru_cache

import numpy as np

from .._typing import Array
from ..alerts import warn
from ..engine.dynamics.dynamics import can_target_variance
from ..engine.feedback import NO_FEEDBACK, Feedback
from ..engine.filter.base import Series
from ..engine.filter.presample import Presample
from ..engine.filter.selection import filter_of
from ..engine.volatility import Volatility
from ..estimation.problem import Problem
from ..hfunctions.families import Laplace
from ..models import BUILT_IN
from ..models.binding import bind
from .options import MAX_REGRESSORS, Options
from .sample import Sample

#: The most values in a design of over 20 columns. A fit takes about 45 bytes for each.
_MAX_CELLS = 100_000_000

#: A multiplier's regressor may be this many of its own ranges away from 0. Any further, and a small
#: step in its δ moves ω by many powers of ten.
_FAR_FROM_ZERO = 20
#: Differences below this share of the largest value are taken to be rounding errors.
_ROUNDING = 1e-11


def trend_rows(trend: str, start: int, stop: int) -> Array:
    """The constant and the time trend, which counts from 1, for the rows start to stop."""
    rows = np.ones((("c" in trend) + ("t" in trend), stop - start))
    if "t" in trend:
        rows[-1] = np.arange(start + 1, stop + 1)
    return rows


def build(sample: Sample, options: Options, presample: Presample | None) -> Problem:
    """The problem, or an error if the options do not go together or do not suit the sample."""
    y, lags, n, h = sample.y, options.lags, sample.y.size, options.h
    first = lags[-1] if lags else 0
    if (longest := first + max(options.ma, default=0)) >= n:
        raise ValueError(f"Too few rows: lag {longest} leaves none of the {n}. Use more data.")
    if lags or sample.all_regressor_names:
        _require_few_regressors(sample, len(lags))
    lagged = [y[None, first - lag : n - lag] for lag in lags]
    design = np.concatenate([trend_rows(options.trend, first, n), sample.exog[:, first:], *lagged])
    method = mean_method(sample, options)
    # For a joint fit, "auto" chooses among the smooth h's.
    is_smooth = h == "auto" if isinstance(h, str) else h.smooth
    if method == "joint" and (options.vol.has_pole or not is_smooth):
        raise ValueError(
            "mean_method='joint' needs a criterion that is smooth where an error is 0, and that of "
            f"{options.vol.name} under {h} has a kink or a pole there. Use mean_method='two-step'."
        )
    volatility = volatility_of(sample, options)
    if options.variance_targeting and not can_target_variance(volatility):
        raise ValueError(
            "variance_targeting needs a long-run variance that is linear in omega, and that of "
            f"{options.vol.name} is not. Use vol='garch' or 'gjr', or set max_persistence instead."
        )
    if options.variance_targeting and sample.multiplier_names:
        raise ValueError("variance_targeting needs one level, and a multiplier moves it. Drop one.")
    x = sample.measure
    return Problem(
        y=y[first:],
        design=np.ascontiguousarray(design),
        x=np.ascontiguousarray(sample.exog_var[:, first:]),
        multiplier=np.ascontiguousarray(sample.exog_multiplier[:, first:]),
        volatility=volatility,
        h=Laplace() if isinstance(h, str) else h,
        rule=presample or options.presample,
        two_step=method == "two-step",
        choose_h=h if isinstance(h, str) else None,
        lags=lags,
        before=y[:first],
        max_persistence=options.max_persistence,
        feedback=Feedback(options.ma, options.in_mean),
        log_measure=None if x is None else np.log(np.where(x > 0, x, np.nan))[first:],
        variance_targeting=options.variance_targeting,
    )


def _require_few_regressors(sample: Sample, lags: int) -> None:
    means, variances = len(sample.exog), len(sample.exog_var) + len(sample.exog_multiplier)
    most, rows = max(means + lags, variances), len(sample.y)
    if max(means, variances) > MAX_REGRESSORS or (most > 20 and most * rows > _MAX_CELLS):
        raise ValueError(
            f"{most:,} regressors on {rows:,} rows are over the limit of {MAX_REGRESSORS} "
            f"regressors or {_MAX_CELLS:,} values. Use fewer, with a row for each period."
        )


def can_be_joint(options: Options) -> bool:
    """Whether the criterion is given, and is smooth in the mean."""
    return not isinstance(options.h, str) and options.h.smooth and not options.vol.has_pole


def mean_method(sample: Sample, options: Options) -> str | None:
    """How the mean is estimated, if there is one."""
    has_terms = sample.exog_names or options.lags or options.ma or options.in_mean
    if options.trend == "n" and not has_terms:
        return None
    if options.mean_method == "auto":  # In formats 1 to 3 it was joint wherever that is possible.
        return "joint" if can_be_joint(options) else "two-step"
    return options.mean_method


def volatility_of(sample: Sample, options: Options) -> Volatility:
    volatility = bind(options.vol, options.p, options.o, options.q, len(sample.var_names))
    if type(options.vol) not in BUILT_IN:
        _require_rescaling(volatility)
    return volatility


@lru_cache(maxsize=256)
def _require_rescaling(volatility: Volatility) -> None:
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
            f"Too few rows: {y.size}, and {problem.size} parameters need at least {least}. A "
            "useful fit needs some hundreds."
        )
    low, high = float(y[y.argmin()]), float(y[y.argmax()])
    if high - low <= _ROUNDING * (size := max(-low, high)):
        raise ValueError(f"The series is constant, at {low:g}. Check that it is the returns.")
    if not 1e-40 < size < 1e60:
        raise ValueError(f"The largest value, {size:.3g}, is out of range. Change the units.")
    if (logs := problem.log_measure) is not None:
        known = logs[~np.isnan(logs)]
        if len(known) < least or np.ptp(known) == 0:
            raise ValueError(f"The measure must vary, and be above 0, on at least {least} rows.")


def require_independent(problem: Problem, names: list[str]) -> None:
    """Refuse regressors that are collinear, or that fit the series exactly."""
    _require_rank(problem.design, names, "earlier ones")
    for x, x_names in (
        (problem.x, names[problem.theta][problem.volatility.exog]),
        (problem.multiplier, names[problem.delta]),
    ):
        if len(x):
            with_ones = np.vstack([np.ones(x.shape[1]), x])
            _require_rank(with_ones, ["omega", *x_names], "omega and earlier ones")
    if problem.means and not abs(problem.errors).max() > _ROUNDING * abs(problem.y).max():
        raise ValueError("The regressors fit the series exactly. Leave it out of its own mean.")


def _require_rank(rows: Array, names: list[str], others: str) -> None:
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    # The diagonal of R has the length of the part of each row that the earlier ones do not explain.
    left = np.abs(np.diagonal(np.linalg.qr(rows.T, mode="r"))) if len(rows) > 1 else lengths
    if not (is_sound := left > 1e-7 * lengths).all():
        row = is_sound.argmin()
        if np.isinf(lengths[row]):
            raise ValueError(f"The regressor {names[row]!r} overflows. Change its units.")
        raise ValueError(
            f"The regressor {names[row]!r} is 0 throughout, or collinear with {others}."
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
