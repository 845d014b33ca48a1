"""The search for the highest maximum: start values, the mean, and the choice of h."""

import numpy as np

from .._typing import Array
from ..criteria.families import Laplace, StudentT
from ..criteria.selection import ranked
from ..criteria.zeros import copes_with_zeros
from .constraints import NO_CONSTRAINTS, Constraints
from .criterion import Criterion
from .generic import maximize_generic
from .newton import Optimum, Settings, maximize
from .persistence import tangent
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
    constraints: Constraints,
) -> tuple[Criterion, Optimum]:
    """The highest maximum found, and the criterion there. Its problem has the h that was used."""
    with np.errstate(all="ignore"):
        if problem.choose_h:
            problem = _choose_h(problem)
        climber = _Search(problem, settings, constraints)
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
    pilot, _ = search(first, _ROUGH, None, None, NO_CONSTRAINTS)
    smooth = bool(problem.means) and not problem.two_step
    return problem.with_h(ranked(pilot.z, problem.zeros.many, smooth)[0])


class _Search:
    def __init__(self, problem: Problem, settings: Settings, constraints: Constraints) -> None:
        self.problem, self.settings, self.constraints = problem, settings, constraints
        self.criterion, self.space = Criterion(problem), constraints.space(problem)

    def everywhere(self, near: Array | None) -> Optimum:
        problem = self.problem
        guess = np.zeros(problem.size)
        guess[: problem.means] = problem.least_squares
        if problem.family:
            guess[problem.shape] = problem.family.start if near is None else near[problem.shape]
        for position, value in self.constraints.fixed.items():
            guess[position] = value
        found = self.scan(guess)
        if near is not None:
            gaps = [
                problem.volatility.memory_gap(s[problem.theta], near[problem.theta]) for s in found
            ]
            if min(gaps) < _SAME_MAXIMUM and self.space.has_inside(near):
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
        return start if problem.space.has_inside(start) else problem.space.land(start, [])

    def best(self, candidates: list[Array], top: Optimum | None = None) -> Optimum:
        """The highest of `top` and the ends of a climb from each candidate."""
        for start in candidates:
            other = self.climb(start)
            if top is None or other.value > top.value + (1e-7 if top.converged else -1e-7):
                top = other
        assert top
        return self.identified(top)

    def feasible(self, start: Array, space: Space) -> Array:
        fixed = self.constraints.fixed
        if not fixed and space.equalities is None:
            return start
        moved = start.copy()
        moved[list(fixed)] = list(fixed.values())
        entered = space.enter(moved, 0.1 * space.slack(start))
        if entered is None:
            raise ValueError(
                "No parameters of this model have that persistence and meet the constraints. Σβ "
                "is below 1, and what is held may alone give a higher persistence. Hold less, or "
                "ask for another persistence."
            )
        return entered

    def identified(self, top: Optimum) -> Optimum:
        """A constant variance is the same at every β, so report it with β = 0."""
        volatility, where = self.problem.volatility, self.problem.theta
        theta = top.params[where]
        if not (top.converged and theta[volatility.unidentified(theta)].any()):
            return top
        if not self.problem.presample.at_steady_state or not self.space.free[where].all():
            return top
        start = top.params.copy()
        start[where] = volatility.without_memory(theta)
        again = self.climb(start)
        return again._replace(iterations=top.iterations + again.iterations)

    def climb(self, start: Array) -> Optimum:
        start, level = self.feasible(start, self.space), self.constraints.persistence
        if level is not None:
            return self.climb_at_persistence(start, level)
        top, ceiling = self.climb_in(self.space, start), self.problem.max_persistence
        if ceiling is None or self.criterion.value(top.params) == -np.inf:
            return top
        if tangent(self.criterion).value <= ceiling:
            return top
        again = self.climb_at_persistence(top.params, ceiling)
        return again._replace(iterations=top.iterations + again.iterations, at_ceiling=True)

    def climb_at_persistence(self, start: Array, level: float) -> Optimum:
        """Climb on the tangent of the constraint, and then on the tangent there, until it holds."""
        top = Optimum(start, self.criterion.value(start), False, 0)
        for _ in range(50):
            if top.value == -np.inf:
                break
            line = tangent(self.criterion)
            if top.converged and abs(line.value - level) < 1e-10:
                return top
            space = self.space.restricted(line.restriction(top.params, level))
            new = self.climb_in(space, self.feasible(top.params, space))
            top = new._replace(iterations=top.iterations + new.iterations)
            if not top.converged:
                break
            self.criterion.value(top.params)
        return top._replace(converged=False)

    def climb_in(self, space: Space, start: Array) -> Optimum:
        if self.problem.two_step and self.problem.means:
            return self.alternate(start, space)
        return _maximize(self.criterion, start, space, self.settings)

    def alternate(self, start: Array, whole: Space) -> Optimum:
        """Weighted least squares and the h-fit of the variance in turn, to a fixed point."""
        problem, means, settings = self.problem, self.problem.means, self.settings
        inner = Criterion(problem.at_mean(start))
        space, used = whole.part(slice(means, None)), inner.used
        moves = whole.part(slice(means)).moves(np.ones(means))
        design = moves.T @ problem.design[:, used]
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
            params[:means] += share * (moves @ step)
        return Optimum(params, self.criterion.value(params), False, iterations)


def _maximize(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    if settings.method != "newton":
        return maximize_generic(criterion, start, space, settings)
    problem, tied = criterion.problem, space.equalities
    if (
        problem.family
        and space.free[problem.shape]
        and (tied is None or not tied[:, problem.shape].any())
    ):
        return maximize_with_shape(criterion, start, space, settings)
    return maximize(criterion, start, space, settings)
