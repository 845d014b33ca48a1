"""The DCC model at given parameters: its path, its forecasts, and the test that it is constant."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..._typing import Array
from ...engine.dynamics.simulation import BLOCK, check_size, cuts
from ...progress import with_progress

#: While the matrices of a sample have up to this many values, it is quickest to form their roots.
_FEW_VALUES = 1_000_000
#: Otherwise this many dates are decorrelated at a time, which makes products of matrices fast.
_DATES_PER_BLOCK = 32
#: Lanczos's method ends at this relative residual. Its result is more accurate than that.
_TOLERANCE = 1e-8
#: The nodes s of the trapezoid rule for x^(−1/2) = (2/π) ∫ s/(x + s²) d log s. For x from 1e-8 to
#: 1e4 its relative error is about 1e-10.
_SPACING = 0.4
_NODES = np.exp(np.arange(-32, 28, _SPACING))


class Parameters(NamedTuple):
    """How correlations respond to news, and the share of a change that is left a period later."""

    a: float = 0.0
    b: float = 0.0
    g: float = 0.0
    persistence: float = 0.0
    #: As in `Form`.
    is_centred: bool = False


#: Constant correlation is the DCC model in which news has no effect.
CONSTANT = Parameters()


class Correlations:
    """The recursion for Q on the residuals z. Their first `nobs` dates give Q̄ and N̄.

    It starts at Q̄. An entry of Q depends on its own two series alone, so any subset of the series
    can be taken on its own.
    """

    def __init__(self, params: Parameters, z: Array, nobs: int) -> None:
        self._params, self._dates, self._nobs = params, z.T, nobs
        self._level = np.atleast_2d(np.cov(z[:, :nobs], bias=True))
        self._intercept = (1 - params.a - params.b) * self._level
        if params.g:
            self._intercept -= params.g * mean_of_falls(z[:, :nobs], params.is_centred)

    def _news(self, z: Array) -> Array:
        """√a z and any √g n, along a new first axis. Their outer products are added to Q."""
        a, g = self._params.a, self._params.g
        return np.array([a**0.5 * z, g**0.5 * np.minimum(z, 0.0)] if g else [a**0.5 * z])

    def _added(self, z: Array) -> Array:
        """The intercept plus the outer products of the news, for each row of z."""
        return self._intercept + sum(x[:, None] * x[..., None] for x in self._news(z))

    def _after(self, z: Array, q: Array) -> Array:
        """The Q that follows the rows of z, if the first of them has `q`."""
        weights, news = self._params.b ** np.arange(len(z))[::-1], self._news(z)
        weights[weights < 1e-30] = 0.0  # Subnormal numbers are slow.
        total = weights.sum() * self._intercept + (news.mT * weights @ news).sum(axis=0)
        return total + self._params.b ** len(z) * q

    def q_at(self, date: int | None = None) -> Array:
        """The Q of a date, by default of the one after the last."""
        return self._after(self._dates[:date], self._level)

    def path(self, dates: Array) -> Array:
        """The correlation matrices of ascending dates, up to the one after the last."""
        q = self._level
        found = np.empty((len(dates), *q.shape))
        for part in cuts(len(self._dates), max(BLOCK // q.size, 1)):
            path = np.concatenate([[q], self._added(self._dates[part])])
            for last, own in pairwise(path):
                own += self._params.b * last
            asked = slice(*dates.searchsorted([part.start, part.stop + 1]))
            found[asked], q = unit(path[dates[asked] - part.start]), path[-1]
        return found

    def decorrelated(self, progress: bool | None) -> Array:
        """The sample's residuals, times the inverse symmetric root of each date's correlations."""
        found, q = [], self._level
        if q.size * self._nobs <= _FEW_VALUES:
            roots = root(self.path(np.arange(self._nobs)))
            return np.linalg.solve(roots, self._dates[: self._nobs, :, None])[..., 0].T
        for part in with_progress(cuts(self._nobs, _DATES_PER_BLOCK), "block", show=progress):
            z = self._dates[part]
            found.append(_inverse_root_times(self._product(z, q), z))
            q = self._after(z, q)
        return np.vstack(found).T

    def _product(self, z: Array, q: Array) -> Callable[[Array], Array]:
        """The function that multiplies a row for each date of z by that date's correlations.

        Each Q is a weighted sum of the first date's `q`, the intercept and the outer products of
        the news since then. So all dates share three matrices, and no Q is formed.
        """
        dates, news = np.arange(len(z)), self._news(z)
        of_q = self._params.b ** dates[:, None]
        of_news = np.tril(of_q[dates[:, None] - dates - 1, 0], -1)
        of_intercept = of_news.sum(axis=1, keepdims=True)
        diagonal = of_q * q.diagonal() + of_intercept * self._intercept.diagonal()
        scale = (diagonal + of_news @ (news**2).sum(axis=0)) ** -0.5

        def product(x: Array) -> Array:
            x = scale * x
            total = of_q * x @ q + of_intercept * x @ self._intercept
            return scale * (total + (of_news * (x @ news.mT) @ news).sum(axis=0))

        return product

    def _forecast(self, date: int | None, steps: int) -> tuple[Array, Array, Array]:
        """The long-run correlations, a date's gap from them, and the share of it left at each step.

        That is how Engle and Sheppard (2001) approximate the forecasts.
        """
        usual = unit(self._level)
        return usual, unit(self.q_at(date)) - usual, self._params.persistence ** np.arange(steps)

    def roots_ahead(self, date: int | None, steps: int) -> Array:
        """The symmetric roots of the correlation matrices that are forecast from a date."""
        check_size(steps * self._level.size)
        usual, gap, left = self._forecast(date, steps)
        return root(usual + left[:, None, None] * gap)

    def covariances(self, series: Any, date: int | None, steps: Iterable[int]) -> Iterator[Array]:
        """The covariance matrices of y, or of its sum, at steps from a date, which count from 1.

        Each of the `series` has three rows with a value for each step: the variance; the expected
        w; and the impulse response, which carries the errors of earlier steps into y.
        """
        variance, w, response = np.swapaxes(series, 0, 1)
        usual, gap, left = self._forecast(date, w.shape[1])
        depth = np.flatnonzero(response.any(axis=0))[-1] + 1
        for step in steps:
            errors = slice(max(step - depth, 0), step)
            loads = np.sqrt(w[:, errors]) * response[:, min(step, depth) - 1 :: -1]
            summed = usual * (loads @ loads.T) + gap * (loads * left[errors] @ loads.T)
            sd = np.sqrt(variance[:, step - 1])
            yield unit((summed + summed.T) / 2) * (sd[:, None] * sd)

    def simulate(self, u: Array) -> Array:
        """Residuals from uncorrelated ones, with the axes path, step and series.

        Each path starts after the last date, and its correlations respond to its own residuals.
        """
        z, first = np.empty(u.shape), self.q_at()
        for paths in with_progress(cuts(len(u), max(BLOCK // first.size, 1)), "block"):
            q = first
            for step in range(u.shape[1]):
                z[paths, step] = (u[paths, step, None] @ root(unit(q)))[:, 0]
                q = self._added(z[paths, step]) + self._params.b * q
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


def _inverse_root_times(product: Callable[[Array], Array], z: Array) -> Array:
    """R^(−1/2) z for each row of z, where `product` multiplies each row by its own R.

    Lanczos's method builds an orthonormal basis V that starts at z, and in which R is a tridiagonal
    T with the diagonal α and the off-diagonal β. The result is |z| V T^(−1/2) e₁. That takes a few
    dozen products, where the eigenvectors of a large R would cost as much as a thousand.
    """
    basis = np.empty((*z.shape, z.shape[1]))
    alphas, betas, rest = [], [np.linalg.norm(z, axis=1)], z
    pivot, residual = np.inf, 1.0
    for k in range(z.shape[1]):
        basis[:, k] = vector = rest / (betas[k][:, None] + 1e-300)
        rest, known = product(vector), basis[:, : k + 1]
        alphas.append(np.vecdot(rest, vector))
        # R's part along the last two vectors is large. A second pass removes the rounding errors.
        for some in (known[:, -2:], known):
            rest -= (rest[:, None] @ some.mT @ some)[:, 0]
        betas.append(np.linalg.norm(rest, axis=1))
        # This is the residual that conjugate gradients would leave of R x = z.
        pivot = alphas[k] - betas[k] ** 2 / pivot + 1e-300
        if np.max(residual := residual * betas[-1] / pivot) < _TOLERANCE:
            break
    # A continued fraction gives the ratios of neighbouring entries of |z| (T + s²)⁻¹ e₁.
    ratios = np.zeros((len(betas), len(_NODES), len(z)))
    for k in reversed(range(len(alphas))):
        ratios[k] = -betas[k] / (alphas[k] + _NODES[:, None] ** 2 + betas[k + 1] * ratios[k + 1])
    weights = -2 / np.pi * _SPACING * _NODES @ ratios[:-1].cumprod(axis=0)
    return (weights.T[:, None] @ known)[:, 0]


def engle_sheppard(z: Array, lags: int) -> tuple[float, float]:
    """The statistic and p-value of Engle and Sheppard's (2001) test of constant correlation.

    With the constant correlation taken out, the product of any two series' residuals is regressed
    on a constant and its own lags, with the same coefficients for all pairs. Sums over pairs come
    from sums over series, so the products are never formed.
    """
    z = z - z.mean(axis=1, keepdims=True)  # A drift in each series would look like a correlation.
    u, n = np.linalg.solve(root(unit(np.cov(z))), z), z.shape[1] - lags
    count = n * len(u) * (len(u) - 1) / 2

    def sums_by_lag(x: Array, last: int) -> list[float]:
        """The sum of x_i x_j over all pairs and n dates, at each lag up to the `last`."""
        products = (x.sum(axis=0) ** 2 - (x * x).sum(axis=0)) / 2
        return [products[lags - lag :][:n].sum() for lag in range(last + 1)]

    gram = np.full((lags + 2, lags + 2), count)
    gram[-1, :-1] = gram[:-1, -1] = sums_by_lag(u, lags)
    for gap in range(lags + 1):
        for lag, total in enumerate(sums_by_lag(u * np.roll(u, gap, 1), lags - gap)):
            gram[lag, lag + gap] = gram[lag + gap, lag] = total
    explained = gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    statistic = float(explained / (gram[0, 0] - explained) * (count - lags - 1))
    return statistic, float(stats.chi2.sf(statistic, lags + 1))
