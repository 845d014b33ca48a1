"""A model and its data, as arrays."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.signal import lfilter
from statsmodels.tools.numdiff import approx_fprime

from .._typing import Array
from ..engine.feedback import IN_MEAN, NO_FEEDBACK, Feedback, lag_polynomial
from ..engine.filter.presample import NO_REGRESSORS, Presample, resolve
from ..engine.filter.selection import prepared
from ..engine.volatility import Volatility
from ..hfunctions.base import HFunction, Shape
from ..hfunctions.zeros import Zeros
from .added import Added
from .multiplier import first_delta
from .optimize.space import Space

#: Nearer to 1, a targeted variance would be the ratio of two rounding errors.
MAX_TARGETED_PERSISTENCE = 0.99999
#: More variance regressors than this empty one row after another, and finding those rows would take
#: minutes. So every row's intercept has a lower bound from the start.
_MANY_REGRESSORS = 100
_FREE_OF_H = ("least_squares", "errors", "presample", "first_delta", "typical_square", "zeros")


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a fit.

    The parameters are the mean's, θ, the multiplier's δ, and any estimated shapes. The mean's are
    the coefficients of `design`, and then those of `feedback`.
    """

    y: Array
    #: The regressors of the mean, a row for each. The last ones are y at each of `lags`.
    design: Array
    #: The regressors of the variance, a row for each.
    x: Array
    volatility: Volatility
    #: Under `choose_h` this only holds the place of an h with a fixed shape.
    h: HFunction
    #: A rule, or values that no longer follow the data.
    rule: str | float | Presample
    two_step: bool = False
    #: "auto" or "adaptive", if h is to come from the data.
    choose_h: str | None = None
    lags: tuple[int, ...] = ()
    #: The values of y before the first row, as far back as the longest of `lags`.
    before: Array = field(default_factory=lambda: np.empty(0))
    #: A ceiling for the persistence, on the unit-variance scale.
    max_persistence: float | None = None
    feedback: Feedback = NO_FEEDBACK
    #: Where the series was exactly 0, if y is only what `at_errors` left of it.
    stale: Array | None = None
    #: Whether the long-run variance is held at the mean of e².
    variance_targeting: bool = False
    #: The log of a measure of each row's variance, or NaN where that is missing.
    log_measure: Array | None = None
    #: What a subclass's own criterion adds to h's. It holds for these rows only.
    added: Added | None = None
    #: The limits that a search has run into: the rows whose own intercept must be positive, and
    #: whether the model's nonlinear limit is active.
    bounded_rows: tuple[int, ...] = ()
    on_curved_limit: bool = False
    #: The regressors of the multiplier, a row for each.
    multiplier: Array = field(default_factory=lambda: NO_REGRESSORS)

    #: The numbers of the mean's parameters, and of all.
    means: int = field(init=False)
    size: int = field(init=False)
    #: Where θ, δ, both of those, and the estimated shapes are among the parameters.
    theta: slice = field(init=False)
    delta: slice = field(init=False)
    variance: slice = field(init=False)
    shape: slice = field(init=False)

    def __post_init__(self) -> None:
        means = len(self.design) + self.feedback.size
        theta = slice(means, means + self.volatility.size)
        k = theta.stop + len(self.multiplier)
        size = k + len(self.h.shapes)
        vars(self).update(means=means, size=size, theta=theta, shape=slice(k, size))
        vars(self).update(delta=slice(theta.stop, k), variance=slice(means, k))

    @property
    def ar(self) -> slice:
        """Where the coefficients of the AR terms are, after those of the other regressors."""
        return slice(len(self.design) - len(self.lags), len(self.design))

    @property
    def ma(self) -> slice:
        return slice(len(self.design), len(self.design) + len(self.feedback.ma))

    @property
    def omega(self) -> int:
        """Where ω is."""
        return self.means

    @property
    def in_intercept(self) -> Array:
        """Which parameters are ω or the coefficient of a variance regressor."""
        found = np.zeros(self.size, bool)
        found[self.omega] = found[self.theta][self.volatility.exog] = True
        return found

    @property
    def has_equalities(self) -> bool:
        """Whether every estimate has to meet a nonlinear equality constraint."""
        return self.variance_targeting or self.on_curved_limit or bool(self.volatility.conditions)

    @property
    def ceiling(self) -> float | None:
        """The highest persistence that an estimate may have."""
        if self.variance_targeting:
            return min(self.max_persistence or 1.0, MAX_TARGETED_PERSISTENCE)
        return self.max_persistence

    @property
    def least_rows(self) -> int:
        """The fewest rows from which the parameters are estimated."""
        return max(10, 2 * self.size)

    @cached_property
    def least_squares(self) -> Array:
        return weighted_least_squares(self.y, self.design, 1.0)

    @cached_property
    def errors(self) -> Array:
        """The residuals of `least_squares`."""
        if not len(self.design):
            return self.y
        # A price that ends where it began has a mean return of 0, up to rounding. Taken off, that
        # would turn every zero into a tiny error, and those could pass for the typical one.
        fitted = self.least_squares.dot(self.design)
        return self.y if fitted.dot(fitted) < 1e-12 * self.y.dot(self.y) else self.y - fitted

    @cached_property
    def first_delta(self) -> Array:
        return first_delta(self.errors, self.multiplier) if len(self.multiplier) else np.empty(0)

    def deflated(self, values: Array, delta: Array, power: float = 0.5) -> Array:
        """The values of each row, over this power of its multiplier."""
        return values * np.exp(-power * delta @ self.multiplier) if len(delta) else values

    @cached_property
    def presample(self) -> Presample:
        if isinstance(self.rule, Presample):
            return self.rule
        presample = resolve(self.rule, self.errors, self.x, self.log_measure, self.multiplier)
        return prepared(self.volatility, presample, self.errors, self.feedback)

    @property
    def nobs(self) -> int:
        """The number of terms of the criterion."""
        if isinstance(self.rule, Presample):
            return len(self.y) - self.rule.skip
        return len(self.y) - (self.rule == "truncated")

    @cached_property
    def typical_square(self) -> float:
        """The median of the non-zero e²/m, roughly. Heavy tails would spoil a mean."""
        e = self.deflated(self.errors, self.first_delta)
        middle = _middle_square(e[:: 1 + len(e) // 256]) or _middle_square(e) or 1.0
        # An explosive series is far smaller at its start, where ω sets the scale.
        early = _middle_square(e[:16])
        return early if 0 < early < 1e-6 * middle else middle

    @cached_property
    def space(self) -> Space:
        """Its rows are the intercept's lower bounds, the other limits, and two for each shape."""
        sizes = len(self.design), len(self.multiplier)
        others = _space(self.volatility, self.feedback, self.h.shapes, self._widths, *sizes)
        if (bound := self.volatility.least_intercept(self.typical_square)) is None:
            return others
        x = self._bounded_regressors() if len(self.x) else np.empty((1, 0))
        normals = np.concatenate([np.zeros((len(x), self.size)), others.normals])
        normals[: len(x), self.omega] = 1.0
        normals[: len(x), self.theta][:, self.volatility.exog] = x
        return Space(
            normals, np.array([bound] * len(x) + others.limits.tolist()), others.free, len(x)
        )

    def _bounded_regressors(self) -> Array:
        """The values of the variance regressors at which the intercept must be positive.

        The long run and the presample need that. A row of the sample needs only a positive
        variance, and the criterion sees to that on the rows that it sums.
        """
        rows = [*self.bounded_rows, *range(self.rule == "truncated")]
        x = self.x if len(self.x) > _MANY_REGRESSORS else self.x[:, rows]
        return np.unique(np.vstack([self.x.mean(axis=1), self.presample.x, x.T]), axis=0)

    @property
    def _widths(self) -> tuple[float, ...]:
        """The sizes that h may give the innovations, where the model's limits need them."""
        h = self.h
        if not self.volatility.model.limits or any(shape.scale_power for shape in h.shapes):
            return ()
        heavy = [max(s.start / 3, s.limits[0]) if s.inverse else s.start for s in h.shapes]
        return h.with_shapes([s.start for s in h.shapes]).width, h.with_shapes(heavy).width

    @property
    def domain(self) -> Space:
        """The limits that any parameters must meet, apart from the intercept's and the shapes'."""
        return _space(self.volatility, self.feedback, (), None, len(self.design), 0)

    @cached_property
    def zeros(self) -> Zeros:
        return Zeros(self.y, self.errors)

    @property
    def shown(self) -> slice:
        """The rows that results cover. After `extend`, those of the earlier sample are not."""
        presample = self.presample
        return slice(presample.skip if presample.skips_earlier_sample else 0, None)

    @cached_property
    def constant(self) -> Array | None:
        """The coefficients of `design` that add 1 to every row, if there are any."""
        coef = weighted_least_squares(np.ones(len(self.y)), self.design, 1.0).round(10)
        return coef if len(coef) and np.allclose(coef @ self.design, 1.0, 1e-8) else None

    @property
    def follows_scale(self) -> bool:
        """Whether every multiple of w is again a member of the model."""
        return self.feedback.in_mean != "log" or self.constant is not None

    @property
    def scale_powers(self) -> Array:
        """The power of `factor` by which each parameter grows in `rescaled`, or else NaN."""
        powers = np.zeros(self.size)
        powers[self.theta] = self.volatility.scale_powers
        if kind := self.feedback.in_mean:
            powers[self.ma.stop] = -IN_MEAN[kind]
            if kind == "log" and self.constant is not None:
                powers[np.flatnonzero(self.constant)] = np.nan
        return powers

    def rescaled(self, params: Array, factor: float) -> Array:
        """The parameters that multiply w by `factor`, and leave the mean as it is."""
        new = params.copy()
        new[self.theta] = self.volatility.rescaled(params[self.theta], factor)
        if kind := self.feedback.in_mean:
            new[self.ma.stop] /= factor ** IN_MEAN[kind]
            if kind == "log" and self.constant is not None:
                new[: self.ma.start] -= params[self.ma.stop] * math.log(factor) * self.constant
        return new

    def rescaling_slopes(self, params: Array, factor: float) -> Array:
        """The derivatives of `rescaled` by the parameters, and then by log `factor`."""
        powers, rescaled = self.scale_powers, self.rescaled(params, factor)
        slopes = np.column_stack([np.diag(factor**powers), powers * rescaled])
        if (other := np.isnan(powers)).any():
            # Where no power describes it, the change is still linear in all but a few parameters.
            def at(x: Array) -> Array:
                return self.rescaled(x[:-1], factor * np.exp(x[-1]))

            point = np.append(params, 0.0)
            steps = 2e-5 * np.where(point, np.abs(point), 1.0)
            slopes[other] = approx_fprime(point, at, steps, centered=True)[other]
        return slopes

    def polynomials(self, params: Array) -> tuple[Array, Array]:
        """The AR and the MA polynomial of the mean, in rising powers of the lag."""
        ar = lag_polynomial(self.lags, -params[self.ar])
        return ar, self.feedback.polynomial(params[self.ma])

    def premium(self, params: Array, w: Any) -> Any:
        """The in-mean term at these values of w, or 0 if there is none."""
        return params[self.ma.stop] * self.feedback.premium(w) if self.feedback.in_mean else 0.0

    def errors_given(self, params: Array, w: Array | float) -> Array:
        """The errors of the mean, if its in-mean term is taken at this w."""
        rest = self.y - params[: self.ma.start] @ self.design - self.premium(params, w)
        return lfilter([1.0], self.feedback.polynomial(params[self.ma]), rest)

    def h_at(self, params: Array) -> HFunction:
        return self.h.with_shapes(params[self.shape].tolist()) if self.h.shapes else self.h

    def rows(self, start: int, stop: int) -> "Problem":
        """The same model on some of the rows."""
        rows, before = {}, self.before
        for name in ("y", "design", "x", "multiplier", "log_measure"):
            if (values := getattr(self, name)) is not None:
                rows[name] = np.ascontiguousarray(values[..., start:stop])
        if self.lags:
            before = np.concatenate([before, self.y[:start]])[-len(before) :]
        return replace(self, before=before, **rows)  # type: ignore[arg-type]

    def with_h(self, h: HFunction) -> "Problem":
        other, known = replace(self, h=h, choose_h=None), vars(self)
        vars(other).update({name: known[name] for name in _FREE_OF_H if name in known})
        return other

    def with_added(self, added: Added | None) -> "Problem":
        return self if added is None else replace(self, added=added)

    def at_errors(self, e: Array) -> "Problem":
        """The problem without a mean that is left when the errors are given."""
        stale = self.y == 0 if self.volatility.model.has_pole else None
        no_mean = replace(self, design=self.design[:0], lags=(), feedback=NO_FEEDBACK, added=None)
        return replace(no_mean, y=e, rule=self.presample, stale=stale)


@lru_cache(maxsize=64)
def _space(
    volatility: Volatility,
    feedback: Feedback,
    shapes: tuple[Shape, ...],
    widths: tuple[float, ...] | None,
    linear: int,
    deltas: int,
) -> Space:
    """The space without the intercept's bounds. Its arrays are shared, and never changed."""
    means = linear + feedback.size
    blocks = [(means, *volatility.constraints), (linear, *feedback.constraints())]
    if widths is not None:
        blocks.append((means, *volatility.search_limits(widths)))
    for at, shape in enumerate(shapes, means + volatility.size + deltas):
        blocks.append((at, np.array([[1.0], [-1.0]]), np.array([1.0, -1.0]) * shape.limits))
    size = means + volatility.size + deltas + len(shapes)
    normals = [np.pad(block, ((0, 0), (at, size - at - block.shape[1]))) for at, block, _ in blocks]
    limits = np.concatenate([limits for *_, limits in blocks])
    return Space(np.vstack(normals), limits, np.ones(size, bool))


def weighted_least_squares(y: Array, design: Array, weights: Array | float) -> Array:
    if not len(design):
        return np.empty(0)
    weighted = design * weights
    gram = weighted @ design.T
    scale = 1 / np.sqrt(gram.diagonal())
    if len(design) == 1:
        return weighted @ y * scale**2
    return scale * np.linalg.solve(gram * scale * scale[:, None], scale * (weighted @ y))


def _middle_square(e: Array) -> float:
    squares = e * e
    squares.sort()
    return float(squares[(len(e) + squares.searchsorted(0.0, "right") - 1) // 2])
