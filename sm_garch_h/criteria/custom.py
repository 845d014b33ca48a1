"""A user's own h, and the translation of whatever is passed as ``h=``."""

from collections.abc import Callable
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from scipy import stats

from .._typing import Array
from .base import HFunction
from .families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT

Function = Callable[[Array], Array]


class HasDensity(Protocol):
    """A continuous scipy distribution, frozen or of the newer kind."""

    def logpdf(self, x: Any, /) -> Any: ...


#: Whatever may be passed as ``h=``.
HLike: TypeAlias = (
    Literal["gaussian", "normal", "laplace", "logistic", "t", "ged", "polynomial", "auto"]
    | HFunction
    | type[HFunction]
    | HasDensity
    | Function
)

NAMES: dict[str, Callable[[], HFunction]] = {
    "gaussian": Gaussian,
    "normal": Gaussian,
    "laplace": Laplace,
    "logistic": Logistic,
    "t": StudentT,
    "ged": GED,
    "polynomial": Polynomial,
}


class Custom(HFunction):
    """An h given by its logarithm.

    Parameters
    ----------
    log_h : callable
        The logarithm of h, from an array to an array.
    dlog_h, d2log_h : callable, optional
        Its first and second derivative. They are checked. What is left out is computed
        numerically.
    name : str
        What reports call this h.
    """

    def __init__(
        self,
        log_h: Function,
        dlog_h: Function | None = None,
        d2log_h: Function | None = None,
        *,
        name: str = "Custom",
    ) -> None:
        self._functions = {"log_h": log_h, "dlog_h": dlog_h, "d2log_h": d2log_h}
        self._name = name
        for label, function in self._functions.items():
            if not (callable(function) or (function is None and label != "log_h")):
                raise TypeError(f"{label} must be a function of z, not {function!r}.")

    @property
    def name(self) -> str:
        return self._name

    def arguments(self) -> dict[str, Any]:
        """The keywords that make this h again."""
        return {**self._functions, "name": self._name}

    def log_h(self, z: Array) -> Array:
        return self._call("log_h", z)

    def dlog_h(self, z: Array) -> Array:
        return self._call("dlog_h", z) if self._overrides("dlog_h") else super().dlog_h(z)

    def d2log_h(self, z: Array) -> Array:
        return self._call("d2log_h", z) if self._overrides("d2log_h") else super().d2log_h(z)

    def _overrides(self, method: str) -> bool:
        return self._functions[method] is not None

    def _call(self, method: str, z: Array) -> Array:
        function: Any = self._functions[method]
        return _on_array(function, z)


class Positive(HFunction):
    """An h given as a plain function."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def arguments(self) -> dict[str, Any]:
        return {"function": self._function}

    @property
    def name(self) -> str:
        return getattr(self._function, "__name__", "function").strip("<>")

    def log_h(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _on_array(self._function, z)
            # Near underflow a float loses digits, and the derivatives would be noise.
            return np.log(np.where(np.abs(values) < 1e-300, 0.0, values))


class Density(HFunction):
    """The density of a continuous scipy distribution."""

    is_density = True

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def arguments(self) -> dict[str, Any]:
        return {"distribution": self._distribution}

    @property
    def name(self) -> str:
        given = self._distribution
        if not hasattr(given, "dist"):
            return str(given)
        arguments = [f"{a:g}" for a in given.args] + [f"{k}={v:g}" for k, v in given.kwds.items()]
        return f"{given.dist.name}({', '.join(arguments)})"

    @property
    def distribution(self) -> Any:
        return self._distribution

    def log_h(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._distribution.logpdf(z)


def _on_array(function: Function, z: Array) -> Array:
    """Call a function that may be constant, or written for one number at a time."""
    try:
        values = function(z)
    except (TypeError, ValueError, OverflowError):
        values = np.vectorize(lambda one: _on_number(function, one), otypes=[float])(z)
    return np.broadcast_to(np.asarray(values, float), np.shape(z))


def _on_number(function: Any, z: float) -> float:
    try:
        return function(z)
    except OverflowError:
        return np.nan


def as_scipy(candidate: Any) -> Any:
    """The frozen or new-style continuous scipy distribution that `candidate` is, or None."""
    if isinstance(getattr(candidate, "dist", candidate), stats.rv_discrete):
        raise ValueError("A discrete distribution has no density. Give a continuous one.")
    if isinstance(candidate, stats.rv_continuous):
        if candidate.numargs:
            raise ValueError(
                f"scipy.stats.{candidate.name} needs its shape ({candidate.shapes}). "
                f"Freeze it first, as in scipy.stats.t(5)."
            )
        return candidate()
    is_distribution = hasattr(candidate, "logpdf") and not isinstance(candidate, type)
    return candidate if is_distribution and hasattr(candidate, "support") else None


def as_h(h: Any) -> HFunction:
    """The checked `HFunction` that a name, class, distribution or function stands for."""
    if isinstance(h, str):
        if h.lower() not in NAMES:
            raise ValueError(
                f"h={h!r} is not known. Use one of {', '.join(map(repr, NAMES))}, an object "
                "such as StudentT(5), a scipy distribution or a function; in a model, also 'auto'."
            )
        return NAMES[h.lower()]()
    if isinstance(h, type) and issubclass(h, HFunction):
        h = h()
    if not isinstance(h, HFunction):
        if (distribution := as_scipy(h)) is not None:
            h = Density(distribution)
        elif callable(h) and not isinstance(h, type):
            h = Positive(h)
        else:
            raise TypeError(
                f"h must be a name, an HFunction, a scipy distribution or a function, not {h!r}."
            )
    h.check()
    return h
