"""From a problem to an estimate: start values, the mean, and the choice of h."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..criteria.families import Laplace, StudentT
from ..criteria.selection import ranked
from ..criteria.zeros import copes_with_zeros
from ..volatility.starts import starts
from .criterion import Criterion
from .generic import maximize_generic
from .newton import Optimum, Settings, maximize
from .problem import Problem, weighted_least_squares
from .shape import maximize_with_shape
from .space import Space

_ROUGH = Settings(tol=1e-2)
_SAME_HILL = 0.3  # in log(1 − β)


class Estimate(NamedTuple):
    #: Evaluated at the estimate. Its problem has the h that was used.
    criterion: Criterion
    value: float
    converged: bool
    iterations: int

    @property
    def params(self) -> Array:
        return self.criterion.params


def estimate(
    problem: Problem,
    settings: Settings = Settings(),  # noqa: B008
    *,
    start: Array | None = None,
    near: Array | None = None,
    fixed: dict[int, float] | None = None,
) -> Estimate:
    """Fit from `start` alone, or else from every hill that a scan shows.

    `near` is an estimate from similar data. It stands in for the start value on its own hill.
    """
    with np.errstate(all="ignore"):
        if problem.choose_h:
            problem = _choose_h(problem)
        search = _Search(problem, settings, fixed or {})
        top = search.everywhere(near) if start is None else search.best([start])
        criterion = search.criterion
        if criterion.params is not top.params:
            top = top._replace(value=criterion.value(top.params))
        # An h that fails just beyond the residuals has been shaping the fit like a wall.
        if top.value == -np.inf or not criterion.h.power_form:
            z = criterion.recursion.z
            criterion.h.require_positive(1.1 * np.array([z.min(), z.max()]))
        if top.value == -np.inf:
            criterion.h.require_positive(criterion.recursion.z)
            raise ValueError("The criterion overflows. Check the data and any start_params.")
    return Estimate(criterion, top.value, top.converged, top.iterations)


def _choose_h(problem: Problem) -> Problem:
    pilot = estimate(problem.with_h(Laplace() if problem.zeros.many else StudentT(5)), _ROUGH)
    smooth = bool(problem.means) and not problem.two_step
    return problem.with_h(ranked(pilot.criterion.z, problem.zeros.many, smooth)[0])


class _Search:
    def __init__(self, problem: Problem, settings: Settings, fixed: dict[int, float]) -> None:
        self.problem, self.settings, self.fixed = problem, settings, fixed
        self.criterion = Criterion(problem)
        self.space = problem.space.fixing(fixed) if fixed else problem.space

    def everywhere(self, near: Array | None) -> Optimum:
        problem = self.problem
        guess = np.zeros(problem.size)
        guess[: problem.means] = problem.least_squares
        if problem.family:
            guess[-1] = problem.family.start if near is None else near[-1]
        for position, value in self.fixed.items():
            guess[position] = value
        found = self.scan(guess)
        if near is not None:
            gaps = [
                problem.garch.memory_gap(s[problem.variance], near[problem.variance]) for s in found
            ]
            if min(gaps) < _SAME_HILL and min(self.space.slack(near).tolist()) > 0:
                found[gaps.index(min(gaps))] = near
        if problem.zeros.in_a_run and not copes_with_zeros(problem.h_at(guess)):
            found.append(self.without_omega(found[0]))
        top = self.best(found)
        if problem.family and not 0.5 < top.params[-1] / guess[-1] < 2:
            # The scan saw another h. See whether this one has hills elsewhere.
            theta = top.params[problem.variance]
            others = [
                start
                for start in self.scan(top.params)
                if problem.garch.memory_gap(start[problem.variance], theta) > _SAME_HILL
            ]
            top = self.best(others, top)
        return top

    def scan(self, guess: Array) -> list[Array]:
        """Start values for the mean and the shape in `guess`."""
        problem, found = self.problem, []
        e, h = problem.errors(guess), problem.h_at(guess)
        for theta in starts(
            problem.garch, e, problem.x, h, problem.presample, problem.typical_square
        ):
            start = guess.copy()
            start[problem.variance] = theta
            start[problem.means] = max(theta[0], self.space.limits[0])
            found.append(start)
        return found

    def without_omega(self, start: Array) -> Array:
        """A start on the hill where w dies away in each run of zeros, which the scan can miss."""
        garch, start = self.problem.garch, start.copy()
        theta = start[self.problem.variance]
        theta[:] = 0.0
        theta[:2] = self.space.limits[0], self.problem.h_at(start).width ** -2
        theta[garch.beta][:1] = 0.4
        return start

    def best(self, candidates: list[Array], top: Optimum | None = None) -> Optimum:
        """The highest of `top` and the ends of a climb from each candidate."""
        for start in candidates:
            other = self.climb(self.feasible(start))
            if top is None or other.value > top.value + (1e-7 if top.converged else -1e-7):
                top = other
        assert top
        return self.identified(top)

    def feasible(self, start: Array) -> Array:
        if not self.fixed:
            return start
        start = start.copy()
        start[list(self.fixed)] = list(self.fixed.values())
        return self.space.enter(start)

    def identified(self, top: Optimum) -> Optimum:
        """A constant variance is the same at every β, so report it with β = 0."""
        garch, where = self.problem.garch, self.problem.variance
        theta = top.params[where]
        if garch.has_dynamics(theta) or not theta[garch.beta].any() or not top.converged:
            return top
        if not (self.problem.presample.steady and self.space.free[where].all()):
            return top
        start = top.params.copy()
        start[where] = garch.without_memory(theta)
        again = self.climb(start)
        return again._replace(iterations=top.iterations + again.iterations)

    def climb(self, start: Array) -> Optimum:
        if self.problem.two_step and self.problem.means:
            return self.alternate(start)
        return _maximize(self.criterion, start, self.space, self.settings)

    def alternate(self, start: Array) -> Optimum:
        """Weighted least squares and the h-fit of the variance in turn, to a fixed point."""
        problem, means, settings = self.problem, self.problem.means, self.settings
        inner = Criterion(problem.at_mean(start))
        space = Space(self.space.normals[:, means:], self.space.limits, self.space.free[means:])
        free, used = self.space.free[:means], inner.used
        design = problem.design[free][:, used]
        params, share, last_move, iterations = start.copy(), 1.0, np.inf, 0
        for _ in range(max(settings.maxiter, 1)):
            e = problem.errors(params)
            inner.recursion.set_errors(e)
            top = _maximize(inner, params[means:].copy(), space, settings._replace(callback=None))
            params[means:], iterations = top.params, iterations + top.iterations
            if settings.callback:
                settings.callback(params.copy())
            if not top.converged:
                break
            if inner.params is not top.params:
                inner.value(top.params)
            weights = 1 / inner.w
            step = weighted_least_squares(e[used], design, weights)
            # The squared length of the step, in standard errors.
            move = weights @ (step @ design) ** 2 / (weights @ e[used] ** 2) * problem.nobs
            if move < max(settings.tol**2, 1e-18) or (settings.method != "newton" and move < 1e-6):
                return Optimum(params, self.criterion.value(params), True, iterations)
            share, last_move = share / 2 if move > 0.8 * last_move else share, move
            params[:means][free] += share * step
        return Optimum(params, self.criterion.value(params), False, iterations)


def _maximize(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    if settings.method != "newton":
        return maximize_generic(criterion, start, space, settings)
    if criterion.problem.family and space.free[-1]:
        return maximize_with_shape(criterion, start, space, settings)
    return maximize(criterion, start, space, settings)
