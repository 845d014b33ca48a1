"""The search for the highest maximum: start values, the mean, and the choice of h."""

import numpy as np

from .._typing import Array
from ..criteria.families import Laplace, StudentT
from ..criteria.selection import ranked
from ..criteria.zeros import copes_with_zeros
from .criterion import Criterion
from .generic import maximize_generic
from .newton import Optimum, Settings, maximize
from .problem import Problem, weighted_least_squares
from .shape import maximize_with_shape
from .space import Space

_ROUGH = Settings(tol=1e-2)
_SAME_MAXIMUM = 0.3  # in log(1 − β)


def search(
    problem: Problem,
    settings: Settings,
    start: Array | None,
    near: Array | None,
    fixed: dict[int, float],
) -> tuple[Criterion, Optimum]:
    """The highest maximum found, and the criterion there. Its problem has the h that was used."""
    with np.errstate(all="ignore"):
        if problem.choose_h:
            problem = _choose_h(problem)
        climber = _Search(problem, settings, fixed)
        top = climber.everywhere(near) if start is None else climber.best([start])
        criterion = climber.criterion
        if criterion.params is not top.params:
            top = top._replace(value=criterion.value(top.params))
        # An h that fails just beyond the residuals has been shaping the fit like a wall.
        if top.value == -np.inf or not criterion.h.power_form:
            z = criterion.recursion.z
            criterion.h.require_positive(1.1 * np.array([z.min(), z.max()]))
        if top.value == -np.inf:
            criterion.h.require_positive(criterion.recursion.z)
            raise ValueError("The criterion overflows. Check the data and any start_params.")
    return criterion, top


def _choose_h(problem: Problem) -> Problem:
    first = problem.with_h(Laplace() if problem.zeros.many else StudentT(5))
    pilot, _ = search(first, _ROUGH, None, None, {})
    smooth = bool(problem.means) and not problem.two_step
    return problem.with_h(ranked(pilot.z, problem.zeros.many, smooth)[0])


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
            guess[problem.shape] = problem.family.start if near is None else near[problem.shape]
        for position, value in self.fixed.items():
            guess[position] = value
        found = self.scan(guess)
        if near is not None:
            gaps = [
                problem.volatility.memory_gap(s[problem.theta], near[problem.theta]) for s in found
            ]
            if min(gaps) < _SAME_MAXIMUM and min(self.space.slack(near).tolist()) > 0:
                found[gaps.index(min(gaps))] = near
        if problem.zeros.in_a_run and not copes_with_zeros(problem.h_at(guess)):
            theta = problem.volatility.vanishing_start(problem.h_at(guess))
            found.append(self.with_theta(found[0], theta))
        top = self.best(found)
        if problem.family and not 0.5 < top.params[problem.shape] / guess[problem.shape] < 2:
            # The scan saw another h. See whether this one has local maxima elsewhere.
            theta = top.params[problem.theta]
            others = [
                start
                for start in self.scan(top.params)
                if problem.volatility.memory_gap(start[problem.theta], theta) > _SAME_MAXIMUM
            ]
            top = self.best(others, top)
        return top

    def scan(self, guess: Array) -> list[Array]:
        """Start values for the mean and the shape in `guess`."""
        problem = self.problem
        e, h = problem.errors(guess), problem.h_at(guess)
        found = problem.volatility.starts(
            e, problem.x, h, problem.presample, problem.typical_square
        )
        return [self.with_theta(guess, theta) for theta in found]

    def with_theta(self, params: Array, theta: Array) -> Array:
        problem, start = self.problem, params.copy()
        start[problem.theta] = theta
        start[problem.omega] = max(start[problem.omega], problem.least_omega)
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
        volatility, where = self.problem.volatility, self.problem.theta
        theta = top.params[where]
        if not (top.converged and theta[volatility.unidentified(theta)].any()):
            return top
        if not (self.problem.presample.at_steady_state and self.space.free[where].all()):
            return top
        start = top.params.copy()
        start[where] = volatility.without_memory(theta)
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
    if criterion.problem.family and space.free[criterion.problem.shape]:
        return maximize_with_shape(criterion, start, space, settings)
    return maximize(criterion, start, space, settings)
