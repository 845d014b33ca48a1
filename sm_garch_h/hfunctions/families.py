"""The built-in h's, with exact derivatives."""

import math
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special, stats

from .._typing import Array
from ..alerts import brief
from .base import HFunction, Shape, ShapeForm, ShapeTerms

Triple = tuple[Array, Array, Array]
OneShapeTerms = tuple[Array, float, Array]


class BuiltIn(HFunction):
    """A density that defines `terms` directly, which is the fast way."""

    is_density = True
    smooth = True
    width = 1.0
    power_tails = ()

    def log_h(self, z: Array) -> Array:
        return self.terms(np.asarray(z, float))[0]

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith(f"{__package__}.") and {
            "terms",
            "log_h",
            "dlog_h",
            "d2log_h",
        } & set(vars(cls)):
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
    condition = "E ε² = 1"

    def terms(self, z: Array) -> Triple:
        square = z * z
        return self.log_peak - 0.5 * square, 1 - square, -1 - square

    def dlog_h(self, z: Array) -> Array:
        return -z

    def d2log_h(self, z: Array) -> Array:
        return np.full_like(z, -1.0)

    @property
    def distribution(self) -> Any:
        return stats.norm()


class Laplace(BuiltIn):
    """The density ½ exp(−|z|). It sets E|ε| = 1, and needs two moments of ε, not four."""

    power_form, log_peak = (1.0, 1.0, 0.0), -math.log(2)
    condition = "E|ε| = 1"
    smooth = False

    def terms(self, z: Array) -> Triple:
        size = np.abs(z)
        return self.log_peak - size, 1 - size, np.full_like(size, -1.0)

    def dlog_h(self, z: Array) -> Array:
        return -np.sign(z)

    def d2log_h(self, z: Array) -> Array:
        return np.zeros_like(z)

    @property
    def distribution(self) -> Any:
        return stats.laplace()


class Logistic(BuiltIn):
    """The standard logistic density: Gaussian near 0, Laplace in the tails."""

    condition = "E ε tanh(ε/2) = 1"
    width = 1.5434  # z tanh(z/2) = 1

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

    @property
    def distribution(self) -> Any:
        return stats.logistic()


class Family(BuiltIn):
    """A built-in h with one shape, which is estimated if it is not given."""

    shape_name: ClassVar[str]
    #: A shape must exceed this.
    least: ClassVar[float] = 0.0
    #: An estimated shape starts here, and stays within the limits.
    start: ClassVar[float]
    limits: ClassVar[tuple[float, float]]
    #: On the same data, w grows as this power of a large shape.
    scale_power: ClassVar[float] = 0.0

    def __init__(self, shape: float | None = None) -> None:
        valid = isinstance(shape, (float, Real)) and self.least < float(shape) < math.inf
        if shape is not None and not valid:
            raise ValueError(
                f"{self.shape_name} of {type(self).__name__} must be a finite number above "
                f"{self.least:g}, not {brief(shape)}. Leave it out to have it estimated."
            )
        self._shape = None if shape is None else float(shape)
        if shape is None:
            domain = (self.least, math.inf)
            self.shapes = (
                Shape(self.shape_name, self.start, self.limits, domain, True, self.scale_power),
            )

    def with_shapes(self, values: list[float]) -> HFunction:
        return type(self)(*values)

    def by_shapes(
        self, values: list[float], h: Any, z: Array, log_h: Array | float, g1: Array
    ) -> ShapeTerms:
        first, second, cross = h.shape_terms(z, log_h, g1)
        return first[None], np.array([[second]]), cross[None]

    @property
    def shape(self) -> float:
        if self._shape is None:
            raise ValueError(
                f"{self.name} has no {self.shape_name} until it is estimated. Give one here, "
                f"such as {type(self).__name__}({self.start:g})."
            )
        return self._shape

    @property
    def name(self) -> str:
        shape = "" if self._shape is None else f"{self._shape:.4g}"
        return f"{type(self).__name__}({shape})"

    def arguments(self) -> dict[str, Any]:
        return {self.shape_name: self._shape}

    def shape_terms(self, z: Array, log_h: Array | float, g1: Array) -> OneShapeTerms:
        """`by_shapes`, for the one shape."""
        form, pull = self.shape_form, 1 - g1
        assert form
        (constant, by_log_h, by_pull), (linear, square) = form.score, form.cross
        second = form.sums(len(z), 0.0, pull.sum(), pull.dot(pull))[1]
        return constant + by_log_h * log_h + by_pull * pull, second, pull * (linear + square * pull)


class StudentT(Family):
    """Student's t density at scale 1. It needs no moment of ε.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. Without it they are estimated, between 0.5 and 500.
    """

    shape_name, start, limits = "df", 6.0, (0.5, 500.0)

    def __init__(self, df: float | None = None) -> None:
        super().__init__(df)
        if df is not None:
            df = self.shape
            self.power_form = (2.0, 1 + 1 / df, 1 / df)
            self.log_peak = -float(special.betaln(0.5, df / 2)) - 0.5 * math.log(df)

    @property
    def df(self) -> float:
        return self.shape

    def log_h(self, z: Array) -> Array:
        df = self.shape
        return self.log_peak - (df + 1) / 2 * np.log1p(np.square(z) * (1 / df))

    def terms(self, z: Array) -> Triple:
        df = self.shape
        ratio = z * z * (1 / df)
        pull = (df + 1) * ratio / (1 + ratio)
        g2 = pull * (pull * (2 / (df + 1)) - 1) - 1
        return self.log_h(z), 1 - pull, g2

    @property
    def shape_form(self) -> ShapeForm:  # type: ignore[override]
        df, halves = self.shape, np.array([(self.shape + 1) / 2, self.shape / 2])
        (up, down), (above, below) = (
            special.digamma(halves).tolist(),
            special.zeta(2.0, halves).tolist(),
        )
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

    shape_name, start, limits = "theta", 8.0, (1.2, 500.0)
    least, scale_power = 1.0, 2.0
    smooth = False

    def __init__(self, theta: float | None = None) -> None:
        super().__init__(theta)
        if theta is not None:
            self.power_form = (1.0, self.shape, 1.0)
            self.width, self.log_peak = 1 / (self.shape - 1), math.log((self.shape - 1) / 2)

    @property
    def theta(self) -> float:
        return self.shape

    def terms(self, z: Array) -> Triple:
        theta, size = self.shape, np.abs(z)
        share = size / (1 + size)
        pull = theta * share
        return self.log_peak - theta * np.log1p(size), 1 - pull, pull * share - 1

    @property
    def shape_form(self) -> ShapeForm:  # type: ignore[override]
        theta = self.shape
        score = 1 / (theta - 1) - self.log_peak / theta, 1 / theta, 0.0
        return ShapeForm(score, (-1 / (theta - 1) ** 2, 0.0, 0.0), (-1 / theta, 0.0))

    def dlog_h(self, z: Array) -> Array:
        return -self.theta * np.sign(z) / (1 + np.abs(z))

    def d2log_h(self, z: Array) -> Array:
        return self.theta / (1 + np.abs(z)) ** 2

    @property
    def condition(self) -> str:
        return f"E|ε|/(1+|ε|) = 1/{self.theta:.3g}"

    @property
    def distribution(self) -> Any:
        return _PolynomialDistribution(name="polynomial")(self.theta)


class _PolynomialDistribution(stats.rv_continuous):
    def _argcheck(self, theta: Array) -> Array:
        return theta > 1

    def _pdf(self, x: Array, theta: Array) -> Array:
        return (theta - 1) / 2 * (1 + np.abs(x)) ** -theta

    def _ppf(self, u: Array, theta: Array) -> Array:
        return np.sign(u - 0.5) * np.expm1(np.log(2 * np.minimum(u, 1 - u)) / (1 - theta))


class GED(Family):
    """The generalised error density, proportional to exp(−|z|^shape).

    Parameters
    ----------
    shape : float, optional
        1 is Laplace and 2 is normal. Without it, it is estimated, between 0.2 and 20.
    """

    shape_name, start, limits = "shape", 1.3, (0.2, 20.0)

    def __init__(self, shape: float | None = None) -> None:
        super().__init__(shape)
        self.smooth = shape is not None and self.shape >= 2
        if shape is not None:
            self.width = self.shape ** (-1 / self.shape)

    def terms(self, z: Array) -> Triple:
        s = self.shape
        power = np.abs(z) ** s
        return math.log(s / 2) - math.lgamma(1 / s) - power, 1 - s * power, s * (1 - s) * power - 1

    def shape_terms(self, z: Array, log_h: Array | float, g1: Array) -> OneShapeTerms:
        s = self.shape
        digamma = special.digamma(1 / s)
        bend = -1 / s**2 - 2 * digamma / s**3 - special.zeta(2, 1 / s) / s**4
        log_size = np.log(np.maximum(np.abs(z), 1e-300))
        power = np.exp(s * log_size)
        slope = power * log_size
        second = float(len(z) * bend - slope.dot(log_size))
        return 1 / s + digamma / s**2 - slope, second, -power - s * slope

    def dlog_h(self, z: Array) -> Array:
        return -self.shape * np.sign(z) * self._power(z, self.shape - 1)

    def d2log_h(self, z: Array) -> Array:
        return -self.shape * (self.shape - 1) * self._power(z, self.shape - 2)

    @staticmethod
    def _power(z: Array, exponent: float) -> Array:
        size = np.abs(z)
        return size**exponent if exponent >= 0 else np.where(size > 0, size, np.inf) ** exponent

    @property
    def condition(self) -> str:
        return f"E|ε|^{self.shape:.3g} = 1/{self.shape:.3g}"

    @property
    def distribution(self) -> Any:
        return stats.gennorm(self.shape)
