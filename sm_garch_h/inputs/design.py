"""From a sample and options to the problem that is estimated."""

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import can_target_variance
from ..engine.feedback import Feedback
from ..engine.filter.presample import Presample
from ..engine.volatility import Volatility
from ..estimation.problem import Problem
from ..hfunctions.families import Laplace
from ..models import BUILT_IN
from ..models.binding import bind
from .options import MAX_REGRESSORS, Options
from .own_model import require_scale
from .sample import Sample

_TREND_NAMES = {"c": "const", "t": "trend"}
_MAX_CELLS = 100_000_000


def trend_rows(trend: str, start: int, stop: int) -> Array:
    """The constant and the time trend, which counts from 1, for the rows start to stop."""
    rows = np.ones((("c" in trend) + ("t" in trend), stop - start))
    if "t" in trend:
        rows[-1] = np.arange(start + 1, stop + 1)
    return rows


def build(sample: Sample, options: Options, presample: Presample | None) -> Problem:
    y, lags, n = sample.y, options.lags, len(sample.y)
    first = lags[-1] if lags else 0
    if (longest := first + max(options.ma, default=0)) >= n:
        raise ValueError(f"Too few rows: lag {longest} leaves none of the {n}. Use more data.")
    _require_few_regressors(
        len(sample.exog), len(sample.exog_var) + len(sample.exog_multiplier), len(lags), n
    )
    design = sample.exog[:, first:]
    if lags or options.trend != "n":
        lagged = [y[first - lag : n - lag] for lag in lags]
        design = np.vstack([trend_rows(options.trend, first, n), design, *lagged])
    h, feedback = options.h, Feedback(options.ma, options.in_mean)
    has_mean = bool(len(design) or feedback.size)
    if has_mean and options.mean_method == "joint":
        _require_smooth(options)
    volatility = volatility_of(sample, options)
    if options.variance_targeting and not can_target_variance(volatility):
        raise ValueError(
            "variance_targeting needs a model whose long-run variance is linear in omega, and "
            f"that of {options.vol.name} is not. Use vol='garch' (with o=1 for GJR), 'ngarch' or "
            "'vgarch', or set max_persistence instead."
        )
    if options.variance_targeting and sample.multiplier_names:
        raise ValueError(
            "variance_targeting needs one level for the variance, and a multiplier moves it. "
            "Leave the targeting out, or set max_persistence instead."
        )
    return Problem(
        y=y[first:],
        design=np.ascontiguousarray(design),
        x=np.ascontiguousarray(sample.exog_var[:, first:]),
        multiplier=np.ascontiguousarray(sample.exog_multiplier[:, first:]),
        volatility=volatility,
        h=Laplace() if isinstance(h, str) else h,
        rule=options.presample if presample is None else presample,
        two_step=has_mean and is_two_step(options),
        choose_h=h if isinstance(h, str) else None,
        lags=lags,
        before=y[:first],
        max_persistence=options.max_persistence,
        feedback=feedback,
        log_measure=None if sample.measure is None else _logs(sample.measure[first:]),
        variance_targeting=options.variance_targeting,
    )


def _logs(measure: Array) -> Array:
    return np.log(np.where(measure > 0, measure, np.nan))


def _require_few_regressors(means: int, variances: int, lags: int, rows: int) -> None:
    if (most := max(means, variances)) > MAX_REGRESSORS:
        raise ValueError(
            f"The {'mean' if most == means else 'variance'} has {most:,} regressors, and the limit "
            f"is {MAX_REGRESSORS:,}. Use fewer, and check that each row of the data is a period."
        )
    if (most := max(means + lags, variances)) > 20 and most * rows > _MAX_CELLS:
        raise ValueError(
            f"{most:,} regressors on {rows:,} rows make more than {_MAX_CELLS:,} values, the "
            "limit. Use fewer regressors or lags, or fewer rows."
        )


def _require_smooth(options: Options) -> None:
    h = options.h
    if h == "adaptive" or not (isinstance(h, str) or h.smooth):
        raise ValueError(
            f"mean_method='joint' needs an h that is smooth at 0, and {h} has a kink there. "
            "Use mean_method='two-step', or a smooth h such as 't'."
        )
    if options.vol.has_pole:
        raise ValueError(
            f"The criterion of {options.vol.name} has a pole wherever an error is 0, so it cannot "
            "be maximised over the mean. Use mean_method='two-step'."
        )


def can_be_joint(options: Options) -> bool:
    """Whether the criterion is given, and is smooth in the mean."""
    return not isinstance(options.h, str) and options.h.smooth and not options.vol.has_pole


def is_two_step(options: Options) -> bool:
    """Whether a mean, if there is one, is estimated by weighted least squares."""
    if options.mean_method == "auto":  # In formats 1 to 3 it was joint wherever that is possible.
        return not can_be_joint(options)
    return options.mean_method == "two-step"


def volatility_of(sample: Sample, options: Options) -> Volatility:
    volatility = bind(options.vol, options.p, options.o, options.q, len(sample.var_names))
    if type(options.vol) not in BUILT_IN:
        require_scale(volatility)
    return volatility


def mean_names(sample: Sample, options: Options) -> list[str]:
    names = [name for letter, name in _TREND_NAMES.items() if letter in options.trend]
    names += sample.exog_names + [f"ar[{lag}]" for lag in options.lags]
    return names + Feedback(options.ma, options.in_mean).names


def variance_names(sample: Sample, options: Options) -> list[str]:
    """The names of θ, of δ, and of any estimated shapes, which give way to a name of the user's."""
    shapes = () if isinstance(options.h, str) else options.h.shapes
    names = volatility_of(sample, options).names(sample.var_names)
    names += [f"multiplier.{name}" for name in sample.multiplier_names]
    taken = {*names, *sample.exog_names}
    return names + [f"h.{s.name}" if s.name in taken else s.name for s in shapes]
