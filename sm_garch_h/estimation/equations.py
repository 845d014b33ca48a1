"""The stacked estimating equations, and the sandwich that they give.

Each equation is a sum of terms φ(ε_k) · (a vector known before row k). Those vectors are
entries of the *design* D_k: a_k = w'_k/w_k, the derivatives of the mean over √w_k, 1, and any
weights of ties. With i.i.d. innovations every expectation factors into a moment of ε and an entry
of E[D D'].
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf
from scipy.ndimage import convolve1d

from .._typing import Array
from .criterion import Criterion, over
from .ties import Ties

#: Where the news is smooth, terms whose mean is 0 change a curvature by far less than this factor.
_CUSP = 1.5
#: A multiple of a row's leverage, and the leverage up to which the textbook's robust errors hold
#: their size: that of one among 50 rows, or 200. A multiple of 1 would make up for the bias of the
#: row's square. The rest allows for the noise in so few squares, as a t distribution would. Those
#: of the variance are far noisier.
_IN_MEAN, _IN_VARIANCE, _IN_MULTIPLIER = (2.0, 0.02), (6.0, 0.02), (12.0, 0.005)


class Term(NamedTuple):
    phi: Array
    #: The equations that it enters, and the entries of the design that it multiplies there.
    equations: slice
    entries: slice
    #: −E ∂φ for a shift of ε's location, of log w, and of each shape.
    by_location: float
    by_scale: float
    by_shape: Array | None = None
    #: φ is this times `phi`, which spares a copy of a long array.
    factor: float = 1.0


class Restrictions(NamedTuple):
    """What an estimate meets: linear restrictions, and then any ties."""

    #: The derivatives by the parameters, a row for each.
    matrix: Array
    ties: Ties | None = None


class Target(NamedTuple):
    """One more estimating equation, for the log d² that puts the residuals on another scale."""

    #: g1 and g2 of the other h at each residual over d. Both are 0 where a residual is left out.
    g1: Array
    g2: Array
    #: The residuals, if they were normalized to the scale condition of the fit's own h.
    normalized: Array | None = None


class Equations:
    """The estimating equations at the last value of a criterion.

    The parameters' own come first, then any target's, and then one for each restriction, whose
    unknown is its Lagrange multiplier.
    """

    def __init__(
        self,
        criterion: Criterion,
        two_step: bool,
        restrictions: Restrictions | None = None,
        target: Target | None = None,
    ) -> None:
        problem = criterion.problem
        self.criterion, self.nobs = criterion, criterion.nobs
        self.restrictions, self.target = restrictions, target
        self.means, self.k, self._target_at = problem.means, problem.variance.stop, problem.size
        self.two_step, self._unknowns = two_step and bool(self.means), problem.size + bool(target)
        self.size = self._unknowns + (len(restrictions.matrix) if restrictions else 0)
        self._ties = restrictions.ties if restrictions else None
        self._tie_errors = self._ties.errors() if self._ties else []
        #: This many first parameters move the mean.
        self.moving = criterion.filter.moving
        self._x = slice(self.k, self.k + self.moving)
        self._one = slice(self._x.stop, self._x.stop + 1)
        self.design = self._design()
        self.gram = self.design.dot(self.design.T) / self.nobs
        self.terms = list(self._terms())

    @cached_property
    def _of_measure(self) -> Array:
        """The expected information in the normal density of a measure's errors u, for each row."""
        criterion, k = self.criterion, self.k
        if (u := criterion.measure_errors()) is None:
            return np.zeros((k, k))
        at = self.means + (criterion.problem.volatility.measure_sd or 0)
        sd, slopes = criterion.params[at], self._density / np.where(u == 0, np.inf, u)
        slopes[at] = 0.0
        information = sd**2 * slopes @ slopes.T
        information[at, at] = 2 * np.count_nonzero(u) / sd**2
        return information / self.nobs

    def _design(self) -> Array:
        """D_k, a column for each term of the criterion."""
        criterion, (a, mean, self._density) = self.criterion, self.criterion.slopes()
        design = np.empty((self._one.stop + len(self._tie_errors), self.nobs))
        design[: self.k], design[self._one] = a, 1.0
        np.multiply(mean, criterion.filter.inverse_sd[criterion.used], out=design[self._x])
        for row, (_, weight) in zip(design[self._one.stop :], self._tie_errors, strict=True):
            row[:] = weight
        return design

    @property
    def tau2(self) -> float:
        scale = self.terms[0]
        return float(scale.phi @ scale.phi) / self.nobs / (4 * scale.by_scale) ** 2

    def _terms(self) -> Iterator[Term]:
        criterion, h, z = self.criterion, self.criterion.h, self.criterion.z
        problem, shape_by_scale, shape_by_location = criterion.problem, None, None
        if problem.h.shapes:
            values = criterion.params[problem.shape].tolist()
            scores, curve, cross = problem.h.by_shapes(values, h, z, h.log_h(z), criterion.g1)
            shape_by_scale = cross.mean(axis=1) / 2
            shape_by_location = over(cross, z).mean(axis=1) if self.means else 0 * shape_by_scale
        a = slice(self.means if self.two_step else 0, self.k)
        yield self._scale_term(criterion.g1, criterion.g2, a, a, shape_by_scale)
        if self.two_step:
            yield Term(z, slice(self.means), slice(self.k, self.k + self.means), 1.0, 0.0)
        elif self.means:
            second, mean = h.d2log_h(z), slice(self.moving)
            by_scale = -_mean(z * second) / 2
            yield Term(-h.dlog_h(z), mean, self._x, -_mean(second), by_scale, shape_by_location)
        if shape_by_scale is not None and shape_by_location is not None:
            for i, shifts in enumerate(
                zip(shape_by_location, shape_by_scale, -curve / self.nobs, strict=True)
            ):
                yield Term(scores[i], slice(self.k + i, self.k + i + 1), self._one, *shifts)
        if target := self.target:
            row = slice(self._target_at, self._target_at + 1)
            if (normalized := target.normalized) is None:
                yield self._scale_term(target.g1, target.g2, row, self._one, None)
            else:
                (log_h, g1, g2), by_shape = h.terms(normalized), None
                if problem.h.shapes:
                    cross = problem.h.by_shapes(values, h, normalized, log_h, g1)[2]
                    by_shape = cross.mean(axis=1) / 2
                yield self._log_scale_term(target.g1, target.g2, row, 1.0)
                yield self._log_scale_term(g1, g2, row, -1.0, by_shape)
        if self._ties:
            yield from self._tie_terms(self._ties)

    def _tie_terms(self, ties: Ties) -> Iterator[Term]:
        """A residual enters a tie by itself, and by its part in the scale that normalizes all."""
        _, g1, g2 = self.criterion.h.terms(ties.innovations.sample)
        first, (by_scale, by_location) = self.size - len(ties.ties), ties.by_innovations()
        by_location *= _mean(ties.innovations.sample**2) ** 0.5 / _mean(self.criterion.z**2) ** 0.5
        for i, (phi, _) in enumerate(self._tie_errors):
            row, at = slice(first + i, first + i + 1), self._one.stop + i
            yield Term(phi, row, slice(at, at + 1), 0.0, 0.0, factor=-1.0)
            scale = self._log_scale_term(g1, g2, row, by_scale[i] / 2)
            yield scale._replace(by_location=scale.by_location - by_location[i])

    def _log_scale_term(
        self, g1: Array, g2: Array, row: slice, weight: float, shape: Array | None = None
    ) -> Term:
        """A multiple of the error in the log d² at which residuals meet a scale condition.

        It serves in ratios of scales, on which an error in w has no effect.
        """
        term = self._scale_term(g1, g2, row, self._one, None)
        weight /= term.by_scale
        by_shape = None if shape is None else weight * shape
        return Term(g1, row, self._one, weight * term.by_location, 0.0, by_shape, -0.5 * weight)

    def _scale_term(
        self, g1: Array, g2: Array, rows: slice, entries: slice, shape: Array | None
    ) -> Term:
        by_location = -_mean(over(g1 + g2, self.criterion.z)) / 2 if self.means else 0.0
        return Term(g1, rows, entries, by_location, -_mean(g2) / 4, shape, -0.5)

    def scores(self) -> Array:
        """What each row (a column here) adds to each equation."""
        scores = np.zeros((self.size, self.nobs))
        for term in self.terms:
            scores[term.equations] += term.factor * term.phi * self.design[term.entries]
        if len(self._density):
            first = self.means * self.two_step
            scores[first : self.k] += self._density[first:]
        if self.criterion.problem.added:
            scores[: self._target_at] += self.criterion.added_scores()
        return scores

    def expected_bread(self) -> Array:
        bread = np.zeros((self.size, self.size))
        for term in self.terms:
            rows, gram = bread[term.equations], self.gram[term.entries]
            rows[:, : self.k] += term.by_scale * gram[:, : self.k]
            if self.moving:
                rows[:, : self.moving] += term.by_location * gram[:, self._x]
            if term.by_shape is not None:
                rows[:, self.k : self._target_at] += gram[:, self._one] * term.by_shape
        if len(self._density):
            first = self.means * self.two_step
            bread[first : self.k, : self.k] += self._of_measure[first:]
        if target := self.target:
            at = self._target_at
            bread[at, at] = -_mean(target.g2) / 4 if target.normalized is None else 1.0
        if self.restrictions:
            own, held = slice(self._target_at), slice(self._unknowns, None)
            bread[held, own] += self.restrictions.matrix
            bread[own, held] = self.restrictions.matrix.T
        return bread

    def expected_meat(self) -> Array:
        if len(self._density):  # Its slopes depend on the same row's ε, so they do not factor.
            return self.observed_meat(0)
        return self._meat_of(self.gram)

    def observed_meat(self, maxlags: int, functions: Array | None = None) -> Array:
        """The long-run covariance of the scores, and of any further functions of the rows.

        A regressor that few rows have to themselves, such as an event's dummy, fits their scores
        away. So those rows also get a share of the square that i.i.d. innovations would give them.
        """
        scores = self.scores()
        meat = long_run(scores if functions is None else np.vstack([scores, functions]), maxlags)
        if (shares := self._shares(maxlags)).any():
            # Where the regressors lower w they lower its square too, which would make any chance
            # fall of the variance significant. So the square is that of w without them.
            problem, params = self.criterion.problem, self.criterion.params
            at = np.arange(self.size)[problem.theta][problem.volatility.exog]
            shares *= (1 - params[at] @ self.design[at]).clip(1.0) ** 2
            if len(problem.multiplier):  # The log of a few squares has a long lower tail.
                log_m = params[problem.delta] @ problem.multiplier[:, self.criterion.used]
                shares *= (1 + log_m.mean() - log_m).clip(1.0)
            weighted = self.design * shares
            meat[: self.size, : self.size] += self._meat_of(weighted @ self.design.T / self.nobs)
        return meat

    def robust_bread(self) -> Array:
        """The observed one, unless a regressor has too few rows to show its curvature."""
        is_rare = not self.criterion.problem.added and self._shares(0).any()
        return self.expected_bread() if is_rare else self.observed_bread()

    def _shares(self, maxlags: int) -> Array:
        """The share of its expected square that each row gets."""
        problem, shares = self.criterion.problem, np.zeros(self.nobs)
        in_mean = np.flatnonzero(np.ptp(problem.design[: problem.ar.start], axis=1))
        a, places = self.design[problem.variance], np.arange(self.k - self.means)
        for block, regressors, (multiple, ordinary) in (
            (self.design[self._x][: self.means], in_mean, _IN_MEAN),
            (a, places[problem.volatility.exog], _IN_VARIANCE),
            (a, places[problem.volatility.size :], _IN_MULTIPLIER),
        ):
            if len(regressors) and np.isfinite(block).all():
                shares += multiple * (_leverage(block, regressors, maxlags) - ordinary).clip(0.0)
        return shares.clip(max=1.0)

    def _meat_of(self, gram: Array) -> Array:
        """What i.i.d. innovations give on rows whose design has this mean outer product."""
        meat = np.zeros((self.size, self.size))
        for one in self.terms:
            for two in self.terms:
                moment = one.factor * two.factor * one.phi.dot(two.phi) / self.nobs
                meat[one.equations, two.equations] += moment * gram[one.entries, two.entries]
        return meat

    def _hessian(self) -> Array:
        """The exact one, unless the terms whose mean is 0 set the curvature in the mean.

        They do on a cusp of the news, as in APARCH with δ < 1, where one row has any curvature.
        Without them this is the Hessian of Bollerslev and Wooldridge (1992).
        """
        exact = self.criterion.derivatives(two_step=self.two_step)[1]
        if not self.means:
            return exact
        rough = self.criterion.derivatives(True, self.two_step)[1]
        ratios = exact.diagonal()[: self.means] / rough.diagonal()[: self.means]
        return rough if ((ratios < 1 / _CUSP) | (ratios > _CUSP)).any() else exact

    def observed_bread(self) -> Array:
        at, target = self._target_at, self.target
        bread = self.expected_bread() if self.size > at else np.empty((at, at))
        bread[:at, :at] = self._hessian() / -self.nobs
        if target and target.normalized is None:
            a, x, z = self.design[: self.k], self.design[self._x], self.criterion.z
            change = (target.g1 + target.g2) / self.nobs
            bread[at, : self.k], bread[at, at] = -(a @ change) / 4, -change.sum() / 4
            bread[at, : self.moving] -= x @ over(change, z) / 2
        return bread

    def covariance(self, cov_type: str, active: Array, maxlags: int = 0) -> Array:
        """The covariance of the `active` parameters with the others held, which get NaN."""
        if cov_type == "asymptotic":
            bread, meat = self.expected_bread(), self.expected_meat()
        else:
            bread = self.observed_bread() if cov_type in ("oim", "opg") else self.robust_bread()
            meat = self.observed_meat(maxlags)
            # The information equality holds for the equations that are scores of the criterion.
            scores = slice(self.means if self.two_step else 0, self._target_at)
            if cov_type == "opg":
                bread[scores, scores] = meat[scores, scores]
            elif cov_type == "oim":
                meat[scores], meat[:, scores] = 0.0, 0.0
                meat[scores, scores] = bread[scores, scores]
        inverse = self._response(bread, active)
        cov = inverse.dot(meat).dot(inverse.T)
        cov = (cov + cov.T) / (2 * self.nobs)
        if self.restrictions:  # A parameter that they determine is left with rounding errors.
            own = np.diag_indices(self._unknowns)
            cov[own] *= cov[own] * self.nobs * np.abs(bread[own]) > 1e-12
        if not min(variances := cov.diagonal().tolist()) > 0 or not sum(variances) < np.inf:
            unknown = ~(active & (cov.diagonal() > 0) & np.isfinite(cov.diagonal()))
            cov[unknown], cov[:, unknown] = np.nan, np.nan
        return cov

    def covariance_with(
        self, functions: Array, cov_type: str, maxlags: int, active: Array
    ) -> Array:
        """The joint covariance of the parameters, and of the means of functions of the residuals.

        Each function has a row, whose mean is 0. Parameters that are not `active` get zeros. The
        information equality says nothing about such means, so "oim" and "opg" are taken as robust.
        """
        if cov_type == "asymptotic":
            bread, cross = self.expected_bread(), np.zeros((self.size, len(functions)))
            for term in self.terms:
                moments = term.factor * functions.dot(term.phi) / self.nobs
                cross[term.equations] += self.gram[term.entries, self._one] * moments
            own = functions @ functions.T / self.nobs
            meat = np.hstack([np.vstack([self.expected_meat(), cross.T]), np.vstack([cross, own])])
        else:
            bread, meat = self.robust_bread(), self.observed_meat(maxlags, functions)
        response = np.zeros((self._unknowns + len(functions), len(meat)))
        response[: self._unknowns, : self.size] = self._response(bread, active)
        response[self._unknowns :, self.size :] = np.eye(len(functions))
        return response @ meat @ response.T / self.nobs

    def residual_slopes(self) -> Array:
        """How each parameter changes the log scale of the residuals, and their location."""
        slopes, means = np.zeros((2, self._target_at)), self.gram[self._one.start]
        slopes[0, : self.k], slopes[1, : self.moving] = -means[: self.k] / 2, -means[self._x]
        return slopes

    def influence(self, active: Array) -> Array:
        """Each row's effect on the estimate, times the number of rows."""
        return self._response(self.expected_bread(), active) @ self.scores()

    def _response(self, bread: Array, active: Array) -> Array:
        """How the `active` unknowns respond to each equation. The others get 0."""
        if not self.restrictions:
            return active_inverse(bread, active)
        binds = self.restrictions.matrix[:, active[: self._target_at]].any(axis=1)
        return active_inverse(bread, np.append(active, binds))[: self._unknowns]

    def identified(self, free: Array, doubtful: Array) -> Array:
        """The `free` parameters, less any whose effect on w repeats that of the others.

        Among those that repeat each other, the `doubtful` ones and the later ones are left out.
        """
        own = slice(self.means, self.k)
        gram = self.gram[own, own] + (self._of_measure[own, own] if len(self._density) else 0.0)
        if (
            self.restrictions
            and self._ties
            and (count := len(self.criterion.problem.volatility.ties))
        ):
            # The model's own ties settle a parameter that only repeats the others.
            slopes = self.restrictions.matrix[-len(self._ties.ties) :][:count, own]
            gram = gram + slopes.T @ slopes
        if all(free.tolist()) and _independent(gram):
            return free
        active = free.copy()
        kept: list[int] = []
        for i in sorted(np.flatnonzero(free[own]).tolist(), key=lambda i: doubtful[own][i]):
            if _independent(gram[np.ix_([*kept, i], [*kept, i])]):
                kept.append(i)
            else:
                active[self.means + i] = False
        return active


def long_run(scores: Array, maxlags: int) -> Array:
    """The mean outer product of the columns, plus Bartlett-weighted autocovariances."""
    total = scores @ scores.T
    for lag in range(1, maxlags + 1):
        product = scores[:, lag:] @ scores[:, :-lag].T
        total += (1 - lag / (maxlags + 1)) * (product + product.T)
    return total / scores.shape[1]


def _leverage(rows: Array, regressors: Array, maxlags: int) -> Array:
    """The share of each column's part in `long_run` that is lost by fitting some of the rows."""
    others = np.delete(rows, regressors, axis=0)
    basis = np.linalg.qr(np.vstack([others, rows[regressors]]).T)[0][:, len(others) :]
    bartlett = 1 - np.abs(np.arange(-maxlags, maxlags + 1)) / (maxlags + 1)
    return (basis * convolve1d(basis, bartlett, 0, mode="constant")).sum(axis=1)


def _mean(values: Array) -> float:
    return float(np.add.reduce(values)) / len(values)


def _independent(gram: Array) -> bool:
    root, failed = dpotrf(gram)
    return not failed and min((root.diagonal() ** 2 / gram.diagonal()).tolist()) > 1e-11


def active_inverse(bread: Array, active: Array) -> Array:
    """The inverse of the active block, with zeros around it."""
    if not all(active.tolist()):
        inverse, block = np.zeros_like(bread), np.ix_(active, active)
        if active.any():
            inverse[block] = active_inverse(bread[block], active[active])
        return inverse
    scale = np.abs(bread.diagonal()) ** -0.5
    if not all(bread.diagonal().tolist()):  # The rows of restrictions have a 0 there.
        own = bread.diagonal() != 0
        scale[~own] = 1 / np.abs(bread[~own][:, own] * scale[own]).max(axis=1, initial=0.0)
    *_, solution, failed = dgesv(bread * scale * scale[:, None], np.diag(scale))
    return scale[:, None] * (solution * np.nan if failed else solution)
