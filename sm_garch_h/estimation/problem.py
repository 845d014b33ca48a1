"""A model and its data, as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from ..criteria.families import Family
from ..criteria.zeros import Zeros
from ..volatility.garch import Garch
from ..volatility.presample import Presample, resolve
from .space import Space

# The rows of a problem's space that hold an estimated shape between its limits.
SHAPE_LIMITS = slice(-2, None)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that defines a fit. The parameters are the mean's, θ, and any estimated shape."""

    y: Array
    #: The regressors of the mean, a row for each. The last ones are y at each of `lags`.
    design: Array
    #: The regressors of the variance, a row for each.
    x: Array
    volatility: Garch
    #: Under `choose_h` this only holds the place of an h with a fixed shape.
    h: HFunction
    #: A rule, or values that no longer follow the data.
    rule: str | float | Presample
    two_step: bool = False
    choose_h: bool = False
    lags: tuple[int, ...] = ()
    #: The values of y before the first row, as far back as the longest of `lags`.
    before: Array = field(default_factory=lambda: np.empty(0))
    #: A ceiling for the persistence, on the unit-variance scale.
    max_persistence: float | None = None

    @cached_property
    def means(self) -> int:
        return len(self.design)

    @property
    def first_ar(self) -> int:
        """Where the AR terms begin among the mean's regressors."""
        return self.means - len(self.lags)

    @cached_property
    def theta(self) -> slice:
        """Where θ is among the parameters."""
        return slice(self.means, self.means + self.volatility.size)

    @property
    def omega(self) -> int:
        """Where ω is."""
        return self.theta.start

    @property
    def shape(self) -> int:
        """Where an estimated shape is."""
        return self.theta.stop

    @cached_property
    def family(self) -> type[Family] | None:
        """The class of h, if its shape is estimated."""
        return type(self.h) if isinstance(self.h, Family) and self.h.estimates_shape else None

    @cached_property
    def size(self) -> int:
        return self.theta.stop + bool(self.family)

    @property
    def least_rows(self) -> int:
        """The fewest rows from which the parameters are estimated."""
        return max(10, 2 * self.size)

    @cached_property
    def least_squares(self) -> Array:
        return weighted_least_squares(self.y, self.design, 1.0)

    @cached_property
    def presample(self) -> Presample:
        if isinstance(self.rule, Presample):
            return self.rule
        return resolve(self.rule, self.errors(self.least_squares), self.x)

    @cached_property
    def nobs(self) -> int:
        """The number of terms of the criterion."""
        if isinstance(self.rule, Presample):
            return len(self.y) - self.rule.skip
        return len(self.y) - (self.rule == "truncated")

    @cached_property
    def typical_square(self) -> float:
        """The median of the non-zero e², roughly. Heavy tails would spoil a mean."""
        e = self.errors(self.least_squares)
        middle = _middle_square(e[:: 1 + len(e) // 256]) or _middle_square(e) or 1.0
        # An explosive series is far smaller at its start, where ω sets the scale.
        early = _middle_square(e[:16])
        return early if 0 < early < 1e-6 * middle else middle

    @property
    def least_intercept(self) -> float:
        return 1e-12 * self.typical_square

    @cached_property
    def space(self) -> Space:
        space = _space(self.volatility, self.means, self.family)
        normals, limits, floors = space.normals, space.limits.copy(), 1
        limits[0] = self.least_intercept
        if len(self.x):
            corners = _corners(np.column_stack([self.x, self.presample.x]))
            floors, normals = len(corners), np.vstack([normals[[0] * len(corners)], normals[1:]])
            normals[:floors, self.theta][:, self.volatility.delta] = corners
            limits = np.append(np.full(floors, limits[0]), limits[1:])
        return Space(normals, limits, space.free, floors)

    @cached_property
    def zeros(self) -> Zeros:
        return Zeros(self.y, self.errors(self.least_squares))

    @property
    def shown(self) -> slice:
        """The rows that results cover. After `extend`, those of the earlier sample are not."""
        presample = self.presample
        return slice(presample.skip if presample.skips_earlier_sample else 0, None)

    @property
    def scale_powers(self) -> Array:
        """The power of d² by which each parameter grows when w is multiplied by d², or NaN."""
        powers = np.zeros(self.size)
        powers[self.theta] = self.volatility.scaled
        return powers

    def errors(self, params: Array) -> Array:
        return self.y - params[: self.means].dot(self.design) if self.means else self.y

    def h_at(self, params: Array) -> HFunction:
        return self.family(float(params[self.shape])) if self.family else self.h

    def rows(self, start: int, stop: int) -> "Problem":
        """The same model on some of the rows."""
        design, x = (np.ascontiguousarray(a[:, start:stop]) for a in (self.design, self.x))
        before = self.before
        if self.lags:
            before = np.concatenate([before, self.y[:start]])[-len(before) :]
        return replace(self, y=self.y[start:stop], design=design, x=x, before=before)

    def with_h(self, h: HFunction) -> "Problem":
        return replace(self, h=h, choose_h=False)

    def at_mean(self, params: Array) -> "Problem":
        """The problem without a mean that is left when the mean's coefficients are given."""
        return replace(
            self, y=self.errors(params), design=self.design[:0], rule=self.presample, lags=()
        )


@lru_cache(maxsize=64)
def _space(volatility: Garch, means: int, family: type[Family] | None) -> Space:
    """The space whose first row is ω ≥ 0. Its arrays are shared, and never changed."""
    normals, limits = volatility.constraints()
    normals, limits = np.vstack([np.eye(1, volatility.size), normals]), np.append(0.0, limits)
    full = np.zeros((len(limits) + 2 * bool(family), means + volatility.size + bool(family)))
    full[: len(limits), means : means + volatility.size] = normals
    if family:
        full[SHAPE_LIMITS, -1] = 1.0, -1.0
        limits = np.append(limits, (family.limits[0], -family.limits[1]))
    return Space(full, limits, np.ones(full.shape[1], bool))


def _corners(x: Array) -> Array:
    """Values of the variance regressors, a row each, among which ω + δ'x is least for any δ."""
    return np.array([[x.min()], [x.max()]]) if len(x) == 1 else np.unique(x.T, axis=0)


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
