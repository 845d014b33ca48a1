"""Prediction intervals for y, and quantiles of its future volatility."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Seed
from ..estimation.fit import Fit
from .check import checked_moments
from .origin import Future, Origin, known_future
from .shocks import Dist


class Outcomes(NamedTuple):
    """What y and its volatility may be at each step ahead."""

    #: The distribution of the first step, as equally likely values.
    first: Array
    #: Simulated paths, a row for each, if there are further steps.
    paths: Array | None
    #: The conditional volatility along those paths. Format 1 did not save it.
    volatility: Array | None = None
    #: For rows before those steps, each one step ahead: the mean, √w and the volatility.
    before: Array | None = None
    #: The innovations of those rows, as equally likely values.
    eps: Array | None = None

    def intervals(self, alpha: float) -> Array:
        """A row for each period, with the ends that hold y with probability 1 − alpha."""
        ends, rows = [alpha / 2, 1 - alpha / 2], []
        if self.before is not None and self.eps is not None:
            mean, scale, _ = self.before[:, :, None]
            rows.append(mean + scale * np.quantile(self.eps, ends, method="weibull"))
        if len(self.first):
            rows.append(np.quantile(self.first, ends, method="weibull"))  # As the value at risk.
        if self.paths is not None:
            rows.append(np.quantile(self.paths[:, 1:], ends, axis=0).T)
        return np.vstack(rows)

    def volatility_quantiles(self, probabilities: list[float]) -> Array:
        """A row for each step, and a column for each probability."""
        if self.volatility is None:
            raise ValueError(
                "This forecast was saved without the paths of its volatility. Call get_forecast on "
                "the results again."
            )
        ahead = np.quantile(self.volatility, probabilities, axis=0).T
        if self.before is None:
            return ahead
        return np.vstack([np.outer(self.before[2], np.ones(len(probabilities))), ahead])


def outcomes(origin: Origin, repetitions: int, rng: Seed) -> Outcomes:
    """The outcomes from one origin. The first step is exact, and later ones are simulated."""
    mean, _, next_w = origin.next
    y, w = origin.paths(repetitions, rng) if origin.steps > 1 else (None, next_w.copy())
    w *= origin.shocks.innovations.mean_square
    return Outcomes(mean.item() + origin.shocks.errors(next_w.item() ** 0.5), y, np.sqrt(w, out=w))


def predicted(
    fit: Fit, rows: range, future: Future | None, repetitions: int, rng: Seed, dist: Dist
) -> tuple[list[dict[str, Array]], Outcomes]:
    """The columns and outcomes of some `rows`, each one step ahead, and of any `future` after."""
    parts, found = [], Outcomes(np.empty(0), None, np.empty((1, 0)))
    if future is not None:
        origin = Origin(fit, future, dist, rows.stop)
        parts, found = [origin.columns(checked_moments(origin))], outcomes(origin, repetitions, rng)
    if rows:
        known = known_future(fit.problem, rows.start, rows.stop)
        origin, scale = Origin(fit, known, dist, rows.start, len(rows)), fit.typical_w**0.5
        mean, variance, w = moments = checked_moments(origin)
        before = np.hstack([mean, np.sqrt(w), np.sqrt(variance)]).T
        parts.insert(0, origin.columns(moments))
        found = found._replace(before=before, eps=origin.shocks.errors(scale) / scale)
    return parts, found
