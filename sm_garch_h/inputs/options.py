"""The options of a model and of a fit, checked."""

import math
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real
from typing import Any, NamedTuple, TypedDict

import numpy as np

from .._typing import (
    Array,
    CovName,
    InMean,
    MeanMethod,
    Method,
    Missing,
    PresampleRule,
    Table,
    Trend,
)
from ..alerts import brief
from ..engine.feedback import IN_MEAN
from ..engine.filter.presample import RULES
from ..engine.volatility import MAX_ORDER, Model
from ..estimation.covariance import COV_TYPES, CovType
from ..estimation.optimize.generic import METHODS
from ..estimation.optimize.newton import Settings
from ..hfunctions.base import HFunction
from ..hfunctions.custom import HLike, as_h
from ..hfunctions.families import Gaussian
from ..hfunctions.skewt import SkewT
from ..models import NAMES, VolLike, as_model

#: In the mean, and again in the variance. A Hessian costs their square for each row.
MAX_REGRESSORS = 400
_MAX_LAGS, _MAX_MA_LAG = 1000, 400

#: The keywords that take regressors, and the start of the names of their coefficients.
REGRESSORS = {"exog": "", "exog_var": "var.", "exog_multiplier": "multiplier."}
#: Users' data, or None, for each of those keywords.
Regressors = Mapping[str, Any]

_DATA = (*REGRESSORS, "measure")
_ELSEWHERE = {
    "dist": "Use h=, such as h='t'.",
    "distribution": "Use h=, such as h='t'.",
    "order": "Use p= for the ARCH lags and q= for the GARCH lags.",
    "mean": "Use trend='c' for a constant, lags= and ma= for ARMA terms, or a formula.",
    "power": "Use vol=APARCH(delta=1.5), or vol='tarch' for a power of 1.",
    "x": "Use exog=.",
    "rescale": "The units of the data do not matter, so there is nothing to rescale.",
    "variance": "It belongs to from_formula. Without a formula use exog_var=.",
    "multiplier": "It belongs to from_formula. Without a formula use exog_multiplier=.",
    "cov_type": "It belongs to fit().",
}


class Options(NamedTuple):
    p: int = 1
    q: int = 1
    o: int = 0
    #: An h, or "auto" or "adaptive".
    h: HFunction | str = Gaussian()
    trend: str = "n"
    lags: tuple[int, ...] = ()
    #: `check_options` settles "auto". Only options that were saved in formats 1 to 3 still have it.
    mean_method: str = "auto"
    presample: str | float = "backcast"
    missing: str = "trim"
    max_persistence: float | None = None
    vol: Model = NAMES["garch"]
    ma: tuple[int, ...] = ()
    in_mean: str | None = None
    variance_targeting: bool = False


class CommonKeywords(TypedDict, total=False):
    """The keywords of `GARCHH` that other functions pass on to it, apart from ``vol``."""

    exog: Table | None
    exog_var: Table | None
    exog_multiplier: Table | None
    measure: Table | str | None
    p: int
    q: int
    o: int | None
    h: HLike
    trend: Trend
    lags: int | Iterable[int] | None
    mean_method: MeanMethod
    presample: PresampleRule
    missing: Missing
    max_persistence: float | None
    ma: int | Iterable[int] | None
    in_mean: InMean | None
    variance_targeting: bool


class ModelKeywords(CommonKeywords, total=False):
    vol: VolLike


class FitKeywords(TypedDict, total=False):
    """The keywords of `GARCHH.fit` that other methods pass on to it."""

    method: Method
    maxiter: int | None
    cov_type: CovName
    cov_kwds: Mapping[str, int] | None
    disp: bool
    tol: float
    callback: Callable[[Array], object] | None
    use_t: bool
    full_output: bool
    retall: bool
    skip_hessian: bool
    warn_convergence: bool


def check_options(
    p: Any, q: Any, o: Any, h: Any, trend: Any, lags: Any, mean_method: Any, presample: Any,
    missing: Any, max_persistence: Any, vol: Any, ma: Any, in_mean: Any, variance_targeting: Any,
) -> Options:  # fmt: skip
    if isinstance(presample, Real) and not isinstance(presample, bool):
        if not 0 < float(presample) < math.inf:
            raise ValueError(f"A number as presample must be a positive variance, not {presample}.")
        presample = float(presample)
    else:
        one_of("presample", presample, RULES, " or a positive number")
    model, p, ma = as_model(vol), whole_number("p", p, 0, MAX_ORDER), _lags(ma, "ma")
    whole_number("each of ma", max(ma, default=1), 1, _MAX_MA_LAG)
    if len(ma) > MAX_ORDER:
        raise ValueError(f"ma has more than {MAX_ORDER} lags, the limit. Give fewer.")
    if not isinstance(variance_targeting, bool | np.bool_):
        raise TypeError(
            f"variance_targeting must be True or False, not {brief(variance_targeting)}. The "
            "target is always the mean of the squared errors."
        )
    h = h.lower() if isinstance(h, str) and h.lower() in ("auto", "adaptive") else as_h(h)
    if one_of("mean_method", mean_method, ("auto", "joint", "two-step")) == "auto":
        # The centre that any other h finds is not the mean, unless the innovations are symmetric.
        finds_mean = isinstance(h, Gaussian | SkewT)
        mean_method = "joint" if finds_mean and not model.has_pole else "two-step"
    return Options(
        p,
        whole_number("q", q, 0, MAX_ORDER),
        model.usual_o(p) if o is None else whole_number("o", o, 0, MAX_ORDER),
        h,
        one_of("trend", trend, ("n", "c", "t", "ct")),
        _lags(lags, "lags"),
        mean_method,
        presample,
        one_of("missing", missing, ("trim", "drop", "raise")),
        _ceiling(max_persistence),
        model,
        ma,
        None if in_mean is None else one_of("in_mean", in_mean, tuple(IN_MEAN), " or None"),
        bool(variance_targeting),
    )


def _ceiling(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= 1):
        raise ValueError(
            "max_persistence must be a number above 0 and at most 1, such as 0.999, not "
            f"{brief(value)}."
        )
    return float(value)


def by_keyword(*regressors: Any) -> Regressors:
    return dict(zip(REGRESSORS, regressors, strict=True))


def check_keywords(keywords: Mapping[str, Any]) -> Options:
    """The options among keywords that are meant for `GARCHH`, with its defaults for the rest."""
    given = {name: value for name, value in keywords.items() if name not in _DATA}
    refuse_unknown({name: value for name, value in given.items() if name not in Options._fields})
    return check_options(**{**Options()._asdict(), "o": None, **given})


def _lags(lags: Any, name: str) -> tuple[int, ...]:
    if lags is None or not np.iterable(lags):
        return tuple(range(1, 1 + whole_number(name, 0 if lags is None else lags, 0, _MAX_LAGS)))
    chosen = sorted(whole_number(f"each of {name}", n, 1) for n in islice(lags, _MAX_LAGS + 1))
    if len(chosen) > _MAX_LAGS:
        raise ValueError(f"{name} has more than {_MAX_LAGS:,} lags, the limit. Give fewer.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"{name}={brief(lags)} repeats a lag. Give each one once.")
    return tuple(chosen)


def refuse_unknown(unknown: dict[str, Any]) -> None:
    for name in unknown:
        known = [*Options._fields, *_DATA]
        close = get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]}=?" if close else f"It has {', '.join(known)}."
        raise TypeError(f"GARCHH has no option {name}=. {_ELSEWHERE.get(name, hint)}")


def check_settings(method: Any, maxiter: Any, tol: Any, callback: Any) -> Settings:
    one_of("method", method, ("newton", *METHODS))
    if maxiter is None:
        maxiter = 200 if method == "newton" else 5000
    if not (isinstance(tol, float | Real) and 0 < float(tol) < math.inf):
        raise ValueError(f"tol must be a positive number, not {brief(tol)}.")
    return Settings(method, whole_number("maxiter", maxiter, 0), float(tol), callback)


def check_covariance(cov_type: Any, cov_kwds: Any, nobs: int) -> CovType:
    """The covariance type under its usual name, with the default number of lags."""
    if cov_type not in COV_TYPES:
        known = {
            "hc0": "robust",
            "nonrobust": "asymptotic",
            **{name.lower(): name for name in COV_TYPES},
        }
        cov_type = known.get(str(cov_type).lower(), cov_type)
        one_of("cov_type", cov_type, COV_TYPES, " or 'HC0'")
    given = dict(cov_kwds or {})
    maxlags = 0
    if cov_type == "HAC":
        maxlags = given.pop("maxlags", int(4 * (nobs / 100) ** (2 / 9)))
        maxlags = whole_number("maxlags", maxlags, 0, nobs - 1)
    if given:
        raise ValueError(
            f"cov_type={cov_type!r} does not use cov_kwds {brief(list(given))}. "
            "The one keyword is 'maxlags', for cov_type='HAC'."
        )
    return CovType(cov_type, maxlags)


def check_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0.5 <= float(level) < 1):
        raise ValueError(
            f"level is the confidence, from 0.5 to below 1, not {brief(level)}. "
            "For the worst 1% of outcomes use level=0.99."
        )
    return float(level)


def check_interval(interval: Any) -> float:
    if isinstance(interval, bool) or not (
        isinstance(interval, Real) and 0.5 <= float(interval) < 1
    ):
        raise ValueError(
            f"interval is the confidence, from 0.5 to below 1, such as 0.95, not {brief(interval)}."
        )
    return float(interval)


def check_alpha(alpha: Any) -> float:
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise ValueError(f"alpha must be between 0 and 1, not {brief(alpha)}. 0.05 gives 95%.")
    return float(alpha)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} must be an integer, not {brief(value)}.")
    if not least <= int(value) <= most:
        limit = f" and at most {most}, the limit" if most < math.inf else ""
        raise ValueError(f"{name} must be at least {least}{limit}; it is {value}.")
    return int(value)


def one_of(name: str, value: Any, choices: tuple[str, ...], more: str = "") -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, choices))}{more}, not {brief(value)}."
        )
    return value
