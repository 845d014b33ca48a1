"""The options of a model and of a fit, checked."""

import math
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real
from typing import Any, NamedTuple, TypedDict, get_args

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
from ..engine.filter.presample import RULES
from ..engine.volatility import MAX_ORDER, Model
from ..estimation.covariance import COV_TYPES, CovType
from ..estimation.optimize.newton import Settings
from ..hfunctions.base import HFunction
from ..hfunctions.custom import HLike, as_h
from ..hfunctions.families import Gaussian
from ..hfunctions.skewt import SkewT
from ..models import NAMES, VolLike, as_model

#: The most regressors in the mean, and again in the variance. A Hessian costs their number squared.
MAX_REGRESSORS = 400
_MAX_LAGS, _MAX_MA_LAG = 1000, 400

#: The keywords that take regressors, and the prefix of the names of their coefficients.
REGRESSORS = {"exog": "", "exog_var": "var.", "exog_multiplier": "multiplier."}
#: Users' data, or None, for each of those keywords.
Regressors = Mapping[str, Any]

_METHODS = get_args(Method)
_COV_NAMES = {x.lower(): x for x in COV_TYPES} | {"hc0": "robust", "nonrobust": "asymptotic"}
#: What to use in place of the keywords of other packages and other methods.
_INSTEAD = {
    "dist": "h=, such as h='t'",
    "distribution": "h=, such as h='t'",
    "order": "p= for the ARCH lags and q= for the GARCH lags",
    "mean": "trend='c' for a constant, lags= and ma= for ARMA terms, or a formula",
    "power": "vol=APARCH(delta=1.5), or vol='tarch' for a power of 1",
    "x": "exog=",
    "rescale": "the data as they are, since their units do not matter",
    "variance": "exog_var=, or from_formula",
    "multiplier": "exog_multiplier=, or from_formula",
    "cov_type": "fit(cov_type=...)",
}
_CHOICES = {"trend": Trend, "mean_method": MeanMethod, "missing": Missing, "in_mean": InMean}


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

    @property
    def can_be_joint(self) -> bool:
        """Whether the criterion is given, and is smooth in the mean."""
        return not isinstance(self.h, str) and self.h.smooth and not self.vol.has_pole


#: The defaults as the signature of `GARCHH` has them. They need no check.
_DEFAULTS = Options()._asdict() | {"o": None, "h": "gaussian", "vol": "garch", "lags": 0, "ma": 0}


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


def check_options(given: Mapping[str, Any]) -> Options:
    """The options among the arguments of `GARCHH`, with its defaults for those that are absent."""
    checked = {
        name: _checked(name, given[name])
        for name, default in _DEFAULTS.items()
        if name in given and given[name] is not default
    }
    options = Options(**checked)
    if "o" not in checked:
        checked["o"] = options.vol.usual_o(options.p)
    if options.mean_method == "auto":
        # The centre that any other h finds is not the mean, unless the innovations are symmetric.
        finds_mean = isinstance(options.h, Gaussian | SkewT) and not options.vol.has_pole
        checked["mean_method"] = "joint" if finds_mean else "two-step"
    return Options(**checked)


def _checked(name: str, value: Any) -> Any:
    match name:
        case "p" | "q" | "o":
            return whole_number(name, value, 0, MAX_ORDER)
        case "h":
            is_from_data = isinstance(value, str) and value.lower() in ("auto", "adaptive")
            return value.lower() if is_from_data else as_h(value)
        case "vol":
            return as_model(value)
        case "lags":
            return _lags(name, value, _MAX_LAGS, math.inf)
        case "ma":
            return _lags(name, value, MAX_ORDER, _MAX_MA_LAG)
        case "presample":
            if isinstance(value, str) and value in RULES:
                return value
            return real_number(name, value, lambda x: 0 < x < math.inf, f"positive, or in {RULES}")
        case "max_persistence":
            return real_number(name, value, lambda x: 0 < x <= 1, "a number above 0 and at most 1")
        case "variance_targeting":
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {brief(value)}.")
            return bool(value)
    return one_of(name, value, get_args(_CHOICES[name]))


def _lags(name: str, lags: Any, most: int, longest: float) -> tuple[int, ...]:
    """The lags in order, from their number or from a sequence of them."""
    if not np.iterable(lags):
        lags = range(1, 1 + whole_number(name, 0 if lags is None else lags, 0))
    chosen = sorted(whole_number(f"each of {name}", n, 1, longest) for n in islice(lags, most + 1))
    if len(chosen) > most:
        raise ValueError(f"{name} has more than the limit of {most:,} lags. Give fewer.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"{name}={brief(lags)} repeats a lag. Give each one once.")
    return tuple(chosen)


def check_keywords(keywords: Mapping[str, Any]) -> Options:
    """`check_options`, for keywords that no signature has checked."""
    known = [*Options._fields, *REGRESSORS, "measure"]
    for name in keywords:
        if name not in known:
            close = get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]}=?" if close else f"It has {', '.join(known)}."
            hint = f"Use {_INSTEAD[name]}." if name in _INSTEAD else hint
            raise TypeError(f"GARCHH has no option {name}=. {hint}")
    return check_options(keywords)


def by_keyword(*regressors: Any) -> Regressors:
    return dict(zip(REGRESSORS, regressors, strict=True))


def any_given(regressors: Regressors) -> bool:
    return any(data is not None for data in regressors.values())


def check_settings(method: Any, maxiter: Any, tol: Any, callback: Any) -> Settings:
    usual = 200 if method == "newton" else 5000
    return Settings(
        one_of("method", method, _METHODS),
        usual if maxiter is None else whole_number("maxiter", maxiter, 0),
        real_number("tol", tol, lambda x: 0 < x < math.inf, "a positive number"),
        callback,
    )


def check_covariance(cov_type: Any, cov_kwds: Any, nobs: int) -> CovType:
    """The covariance type under its usual name, with the default number of lags."""
    cov_type = _COV_NAMES[one_of("cov_type", str(cov_type).lower(), tuple(_COV_NAMES))]
    given, maxlags = dict(cov_kwds or {}), 0
    if cov_type == "HAC":
        maxlags = given.pop("maxlags", int(4 * (nobs / 100) ** (2 / 9)))
        maxlags = whole_number("maxlags", maxlags, 0, nobs - 1)
    if given:
        raise ValueError(
            f"cov_type={cov_type!r} does not use {brief([*given])} in cov_kwds. The only keyword "
            "is 'maxlags', for 'HAC'."
        )
    return CovType(cov_type, maxlags)


def check_level(level: Any) -> float:
    wanted = "from 0.5 to below 1 (for the worst 1%, use level=0.99)"
    return real_number("level", level, lambda x: 0.5 <= x < 1, wanted)


def check_interval(interval: Any) -> float:
    return real_number("interval", interval, lambda x: 0.5 <= x < 1, "in [0.5, 1), such as 0.95")


def check_alpha(alpha: Any) -> float:
    return real_number("alpha", alpha, lambda x: 0 < x < 1, "between 0 and 1, such as 0.05 for 95%")


def real_number(name: str, value: Any, is_allowed: Callable[[float], bool], wanted: str) -> float:
    if type(value) is bool or not (isinstance(value, float | Real) and is_allowed(float(value))):
        raise ValueError(f"{name} must be {wanted}, not {brief(value)}.")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if type(value) is bool or not isinstance(value, int | Integral):
        raise TypeError(f"{name} must be an integer, not {brief(value)}.")
    if not least <= int(value) <= most:
        limit = f" and at most {most}, the limit" if most < math.inf else ""
        raise ValueError(f"{name} must be at least {least}{limit}; it is {value}.")
    return int(value)


def one_of(name: str, value: Any, choices: tuple[str, ...], more: str = "") -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {str(choices)[1:-1]}{more}, not {brief(value)}.")
    return value
