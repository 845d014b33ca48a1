"""The likelihood of the DCC model, full or pairwise, with its exact derivatives.

With x the news z z' or n n' less Q̄ or N̄, and F_k = x_{k−1} + b F_{k−1}, the model is
Q = Q̄ + a F(z) + g F(n). So each entry of Q is one linear filter, and so are its derivatives.
The parameters here are a, b, any g, and any 1/df.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .correlations import faded, kinds_of_news
from .densities import Pairs, Radial, Whole, inner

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
        return ["a", "b", *["g"] * self.asymmetric, *["df"] * (self.h == "t")]


def chosen_pairs(z: Array) -> tuple[Array, Array]:
    """The two series of each pair: all pairs, or else the same number for each series.

    The series are put on a ring in the order of their mean correlation, which does not depend on
    the order or the names of the columns. Each is paired with those at some even distances.
    """
    count, most = len(z), max(_PAIRS, _VALUES // z.shape[1])
    if count * (count - 1) <= 2 * most:
        i, j = np.triu_indices(count, 1)
        return i, j
    unit = z / np.sqrt(np.einsum("it,it->i", z, z))[:, None]
    ring, each = np.argsort(unit @ unit.sum(axis=0)), max(most // count, 1)
    distances = np.ceil((np.arange(each) + 0.5) / each * ((count - 1) // 2)).astype(int)
    # Each pair begins where the last one ended, so that a block has few series to filter.
    first = np.array([np.argsort(np.arange(count) % step, kind="stable") for step in distances])
    return ring[first].ravel(), ring[(first + distances[:, None]) % count].ravel()


class Likelihood:
    """The sum over blocks of series. `derivatives` describes the last `value`.

    Residuals that are not known have been filled in. They feed the recursion, and each date's
    density is that of the known ones alone.
    """

    def __init__(self, z: Array, is_known: Array, form: Form) -> None:
        self._is_known = None if is_known.all() else is_known
        self.z, self.form, self.nobs = z, form, z.shape[1]
        if form.method == "full" and len(z) > 2:
            i, j = np.triu_indices(len(z), 1)
            size = len(i)
        else:
            (i, j), size = chosen_pairs(z), max(_VALUES_PER_BLOCK // self.nobs, 1)
        self._blocks = [(i[k : k + size], j[k : k + size]) for k in range(0, len(i), size)]
        self.pairs = len(i)
        self._last: _Block | None = None

    def _each(self, params: Array) -> Iterator["_Block"]:
        """One block at a time, so that memory does not grow with the number of series."""
        for i, j in self._blocks:
            last = self._last
            if len(self._blocks) > 1 or last is None or (last.params != params).any():
                self._last = last = _Block(self.z, self._is_known, i, j, self.form, params.copy())
            yield last

    def value(self, params: Array) -> float:
        """The log-likelihood, or −inf where it is not a finite number."""
        self._params = params
        with np.errstate(all="ignore"):
            total = sum(block.value() for block in self._each(params))
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        scores, hessian = self.scores_and_hessian(self._params)
        return scores.sum(axis=1), hessian

    def scores_and_hessian(self, params: Array) -> tuple[Array, Array]:
        """The gradient of each date's term, a column for each, and the Hessian of their sum."""
        scores, hessian = np.zeros((len(params), self.nobs)), np.zeros((len(params),) * 2)
        for block in self._each(params):
            own, curvature = block.derivatives()
            scores, hessian = scores + own, hessian + curvature
        return scores, hessian

    def sensitivity(self, params: Array) -> tuple[Array, Array]:
        """The derivatives by z, and what each date adds to the likelihood through Q̄ and N̄."""
        by_z, through_means = np.zeros(self.z.shape), np.zeros(self.nobs)
        for block in self._each(params):
            own, means = block.sensitivity()
            by_z[block.series] += own
            through_means += means
        return by_z, through_means


class _Block:
    """Some pairs at given parameters. Q has a row for each of their series, and then for each."""

    def __init__(
        self, z: Array, is_known: Array | None, i: Array, j: Array, form: Form, params: Array
    ) -> None:
        self.series, places = np.unique([i, j], return_inverse=True)
        self.params, self.z, (i, j) = params, z[self.series], places.reshape(2, -1)
        self.count, own = len(self.z), np.arange(len(self.z))
        self.i, self.j, self.left, self.right = i, j, np.append(own, i), np.append(own, j)
        self.b, self.at = params[1], [0, 2][: 1 + form.asymmetric]
        self.sources = kinds_of_news(self.z, form.asymmetric)
        self.news = self.sources[:, self.left] * self.sources[:, self.right]
        self.centres = centres = self.sources.mean(axis=2, keepdims=True)
        if not form.is_centred:
            centres[1:] = 0.0
        means = self.news.mean(axis=2, keepdims=True)
        means -= centres[:, self.left] * centres[:, self.right]
        self.news -= means
        self.sums = faded(self.news, self.b)
        self.moved = np.tensordot(params[self.at], self.sums, 1)
        q = means[0] + self.moved
        self.variances, scale = q[: self.count], 1 / np.sqrt(q[: self.count])
        self.scale = scale[i] * scale[j]
        whole = form.method == "full" and self.count > 2
        z, size = self.z, self.count if whole else 2
        if is_known is not None:  # A residual of 0 with no correlation adds nothing to a density.
            known = 1.0 * is_known[self.series]
            z, self.scale = z * known, self.scale * known[i] * known[j]
            size = known.sum(axis=0) if whole else known[i] + known[j]
        self.rho = q[self.count :] * self.scale
        self.density = (Whole if whole else Pairs)(z, i, j, self.rho)
        self.radial = Radial(size, params[-1] if form.h == "t" else 0.0)

    def value(self) -> float:
        density = self.density
        return float(self.radial.value(density.distance).sum() - density.log_det.sum() / 2)

    def _backwards(self) -> tuple[Array, Array, Array, Array, Array]:
        """The derivatives of the likelihood by the distances, by ρ, by Q, and by Q's news.

        The last result is the derivative of the distances by ρ.
        """
        weight = self.radial.slope(self.density.distance)
        by_log_det, by_distance = self.density.slopes()
        by_rho = weight * by_distance - by_log_det / 2
        member = self._marks(self.i) + self._marks(self.j)
        by_q = np.vstack(
            [member @ (by_rho * self.rho) / (-2 * self.variances), by_rho * self.scale]
        )
        return weight, by_rho, by_q, faded(by_q[:, ::-1], self.b)[:, ::-1], by_distance

    def _marks(self, series: Array) -> Array:
        return np.eye(self.count)[:, series]

    def derivatives(self) -> tuple[Array, Array]:
        weight, by_rho, by_q, by_news, by_distance = self._backwards()
        # The derivatives of Q, of log Q's diagonal, of log √(q_ii q_jj), and of ρ.
        slopes = np.array([self.sums[0], faded(self.moved, self.b), *self.sums[1:]])
        relative = slopes[:, : self.count] / self.variances
        shared = (relative[:, self.i] + relative[:, self.j]) / 2
        moves = slopes[:, self.count :] * self.scale - shared * self.rho
        terms = by_rho * moves
        mixed = inner(terms + by_rho * self.rho / 2 * shared, shared)
        hessian = self.density.curvature(weight, by_distance, moves) - mixed - mixed.T
        hessian -= inner(by_q[: self.count] * self.variances * relative, relative)
        with_b = np.einsum("et,pet->p", by_news, slopes)  # Q is linear in a and g.
        hessian[1] += with_b
        hessian[:, 1] += with_b
        scores = terms.sum(axis=1)
        if not self.radial.tail:
            return scores, hessian
        twice, both, by_tail, by_tail_twice = self.radial.t_derivatives(self.density.distance)
        distances = self.density.total(by_distance * moves)
        hessian += inner(twice * distances, distances)
        edge = inner(distances, both[None])
        whole = np.block([[hessian, edge], [edge.T, by_tail_twice.sum()]])
        return np.vstack([scores, by_tail.sum(axis=0)]), whole

    def sensitivity(self) -> tuple[Array, Array]:
        weight, _, by_q, by_news, _ = self._backwards()
        by_z = self.density.by_residuals(weight, self._marks(self.i), self._marks(self.j))
        by_products = self.params[self.at, None, None] * by_news
        by_means = -by_products.mean(axis=2, keepdims=True)
        by_means[0] += by_q.mean(axis=1, keepdims=True)
        left, right, through_means = self.left, self.right, np.zeros(self.z.shape[1])
        for source, centred, by_product, by_mean in zip(
            self.sources, self.sources - self.centres, by_products, by_means, strict=True
        ):
            for one, other in ((left, right), (right, left)):
                by_one = by_product * source[other] + by_mean * centred[other]
                by_z += self._marks(one) @ by_one * (source == self.z)
            through_means += by_mean[:, 0] @ (centred[left] * centred[right])
        return by_z, through_means - through_means.mean()
