"""A model and its data, as arrays."""

from collections.abc import Iterable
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

# The rows of a problem's space that hold ω up, and that hold an estimated shape between its limits.
OMEGA_FLOOR, SHAPE_LIMITS = 0, slice(-2, None)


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
    def least_omega(self) -> float:
        return 1e-12 * self.typical_square

    @cached_property
    def space(self) -> Space:
        space = _space(self.volatility, self.means, self.family)
        limits = space.limits.copy()
        limits[OMEGA_FLOOR] = self.least_omega
        return Space(space.normals, limits, space.free)

    @cached_property
    def zeros(self) -> Zeros:
        return Zeros(self.y)

    @property
    def shown(self) -> slice:
        """The rows that results cover. After `extend`, those of the earlier sample are not."""
        presample = self.presample
        return slice(presample.skip if presample.skips_earlier_sample else 0, None)

    @property
    def scaled_positions(self) -> list[int]:
        """Where the parameters are that depend on h's scale."""
        return (self.means + np.flatnonzero(self.volatility.scaled)).tolist()

    def any_scaled(self, positions: Iterable[int]) -> bool:
        return any(i in self.scaled_positions for i in positions)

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
    """The space with a floor of 0 for ω. Its arrays are shared, and never changed."""
    normals, limits = volatility.constraints()
    full = np.zeros((len(limits) + 2 * bool(family), means + volatility.size + bool(family)))
    full[: len(limits), means : means + volatility.size] = normals
    if family:
        full[SHAPE_LIMITS, -1] = 1.0, -1.0
        limits = np.append(limits, (family.limits[0], -family.limits[1]))
    return Space(full, limits, np.ones(full.shape[1], bool))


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
