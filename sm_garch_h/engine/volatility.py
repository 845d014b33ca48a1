"""A model with its orders, as the rest of the package sees it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from .autodiff.expression import Value
from .autodiff.recording import inequalities_of
from .pilots import Pilots
from .system import Equations, System

MAX_ORDER = 50
#: p, o and q.
Orders = tuple[int, int, int]
#: The upper bounds of Σβ. The second is for an estimate whose intercept may be negative, as in a
#: log model. There the presample alone could make the criterion rise all the way to Σβ = 1.
MAX_BETA, MAX_LOG_BETA = 1 - 1e-8, 1 - 1e-4
#: A usual GARCH(1,1), with a variance of 1.
_USUAL = Pilots(np.array([0.07]), np.array([0.08]), np.array([0.85]), 0, np.array([-1.0, 1.0]), 1.0)


class Model(ABC):
    """What may be given as ``vol=``, before its orders are known."""

    #: Whether the news has a pole at e = 0. In the news, an error or a return of exactly 0 then
    #: counts as a tenth of the median size of the errors. The criterion sees the true error.
    has_pole = False
    #: Why a test of its persistence means nothing, if that is so.
    persistence_caveat = ""
    #: The name and the two bounds of each parameter along which the criterion can rise for ever.
    #: They hold for estimates under innovations of about unit size, and are converted to h's scale.
    limits: tuple[tuple[str, float, float], ...] = ()

    @property
    def name(self) -> str:
        """What reports call this model."""
        return type(self).__name__

    @property
    def has_measure(self) -> bool:
        """Whether it takes a measure of each row's variance."""
        return False

    def usual_o(self, p: int) -> int:
        """The number of leverage lags, if none is given."""
        return 0

    @abstractmethod
    def effective_orders(self, p: int, o: int, q: int) -> Orders:
        """These orders, without the lags that would have no effect."""

    @abstractmethod
    def with_orders(self, orders: Orders, regressors: int) -> "Volatility":
        """The model with these orders. Call `binding.bind` instead, which checks and caches it."""

    def arguments(self) -> dict[str, Any]:
        """The keywords that make this model again."""
        return {}

    def __repr__(self) -> str:
        return self.name


class Volatility(Equations):
    """A model with its orders: its equations, names, limits, start values and change of scale.

    θ holds the parameters that are named in `first`, the regressors' coefficients, and `last`.
    """

    #: The search drops a start that is below the best one by more than this many of its margins.
    start_margins = 1
    #: Where the power is, if it is estimated.
    power_at: int | None = None
    #: The model's own equality constraints. Each is a function of θ and the innovations z, on h's
    #: scale, with values of about unit size. An estimate sets its mean over z to 0.
    conditions: tuple[Callable[[Array, Array], Array], ...] = ()
    #: A constraint on the weights that is not linear, as a function of θ that may not be negative.
    curved_limit: Callable[[Array], float] | None = None
    #: Whether w is GARCH's sum over past e² and w, for which there is a tuned filter.
    is_garch = False

    def __init__(
        self, model: Any, orders: Orders, regressors: int, first: list[str], last: list[str]
    ) -> None:
        self.model, (self.p, self.o, self.q), self.regressors = model, orders, regressors
        self.has_pole, self._first, self._last = model.has_pole, first, last
        self.exog = slice(len(first), len(first) + regressors)
        self.size = self.exog.stop + len(last)

    @property
    @abstractmethod
    def label(self) -> str:
        """What reports call it."""

    def names(self, regressors: list[str]) -> list[str]:
        """The names of θ."""
        return [*self._first, *(f"var.{name}" for name in regressors), *self._last]

    @abstractmethod
    def space(self, theta: Any) -> list[Value]:
        """The limits of θ as linear inequalities, apart from the intercept being positive."""

    @abstractmethod
    def rescaled(self, theta: Array, factor: float) -> Array:
        """The parameters that multiply w by `factor`."""

    @abstractmethod
    def starts(self, pilots: Pilots) -> Array:
        """Values of θ on h's scale, with about the memory and the level of each pilot.

        The axes are the pilot, the kind of start and θ; if the pilot does not matter, the first may
        have one entry. The search ranks them. So that the fit of −y mirrors that of y, each kind
        needs its mirror image among the others.
        """

    @np.errstate(all="ignore")
    def example(self) -> Array:
        """A θ at which to try out a user's model. It is the first start for a usual pilot."""
        return self.starts(_USUAL)[0, 0]

    @cached_property
    def system(self) -> System:
        return System(self, self.is_log)

    @cached_property
    def is_log(self) -> bool:
        return self.power_at is None and self.power(np.zeros(self.size)) == 0

    def intercept(self, theta: Array, x: Array) -> Array:
        """ω + δ'x for each column of x."""
        return theta[0] + theta[self.exog] @ x

    def least_intercept(self, typical: float) -> float | None:
        """The lower bound of the mean of ω + δ'x, given a typical e². A log model has none."""
        if self.is_log:
            return None
        if self.power_at:  # The units of ω change with the power, so this suits any up to 4.
            return (1e-12 * min(typical, 1.0)) ** 2
        return (1e-12 * typical) ** (self.power(np.zeros(self.size)) / 2)

    def least_w(self, lowest: float, fitted: Array) -> float:
        """The least w on new rows and in paths with this lowest intercept, given the sample's w.

        A negative intercept can take away more than the past has added, after a calmer stretch than
        the sample had. w then stays at half of the least that it was there.
        """
        return 0.0 if self.is_log or lowest >= 0 else 0.5 * float(fitted.min())

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """C and b of the `space`, as Cθ ≥ b."""
        return inequalities_of(self.space, self.size)

    def search_limits(self, widths: tuple[float, ...]) -> tuple[Array, Array]:
        """C and b of the limits for an estimate, where innovations may have any of these sizes."""
        rows, bounds = [], {name: pair for name, *pair in self.model.limits}
        for at, name in enumerate(self.names([""] * self.regressors) if widths else ()):
            limits = bounds.get(name.partition("[")[0], ())
            for sign, limit in zip((1, -1), limits, strict=False):
                least = (sign * limit * np.power(widths, -2 * self.scale_powers[at])).min()
                if math.isfinite(least):
                    rows.append([*sign * np.eye(self.size)[at], least])
        table = np.reshape(rows, (-1, self.size + 1))
        return table[:, :-1], table[:, -1]

    @cached_property
    def scale_powers(self) -> Array:
        """The power of `factor` by which each parameter grows in `rescaled`, or else NaN."""
        found = []
        for theta in np.random.default_rng(0).uniform(0.2, 0.7, (2, self.size)) / self.system.depth:
            with np.errstate(invalid="ignore"):
                found.append(np.log2(self.rescaled(theta, 2.0) / theta).round(9))
        return np.where(found[0] == found[1], found[0], np.nan)

    def nests(self, other: "Volatility") -> bool:
        """Whether the other is the same model, with no more lags of any kind."""
        is_same = type(self.model) is type(other.model) and vars(self.model) == vars(other.model)
        return is_same and self.p >= other.p and self.o >= other.o and self.q >= other.q

    def embed(self, smaller: "Volatility", theta: Array) -> Array:
        """The parameters of a model that this one nests, with zeros for the other lags."""
        regressors = list(map(str, range(self.regressors)))
        values = dict(zip(smaller.names(regressors), theta, strict=True))
        return np.array([values.get(name, 0.0) for name in self.names(regressors)])

    def unidentified(self, theta: Array) -> slice:
        """The parameters that are known to have no effect at θ."""
        return slice(0)

    def without_memory(self, theta: Array) -> Array:
        """The same variance, with the `unidentified` parameters at 0."""
        return theta

    def root_gap(self, theta: Array) -> float:
        """How far its lag polynomials are from sharing a root, where it has such polynomials."""
        return math.inf
