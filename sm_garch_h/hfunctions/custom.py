"""A user's own h, and the translation of whatever is passed as ``h=``."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
from scipy import stats

from .._typing import Array
from ..alerts import brief
from .base import HFunction, Shape
from .families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .skewt import SkewT

Function = Callable[[Array], Array]


class HasDensity(Protocol):
    """A continuous scipy distribution, frozen or of the newer kind."""

    def logpdf(self, x: Any, /) -> Any: ...


_Name = Literal["gaussian", "normal", "laplace", "logistic", "t", "ged", "polynomial", "skewt"]
#: Whatever may be passed as ``h=``.
HLike = _Name | Literal["auto", "adaptive"] | HFunction | type[HFunction] | HasDensity | Function

NAMES: dict[str, Callable[[], HFunction]] = {
    "gaussian": Gaussian,
    "normal": Gaussian,
    "laplace": Laplace,
    "logistic": Logistic,
    "t": StudentT,
    "ged": GED,
    "polynomial": Polynomial,
    "skewt": SkewT,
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
    shapes : dict, optional
        Further keywords of those functions, by name. A number fixes one. A start, a lower and an
        upper limit, as in ``{"df": (6, 2.1, 100)}``, have it estimated. h must then integrate to 1
        at every value.
    """

    # Files of format 1 have none.
    _given: Mapping[str, Any] = {}

    def __init__(
        self,
        log_h: Function,
        dlog_h: Function | None = None,
        d2log_h: Function | None = None,
        *,
        name: str = "Custom",
        shapes: Mapping[str, float | tuple[float, float, float]] | None = None,
    ) -> None:
        self._given = dict(shapes or {})
        self.shapes = tuple(_shape(*item) for item in self._given.items() if np.ndim(item[1]))
        self._functions = {"log_h": log_h, "dlog_h": dlog_h, "d2log_h": d2log_h}
        self._name = name
        for label, function in self._functions.items():
            if not (callable(function) or (function is None and label != "log_h")):
                raise TypeError(f"{label} must be a function of z, not {brief(function)}.")

    @property
    def name(self) -> str:
        values = [f"{value:.4g}" for value in self._given.values() if not np.ndim(value)]
        return f"{self._name}({', '.join(values)})" if self._given else self._name

    def with_shapes(self, values: list[float]) -> HFunction:
        estimated = {shape.name: value for shape, value in zip(self.shapes, values, strict=True)}
        return Custom(**{**self.arguments(), "shapes": {**self._given, **estimated}})

    def check(self) -> None:
        if not self.shapes:
            return super().check()
        for share in (0.0, 0.05):
            h = self.with_shapes([s.start + share * (s.limits[1] - s.start) for s in self.shapes])
            h.check()
            if not h.is_density:
                raise ValueError(
                    f"To estimate shapes, {h} must integrate to 1. Add its normalizing constant."
                )

    @cached_property
    def smooth(self) -> bool:
        starts = [shape.start for shape in self.shapes]
        return self.with_shapes(starts).smooth if starts else super().smooth

    def arguments(self) -> dict[str, Any]:
        """The keywords that make this h again."""
        return {**self._functions, "name": self._name, "shapes": self._given}

    def log_h(self, z: Array) -> Array:
        return self._call("log_h", z)

    def dlog_h(self, z: Array) -> Array:
        return self._call("dlog_h", z)

    def d2log_h(self, z: Array) -> Array:
        return self._call("d2log_h", z)

    def _has_derivative(self) -> bool:
        return any(self._functions[name] is not None for name in ("dlog_h", "d2log_h"))

    def _call(self, method: str, z: Array) -> Array:
        if (function := self._functions[method]) is None:
            return getattr(super(), method)(z)
        if self.shapes:
            raise ValueError(f"{self.name} has shapes that are not yet estimated. Use res.h.")
        return _on_array(lambda x: function(x, **self._given), z)


def _shape(name: str, given: Any) -> Shape:
    if np.shape(given) != (3,) or not -np.inf < given[1] < given[0] < given[2] < np.inf:
        raise ValueError(
            f"The shape {name!r} must be a number, or a start and two finite limits around it, as "
            f"in (6, 2.1, 100), not {brief(given)}."
        )
    start, least, most = map(float, given)
    # Differences in a shape reach a little beyond its limits.
    domain = least - 0.1 * (start - least), most + 0.1 * (most - start)
    return Shape(name, start, (least, most), domain)


class Positive(HFunction):
    """An h given as a plain function."""

    def __init__(self, function: Function) -> None:
        self._function = function

    def arguments(self) -> dict[str, Any]:
        return {"function": self._function}

    @property
    def name(self) -> str:
        return getattr(self._function, "__name__", "function").strip("<>")

    @np.errstate(all="ignore")
    def log_h(self, z: Array) -> Array:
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

    @np.errstate(all="ignore")
    def log_h(self, z: Array) -> Array:
        return self._distribution.logpdf(z)


def _on_array(function: Any, z: Array) -> Array:
    """Call a function that may be constant, or written for one number at a time."""

    def on_number(one: float) -> float:
        try:
            return function(one)
        except OverflowError:
            return np.nan

    try:
        values = function(z)
    except (TypeError, ValueError, OverflowError):
        values = np.vectorize(on_number, [float])(z)
    return np.full(np.shape(z), values, float)


def as_scipy(candidate: Any) -> Any:
    """The frozen or new-style continuous scipy distribution that `candidate` is, or None."""
    if isinstance(getattr(candidate, "dist", candidate), stats.rv_discrete):
        raise ValueError("A discrete distribution has no density. Give a continuous one.")
    if isinstance(candidate, stats.rv_continuous):
        if candidate.numargs:
            raise ValueError(f"{candidate.name} needs a shape. Freeze it, as in scipy.stats.t(5).")
        return candidate()
    has_density = hasattr(candidate, "logpdf") and hasattr(candidate, "support")
    return candidate if has_density and not isinstance(candidate, type) else None


def as_h(h: Any) -> HFunction:
    """The checked `HFunction` that a name, class, distribution or function stands for."""
    if isinstance(h, str):
        if h.lower() in NAMES:
            return NAMES[h.lower()]()
        raise ValueError(
            f"h={brief(h)} is not known. Use one of {', '.join(map(repr, NAMES))}, a function or a "
            "scipy distribution. Only a model takes 'auto' or 'adaptive'; elsewhere use res.h."
        )
    if isinstance(h, type) and issubclass(h, HFunction):
        h = h()
    elif not isinstance(h, HFunction) and (distribution := as_scipy(h)) is not None:
        h = Density(distribution)
    elif callable(h) and not isinstance(h, type | HFunction):
        h = Positive(h)
    if not isinstance(h, HFunction):
        raise TypeError(
            f"h must be a name, an HFunction, a scipy distribution or a function, not {brief(h)}."
        )
    h.check()
    return h
