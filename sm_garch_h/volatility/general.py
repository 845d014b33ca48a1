"""Any volatility model with its orders, as the rest of the package sees it."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..autodiff.expression import Expression, Graph, Op, Value
from ..dynamics.dynamics import Dynamics
from ..dynamics.innovations import Innovations
from ..filtering.filter import Filter, Series
from ..filtering.presample import Presample, median_size
from ..filtering.states import StateFilter
from ..hfunctions.base import HFunction
from ..models.feedback import Feedback
from ..models.orders import Orders
from .translation import translated_starts

MAX_BETA, _MAX_LOG_BETA = 1 - 1e-8, 1 - 1e-4


class Volatility(Orders):
    """It runs on the general engine. `catalog.bind` makes one."""

    #: Functions of θ and the innovations z, on h's scale, whose mean over z an estimate sets to 0.
    #: Each gives values of about unit size, and takes away one parameter.
    ties: tuple[Callable[[Array, Array], Array], ...] = ()

    @property
    def label(self) -> str:
        usual = self.p * ("gamma" in self.model.parameters)
        return f"{self.model.name}({self.p},{self.q})" + f", o={self.o}" * (self.o != usual)

    @property
    def is_smooth(self) -> bool:
        """Whether the criterion is known to have no kink in the errors."""
        return False

    def prepared(self, presample: Presample, e: Array, feedback: Feedback) -> Presample:
        """The presample with what the recursion needs of the least-squares residuals e."""
        presample = presample._replace(typical=median_size(e) ** 2)
        if presample.square is None and feedback.size:  # These errors need a presample themselves.
            return presample._replace(square=float(e @ e) / len(e), errors=e)
        return presample

    def filter(
        self, presample: Presample, series: Series, feedback: Feedback, damped: bool
    ) -> Filter:
        return StateFilter(self.system, presample, series, feedback, damped)

    def dynamics(self, theta: Array, innovations: Innovations) -> Dynamics:
        return Dynamics(self, theta, innovations)

    def starts(
        self,
        e: Array,
        x: Array,
        h: HFunction,
        presample: Presample,
        typical: float,
        found: list[Array],
    ) -> Iterable[Array]:
        """Start values. `found` gains each maximum, so that later ones can depend on it."""
        return translated_starts(self, e, h, presample, typical)

    def vanishing_starts(self, h: HFunction) -> list[Array]:
        """Starts at which w dies away in each run of zeros. The scan can miss that maximum."""
        return []

    def constant_starts(self, theta: Array, w: float) -> list[Array]:
        """Starts with a constant w, for when an outlier breaks the filter at every other."""
        if not self.is_log:
            return []
        constant = np.zeros(self.size)
        constant[0], constant[self.shared] = math.log(w), theta[self.shared]
        return [constant]

    @cached_property
    def can_target_variance(self) -> bool:
        """Whether the long-run variance is linear in ω, as it is in GARCH."""
        rng = np.random.default_rng(0)
        theta = rng.uniform(0.2, 0.4, self.size) / self.depth
        with np.errstate(all="ignore"):
            innovations = Innovations(rng.normal(size=8), np.ones(8))
            return self.dynamics(theta, innovations).is_linear_in_variance

    def least_intercept(self, typical: float) -> float | None:
        """The floor of ω + δ'x, given a typical e². A log model has none."""
        if self.is_log:
            return None
        if self.power_at:  # The units of ω change with the power, so the floor suits any up to 4.
            return (1e-12 * min(typical, 1.0)) ** 2
        return (1e-12 * typical) ** (self.power(np.zeros(self.size)) / 2)

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """C and b of the parameter space Cθ ≥ b, apart from the intercept being positive."""
        graph = Graph()
        theta, positive = graph.variables(self.size), []
        for lag in range(max(self.p, self.o)):
            params = self.at_lag(theta, lag)
            for name, part in (("alpha", self.alpha), ("gamma", self.gamma)):
                if self.model.cumulative and name in params:
                    params[name] = sum(theta[part][: lag + 1])
            positive += [_margin(one) for one in self.model.space(**params)]
        positive += theta[self.beta] + [MAX_BETA - sum(theta[self.beta])]
        rows = []
        for margin in (margin for margin in positive if isinstance(margin, Expression)):
            slopes = [graph.derivative(margin, one) for one in theta]
            if any(isinstance(slope, Expression) for slope in slopes):
                raise TypeError("space may hold only linear inequalities")
            rows.append((*slopes, 0.0 - _at_origin(margin)))
        # Limits on one parameter come first, since meeting them can disturb the others.
        unique = np.array(sorted(dict.fromkeys(rows), key=lambda row: np.count_nonzero(row[:-1])))
        unique = unique.reshape(-1, self.size + 1)
        return unique[:, :-1], unique[:, -1]

    def search_limits(self, widths: tuple[float, ...]) -> tuple[Array, Array]:
        """C and b of the limits for an estimate, where innovations may have any of these sizes."""
        rows = {}
        for lag in range(max(self.p, self.o) if widths else 0):
            for name, at in self.positions(lag).items():
                for sign, limit in zip((1, -1), self.model.limits.get(name, ()), strict=False):
                    least = min(
                        sign * limit * width ** (-2 * self.scale_powers[at]) for width in widths
                    )
                    if math.isfinite(least):
                        rows[at, sign] = np.append(sign * np.eye(self.size)[at], least)
        if self.is_log and self.q:  # Nearer to 1, the presample alone can draw β on for ever.
            rows[self.beta.start, 0] = np.append(np.zeros(self.size), -_MAX_LOG_BETA)
            rows[self.beta.start, 0][self.beta] = -1.0
        table = np.reshape(list(rows.values()), (-1, self.size + 1))
        return table[:, :-1], table[:, -1]

    def rescaled(self, theta: Array, factor: float) -> Array:
        """The parameters that multiply w by `factor`."""
        new, d = theta.copy(), math.sqrt(factor)
        for lag in range(max(self.p, self.o)):
            changed = self.model.rescale(d, **self.at_lag(theta, lag))
            for name, at in self.positions(lag).items():
                new[at] = changed.get(name, theta[at])
        if self.is_log:
            new[0] += (
                math.log(factor) + self.pushed(theta, 1.0, 1.0) - self.pushed(new, 1.0, factor)
            )
        else:
            stretch = d ** self.power(theta)
            new[0], new[self.exog] = theta[0] * stretch, theta[self.exog] * stretch
        return new

    def pushed(self, theta: Array, e: float, w: float) -> float:
        """All that a row with this error and w adds to later x."""
        z, lags = e / math.sqrt(w), range(max(self.p, self.o))
        news = sum(self.model.news(e, z, w, **self.at_lag(theta, lag)) for lag in lags)
        return float(news + theta[self.beta].sum() * self.x_of(theta, w))

    @cached_property
    def scale_powers(self) -> Array:
        """The power of `factor` by which each parameter grows in `rescaled`, or else NaN."""
        found = []
        for theta in np.random.default_rng(0).uniform(0.2, 0.7, (2, self.size)) / self.depth:
            with np.errstate(invalid="ignore"):
                found.append(np.log2(self.rescaled(theta, 2.0) / theta).round(9))
        return np.where(found[0] == found[1], found[0], np.nan)

    def at_level(self, theta: Array, innovations: Innovations, x: Array) -> Array:
        """θ with the ω that keeps w at the level at which the residuals were seen."""
        dynamics, level = self.dynamics(theta, innovations), self.x_of(theta, innovations.w)
        pushed = (
            dynamics.process.updates(level[None], dynamics.driving(innovations.sample))
            .sum(axis=0)
            .mean()
        )
        intercept, new = level.mean() - pushed, theta.copy()
        if not self.is_log:
            intercept = max(intercept, 0.002 * level.mean())
        new[0] = intercept - theta[self.exog].dot(x.mean(axis=1))
        return new

    def unidentified(self, theta: Array) -> slice:
        """The parameters that have no effect at θ. If nothing moves w, they are the β's."""
        if any(theta[self.alpha].tolist()) or any(theta[self.exog].tolist()):
            return slice(0)
        moves = any(theta[self.gamma].tolist()) and np.ptp(
            [self.pushed(theta, e, 1.0) for e in (-1, 0.5, 2)]
        )
        return slice(0) if moves else self.beta

    def without_memory(self, theta: Array) -> Array:
        """The same constant variance, written with β = 0."""
        new = theta.copy()
        new[0], new[self.beta] = theta[0] / (1 - theta[self.beta].sum()), 0.0
        return new

    def memory_gap(self, one: Array, other: Array) -> float:
        """How far apart two θ are in the direction in which local maxima differ: log(1 − β)."""
        pairs = zip(one[self.beta].tolist(), other[self.beta].tolist(), strict=True)
        return sum(abs(math.log((1 - a) / (1 - b))) for a, b in pairs)

    def arch_weights(self, theta: Array, n: int, negative: bool) -> Array:
        """The c_0 … c_n of w_k = c_0 + Σ c_i e²_{k-i}, for positive or for negative errors."""
        raise ValueError(
            f"In {self.model.name}, w is not a weighted sum of past squared errors, so it has no "
            "ARCH weights. See plot_news_impact() for the effect of an error, and half_life for "
            "its decay."
        )

    def root_gap(self, theta: Array) -> float:
        """The least distance between the inverse roots of the α and the β polynomial.

        It is 0 when they share a root, or when both have a last coefficient of 0.
        """
        shocks = np.trim_zeros(self._shock_weights(theta), "f")
        gaps = np.subtract.outer(np.roots(shocks), np.roots(np.r_[1.0, -theta[self.beta]]))
        return float(np.abs(gaps).min(initial=np.inf))

    def _shock_weights(self, theta: Array) -> Array:
        return theta[self.alpha]


def _margin(inequality: Value) -> Value:
    """What an inequality says is not negative."""
    if isinstance(inequality, bool | np.bool_):  # It is about a parameter that is left out.
        return 0.0
    if getattr(inequality, "op", None) == Op.LESS:
        return inequality.b - inequality.a
    if (
        getattr(inequality, "op", None) == Op.SUBTRACT
        and getattr(inequality.b, "op", None) == Op.LESS
    ):
        return inequality.b.a - inequality.b.b
    raise TypeError("space must return a list of inequalities, such as [alpha >= 0]")


def _at_origin(linear: Any) -> float:
    if not isinstance(linear, Expression):
        return float(linear)
    if linear.op is None:
        return 0.0
    a, b = _at_origin(linear.a), _at_origin(linear.b)
    return {Op.ADD: a + b, Op.SUBTRACT: a - b, Op.MULTIPLY: a * b}[linear.op]
