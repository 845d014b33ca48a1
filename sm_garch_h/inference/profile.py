"""Intervals from the profile of the criterion, under an h that need not be the true density.

An interval holds each value that a likelihood ratio does not reject. The ratio is divided by the
parameter's variance over the one that the criterion's curvature implies (Stafford, 1996). So in a
long sample it is the usual interval, and in a short one it follows the criterion's shape.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.linalg import orth
from scipy.optimize import brentq
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.covariance import CovType
from ..estimation.equations import Equations
from ..estimation.fit import Fit, estimate
from ..progress import with_progress
from .information import kappa
from .restriction import bounds, cost_in_mean, free_moves, keeping, variance_step, whitening

#: These are in units of the distance at which the usual interval ends. The first is the accuracy
#: of an end, and beyond the second there is taken to be none.
_ACCURACY, _UNBOUNDED = 1e-3, 1e4


def profile_intervals(fit: Fit, positions: list[int], quantile: float) -> Array:
    """The two ends for each of these parameters. `quantile` is 1.96 for a 95% interval."""
    if not fit.estimate.converged:
        raise ValueError(
            "A profile interval needs a fit that has converged on these rows. Fit the model again, "
            "or use conf_int() with its default method."
        )
    errors, moves = np.sqrt(fit.covariance.matrix.diagonal()), free_moves(fit)
    if fit.restrictions:
        moves = keeping(moves, fit.restrictions.matrix)
    means = fit.problem.means if fit.problem.two_step else 0
    variance = variance_step(fit, fit) if means else fit
    factors, ends, gain = _factors(fit, moves), [], 0.0
    # Only the robust factor allows for a regressor that marks few rows.
    if rare := list(fit.covariance.few_rows):
        factors[rare] = _factors(replace(fit, known_covariance=CovType("robust")), moves)[rare]
    for at, side in with_progress(list(product(positions, (-1, 1))), "end"):
        reach, drop = quantile * errors[at], factors[at] * quantile**2 / 2
        if not (np.abs(moves[at]) > 1e-12).any():
            ends.append(fit.params[at] + side * reach)
            continue
        if at < means:
            profile: _Profile = _MeanProfile(fit, at, side, drop)
        else:
            profile = _Profile(variance, at - means, side, drop)
        # A parameter that is not identified has no standard error.
        ends.append(profile.end(reach if reach > 0 else abs(fit.params[at]) or 1.0))
        gain = max(gain, -min(profile.falls.values()))
    if gain > 0.1:
        warn(
            f"The profile found a criterion {gain:.3g} above the fit's, so the fit is only a local "
            "maximum and these intervals are too wide. Fit from other start_params.",
            EstimationWarning,
        )
    return np.reshape(ends, (-1, 2))


@np.errstate(all="ignore")
def _factors(fit: Fit, moves: Array) -> Array:
    """For each parameter, the λ for which twice the criterion's fall is λ χ²(1)."""
    moves = keeping(moves, np.eye(len(moves))[~fit.estimated])
    equations = Equations(fit.criterion, fit.problem.two_step)
    root = whitening(fit, equations, moves, fit.covariance.cov_type.name)[0]
    implied = 0.0 if root is None else (root**2).sum(axis=1) / equations.nobs
    factors = fit.covariance.matrix.diagonal() / implied
    return np.where(fit.estimated & np.isfinite(factors), factors, kappa(fit))


class _Profile:
    """How far the criterion falls if the parameter `at` is held on one `side` of its estimate.

    A point x stands for the value `side` × x, so on either side x grows away from the estimate.
    """

    def __init__(self, fit: Fit, at: int, side: int, drop: float) -> None:
        self.fit, self.at, self.side, self.drop = fit, at, side, drop
        self.centre = side * fit.params[at]
        #: The least fall that was found at each point, and the parameters there.
        self.falls, self.params = {self.centre: 0.0}, {self.centre: fit.params}

    def end(self, reach: float) -> float:
        """The farthest value at which the fall is under `drop`. It is expected within `reach`."""
        problem = self.fit.problem
        bound = self.side * bounds(problem.space)[int(self.side > 0)][self.at]
        # The criterion can rise again towards a bound, though not towards that of a shape.
        may_rise = bound < math.inf and self.at < problem.shape.start
        if bound == self.centre or (may_rise and self.contains(bound)):
            return self.side * bound
        end = self._crossing(bound, reach, False)
        # Each fit started from the last, so together they may have followed a lower ridge.
        if end < math.inf and self._excess(end, True) < -0.01:
            end = self._crossing(bound, reach, True)
        return self.side * end

    def contains(self, x: float) -> bool:
        """Whether a point far from the estimate is in the interval."""
        problem = self.fit.problem
        if problem.variance_targeting and self.at >= problem.means:
            # Without targeting the criterion can only be higher, and the fit is far quicker.
            free = replace(self.fit, problem=replace(problem, variance_targeting=False))
            if not _Profile(free, self.at, self.side, self.drop).contains(x):
                return False
        return self._excess(x, True) < 0

    def _crossing(self, bound: float, reach: float, everywhere: bool) -> float:
        """Double the distance until a point is outside, and then solve for the end."""
        inside = self._farthest_inside()
        distance = inside - self.centre + reach / 4 if everywhere else reach
        while self._excess(outside := min(self.centre + distance, bound), everywhere) < 0:
            if outside == bound or distance > _UNBOUNDED * reach:
                return bound
            inside, distance = outside, 2 * distance

        def excess(x: float) -> float:
            return self._excess(x, everywhere and x not in self.falls)

        root = brentq(excess, inside, outside, xtol=_ACCURACY * min(reach, outside - inside))
        return root if self.falls[root] < math.inf else self._farthest_inside()

    def _farthest_inside(self) -> float:
        return max(x for x, fall in self.falls.items() if fall < self.drop)

    def _excess(self, x: float, everywhere: bool) -> float:
        """How far beyond the interval x is. This is nearly linear in x, and 0 near enough."""
        if everywhere or x not in self.falls:
            self._fit_at(x, everywhere)
        excess = min(math.sqrt(max(self.falls[x], 0.0) / self.drop), 10.0) - 1
        return excess if abs(excess) > _ACCURACY else 0.0

    def _fit_at(self, x: float, everywhere: bool) -> None:
        """Start from the nearest point, and if that fails or `everywhere`, from the usual grid."""
        problem, held = self.fit.problem, self.fit.estimate.constraints
        held.fixed[self.at] = self.side * x
        near = held.nearest(problem, self.params[min(self.params, key=lambda at: abs(at - x))])
        self.falls.setdefault(x, math.inf)
        if near is None or problem.space.slack(near).min() <= -1e-12:
            return
        for start in [None] if x in self.params else [near, None]:
            # A fit fails where no w is positive, or no persistence is as it is held.
            with suppress(ValueError):
                found = estimate(problem, start=start, constraints=held).estimate
                fall = self.fit.estimate.llf - found.llf
                if fall < self.falls[x] and not found.pulled_by_zeros:
                    self.falls[x], self.params[x] = fall, found.params
                if found.converged and not everywhere:
                    return


class _MeanProfile(_Profile):
    """That of a term of a two-step fit's mean, which follows the weighted sum of squares."""

    def _fit_at(self, x: float, everywhere: bool) -> None:
        means = self.fit.problem.means
        moves = orth(free_moves(self.fit)[:means])
        along = moves @ moves[self.at]
        start = self.fit.params[:means] + self.side * (x - self.centre) * along / along[self.at]
        self.falls[x] = cost_in_mean(self.fit, start, keeping(moves, along[None]))
