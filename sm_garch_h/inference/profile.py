"""Intervals from the profile of the criterion, under an h that need not be the true density.

An interval holds each value that a likelihood ratio does not reject. The ratio is divided by the
parameter's variance over the one that the criterion's curvature implies (Stafford, 1996). So in a
long sample it is the usual interval, and in a short one it follows the criterion's shape.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg import null_space, orth
from scipy.optimize import brentq
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.equations import Equations
from ..estimation.fit import Fit, estimate
from .information import kappa
from .nesting import free_moves
from .two_step import MeanStep, variance_step, whitened_bread

#: In units of the distance at which the usual interval ends: the accuracy of an end, and the
#: distance beyond which there is taken to be none.
_ACCURACY, _UNBOUNDED = 1e-3, 1e4


def profile_intervals(fit: Fit, positions: Iterable[int], quantile: float) -> Array:
    """The two ends for each of these parameters. `quantile` is 1.96 for a 95% interval."""
    if not fit.estimate.converged:
        raise ValueError(
            "A profile needs the maximum of the criterion, and these results are from filter() or "
            "did not converge. Use method='wald', or a fit that has converged."
        )
    problem, errors = fit.problem, np.sqrt(fit.covariance.matrix.diagonal())
    means, moves = problem.means if problem.two_step else 0, free_moves(fit)
    variance = variance_step(fit, fit) if means else fit
    if fit.ties:
        moves = moves @ null_space(fit.ties.matrix @ moves)
    factors, rows, gain = _factors(fit, moves), [], 0.0
    for at in positions:
        reach = quantile * errors[at]
        if not np.abs(moves[at]).max(initial=0.0) > 1e-12:
            rows.append(fit.params[at] + np.array([-reach, reach]))
            continue
        reach = reach if reach > 0 else abs(fit.params[at]) or 1.0  # It is not identified.
        drop = factors[at] * quantile**2 / 2
        if at < means:
            profile: _Profile = _MeanProfile(fit, at, drop, reach)
        else:
            profile = _Profile(variance, at - means, drop, reach)
        rows.append(np.array([profile.end(-1), profile.end(1)]))
        gain = max(gain, profile.top - profile.fit.estimate.llf)
    if gain > 0.1:
        warn(
            f"The profile found a criterion that is {gain:.3g} above the fit's, so the fit is at a "
            "lower local maximum and these intervals are too wide. Fit from other start_params.",
            EstimationWarning,
        )
    return np.reshape(rows, (-1, 2))


def _factors(fit: Fit, moves: Array) -> Array:
    """For each parameter, the λ for which twice the criterion's fall is λ χ²(1)."""
    idle = np.flatnonzero(~fit.estimated)
    moves = moves @ null_space(moves[idle]) if len(idle) else moves
    root = None
    with np.errstate(all="ignore"):
        equations = Equations(fit.criterion, fit.problem.two_step)
        if moves.size:
            observed = fit.covariance.cov_type.name != "asymptotic"
            root = whitened_bread(fit, equations, moves, observed)[0]
        implied = 0.0 if root is None else (root**2).sum(axis=1) / equations.nobs
        factors = fit.covariance.matrix.diagonal() / implied
    return np.where(fit.estimated & np.isfinite(factors), factors, kappa(fit))


class _Profile:
    """The highest criterion with one parameter held, and where it has fallen by `drop`."""

    def __init__(self, fit: Fit, at: int, drop: float, reach: float) -> None:
        self.fit, self.at, self.drop, self.reach = fit, at, drop, reach
        self.centre, self.top = float(fit.params[at]), fit.estimate.llf
        self.held = fit.estimate.constraints
        #: The highest criterion found at each value, and the parameters there.
        self.known = {self.centre: (self.top, fit.params)}

    def end(self, side: int) -> float:
        """The farthest value on this side that is not rejected."""
        limit = self._limit(side)
        if limit == self.centre or (math.isfinite(limit) and self._excess(limit, True) < 0):
            return limit
        end = self._crossing(side, limit, False)
        # Each climb started from the last, so together they may have followed a lower ridge.
        if math.isfinite(end) and self._excess(end + side * _ACCURACY * self.reach, True) < -0.01:
            end = self._crossing(side, limit, True)
        return end

    def _limit(self, side: int) -> float:
        """What the limits on this parameter alone allow. The others make a climb fail."""
        space = self.fit.problem.space
        slopes = space.normals[:, self.at]
        alone = (np.count_nonzero(space.normals, axis=1) == 1) & (side * slopes < 0)
        limits = side * space.limits[alone] / slopes[alone]
        return float(side * limits.min(initial=math.inf)) + 0.0

    def _crossing(self, side: int, limit: float, everywhere: bool) -> float:
        def farthest() -> float:
            kept = (x for x, (llf, _) in self.known.items() if self._excess_of(llf) < 0)
            return max(kept, key=lambda value: side * value)

        inside = farthest()
        distance = abs(inside - self.centre) + self.reach * (1 if inside == self.centre else 0.25)
        while True:
            outside = min(self.centre + side * distance, limit, key=lambda value: side * value)
            if self._excess(outside, everywhere) >= 0:
                break
            if outside == limit or distance > _UNBOUNDED * self.reach:
                return limit
            inside, distance = outside, 2 * distance
        tolerance = _ACCURACY * min(self.reach, abs(outside - inside))
        ends = {x: self._excess_of(self.known[x][0]) for x in (inside, outside)}
        root = brentq(
            lambda x: ends[x] if x in ends else self._excess(x, everywhere),
            inside,
            outside,
            xtol=tolerance,
        )
        return root if self.known[root][0] > -math.inf else farthest()

    def _excess(self, value: float, everywhere: bool) -> float:
        """Climb from the nearest point that is known, and perhaps from the search's own starts."""
        known = (x for x, (llf, _) in self.known.items() if llf > -math.inf)
        near = self.known[min(known, key=lambda x: abs(x - value))][1].copy()
        near[self.at] = value
        best = self.known.get(value, (-math.inf, near))
        held = self.held._replace(fixed={**self.held.fixed, self.at: value})
        problem = self.fit.problem
        if (start := held.nearest(problem, near)) is not None and (
            problem.space.slack(start).min() > -1e-12
        ):
            for point in (start, None):
                try:
                    found = estimate(problem, start=point, constraints=held).estimate
                except ValueError:  # No w is positive there, or no persistence is as held.
                    continue
                if found.llf > best[0] and not found.pulled_by_zeros:
                    best = found.llf, found.params
                if found.converged and not everywhere:
                    break
        self.known[value], self.top = best, max(self.top, best[0])
        return self._excess_of(best[0])

    def _excess_of(self, llf: float) -> float:
        """How far beyond the interval a criterion is. It is nearly linear in the parameter."""
        return min(math.sqrt(max(self.fit.estimate.llf - llf, 0.0) / self.drop), 10.0) - 1


class _MeanProfile(_Profile):
    """That of a term of a two-step fit's mean, which follows the weighted sum of squares."""

    def _excess(self, value: float, everywhere: bool) -> float:
        fit, means = self.fit, self.fit.problem.means
        moves = orth(free_moves(fit)[:means])
        along = moves @ moves[self.at] / (moves[self.at] @ moves[self.at])
        start = fit.params[:means] + (value - self.centre) * along
        loss = MeanStep(fit).loss(start, moves @ null_space(moves[self.at, None]))
        self.known[value] = fit.estimate.llf - loss, fit.params
        return self._excess_of(fit.estimate.llf - loss)
