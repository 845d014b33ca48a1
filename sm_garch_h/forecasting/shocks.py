"""Where future innovations come from: the residuals, the fitted h, or another distribution.

The dynamics know a distribution only as `Innovations`, a sample of equally likely values. A density
is handed to them as such a sample, so that no model has to know about it.

A path draws one of many equally likely *places* at each step. Each outcome has `slices` places,
which stand for different points of a Pareto tail if the outcome is in one. Drawn innovations go two
ways: `driving` gives what moves the variance, and `centred` and `complete` give what enters y.
"""

import math
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._typing import Array, Seed
from ..engine.dynamics.innovations import Innovations
from ..engine.dynamics.simulation import BLOCK, check_size, cuts
from ..estimation.fit import Fit
from ..hfunctions.distributions import Continuous, as_distribution
from .tail import Losses, tail_size

#: A density stands as this many values in expectations, and at least as many in quantiles.
_NODES, _QUANTILES = 10_000, 19_999
#: Paths draw the residuals and their Pareto tails from about this many equally likely places.
_PLACES = 100_000


class Standardized(NamedTuple):
    """A distribution that users gave, with the moments that bring it to the innovations' scale."""

    distribution: Continuous
    mean: float
    sd: float


Dist: TypeAlias = Literal["residuals", "empirical", "h"] | Standardized


class Shocks:
    """Innovations drawn from a sample. A sample that stands for a `whole` is centred like it."""

    has_variance = True
    #: The number of places that each of the `outcomes` has.
    slices = 1
    #: The size of the largest error that no volatility scales.
    largest_event = 0.0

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

    def risks(self, sign: float, level: float, scale: Array) -> tuple[Array, Array]:
        """The value at risk and the expected shortfall of `sign` times an error, at each √w."""
        var, shortfall = losses(np.sort(sign * self.outcomes), level)
        return scale * var, scale * shortfall

    def errors(self, scale: float) -> Array:
        """Equally likely errors at this √w, whose order statistics are the quantiles."""
        return scale * self.outcomes

    def by_date(self, scale: float) -> Array:
        """The errors at this √w, in the order of the `outcomes`."""
        return scale * self.outcomes

    def centred(self, eps: Array) -> Array:
        """Innovations with a mean of 0 and the mean square that they had, as forecasts assume."""
        if self._whole:
            return self._whole.centred(eps)
        shift, factor = self._centring
        return (eps - shift) * factor

    @cached_property
    def _centring(self) -> tuple[float, float]:
        """The shift and the factor that centre the innovations."""
        own = self.innovations
        spread = own.ordinary.std()
        return own.ordinary.mean(), own.mean_square**0.5 / spread if spread else 1.0

    def draw(self, repetitions: int, steps: int, rng: Seed) -> tuple[Array, Array]:
        """Innovations, with a row for each path, and the places at which they were drawn."""
        size = len(self.outcomes) * self.slices
        places = positions(size, repetitions, steps, rng).astype(np.min_scalar_type(-size))
        return self.outcomes.take(places // self.slices), places

    def driving(self, eps: Array) -> Array:
        """Drawn innovations as they enter the variance."""
        return eps

    def complete(self, centred: Array, places: Array, w: Array) -> None:
        """Give drawn innovations, which have been `centred`, any tails and events, in place."""

    def on_dates(self, rows: Array, least: int, residuals: Array) -> "Shocks":
        """The shocks of a portfolio's dates, on which the series has these `residuals`.

        `rows` has each date's position in the series' own sample, or -1 if it has none. Series
        that are given the same dates get `outcomes` that match, position by position. A density
        gives each date several outcomes, so that there are at `least` so many in all.
        """
        left_out = np.flatnonzero(np.isin(rows, self.innovations.outliers))
        return Shocks(Innovations(residuals, self.innovations.w, left_out))

    def for_residuals(self, residuals: Array, within: Array) -> Array:
        """The innovations that stand for any residuals. `within` is uniform, for each of them."""
        return residuals


class Calibrated(Shocks):
    """The residuals with a Pareto tail on each side, and each outlier as an event of its own size.

    `events` are the outliers' positions, and `sizes` their errors, in the units of the data. On a
    path the variance responds to the residual that was drawn, so that it has the forecast mean.
    """

    count = math.inf

    def __init__(self, innovations: Innovations, events: Array, sizes: Array) -> None:
        super().__init__(innovations)
        self.events, self.sizes = events, sizes
        # With more slices, a very short sample's tail would reach so far as to set the variance.
        self.slices = max(min(_PLACES // (n := len(innovations.sample)), n // 2), 4)
        self._ordinary = innovations.sample
        if len(events):
            self._ordinary = np.delete(innovations.sample, events)
            self.largest_event = float(np.abs(sizes).max())
        self._sides: dict[float, Losses] = {}

    def side(self, sign: float) -> Losses:
        """The loss of a position that gains `sign` times the error."""
        if sign not in self._sides:
            self._sides[sign] = Losses(np.sort(-sign * self._ordinary), -sign * self.sizes)
        return self._sides[sign]

    def risks(self, sign: float, level: float, scale: Array) -> tuple[Array, Array]:
        return self.side(sign).risks(level, scale)

    def errors(self, scale: float) -> Array:
        chances = np.arange(1, _QUANTILES // 2 + 2) / (_QUANTILES + 1)
        low, high = (self.side(sign).value_at_risk(chances, scale) for sign in (1.0, -1.0))
        return np.concatenate([-low, high[-2::-1]])

    def by_date(self, scale: float) -> Array:
        errors = scale * self.outcomes
        errors[self.events] = self.sizes
        return errors

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """What the tails add to the residuals at each of their places, and each residual's row.

        The first row holds zeros, and serves all residuals that are in neither tail.
        """
        ordinary = np.delete(np.arange(len(self.outcomes)), self.events)
        order, n = ordinary[self._ordinary.argsort(kind="stable")], len(ordinary)
        count = min(tail_size(n) + 1, n // 2)
        chances = (np.arange(count * self.slices) + 0.5) / (self.slices * (n + 1))
        depths = -np.log(chances).reshape(count, -1)
        changes, rows = [np.zeros(self.slices)], np.zeros(len(self.outcomes), np.intp)
        for sign, worst in ((1.0, order[:count]), (-1.0, order[::-1][:count])):
            rows[worst] = rows.max() + 1 + np.arange(count)
            changes.append(-sign * self.side(sign).at_depth(depths) - self.outcomes[worst, None])
        return np.vstack(changes), rows

    @cached_property
    def _centring(self) -> tuple[float, float]:
        """With the tails, the ordinary innovations keep the mean square that they had."""
        changes, rows = self._tails
        rows = np.delete(rows, self.events)
        means = self._ordinary + changes.mean(axis=1)[rows]
        variance = means.var() + changes.var(axis=1)[rows].mean()
        return means.mean(), math.sqrt(np.mean(self._ordinary**2) / variance) if variance else 1.0

    def driving(self, eps: Array) -> Array:
        return eps.clip(self._ordinary.min(), self._ordinary.max()) if len(self.events) else eps

    def complete(self, centred: Array, places: Array, w: Array) -> None:
        flat, places, w = centred.reshape(-1), places.reshape(-1), w.reshape(-1)
        changes, rows = self._tails
        offsets = (rows - np.arange(len(rows))) * self.slices
        for part in cuts(len(flat), BLOCK // 4):  # The loop makes about four such arrays.
            z, dates = flat[part], places[part] // self.slices
            # Correlations may have moved a residual, so it is changed and not replaced.
            z += self._centring[1] * changes.take(offsets.take(dates) + places[part])
            if len(self.events):
                at = np.flatnonzero(np.isin(dates, self.events))
                z[at] = self.sizes[self.events.searchsorted(dates[at])] / np.sqrt(w[part][at])

    def on_dates(self, rows: Array, least: int, residuals: Array) -> Shocks:
        events = np.flatnonzero(np.isin(rows, self.events))
        sizes = self.sizes[self.events.searchsorted(rows[events])]
        return Calibrated(super().on_dates(rows, least, residuals).innovations, events, sizes)


class _Density(Shocks):
    """Innovations that are `scale` times (x − `shift`), where x has a density."""

    count = math.inf

    def __init__(
        self, of: Continuous, residuals: Innovations, shift: float = 0.0, scale: float = 1.0
    ) -> None:
        self._of, self._residuals, self._shift, self._scale = of, residuals, shift, scale
        z = self._scaled(of.nodes)
        self.has_variance = math.isfinite(mean_square := of.expect(z * z))
        quantile = of.rough_quantile if self.has_variance else of.quantile
        nodes = self._scaled(quantile((np.arange(_NODES) + 0.5) / _NODES))
        if self.has_variance:
            # The outermost nodes are the root mean squares of their shares of the distribution,
            # since a quantile would lose much of the variance of a heavy tail.
            for end, inwards in ((0, 1), (-1, -1)):
                mass, squares = (x[::inwards].cumsum() for x in (of.weights, of.weights * z * z))
                size = math.sqrt(_NODES * np.interp(1 / _NODES, mass, squares))
                nodes[end] = math.copysign(size, nodes[end])
            nodes *= math.sqrt(mean_square / np.mean(nodes**2))
        super().__init__(residuals.by_rank(nodes))

    def _scaled(self, x: Array) -> Array:
        return self._scale * (x - self._shift)

    @cached_property
    def outcomes(self) -> Array:
        return self._scaled(self._of.quantile(np.arange(1, _QUANTILES + 1) / (_QUANTILES + 1)))

    def risks(self, sign: float, level: float, scale: Array) -> tuple[Array, Array]:
        edge = self._of.quantile(np.array(1 - level if sign > 0 else level))
        loss = -sign * self._scaled(edge)
        shortfall = loss + self._scale * self._of.excess(float(edge), -sign) / (1 - level)
        return scale * loss, scale * shortfall

    def centred(self, eps: Array) -> Array:
        return super().centred(eps) if self.has_variance else eps.copy()

    def draw(self, repetitions: int, steps: int, rng: Seed) -> tuple[Array, Array]:
        check_size(repetitions * steps)
        drawn = self._of.draw(np.random.default_rng(rng), repetitions * steps)
        return self._scaled(drawn).reshape(repetitions, steps), np.empty((repetitions, 0))

    def on_dates(self, rows: Array, least: int, residuals: Array) -> Shocks:
        """Each date keeps its rank, and so its dependence, and takes that slice of the density."""
        n, copies = len(rows), -(-max(least, _QUANTILES) // len(rows))
        check_size(n * copies)
        ranks = residuals.argsort(kind="stable").argsort()[:, None]
        within = (np.arange(copies) + 0.5) / copies  # From the centre out, in both tails.
        u = (ranks + np.where(ranks < n / 2, 1 - within, within)) / n
        z = self._scaled(self._of.rough_quantile(u.ravel()))
        return Shocks(Innovations(z, self._residuals.w), self)

    def for_residuals(self, residuals: Array, within: Array) -> Array:
        ordered = np.sort(self._residuals.sample)
        u = (ordered.searchsorted(residuals) + within) / (len(ordered) + 1)
        return self._scaled(self._of.rough_quantile(u))


def shocks_of(fit: Fit, dist: Dist) -> Shocks:
    residuals = fit.innovations
    if isinstance(dist, Standardized):
        scale = math.sqrt(residuals.mean_square) / dist.sd
        return _Density(dist.distribution, residuals, dist.mean, scale)
    if dist == "empirical":
        return Shocks(residuals)
    if dist == "residuals":
        criterion, events = fit.source.criterion, residuals.events
        return Calibrated(residuals, events, criterion.filter.e[criterion.used][events])
    density = as_distribution(fit.h)
    assert isinstance(density, Continuous)
    return _Density(density, residuals)


def positions(size: int, repetitions: int, steps: int, rng: Seed) -> Array:
    """Positions among `size` values, a row for each path."""
    check_size(repetitions * steps)
    return np.random.default_rng(rng).integers(size, size=(repetitions, steps))


def losses(gains: Array, level: float, n: int = 0) -> tuple[float, float]:
    """The value at risk and the expected shortfall of sorted gains, as positive for a loss.

    The first is the order statistic (n + 1)(1 − level), which a new outcome falls below with just
    that chance; NumPy's default is breached 1.4% of the time for n = 250 and level 0.99. The
    second is the mean of the worst 1 − level of the outcomes, the last of which counts in part.
    The gains may be only the worst of n outcomes.
    """
    mass = (n or len(gains)) * (1 - level)
    position = max(mass - level, 0.0)
    below, whole = int(position), int(mass)
    quantile = gains[below] + (position - below) * (gains[below + 1] - gains[below])
    return -float(quantile), -float(gains[:whole].sum() + (mass - whole) * gains[whole]) / mass
