"""The stacked estimating equations, and the sandwich that they give.

Each equation is a sum of terms φ(ε_k) · (a vector known before row k). Those vectors are entries of
the *design* D_k: a_k = w'_k/w_k, the derivatives of the mean over √w_k, 1, and the weights of any
equality constraints. With i.i.d. innovations every expectation factors into a moment of ε and an
entry of E[D D']. The *bread* is minus the derivative of the equations by the unknowns, and the
*meat* is the covariance of the equations. Both are means over the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgesv
from scipy.ndimage import convolve1d

from .._typing import Array
from .criterion import Criterion, over
from .equalities import Equalities

#: Where the news is smooth, terms whose mean is 0 change a curvature by far less than this factor.
_CUSP = 1.5
#: Each pair is a multiple of a row's leverage, and the leverage up to which the textbook's robust
#: errors hold their size: that of one row among 50, or among 200. A multiple of 1 would make up for
#: the bias of the row's square. The rest allows for the noise in so few squares, as a t
#: distribution would. The squares in the variance's equations are far noisier than the mean's.
_IN_MEAN, _IN_VARIANCE, _IN_MULTIPLIER = (2.0, 0.02), (6.0, 0.02), (12.0, 0.005)
#: In a model of log w an event's effect lingers, which spreads its leverage thinly over many rows.
#: So this pair serves there, if a regressor marks fewer than `_EVENT_ROWS`.
_IN_LOG_VARIANCE, _EVENT_ROWS = (32.0, 0.002), 100


class Term(NamedTuple):
    #: A column for each row of the sample. It has one row, or one for each of the `equations`.
    phi: Array
    equations: slice
    #: The entries of the design by which φ is multiplied: one, or one for each of the `equations`.
    entries: slice
    #: These are −E ∂φ for a shift of log w, of ε's location, and of each shape.
    by_scale: Array | float = 0.0
    by_location: Array | float = 0.0
    by_shape: Array | float = 0.0


class Restrictions(NamedTuple):
    """What an estimate meets: linear restrictions, and then any nonlinear equality constraints."""

    #: The derivatives by the parameters, a row for each.
    matrix: Array
    equalities: Equalities | None = None


def restrictions_of(linear: Array | None, equalities: Equalities | None) -> Restrictions | None:
    """`linear` has the rows of [R, q]. Without restrictions of either kind this is None."""
    blocks = [] if linear is None else [linear[:, :-1]]
    if equalities:
        blocks.append(equalities.slopes)
    return Restrictions(np.vstack(blocks), equalities) if blocks else None


_NO_RESTRICTIONS = Restrictions(np.empty((0, 0)))


class Equations:
    """The estimating equations at the last value of a criterion.

    There is one for each parameter, and then one for each restriction, whose unknown is its
    Lagrange multiplier.
    """

    def __init__(
        self, criterion: Criterion, two_step: bool, restrictions: Restrictions | None = None
    ) -> None:
        self.criterion, self.nobs, self.problem = criterion, criterion.nobs, criterion.problem
        problem = self.problem
        #: The first k parameters move w, and the first `moving` ones move the mean.
        self.k, self.moving = k, moving = problem.variance.stop, criterion.filter.moving
        #: This many first parameters are estimated by least squares.
        self.first_step = problem.means if two_step else 0
        self._matrix, equalities = restrictions or _NO_RESTRICTIONS
        self.size = problem.size + len(self._matrix)
        self._x, self._one = slice(k, k + moving), slice(k + moving, k + moving + 1)
        a, mean, self._density = criterion.slopes()
        #: D_k, with a column for each row of the sample.
        self.design = np.empty((self._one.stop, self.nobs))
        self.design[:k], self.design[self._one] = a, 1.0
        np.multiply(mean, criterion.filter.inverse_sd[criterion.used], self.design[self._x])
        self.terms = self._terms()
        if equalities:
            self._add_terms_of(equalities)
        self.gram = self.design.dot(self.design.T) / self.nobs

    def _terms(self) -> list[Term]:
        """The terms of the parameters' own equations. The first is that of the variance."""
        criterion, problem, h, z = self.criterion, self.problem, self.criterion.h, self.criterion.z
        terms, by_scale, by_location = [], np.empty(0), np.empty(0)
        if problem.h.shapes:
            values = criterion.params[problem.shape].tolist()
            scores, curve, cross = problem.h.by_shapes(values, h, z, h.log_h(z), criterion.g1)
            by_scale, by_location = _mean(cross) / 2, _mean(over(cross, z))
            slopes = by_scale[:, None], by_location[:, None], -curve / self.nobs
            terms.append(Term(scores, problem.shape, self._one, *slopes))
        if means := self.first_step:
            terms.append(Term(z[None], slice(means), slice(self.k, self.k + means), 0.0, 1.0))
        elif problem.means:
            second = h.d2log_h(z)
            slopes = -_mean(z * second) / 2, -_mean(second), by_location
            terms.append(Term(-h.dlog_h(z)[None], slice(self.moving), self._x, *slopes))
        a, g1 = slice(means, self.k), criterion.g1
        return [Term(g1[None] * -0.5, a, a, *self._slopes_of(g1, criterion.g2), by_scale), *terms]

    def _slopes_of(self, g1: Array, g2: Array) -> tuple[Array, Array | float]:
        """`by_scale` and `by_location` for φ = −g1/2."""
        return -_mean(g2) / 4, -_mean(over(g1 + g2, self.criterion.z)) / 2 if self.moving else 0.0

    def _add_terms_of(self, equalities: Equalities) -> None:
        """A residual enters a constraint by itself, and through the scale that normalizes all."""
        errors, weights = equalities.errors()
        rows, sample = slice(self.size - len(errors), self.size), equalities.innovations.sample
        self.design = np.vstack([self.design, weights])
        by_scale, by_location = np.array(equalities.by_innovations())[..., None]
        by_location *= np.linalg.norm(sample) / np.linalg.norm(self.criterion.z)
        _, g1, g2 = self.criterion.h.terms(sample)
        curvature, shift = self._slopes_of(g1, g2)
        share = by_scale / (2 * curvature)
        self.terms += [
            Term(-errors, rows, slice(self._one.stop, None)),
            Term(share * g1 / -2, rows, self._one, by_location=share * shift - by_location),
        ]

    def of_measure(self) -> Array:
        """The expected information for each row in the normal density of a measure's errors u."""
        u = self.criterion.measure_errors()
        assert u is not None
        at = self.problem.means + (self.problem.volatility.measure_sd or 0)
        sd, slopes = self.criterion.params[at], self._density / np.where(u == 0, np.inf, u)
        slopes[at] = 0.0
        information = sd**2 * slopes @ slopes.T
        information[at, at] = 2 * np.count_nonzero(u) / sd**2
        return information / self.nobs

    def scores(self) -> Array:
        """What each row of the sample (a column here) adds to each equation."""
        scores = np.zeros((self.size, self.nobs))
        for term in self.terms:
            scores[term.equations] += term.phi * self.design[term.entries]
        scores[self.first_step : len(self._density)] += self._density[self.first_step :]
        if self.problem.added:
            scores[: self.problem.size] += self.criterion.added_scores()
        return scores

    def bread(self, observed: bool) -> Array:
        """Its expectation under i.i.d. innovations, or with the Hessian that was observed."""
        bread, k, size = np.zeros((self.size, self.size)), self.k, self.problem.size
        for term in self.terms:
            rows, gram = bread[term.equations], self.gram[term.entries]
            rows[:, :k] += term.by_scale * gram[:, :k]
            if self.moving:
                rows[:, : self.moving] += term.by_location * gram[:, self._x]
            if size > k:
                rows[:, k:size] += term.by_shape * gram[:, self._one]
        if self._density.size:
            bread[self.first_step : k, :k] += self.of_measure()[self.first_step :]
        if self.size > size:
            bread[size:, :size] += self._matrix
            bread[:size, size:] = self._matrix.T
        if observed:
            bread[:size, :size] = self._hessian() / -self.nobs
        return bread

    def _hessian(self) -> Array:
        """The exact one, unless the terms whose mean is 0 set the curvature in the mean.

        They do on a cusp of the news, as in APARCH with δ < 1, where one row has any curvature.
        Without them this is the Hessian of Bollerslev and Wooldridge (1992).
        """
        exact = self.criterion.derivatives(False, bool(self.first_step))[1]
        if not self.problem.means:
            return exact
        rough = self.criterion.derivatives(True, bool(self.first_step))[1]
        ratios = (exact.diagonal() / rough.diagonal())[: self.problem.means]
        return rough if ((ratios < 1 / _CUSP) | (ratios > _CUSP)).any() else exact

    def observes_bread(self, cov_type: str) -> bool:
        """A robust covariance does, unless a variance regressor has too few rows to show it."""
        if cov_type == "asymptotic":
            return False
        return bool(self.problem.added or not self._variance_shares(0).any())

    def bread_for(self, cov_type: str) -> Array:
        """A regressor of the mean that has few rows keeps the mean's part at its expectation."""
        bread, means = self.bread(observed := self.observes_bread(cov_type)), self.problem.means
        if observed and not self.problem.added and self._mean_shares(0).any():
            expected = self.bread(False)
            bread[:means], bread[:, :means] = expected[:means], expected[:, :means]
        return bread

    def meat(self, cov_type: str, maxlags: int = 0, functions: Array | None = None) -> Array:
        """The long-run covariance of the scores, and of any further functions of the residuals.

        A regressor that few rows have to themselves, such as an event's dummy, fits their scores
        away. So those rows also get a share of the square that i.i.d. innovations would give them.
        """
        functions = np.empty((0, self.nobs)) if functions is None else functions
        # The slopes of a measure's density depend on the same row's ε, so they do not factor.
        if cov_type == "asymptotic" and not self._density.size:
            return self._expected_meat(self.gram, functions)
        meat = long_run(np.vstack([self.scores(), functions]), maxlags)
        shares = (self._mean_shares(maxlags) + self._variance_shares(maxlags)).clip(max=1.0)
        if shares.any():
            # Where the regressors lower w they lower its square too, which would make any chance
            # fall of the variance significant. So the square is that of w without them.
            problem, params = self.problem, self.criterion.params
            at = np.arange(self.size)[problem.theta][problem.volatility.exog]
            shares *= (1 - params[at] @ self.design[at]).clip(1.0) ** 2
            # The log of a few squares has a long lower tail.
            if len(problem.multiplier):
                log_m = params[problem.delta] @ problem.multiplier[:, self.criterion.used]
                shares *= (1 + log_m.mean() - log_m).clip(1.0)
            meat += self._expected_meat(self.design * shares @ self.design.T / self.nobs, functions)
        return meat

    def _expected_meat(self, gram: Array, functions: Array) -> Array:
        """What i.i.d. innovations give on rows whose design has this mean outer product."""
        terms, size = self.terms, self.size + len(functions)
        if size > self.size:
            terms = [*terms, Term(functions, slice(self.size, size), self._one)]
        meat = np.zeros((size, size))
        for one in terms:
            for two in terms:
                moments = one.phi.dot(two.phi.T)
                meat[one.equations, two.equations] += moments * gram[one.entries, two.entries]
        return meat / self.nobs

    def _mean_shares(self, maxlags: int) -> Array:
        problem = self.problem
        regressors = np.flatnonzero(np.ptp(problem.design[: problem.ar.start], axis=1))
        return _shares(self.design[self._x][: problem.means], regressors, maxlags, *_IN_MEAN)

    def _variance_shares(self, maxlags: int) -> Array:
        a, volatility = self.design[self.problem.variance], self.problem.volatility
        lingers = volatility.is_log and any(marked_rows(x) < _EVENT_ROWS for x in self.problem.x)
        own = _shares(a, volatility.exog, maxlags, *(_IN_LOG_VARIANCE if lingers else _IN_VARIANCE))
        return own + _shares(a, slice(volatility.size, None), maxlags, *_IN_MULTIPLIER)

    def covariance(self, cov_type: str, maxlags: int, active: Array) -> Array:
        """The covariance of the `active` parameters with the others held, which get NaN."""
        bread = self.bread(True) if cov_type in ("oim", "opg") else self.bread_for(cov_type)
        meat = self.meat(cov_type, maxlags)
        # The information equality holds for the equations that are scores of the criterion.
        scores = slice(self.first_step, self.problem.size)
        if cov_type == "opg":
            bread[scores, scores] = meat[scores, scores]
        elif cov_type == "oim":
            meat[scores] = meat[:, scores] = 0.0
            meat[scores, scores] = bread[scores, scores]
        response = self._response(bread, active)
        cov = response.dot(meat).dot(response.T)
        cov = (cov + cov.T) / (2 * self.nobs)
        # A parameter that the restrictions determine is left with only rounding errors.
        variances, least = cov.diagonal(), 0.0
        if self._matrix.size:
            variances, least = variances * abs(bread.diagonal()[: len(cov)]), 1e-12 / self.nobs
        if unknown := [at for at, v in enumerate(variances.tolist()) if not least < v < np.inf]:
            cov[unknown] = cov[:, unknown] = np.nan
        return cov

    def covariance_with(
        self, functions: Array, cov_type: str, maxlags: int, active: Array
    ) -> Array:
        """The joint covariance of the parameters, and of the means of functions of the residuals.

        Each function has a row, whose mean is 0. Parameters that are not `active` get zeros. The
        information equality says nothing about such means, so "oim" and "opg" are taken as robust.
        """
        bread = self.bread_for(cov_type)
        response = block_diag(self._response(bread, active), np.eye(len(functions)))
        return response @ self.meat(cov_type, maxlags, functions) @ response.T / self.nobs

    def residual_slopes(self, weights: Array | float = 1.0) -> Array:
        """How each parameter changes the log scale of the residuals, and their location.

        These are means over the rows, and each of the two may have a row of `weights`.
        """
        slopes = np.zeros((2, self.problem.size))
        scale, location = np.full((2, self.nobs), weights) @ self.design.T / -self.nobs
        slopes[0, : self.k], slopes[1, : self.moving] = scale[: self.k] / 2, location[self._x]
        return slopes

    def influence(self, active: Array) -> Array:
        """Each row's effect on the estimate, times the number of rows."""
        return self._response(self.bread(False), active) @ self.scores()

    def _response(self, bread: Array, active: Array) -> Array:
        """How the `active` parameters respond to each equation. The others get 0."""
        if self._matrix.size:
            active = np.append(active, self._matrix[:, active].any(axis=1))
        return active_inverse(bread, active)[: self.problem.size]


def long_run(scores: Array, maxlags: int) -> Array:
    """The mean outer product of the columns, plus Bartlett-weighted autocovariances."""
    total = scores @ scores.T
    for lag in range(1, maxlags + 1):
        product = scores[:, lag:] @ scores[:, :-lag].T
        total += (1 - lag / (maxlags + 1)) * (product + product.T)
    return total / scores.shape[1]


def marked_rows(regressor: Array) -> int:
    """The number of rows on which it differs from its median, as a dummy does on its events."""
    return int(np.sum(regressor != np.median(regressor)))


def _shares(
    block: Array, regressors: Array | slice, maxlags: int, multiple: float, ordinary: float
) -> Array:
    """The share of its expected square that each row gets for its leverage on the `regressors`."""
    if not (len(block[regressors]) and np.isfinite(block).all()):
        return np.zeros(block.shape[1])
    return multiple * (_leverage(block, regressors, maxlags) - ordinary).clip(0.0)


def _leverage(block: Array, regressors: Array | slice, maxlags: int) -> Array:
    """The share of each column's part in `long_run` that is lost by fitting the `regressors`."""
    others = np.delete(block, regressors, axis=0)
    basis = np.linalg.qr(np.vstack([others, block[regressors]]).T)[0][:, len(others) :]
    bartlett = 1 - np.abs(np.arange(-maxlags, maxlags + 1)) / (maxlags + 1)
    return (basis * convolve1d(basis, bartlett, 0, mode="constant")).sum(axis=1)


def _mean(values: Array) -> Array:
    """The mean along the last axis. NumPy's own takes seven calls in Python."""
    return np.add.reduce(values, -1) / values.shape[-1]


def active_inverse(bread: Array, active: Array) -> Array:
    """The inverse of the active block, with zeros around it."""
    if False in active.tolist():
        inverse, block = np.zeros_like(bread), np.ix_(active, active)
        if active.any():
            inverse[block] = active_inverse(bread[block], active[active])
        return inverse
    diagonal = bread.diagonal()
    scale = np.abs(diagonal) ** -0.5
    # The rows of restrictions have a 0 on the diagonal.
    if 0 in diagonal.tolist():
        own = diagonal != 0
        scale[~own] = 1 / np.abs(bread[~own][:, own] * scale[own]).max(axis=1, initial=0.0)
    *_, solution, failed = dgesv(bread * scale * scale[:, None], np.diag(scale))
    return scale[:, None] * (solution * np.nan if failed else solution)
