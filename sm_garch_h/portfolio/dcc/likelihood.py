"""The likelihood of the DCC model, full or pairwise, with its exact derivatives.

With x the news z z' or n n' less Q̄ or N̄, and F_k = x_{k−1} + b F_{k−1}, the model is
Q = Q̄ + a F(z) + g F(n). So each entry of Q is one linear filter, and so are its derivatives.
The parameters here are a, b, any g, and any 1/df. A name such as `by_q` is a derivative by Q.

The Gaussian and the t density depend on the correlation matrix R only through log det R and the
distance z'R⁻¹z. Correlations have a row for each pair of series, and a column for each date.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import digamma, gammaln, polygamma

from ..._typing import Array

#: Pairs are taken this many values at a time, so that they stay in the cache.
_VALUES_PER_BLOCK = 20_000
#: The pairwise likelihood may take this many pairs, or in a short sample as many as make this many
#: values. Further pairs add little to the precision, since they share their series.
_PAIRS, _VALUES = 55, 120_000


class Form(NamedTuple):
    """Which DCC model, and which likelihood."""

    asymmetric: bool
    #: "gaussian" or "t".
    h: str
    #: "full" or "pairwise".
    method: str
    #: Whether N̄ is the covariance of n, and not the mean of n n'. It was in formats 1 to 3.
    is_centred: bool = True

    @property
    def names(self) -> list[str]:
        names = ["a", "b", "g"] if self.asymmetric else ["a", "b"]
        return [*names, "df"] if self.h == "t" else names


def chosen_pairs(z: Array) -> tuple[Array, ...]:
    """The two series of each pair: all pairs, or else the same number for each series.

    The series are put on a ring in the order of their mean correlation, which does not depend on
    the order or the names of the columns. Each is paired with those at some even distances.
    """
    count, most = len(z), max(_PAIRS, _VALUES // z.shape[1])
    if count * (count - 1) <= 2 * most:
        return np.triu_indices(count, 1)
    unit = z / np.linalg.norm(z, axis=1, keepdims=True)
    ring, each = np.argsort(unit @ unit.sum(axis=0)), max(most // count, 1)
    distances = np.ceil((np.arange(each) + 0.5) / each * ((count - 1) // 2)).astype(int)[:, None]
    # Each pair begins where the last one ended, so that a block has few series to filter.
    first = np.argsort(np.arange(count) % distances, kind="stable")
    return ring[first].ravel(), ring[(first + distances) % count].ravel()


class Likelihood:
    """The sum over blocks of pairs. `derivatives` are those at the last `value`.

    Residuals that are not known have been filled in. They feed the recursion, and each date's
    density is that of the known ones alone.
    """

    def __init__(self, z: Array, is_known: Array, form: Form) -> None:
        self.z, self.is_known, self.form, self.nobs = z, is_known, form, z.shape[1]
        self.is_whole = form.method == "full" and len(z) > 2
        pairs = np.array(np.triu_indices(len(z), 1) if self.is_whole else chosen_pairs(z))
        self.pairs = pairs.shape[1]
        size = self.pairs if self.is_whole else max(_VALUES_PER_BLOCK // self.nobs, 1)
        self._groups = np.split(pairs, range(size, self.pairs, size), axis=1)
        self._last: _Block | None = None

    def _blocks(self, params: Array) -> Iterator["_Block"]:
        """One block at a time, so that memory does not grow with the number of series."""
        for pairs in self._groups:
            if len(self._groups) > 1 or not self._last or (self._last.params != params).any():
                self._last = _Block(self, pairs, params.copy())
            yield self._last

    @np.errstate(all="ignore")
    def value(self, params: Array) -> float:
        """The log-likelihood, or −inf where it is not a finite number."""
        self._params = params
        total = sum(block.value() for block in self._blocks(params))
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        scores, hessian = self.scores_and_hessian(self._params)
        return scores.sum(axis=1), hessian

    def scores_and_hessian(self, params: Array) -> tuple[Array, Array]:
        """The gradient of each date's term, a column for each, and the Hessian of their sum."""
        scores, hessian = np.zeros((len(params), self.nobs)), np.zeros((len(params),) * 2)
        for own, curvature in map(_Block.derivatives, self._blocks(params)):
            scores, hessian = scores + own, hessian + curvature
        return scores, hessian

    def sensitivity(self, params: Array) -> tuple[Array, Array]:
        """The derivatives by z, and what each date adds to the likelihood through Q̄ and N̄."""
        by_z, through_means = np.zeros(self.z.shape), np.zeros(self.nobs)
        for block in self._blocks(params):
            block.add_sensitivity(by_z, through_means)
        return by_z, through_means - through_means.mean()


class _Block:
    """Some pairs at given parameters. Q has a row for each of their series, then for each pair."""

    def __init__(self, whole: Likelihood, pairs: Array, params: Array) -> None:
        self.series, places = np.unique(pairs, return_inverse=True)
        form, z, known = whole.form, whole.z[self.series], whole.is_known[self.series]
        self.params, self.b, self.count = params, params[1], len(z)
        self.i, self.j = i, j = places.reshape(2, -1)
        self.left, self.right = (np.append(np.arange(len(z)), side) for side in (i, j))
        # The sources of news are z and any n, and their coefficients are a and any g.
        self.sources = np.array([z, np.minimum(z, 0.0)] if form.asymmetric else [z])
        self.coefficients = params[: 2 * len(self.sources) : 2]
        self.centres = centres = self.sources.mean(axis=2, keepdims=True)
        if not form.is_centred:
            centres[1:] = 0.0
        news = self.sources[:, self.left] * self.sources[:, self.right]
        means = news.mean(axis=2, keepdims=True) - centres[:, self.left] * centres[:, self.right]
        news -= means
        self.sums = _filtered(news, self.b)
        self.moved = np.einsum("p,pet->et", self.coefficients, self.sums)
        q = means[0] + self.moved
        self.variances, scale = q[: len(z)], 1 / np.sqrt(q[: len(z)])
        # The size is the number of series in a density.
        self.size: Any = len(z) if whole.is_whole else 2
        if not known.all():  # A residual of 0 with no correlation adds nothing to a density.
            z, scale = z * known, scale * known
            self.size = known.sum(axis=0) if whole.is_whole else 1.0 * known[i] + known[j]
        self.scale = scale[i] * scale[j]
        self.rho = q[len(z) :] * self.scale
        self.density = (_Whole if whole.is_whole else _Pairs)(z, i, j, self.rho)
        self.df = 1 / params[-1] if form.h == "t" else None

    def value(self) -> float:
        df, size, distance = self.df, self.size, self.density.distance
        if df:
            constant = gammaln((df + size) / 2) - gammaln(df / 2)
            terms = size * np.log(np.pi * (df - 2)) - 2 * constant
            terms = terms + (df + size) * np.log1p(distance / (df - 2))
        else:
            terms = size * np.log(2 * np.pi) + distance
        return -float(terms.sum() + self.density.log_det.sum()) / 2

    def _backward_pass(self) -> None:
        """Take the derivatives of the likelihood by the distances, by ρ, by Q and by Q's news."""
        df, distance = self.df, self.density.distance
        self.by_distance = -(df + self.size) / (df - 2 + distance) / 2 if df else -0.5
        log_det_slopes, self.distance_slopes = self.density.slopes()
        self.by_rho = self.by_distance * self.distance_slopes - log_det_slopes / 2
        members = np.eye(self.count)[:, [self.i, self.j]].sum(axis=1)
        by_variances = members @ (self.by_rho * self.rho) / (-2 * self.variances)
        self.by_q = np.vstack([by_variances, self.by_rho * self.scale])
        self.by_news = _filtered(self.by_q[:, ::-1], self.b)[:, ::-1]

    def derivatives(self) -> tuple[Array, Array]:
        self._backward_pass()
        # These are the derivatives of Q, of log Q's diagonal, of log √(q_ii q_jj), and of ρ.
        slopes = np.array([self.sums[0], _filtered(self.moved, self.b), *self.sums[1:]])
        relative = slopes[:, : self.count] / self.variances
        shared = (relative[:, self.i] + relative[:, self.j]) / 2
        changes = slopes[:, self.count :] * self.scale - shared * self.rho
        terms = self.by_rho * changes
        mixed = _inner(terms + self.by_rho * self.rho / 2 * shared, shared)
        hessian = self.density.curvature(self.by_distance, changes) - mixed - mixed.T
        hessian -= _inner(self.by_q[: self.count] * self.variances * relative, relative)
        with_b = np.einsum("et,pet->p", self.by_news, slopes)  # Q is linear in a and g.
        hessian[1] += with_b
        hessian[:, 1] += with_b
        if not self.df:
            return terms.sum(axis=1), hessian
        # The t adds a curvature in the distance, and the derivatives by 1/df.
        df, size, distance = self.df, self.size, self.density.distance
        half, inverse = (df + size) / 2, 1 / (df - 2 + distance)
        gap, curvature = 1 / (df - 2) - inverse, half * inverse**2
        first = digamma(half) - digamma(df / 2) - size / (df - 2) - np.log1p(distance / (df - 2))
        first = first / 2 + half * gap
        second = (polygamma(1, half) - polygamma(1, df / 2)) / 4 + size / 2 / (df - 2) ** 2
        second = second + gap * (1 - half * (1 / (df - 2) + inverse))
        distances = (self.distance_slopes * changes).reshape(len(changes), -1, *distance.shape)
        distances = distances.sum(axis=1)
        hessian += _inner(curvature * distances, distances)
        edge = df**2 * _inner(distances, (inverse / 2 - curvature)[None])
        hessian = np.block([[hessian, edge], [edge.T, df**3 * np.sum(df * second + 2 * first)]])
        return np.vstack([terms.sum(axis=1), -(df**2) * first.sum(axis=0)]), hessian

    def add_sensitivity(self, by_z: Array, through_means: Array) -> None:
        """Add this block's part to the two results of `Likelihood.sensitivity`."""
        self._backward_pass()
        left, right, marks = self.left, self.right, np.eye(self.count)
        own = self.density.by_residuals(2 * self.by_distance)
        by_products = self.coefficients[:, None, None] * self.by_news
        by_means = -by_products.mean(axis=2, keepdims=True)
        by_means[0] += self.by_q.mean(axis=1, keepdims=True)
        for k, source in enumerate(self.sources):
            centred = source - self.centres[k]
            for one, other in ((left, right), (right, left)):
                by_one = by_products[k] * source[other] + by_means[k] * centred[other]
                own += marks[:, one] @ by_one * (source == self.sources[0])
            through_means += by_means[k, :, 0] @ (centred[left] * centred[right])
        by_z[self.series] += own


class _Pairs:
    """Each pair as a distribution of its own. `log_det` and `distance` have a row for each."""

    def __init__(self, z: Array, i: Array, j: Array, rho: Array) -> None:
        self.x, self.y, self.rho = x, y, rho = z[i], z[j], rho
        self.det, self.marks = 1 - rho * rho, np.eye(len(z))[:, np.append(i, j)]
        self.log_det, self.distance = np.log(self.det), x * x + (y - rho * x) ** 2 / self.det

    def slopes(self) -> tuple[Array, Array]:
        """The derivatives of `log_det` and of `distance` by each correlation."""
        factor = 2 / self.det
        return -factor * self.rho, factor * (self.rho * self.distance - self.x * self.y)

    def curvature(self, weight: Any, changes: Array) -> Array:
        """The second derivatives of Σ weight · distance − ½ log_det, along each two `changes`."""
        rho = self.rho
        second = (1 + rho**2) / self.det + weight * (2 * self.distance + 4 * rho * self.slopes()[1])
        return _inner(second / self.det * changes, changes)

    def by_residuals(self, weight: Any) -> Array:
        """The derivatives of ½ Σ weight · distance by z."""
        solved = weight / self.det * [self.x - self.rho * self.y, self.y - self.rho * self.x]
        return self.marks @ np.concatenate(solved)


class _Whole:
    """All series as one distribution, with the methods of `_Pairs`."""

    def __init__(self, z: Array, i: Array, j: Array, rho: Array) -> None:
        self.size, self.i, self.j = len(z), i, j
        self.inverse, self.log_det = self._matrices(rho, 1.0), np.zeros(z.shape[1])
        # For small matrices, Gauss-Jordan elimination on all dates at once beats LAPACK by far.
        for k, row in enumerate(self.inverse):
            pivot, row[k] = row[k].copy(), 1.0
            self.log_det += np.log(pivot)
            row /= pivot
            for other in (*self.inverse[:k], *self.inverse[k + 1 :]):
                factor, other[k] = other[k].copy(), 0.0
                other -= factor * row
        self.solved = np.einsum("ijt,jt->it", self.inverse, z)
        self.distance = np.einsum("it,it->t", z, self.solved)[None]

    def _matrices(self, values: Array, diagonal: float) -> Array:
        matrices = np.full((self.size, self.size, values.shape[1]), diagonal)
        matrices[self.i, self.j] = matrices[self.j, self.i] = values
        return matrices

    def slopes(self) -> tuple[Array, Array]:
        return 2 * self.inverse[self.i, self.j], -2 * self.solved[self.i] * self.solved[self.j]

    def curvature(self, weight: Any, changes: Array) -> Array:
        matrices = np.array([self._matrices(change, 0.0) for change in changes])
        products = np.einsum("ijt,pjkt->pikt", self.inverse, matrices)
        left, right = (np.einsum("pijt,jt->pit", x, self.solved) for x in (matrices, products))
        return np.einsum("pijt,qjit->pq", products, products) / 2 + _inner(2 * weight * left, right)

    def by_residuals(self, weight: Any) -> Array:
        return weight * self.solved


def _filtered(values: Array, b: float) -> Array:
    """Σ b^(j − 1) values[k − j] over j ≥ 1, at each k of the last axis."""
    return lfilter([0.0, 1.0], [1.0, -b], values)


def _inner(left: Array, right: Array) -> Array:
    """The sum of the products of each array in `left` with each in `right`."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
