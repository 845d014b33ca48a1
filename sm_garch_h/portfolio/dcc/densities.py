"""The Gaussian and the t density of residuals at given correlations, and their derivatives.

Both depend on the correlation matrix R only through log det R and the distance z'R⁻¹z. Correlations
come as a row for each pair of series, and a column for each date.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from ..._typing import Array


class Pairs:
    """Each pair as a distribution of its own. `log_det` and `distance` have a row for each."""

    def __init__(self, z: Array, i: Array, j: Array, rho: Array) -> None:
        self._x, self._y, self._rho = x, y, rho = z[i], z[j], rho
        self._det = 1 - rho * rho
        self.log_det, self.distance = np.log(self._det), x * x + (y - rho * x) ** 2 / self._det

    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of `log_det` and of `distance` by each correlation."""
        factor = 2 / self._det
        return -factor * self._rho, factor * (self._rho * self.distance - self._x * self._y)

    def total(self, values: Array) -> Array:
        """Values for each pair, added up within each distribution."""
        return values

    def curvature(self, weight: Array, by_distance: Array, moves: Array) -> Array:
        """The second derivatives of Σ weight · distance − ½ log_det, along each two `moves`."""
        rho, det = self._rho, self._det
        second = (
            (1 + rho * rho) / det + weight * (2 * self.distance + 4 * rho * by_distance)
        ) / det
        return inner(second * moves, moves)

    def by_residuals(self, weight: Array, first: Array, second: Array) -> Array:
        """The derivatives of Σ weight · distance by z.

        `first` and `second` mark the two series of each pair, with a row for each series.
        """
        factor, x, y = 2 * weight / self._det, self._x, self._y
        return first @ (factor * (x - self._rho * y)) + second @ (factor * (y - self._rho * x))


class Whole:
    """All series as one distribution, with the methods of `Pairs`."""

    def __init__(self, z: Array, i: Array, j: Array, rho: Array) -> None:
        self.size, self._i, self._j = len(z), i, j
        self._inverse, log_det = _inverted(self._matrices(rho, 1.0))
        self._solved = np.einsum("ijt,jt->it", self._inverse, z)
        self.log_det, self.distance = log_det[None], np.einsum("it,it->t", z, self._solved)[None]

    def _matrices(self, values: Array, diagonal: float) -> Array:
        matrices = np.full((self.size, self.size, values.shape[1]), diagonal)
        matrices[self._i, self._j] = matrices[self._j, self._i] = values
        return matrices

    def slopes(self) -> tuple[Array, Array]:
        i, j = self._i, self._j
        return 2 * self._inverse[i, j], -2 * self._solved[i] * self._solved[j]

    def total(self, values: Array) -> Array:
        return values.sum(axis=-2, keepdims=True)

    def curvature(self, weight: Array, by_distance: Array, moves: Array) -> Array:
        changes = [self._matrices(move, 0.0) for move in moves]
        products = np.array([np.einsum("ijt,jkt->ikt", self._inverse, d) for d in changes])
        left = np.array([np.einsum("ijt,jt->it", d, self._solved) for d in changes])
        right = np.einsum("pijt,jt->pit", products, self._solved)
        return inner(products, products.swapaxes(1, 2)) / 2 + inner(2 * weight * left, right)

    def by_residuals(self, weight: Array, first: Array, second: Array) -> Array:
        return 2 * weight * self._solved


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of matrices along the last axis, which are overwritten.

    For small matrices, eliminating on all dates at once is several times faster than LAPACK.
    """
    log_det = np.zeros(matrices.shape[2])
    for k, row in enumerate(matrices):
        pivot = row[k].copy()
        log_det += np.log(pivot)
        row[k] = 1.0
        row /= pivot
        for other in (*matrices[:k], *matrices[k + 1 :]):
            factor = other[k].copy()
            other[k] = 0.0
            other -= factor * row
    return matrices, log_det


def inner(left: Array, right: Array) -> Array:
    """The sum of the products of each array in `left` with each in `right`."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


class Radial(NamedTuple):
    """The log density without its −½ log det R, as a function of the distance.

    `tail` is 1/df, in which the likelihood is far nearer to a parabola than in df. At 0 the
    density is Gaussian. The variances are 1.
    """

    #: The number of series, which may differ from date to date.
    size: Any
    tail: float

    def value(self, distance: Array) -> Array:
        if not self.tail:
            return -(self.size * np.log(2 * np.pi) + distance) / 2
        df, half = 1 / self.tail, (1 / self.tail + self.size) / 2
        constant = gammaln(half) - gammaln(df / 2) - self.size / 2 * np.log(np.pi * (df - 2))
        return constant - half * np.log1p(distance / (df - 2))

    def slope(self, distance: Array) -> Array:
        if not self.tail:
            return np.array(-0.5)
        return -(1 / self.tail + self.size) / 2 / (1 / self.tail - 2 + distance)

    def t_derivatives(self, distance: Array) -> tuple[Array, Array, Array, Array]:
        """Those by the distance twice, by both, by the tail, and by the tail twice."""
        df, half = 1 / self.tail, (1 / self.tail + self.size) / 2
        spread, inverse = df - 2, 1 / (df - 2 + distance)
        gap = 1 / spread - inverse
        first = (digamma(half) - digamma(df / 2) - self.size / spread) / 2
        first = first - np.log1p(distance / spread) / 2 + half * gap
        second = (polygamma(1, half) - polygamma(1, df / 2)) / 4 + self.size / 2 / spread**2
        second = second + gap * (1 - half * (1 / spread + inverse))
        twice = half * inverse * inverse
        return (
            twice,
            df**2 * (inverse / 2 - twice),
            -(df**2) * first,
            df**3 * (df * second + 2 * first),
        )
