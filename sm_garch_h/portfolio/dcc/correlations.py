"""The DCC model at given parameters: the path of the correlations, forecasts and simulations."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..._typing import Array

#: Matrices are taken this many values at a time.
_VALUES_PER_BLOCK = 250_000


class Moves(NamedTuple):
    """How correlations respond to news, and how much of a change is left a period later."""

    a: float
    b: float
    g: float
    persistence: float
    #: As in `Form`.
    is_centred: bool = False


#: Constant dependence is the DCC model with no news.
NO_MOVES = Moves(0.0, 0.0, 0.0, 0.0)


class Correlations:
    """The recursion for Q, with the Q̄ and N̄ of a sample of residuals. It starts at Q̄.

    An entry of Q depends on its own two series alone, so any few of them can be taken on their own.
    """

    def __init__(self, moves: Moves, sample: Array) -> None:
        self.moves = moves
        self.level = np.atleast_2d(np.cov(sample, bias=True))
        self._intercept = (1 - moves.a - moves.b) * self.level
        if moves.g:
            self._intercept -= moves.g * mean_of_falls(sample, moves.is_centred)

    def _news(self, z: Array) -> Array:
        """The intercept plus the news, for each vector along the last axis."""
        news = self._intercept + self.moves.a * z[..., None] * z[..., None, :]
        if self.moves.g:
            n = np.minimum(z, 0.0)
            news += self.moves.g * n[..., None] * n[..., None, :]
        return news

    def after(self, z: Array, q: Array | None = None) -> Array:
        """The Q that follows these dates, if the first of them has `q`."""
        a, b, g = self.moves.a, self.moves.b, self.moves.g
        weights, n = b ** np.arange(z.shape[1])[::-1], np.minimum(z, 0.0)
        weights[weights < 1e-30] = 0.0  # Subnormal numbers are slow.
        total = weights.sum() * self._intercept + a * (z * weights) @ z.T
        total += b ** len(weights) * (self.level if q is None else q)
        return total + g * (n * weights) @ n.T if g else total

    def path(self, z: Array, q: Array | None = None) -> Array:
        """The Q of each date, and then the one that follows them."""
        path = np.concatenate([[self.level if q is None else q], self._news(z.T)])
        for last, own in pairwise(path):
            own += self.moves.b * last
        return path

    def decorrelated(self, z: Array) -> Array:
        """Each date's residuals, times the inverse symmetric root of their correlation matrix."""
        out, q, size = np.empty(z.shape), self.level, max(_VALUES_PER_BLOCK // len(z) ** 2, 1)
        for at in range(0, z.shape[1], size):
            own = z[:, at : at + size]
            path = self.path(own, q)
            out[:, at : at + size], q = _times_power(unit(path[:-1]), -0.5, own.T).T, path[-1]
        return out

    def left(self, steps: int) -> Array:
        """The share of the next period's distance from the long-run correlations, at each step."""
        return self.moves.persistence ** np.arange(steps)

    def ahead(self, q: Array, steps: int) -> Array:
        """The forecast correlation matrices, as Engle and Sheppard (2001) approximate them."""
        usual = unit(self.level)
        return usual + self.left(steps)[:, None, None] * (unit(q) - usual)

    def correlated(self, q: Array, u: Array) -> Array:
        """Residuals from uncorrelated ones, with the axes path, step and series.

        Each path starts at `q`, and its correlations respond to its own residuals.
        """
        z, size = np.empty(u.shape), max(_VALUES_PER_BLOCK // q.size, 1)
        for at in range(0, len(u), size):
            paths, own = slice(at, at + size), q
            for step in range(u.shape[1]):
                z[paths, step] = _times_power(unit(own), 0.5, u[paths, step])
                own = self._news(z[paths, step]) + self.moves.b * own
        return z


def mean_of_falls(z: Array, is_centred: bool) -> Array:
    """N̄, the mean of n n' with n = min(z, 0)."""
    n = np.minimum(z, 0.0)
    return np.cov(n, bias=True) if is_centred else n @ n.T / n.shape[1]


def unit(q: Array) -> Array:
    """Matrices scaled to a diagonal of 1."""
    diagonal = np.diagonal(q, axis1=-2, axis2=-1)
    return q / np.sqrt(diagonal[..., None] * diagonal[..., None, :])


def root(matrices: Array) -> Array:
    """The symmetric roots, which unlike Cholesky's do not depend on the order of the series."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values)[..., None, :] @ vectors.mT


def _times_power(matrices: Array, power: float, x: Array) -> Array:
    """A power of each matrix, times its row of x."""
    values, vectors = np.linalg.eigh(matrices)
    return ((x[:, None] @ vectors) * values[..., None, :] ** power @ vectors.mT)[:, 0]


def kinds_of_news(z: Array, asymmetric: bool) -> Array:
    """z, and n = min(z, 0) if the model has it."""
    return np.array([z, np.minimum(z, 0.0)]) if asymmetric else z[None]


def faded(values: Array, b: float) -> Array:
    """Σ b^(j − 1) values[k − j] over j ≥ 1, at each k of the last axis."""
    return lfilter([0.0, 1.0], [1.0, -b], values)
