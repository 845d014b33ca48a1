"""The likelihood of the DCC model, full or pairwise, with its exact scores and its maximum.

With x the news z z' or n n' less Q̄ or N̄, and F_k = x_{k−1} + b F_{k−1}, the model is
Q = Q̄ + a F(z) + g F(n). So each entry of Q is one linear filter, and so are its derivatives.
The parameters here are a, b, any g, and any 1/df. A name such as `by_q` is a derivative by Q.

The Gaussian and the t density depend on the correlation matrix R only through log det R and the
distance z'R⁻¹z. Correlations have a row for each pair of series, and a column for each date.
"""

import math
from collections.abc import Hashable
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh
from scipy.signal import lfilter
from scipy.special import digamma, gammaln

from ..._typing import Array
from ...alerts import brief
from ...estimation.optimize.newton import Settings, maximize
from ...estimation.optimize.space import Space
from .correlations import CONSTANT, Parameters, mean_of_falls

#: Pairs are taken this many values at a time, so that they stay in the cache.
_VALUES_PER_BLOCK = 20_000
#: The pairwise likelihood may take this many pairs, or in a short sample as many as make this many
#: values. Further pairs add little to the precision, since they share their series.
_PAIRS, _VALUES = 55, 120_000
#: Second derivatives are differences of exact first ones, over this step in each parameter. That
#: leaves them with about five digits. The step goes downwards, where Q stays positive definite.
STEP = 1e-8
NOT_CONVERGED = (
    "The DCC model did not converge. Check the series for bad values and near copies, or try "
    "h='t', or the other of method='full' and 'pairwise'."
)
#: These bounds keep every Q positive definite, and the t's variance finite. At the largest df the t
#: is as good as Gaussian.
_MAX_PERSISTENCE = 1 - 1e-6
_MIN_DF, _MAX_DF = 2.05, 500.0
#: The starting values of a and b, from a memory of days to one of years.
_STARTS = [(0.05, 0.2), (0.04, 0.8), (0.02, 0.95), (0.007, 0.986), (0.002, 0.997)]
#: A maximum that gains less log-likelihood than this over constant correlation may not be the
#: highest, so then the search runs from every start.
_CLEAR_GAIN = 20.0
#: Newton's method ends with a step of a hundredth of a standard error, which leaves far less.
_SETTINGS = Settings(tol=1e-4)
#: A series repeats others if they leave less than this share of its variance unexplained.
_LEAST_OWN_SHARE = 1e-5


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
        is_whole = form.method == "full" and len(z) > 2
        pairs = np.array(np.triu_indices(len(z), 1) if is_whole else chosen_pairs(z))
        self.z, self.form, self.pairs, self.nobs = z, form, pairs.shape[1], z.shape[1]
        size = self.pairs if is_whole else max(_VALUES_PER_BLOCK // self.nobs, 1)
        groups = np.split(pairs, range(size, self.pairs, size), axis=1)
        self._blocks = [_Block(z, is_known, group, form, is_whole) for group in groups]
        # With one block, the scores can then start from the last value.
        self._at = lru_cache(maxsize=1)(_Evaluation)

    @np.errstate(all="ignore")
    def value(self, params: Array) -> float:
        """The log-likelihood, or −inf where it is not a finite number."""
        self._params = params
        total = sum(self._at(block, *params).value() for block in self._blocks)
        return total if np.isfinite(total) else -np.inf

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        gradient, *near = (self.scores(x).sum(axis=1) for x in stepped(self._params))
        hessian = (gradient - near) / STEP
        return gradient, (hessian + hessian.T) / 2

    def scores(self, params: Array, by_data: Array | None = None) -> Any:
        """The gradient of each date's term, a column for each.

        The derivatives by z are added to any `by_data`. Its one further row gets what each date
        adds to the likelihood through Q̄ and N̄, up to a constant.
        """
        return sum(self._at(block, *params).scores(by_data) for block in self._blocks)


def stepped(params: Array) -> Array:
    """The parameters, and then a row for a step in each."""
    return params - STEP * np.eye(len(params) + 1, len(params), -1)


class _Block:
    """Some pairs. Q has a row for each of their series, and then one for each pair."""

    def __init__(self, z: Array, is_known: Array, pairs: Array, form: Form, is_whole: bool) -> None:
        self.series, places = np.unique(pairs, return_inverse=True)
        z, known = z[self.series], is_known[self.series]
        self.pairs, self.is_whole, self.is_t = places.reshape(2, -1), is_whole, form.h == "t"
        #: The two series of each row of Q.
        self.entries = np.hstack([np.diag_indices(len(z)), self.pairs])
        #: The sources of news are z and any n. Q̄ and N̄ are their moments about the `centres`.
        self.sources = np.array([z, np.minimum(z, 0.0)] if form.asymmetric else [z])
        self.centres = self.sources.mean(axis=2, keepdims=True)
        if not form.is_centred:
            self.centres[1:] = 0.0
        news = self.sources[:, self.entries].prod(axis=1)
        means = news.mean(axis=2, keepdims=True) - self.centres[:, self.entries].prod(axis=1)
        self.news, self.level = news - means, means[0]
        # A residual of 0 with no correlation adds nothing to a density.
        self.z, self.known = z * known, known
        #: The number of series in each density. One number for all dates is quicker.
        size = (known if is_whole else known[self.pairs]).sum(axis=0)
        self.size = size.max() if known.all() else size


class _Evaluation:
    """A block at given parameters."""

    def __init__(self, block: _Block, *params: float) -> None:
        self.block, self.params, z, (i, j) = block, params, block.z, block.pairs
        self.df = 1 / params[-1] if block.is_t else None
        self.sums = _filtered(block.news, params[1])
        # This is Q less Q̄. The coefficients of the sums are a and any g.
        self.moved = np.einsum("p,pet->et", params[::2][: len(self.sums)], self.sums)
        self.variances, products = np.split(block.level + self.moved, [len(z)])
        scale = block.known / np.sqrt(self.variances)
        self.scale = scale[i] * scale[j]
        self.rho = rho = products * self.scale
        # Each pair gets its entry of R⁻¹ in `inverse`, and its two entries of R⁻¹z in `solved`.
        if block.is_whole:
            inverse = np.ones((len(z), *z.shape))
            inverse[i, j] = inverse[j, i] = rho
            self.log_det, self.inverse = _invert(inverse), inverse[i, j]
            solved = np.einsum("ijt,jt->it", inverse, z)
            self.solved = solved[block.pairs]
        else:
            det, z = 1 - rho * rho, z[block.pairs]
            self.log_det, self.inverse = np.log(det), -rho / det
            self.solved = solved = (z - rho * z[::-1]) / det
        self.distance = np.einsum("i...,i...", z, solved)

    def value(self) -> float:
        df, size, distance = self.df, self.block.size, self.distance
        if not df:
            return -np.sum(size * np.log(2 * np.pi) + self.log_det + distance) / 2
        constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(np.pi * (df - 2))
        return np.sum(constant - self.log_det / 2 - (df + size) / 2 * np.log1p(distance / (df - 2)))

    def scores(self, by_data: Array | None) -> Array:
        block, df, size, distance = self.block, self.df, self.block.size, self.distance
        weight, by_tail, count = 1.0, [], len(block.z)
        if df:  # The t gives less weight to a date that is far out. Its tail is 1/df.
            weight = (df + size) / (df - 2 + distance)
            by_df = digamma((df + size) / 2) - digamma(df / 2) - np.log1p(distance / (df - 2))
            by_df += (weight * distance - size) / (df - 2)
            by_tail = [-(df**2) / 2 * np.atleast_2d(by_df).sum(axis=0)]
        by_rho = weight * self.solved[0] * self.solved[1] - self.inverse
        # These two matrices mark the first series of each row of Q, and the second.
        marks = np.eye(count)[block.entries].mT
        by_variances = marks[..., count:].sum(axis=0) @ (by_rho * self.rho) / self.variances / -2
        by_q, b = np.vstack([by_variances, by_rho * self.scale]), self.params[1]
        if by_data is not None:
            by_z = -(marks[..., count:] @ (weight * self.solved)).sum(axis=0)
            if block.is_whole:  # Each series was counted in all its pairs.
                by_z /= count - 1
            by_news = _filtered(by_q[:, ::-1], b)[:, ::-1]
            for k, source in enumerate(block.sources):
                by_products = self.params[2 * k] * by_news
                by_means = (-by_products if k else by_q - by_products).mean(axis=1, keepdims=True)
                centred = (source - block.centres[k])[block.entries]
                by_other = by_products * source[block.entries] + by_means * centred
                by_z += (marks[::-1] @ by_other).sum(axis=0) * (source == block.sources[0])
                by_data[-1] += by_means[:, 0] @ centred.prod(axis=0)
            by_data[block.series] += by_z
        slopes = self.sums[0], _filtered(self.moved, b), *self.sums[1:]
        return np.array([np.einsum("et,et->t", by_q, slope) for slope in slopes] + by_tail)


def _invert(matrices: Array) -> Array | float:
    """Invert the matrices along the last axis in place, and return their log determinants.

    For small matrices, Gauss-Jordan elimination on all dates at once is far faster than LAPACK.
    """
    log_det = 0.0
    for k, row in enumerate(matrices):
        pivot, row[k] = row[k].copy(), 1.0
        log_det += np.log(pivot)
        row /= pivot
        for other in (*matrices[:k], *matrices[k + 1 :]):
            factor, other[k] = other[k].copy(), 0.0
            other -= factor * row
    return log_det


def _filtered(values: Array, b: float) -> Array:
    """Σ b^(j − 1) values[k − j] over j ≥ 1, at each k of the last axis."""
    return lfilter([0.0, 1.0], [1.0, -b], values)


class DCCEstimate(NamedTuple):
    """The parameters, and how they came about. It holds no data."""

    form: Form
    #: a, b, any g, and any df.
    params: Array
    #: a + b + δg, where δ is the largest eigenvalue of Q̄⁻¹N̄.
    persistence: float
    #: The log-likelihood of the residuals, or its sum over the pairs.
    llf: float
    pairs: int
    converged: bool
    on_boundary: Array

    @property
    def recursion(self) -> Parameters:
        (a, b), g = self.params[:2], self.params[2] if self.form.asymmetric else 0.0
        return Parameters(a, b, g, self.persistence, self.form.is_centred) if a or g else CONSTANT

    @property
    def half_life(self) -> float:
        if self.persistence > _MAX_PERSISTENCE - 1e-9:
            return math.inf
        return math.log(0.5, self.persistence) if self.persistence else 0.0


def estimate_dcc(likelihood: Likelihood, names: list[Hashable]) -> DCCEstimate:
    z, form, size = likelihood.z, likelihood.form, len(likelihood.form.names)
    if not (spread := z.std(axis=1)).all():
        name = names[spread.argmin()]
        raise ValueError(f"Column {name!r} is constant on the dates that it shares. Leave it out.")
    if message := repeat_message(z, names):
        raise ValueError(message)
    # The persistence is `weights` times the parameters. Below 1, every Q is positive definite.
    starts, weights, lower = np.zeros((len(_STARTS), size)), np.zeros(size), np.zeros(size)
    starts[:, :2], weights[:2] = _STARTS, 1.0
    if form.asymmetric:
        weights[2] = eigvalsh(mean_of_falls(z, form.is_centred), np.cov(z, bias=True))[-1]
    rows, upper = [weights], [_MAX_PERSISTENCE]
    if form.h == "t":
        starts[:, -1], lower[-1] = 0.1, 1 / _MAX_DF
        rows, upper = [weights, np.eye(size)[-1]], [_MAX_PERSISTENCE, 1 / _MIN_DF]
    normals = np.vstack([np.eye(size), np.negative(rows)])
    space = Space(normals, np.append(lower, np.negative(upper)), np.ones(size, bool))

    values = np.array([likelihood.value(start) for start in starts])
    is_peak = (values >= np.r_[-np.inf, values[:-1]]) & (values >= np.r_[values[1:], -np.inf])
    best, *others = np.argsort(-values)
    top = maximize(likelihood, starts[best], space, _SETTINGS)
    if top.value > likelihood.value(top.params * (weights == 0)) + _CLEAR_GAIN:
        others = [at for at in others if is_peak[at]]
    tops = [maximize(likelihood, start, space, _SETTINGS) for start in starts[others]]
    top = max([top, *tops], key=lambda one: one.value)
    params = top.params.copy()
    if not params[0] and not (form.asymmetric and params[2]):  # Then b has no effect.
        params[1] = 0.0
    found = form, swap_df(params, form), float(weights @ params), top.value
    return DCCEstimate(*found, likelihood.pairs, top.converged, space.on_boundary(params))


def swap_df(params: Array, form: Form) -> Array:
    """Turn any df into 1/df, in which the likelihood is far nearer to a parabola, or back."""
    return np.append(params[:-1], 1 / params[-1]) if form.h == "t" else params


def repeat_message(series: Array, names: list[Hashable]) -> str | None:
    """The message about any series that are linear combinations of the others."""
    precision = np.linalg.inv(np.corrcoef(series) + 1e-12 * np.eye(len(series)))
    if repeats := list(compress(names, precision.diagonal() > 1 / _LEAST_OWN_SHARE)):
        return (
            f"Each of {brief(repeats)} repeats another column or a mix of them, which spoils a DCC "
            "model. Leave one out, and add its weight to what it repeats."
        )
    return None
