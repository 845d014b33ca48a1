"""The built-in h's."""

import math
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from .._typing import Array
from ..alerts import brief
from .base import HFunction, Shape, ShapeForm, Triple


def g_of_form(form: Any, z: Array) -> tuple[Array, Array]:
    """g1 and g2 of an h that has this `power_form`."""
    power, a, b = form
    size = z * z if power == 2 else np.abs(z)
    damping = 1 / (1 + b * size)
    pull = a * size * damping
    return 1 - pull, pull * (1 - power * damping) - 1


class BuiltIn(HFunction):
    """A density that defines either `terms`, or `log_h` and a `power_form`."""

    is_density = True
    smooth = True
    width = 1.0
    power_tails = ()

    def log_h(self, z: Array) -> Array:
        return self.terms(np.asarray(z, float))[0]

    def terms(self, z: Array) -> Triple:
        return self.log_h(z), *g_of_form(self.power_form, z)

    def dlog_h(self, z: Array) -> Array:
        """This follows from g1. An h that needs it in every step of a fit has a quicker one."""
        return (self.g1(z) - 1) / np.where(z == 0, 1.0, z)

    def d2log_h(self, z: Array) -> Array:
        # At a kink the ratio is 0. Otherwise it is taken just off 0, where it still has digits.
        z = np.copysign(np.abs(z).clip(1e-6 * self.width if self.smooth else 1e-150), z)
        return (self.g2(z) + 1) / z**2

    def __init_subclass__(cls) -> None:
        redefined = {"terms", "log_h", "dlog_h", "d2log_h"} & set(vars(cls))
        if redefined and not cls.__module__.startswith(f"{__package__}."):
            raise TypeError("A built-in h cannot be redefined. Subclass HFunction instead.")

    def check(self) -> None:
        """Every built-in h is valid."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BuiltIn) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(self.arguments().values())

    def arguments(self) -> dict[str, Any]:
        """The keywords that make this h again."""
        return {}


class Gaussian(BuiltIn):
    """The standard normal density: the usual quasi-likelihood. It sets E ε² = 1."""

    power_form, log_peak = (2.0, 1.0, 0.0), -0.5 * math.log(2 * math.pi)
    condition, distribution = "E ε² = 1", stats.norm()

    def log_h(self, z: Array) -> Array:
        return self.log_peak - np.square(z) / 2

    def dlog_h(self, z: Array) -> Array:
        return -z

    def d2log_h(self, z: Array) -> Array:
        return np.full_like(z, -1.0)


class Laplace(BuiltIn):
    """The density ½ exp(−|z|). It sets E|ε| = 1, and needs two moments of ε, not four."""

    power_form, log_peak = (1.0, 1.0, 0.0), -math.log(2)
    condition, distribution = "E|ε| = 1", stats.laplace()
    smooth = False

    def log_h(self, z: Array) -> Array:
        return self.log_peak - np.abs(z)

    def dlog_h(self, z: Array) -> Array:
        return -np.sign(z)


class Logistic(BuiltIn):
    """The standard logistic density: Gaussian near 0, Laplace in the tails."""

    condition, distribution = "E ε tanh(ε/2) = 1", stats.logistic()
    # This solves z tanh(z/2) = 1.
    width = 1.5434

    def terms(self, z: Array) -> Triple:
        size = np.abs(z)
        tail = np.exp(-size)
        share = 1 / (1 + tail)
        g2 = -1 - 2 * tail * (size * share) ** 2
        return -size - 2 * np.log1p(tail), 1 - size * (1 - tail) * share, g2

    def dlog_h(self, z: Array) -> Array:
        return -np.tanh(z / 2)

    def d2log_h(self, z: Array) -> Array:
        return (np.tanh(z / 2) ** 2 - 1) / 2


class Family(BuiltIn):
    """A built-in h with shapes. Those that are given are attributes, and the rest are estimated."""

    all_shapes: ClassVar[tuple[Shape, ...]]

    def __init__(self, *values: float | None) -> None:
        for shape, value in zip(self.all_shapes, values, strict=True):
            low, high = shape.domain
            if value is None:
                self.shapes += (shape,)
            elif isinstance(value, (float, Real)) and low < float(value) < high:
                setattr(self, shape.name, float(value))
            else:
                below = f" and below {high:g}" if high < math.inf else ""
                raise ValueError(
                    f"{shape.name} of {type(self).__name__} must be a finite number above "
                    f"{low:g}{below}, not {brief(value)}. Leave it out to have it estimated."
                )

    def __getattr__(self, name: str) -> float:
        if name in self.arguments():
            raise ValueError(f"{self.name} has no {name} until it is estimated. Give it one.")
        return object.__getattribute__(self, name)

    def arguments(self) -> dict[str, Any]:
        return {shape.name: vars(self).get(shape.name) for shape in self.all_shapes}

    def with_shapes(self, values: list[float]) -> HFunction:
        estimated = {shape.name: value for shape, value in zip(self.shapes, values, strict=True)}
        return type(self)(**self.arguments() | estimated)

    @property
    def name(self) -> str:
        template = "{0}={1:.4g}" if self.shapes else "{1:.4g}"
        given = [template.format(*item) for item in self.arguments().items() if item[1] is not None]
        return f"{type(self).__name__}({', '.join(given)})"

    def by_shapes(
        self, values: list[float], h: Any, z: Array, log_h: Array | float, g1: Array
    ) -> Triple:
        """They follow from the `shape_form`. A family without one has its own method."""
        form, pull = h.shape_form, 1 - g1
        (constant, by_log_h, by_pull), (linear, square) = form.score, form.cross
        first = constant + by_log_h * log_h + by_pull * pull
        second = form.sums(len(z), 0.0, np.add.reduce(pull), pull.dot(pull))[1]
        return first[None], np.array([[second]]), (pull * (linear + square * pull))[None]


class OwnDistribution(stats.rv_continuous):
    """The scipy distribution of a built-in h that scipy lacks. That h defines `quantile`."""

    def __init__(self, h: Any, **options: Any) -> None:
        self._h = h
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "h": self._h}

    def _pdf(self, x: Array) -> Array:
        return self._h(x)

    def _ppf(self, u: Array) -> Array:
        return self._h.quantile(u)


class StudentT(Family):
    """Student's t density at scale 1. It needs no moment of ε.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. Without it they are estimated, between 0.5 and 500.
    """

    all_shapes = (Shape("df", 6.0, (0.5, 500.0), (0.0, math.inf), inverse=True),)

    def __init__(self, df: float | None = None) -> None:
        super().__init__(df)
        if df is not None:
            self.power_form = (2.0, 1 + 1 / self.df, 1 / self.df)
            self.log_peak = -float(special.betaln(0.5, self.df / 2)) - 0.5 * math.log(self.df)

    def log_h(self, z: Array) -> Array:
        return -(self.df + 1) / 2 * np.log1p(np.square(z) * (1 / self.df)) + self.log_peak

    @cached_property
    def shape_form(self) -> ShapeForm:  # type: ignore[override]
        df, halves = self.df, np.array([self.df + 1, self.df]) / 2
        up, down = special.digamma(halves).tolist()
        above, below = special.zeta(2.0, halves).tolist()
        constant = 0.5 * (up - down - 1 / df) - self.log_peak / (df + 1)
        share = 1 / (df * (df + 1))
        bend = 0.25 * (above - below) + 0.5 / df**2, -share / df, 0.5 * share / df
        return ShapeForm((constant, 1 / (df + 1), 0.5 / df), bend, (share, -share))

    def dlog_h(self, z: Array) -> Array:
        return -(self.df + 1) * z / (self.df + z * z)

    def d2log_h(self, z: Array) -> Array:
        return (self.df + 1) * (z * z - self.df) / (self.df + z * z) ** 2

    @property
    def condition(self) -> str:
        return f"E ε²/({self.df:.3g}+ε²) = 1/{self.df + 1:.3g}"

    @property
    def distribution(self) -> Any:
        return stats.t(self.df)


class Polynomial(Family):
    """The density ½ (θ − 1)(1 + |z|)^(−θ). It needs no moment of ε.

    Parameters
    ----------
    theta : float, optional
        The power, above 1. Without it, it is estimated, between 1.2 and 500. A large one makes
        h a Laplace density.
    """

    all_shapes = (Shape("theta", 8.0, (1.2, 500.0), (1.0, math.inf), True, scale_power=2.0),)
    smooth = False

    def __init__(self, theta: float | None = None) -> None:
        super().__init__(theta)
        if theta is not None:
            self.power_form = (1.0, self.theta, 1.0)
            self.width, self.log_peak = 1 / (self.theta - 1), math.log((self.theta - 1) / 2)

    def log_h(self, z: Array) -> Array:
        return -self.theta * np.log1p(np.abs(z)) + self.log_peak

    @cached_property
    def shape_form(self) -> ShapeForm:  # type: ignore[override]
        theta = self.theta
        score = 1 / (theta - 1) - self.log_peak / theta, 1 / theta, 0.0
        return ShapeForm(score, (-1 / (theta - 1) ** 2, 0.0, 0.0), (-1 / theta, 0.0))

    @property
    def condition(self) -> str:
        return f"E|ε|/(1+|ε|) = 1/{self.theta:.3g}"

    @property
    def distribution(self) -> Any:
        return OwnDistribution(self, name="polynomial")()

    def quantile(self, u: Array) -> Array:
        return np.sign(u - 0.5) * np.expm1(np.log(2 * np.minimum(u, 1 - u)) / (1 - self.theta))


class GED(Family):
    """The generalised error density, proportional to exp(−|z|^shape).

    Parameters
    ----------
    shape : float, optional
        1 is Laplace and 2 is normal. Without it, it is estimated, between 0.2 and 20.
    """

    all_shapes = (Shape("shape", 1.3, (0.2, 20.0), (0.0, math.inf), inverse=True),)

    def __init__(self, shape: float | None = None) -> None:
        super().__init__(shape)
        self.smooth = shape is not None and self.shape >= 2
        if shape is not None:
            self.width = self.shape ** (-1 / self.shape)

    def terms(self, z: Array) -> Triple:
        s = self.shape
        power = np.abs(z) ** s
        return math.log(s / 2) - math.lgamma(1 / s) - power, 1 - s * power, s * (1 - s) * power - 1

    def by_shapes(
        self, values: list[float], h: Any, z: Array, log_h: Array | float, g1: Array
    ) -> Triple:
        s = h.shape
        digamma = special.digamma(1 / s)
        bend = -1 / s**2 - 2 * digamma / s**3 - special.zeta(2, 1 / s) / s**4
        log_size = np.log(np.maximum(np.abs(z), 1e-300))
        power = (1 - g1) / s
        slope = power * log_size
        first, second = 1 / s + digamma / s**2 - slope, len(z) * bend - slope.dot(log_size)
        return first[None], np.array([[second]]), (-power - s * slope)[None]

    @property
    def condition(self) -> str:
        return f"E|ε|^{self.shape:.3g} = 1/{self.shape:.3g}"

    @property
    def distribution(self) -> Any:
        return stats.gennorm(self.shape)
