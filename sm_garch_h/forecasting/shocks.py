"""Where future innovations come from: the residuals, the fitted h, or another distribution.

The dynamics know a distribution only as `Innovations`, a sample of equally likely values. A density
is handed to them as such a sample, so that no model has to know about it.
"""

import math
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._typing import Array, Seed
from ..dynamics.innovations import Innovations
from ..dynamics.simulation import check_size
from ..estimation.fit import Fit
from ..hfunctions.distributions import Continuous, as_distribution

#: A density stands as this many values in expectations, and at least as many in quantiles.
_NODES, _QUANTILES = 10_000, 19_999


class Standardized(NamedTuple):
    """A distribution that users gave, with the moments that bring it to the innovations' scale."""

    distribution: Continuous
    mean: float
    sd: float


Dist: TypeAlias = Literal["residuals", "h"] | Standardized


class Shocks:
    """Innovations drawn from a sample. One that stands for a `whole` is centred as that is."""

    has_variance = True

    def __init__(self, innovations: Innovations, whole: "Shocks | None" = None) -> None:
        self.innovations, self._whole = innovations, whole

    @property
    def count(self) -> float:
        """The number of values that the tails rest on."""
        return len(self.innovations.sample)

    @property
    def outcomes(self) -> Array:
        """Equally likely values, whose order statistics are the quantiles."""
        return self.innovations.sample

    @cached_property
    def _ordered(self) -> Array:
        return np.sort(self.innovations.sample)

    def tail(self, sign: float, level: float) -> tuple[float, float]:
        """The value at risk and the expected shortfall of `sign` times an innovation."""
        return losses(self._ordered if sign > 0 else -self._ordered[::-1], level)

    def centred(self, eps: Array) -> Array:
        """Innovations with a mean of 0 and the mean square that they had, as forecasts assume."""
        if self._whole:
            return self._whole.centred(eps)
        shift, factor = self._centring
        return (eps - shift) * factor

    @cached_property
    def _centring(self) -> tuple[float, float]:
        own = self.innovations
        spread = own.ordinary.std()
        return own.ordinary.mean(), own.mean_square**0.5 / spread if spread else 1.0

    def draw(self, repetitions: int, steps: int, rng: Seed) -> Array:
        """Innovations, a row for each path."""
        sample = self.innovations.sample
        return sample[positions(len(sample), repetitions, steps, rng)]

    def on_dates(self, rows: Array, least: int, residuals: Array | None = None) -> "Shocks":
        """The innovations of the dates at these positions among the residuals.

        Series that are given the same dates get `outcomes` that match, position by position. A
        density gives each date several, so that there are at `least` so many. `residuals` take the
        place of those that the dates had.
        """
        own = self.innovations
        outliers = np.flatnonzero(np.isin(rows, own.outliers))
        sample = own.sample[rows] if residuals is None else residuals
        return Shocks(Innovations(sample, own.w[rows], outliers))

    def for_residuals(self, residuals: Array, within: Array) -> Array:
        """The innovations that stand for any residuals. `within` is uniform, for each of them."""
        return residuals


class _Density(Shocks):
    """Innovations that are `scale` times (x − `shift`), where x has a density."""

    count = math.inf

    def __init__(
        self, of: Continuous, residuals: Innovations, shift: float = 0.0, scale: float = 1.0
    ) -> None:
        self._of, self._residuals, self._shift, self._scale = of, residuals, shift, scale
        z = self._scaled(of.nodes)
        self.has_variance = math.isfinite(mean_square := of.expect(z * z))
        middles = (np.arange(_NODES) + 0.5) / _NODES
        if self.has_variance:
            # The outermost nodes are the root mean squares of their shares of the distribution,
            # since a quantile would lose much of the variance of a heavy tail.
            nodes = self._scaled(of.rough_quantile(middles))
            for end, inwards in ((0, 1), (-1, -1)):
                mass, squares = (x[::inwards].cumsum() for x in (of.weights, of.weights * z * z))
                size = math.sqrt(_NODES * np.interp(1 / _NODES, mass, squares))
                nodes[end] = math.copysign(size, nodes[end])
            nodes *= math.sqrt(mean_square / np.mean(nodes**2))
        else:
            nodes = self._quantile(middles)
        super().__init__(residuals.by_rank(nodes))

    def _scaled(self, x: Array) -> Array:
        return self._scale * (x - self._shift)

    def _quantile(self, u: Array) -> Array:
        return self._scaled(self._of.quantile(u))

    @cached_property
    def outcomes(self) -> Array:
        return self._quantile(np.arange(1, _QUANTILES + 1) / (_QUANTILES + 1))

    def tail(self, sign: float, level: float) -> tuple[float, float]:
        edge = float(self._of.quantile(np.array(1 - level if sign > 0 else level)))
        loss = -sign * self._scale * (edge - self._shift)
        return loss, loss + self._scale * self._of.excess(edge, -sign) / (1 - level)

    def centred(self, eps: Array) -> Array:
        return super().centred(eps) if self.has_variance else eps.copy()

    def draw(self, repetitions: int, steps: int, rng: Seed) -> Array:
        check_size(repetitions * steps)
        drawn = self._of.draw(np.random.default_rng(rng), repetitions * steps)
        return self._scaled(drawn).reshape(repetitions, steps)

    def on_dates(self, rows: Array, least: int, residuals: Array | None = None) -> Shocks:
        """Each date keeps its rank, and so its dependence, and takes that slice of the density."""
        n, copies = len(rows), -(-max(least, _QUANTILES) // len(rows))
        check_size(n * copies)
        sample = self._residuals.sample[rows] if residuals is None else residuals
        ranks = sample.argsort(kind="stable").argsort()[:, None]
        within = (np.arange(copies) + 0.5) / copies  # From the centre out, in both tails.
        u = (ranks + np.where(ranks < n / 2, 1 - within, within)) / n
        z = self._scaled(self._of.rough_quantile(u.ravel()))
        return Shocks(Innovations(z, self._residuals.w[rows]), self)

    def for_residuals(self, residuals: Array, within: Array) -> Array:
        ordered = np.sort(self._residuals.sample)
        u = (ordered.searchsorted(residuals) + within) / (len(ordered) + 1)
        return self._scaled(self._of.rough_quantile(u))


def shocks_of(fit: Fit, dist: Dist) -> Shocks:
    residuals = fit.innovations
    if isinstance(dist, Standardized):
        scale = math.sqrt(residuals.mean_square) / dist.sd
        return _Density(dist.distribution, residuals, dist.mean, scale)
    if dist == "residuals":
        return Shocks(residuals)
    if not fit.h.is_density:
        raise ValueError(
            f"dist='h' needs an h that is a density, and h = {fit.h.name} does not integrate to 1. "
            "Divide it by its integral, or use dist='residuals' or a scipy distribution."
        )
    density = as_distribution(fit.h)
    assert isinstance(density, Continuous)
    return _Density(density, residuals)


def positions(size: int, repetitions: int, steps: int, rng: Seed) -> Array:
    """Positions among `size` values, a row for each path."""
    check_size(repetitions * steps)
    return np.random.default_rng(rng).integers(size, size=(repetitions, steps))


def losses(gains: Array, level: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall of sorted gains, as positive for a loss.

    The first is the order statistic (n + 1)(1 − level), which a new outcome falls below with just
    that chance; NumPy's default is breached 1.4% of the time for n = 250 and level 0.99. The
    second is the mean of the worst 1 − level of the outcomes, the last of which counts in part.
    """
    mass = len(gains) * (1 - level)
    position = max(mass - level, 0.0)
    below, whole = int(position), int(mass)
    quantile = gains[below] + (position - below) * (gains[below + 1] - gains[below])
    return -float(quantile), -float(gains[:whole].sum() + (mass - whole) * gains[whole]) / mass
