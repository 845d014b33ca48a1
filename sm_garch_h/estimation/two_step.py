"""The two-step fit: weighted least squares for the mean, and h's equations for the variance.

No one function has this solution as its maximum. Near it, Newton's method solves both sets of
equations at once. Further away the two take turns, since each alone maximises a function.
"""

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .local import MARGIN, LocalSearch
from .optimize.newton import Optimum, Settings, newton_step
from .optimize.space import Space

#: A squared step of the mean, in standard errors, that is not worth taking where none is smaller.
_NEGLIGIBLE = 0.1


class TwoStep:
    """A local search for the solution. Unlike a `LocalSearch`, it abandons none."""

    def __init__(
        self, criterion: Criterion, space: Space, settings: Settings, persistence: float | None
    ) -> None:
        self.criterion, self.settings, self.persistence = criterion, settings, persistence
        self.mean, self.rest = slice(criterion.problem.means), slice(criterion.problem.means, None)
        self.mean_space, self.rest_space = space.part(self.mean), space.part(self.rest)
        has_curve = persistence is not None or criterion.problem.has_equalities
        # With an estimated power, only `LocalSearch` has steps that are free of the data's units.
        has_power = bool(criterion.problem.volatility.power_at)
        self.takes_turns = has_curve or has_power or settings.method != "newton"

    def maximum(self, start: Array) -> Optimum | None:
        """`maxiter` limits the steps of both kinds together."""
        criterion, settings, mean = self.criterion, self.settings, self.mean
        params = sound = start
        self.iterations, share, last, last_turn = 0, 1.0, np.inf, np.inf
        enough = settings.tol if settings.method == "newton" else max(settings.tol, 1e-6)
        least = -np.inf
        while self.iterations < settings.maxiter:
            if (value := criterion.value(params)) < least:  # Newton's step went wild: take a turn.
                params, last, value = sound, 0.0, criterion.value(sound)
            if not value > -np.inf:
                break
            self.iterations, least = self.iterations + 1, -np.inf
            sound, (equations, jacobian) = params, criterion.derivatives(two_step=True)
            # Then the steps of the mean are in standard errors, whatever h's scale.
            unit = self.criterion.nobs / criterion.z.dot(criterion.z)
            equations[mean] *= unit
            jacobian[mean] *= unit
            if not self.takes_turns:
                target, size, of_variance = self.newton(params, equations, jacobian, enough < 1e-3)
                if size < 0.5 * last and of_variance < 1 and (size < 1 or self.is_linear):
                    params, last, least = self.report(target), size, value - MARGIN
                    if size < enough:  # Along a flat ridge, even this step can end far below.
                        top = self.ended(params, True, sound)
                        is_level = top.value > value - _NEGLIGIBLE
                        return top if is_level else self.ended(sound, True, sound)
                    continue
            target, size = self.least_squares_step(params, equations, jacobian)
            if size > 0.8 * last_turn and size < 1:
                share /= 2
            is_solved = size < enough or (share < 0.1 and size < _NEGLIGIBLE)
            moved = params if is_solved else self.towards(params, target, share)
            if (turn := self.fit_variance(moved)) is None:
                return None if params is start else self.ended(params, False, sound)
            # A turn that moves the variance far unsettles the mean again.
            if (is_solved and turn.value < value + _NEGLIGIBLE) or not turn.converged:
                return self.ended(turn.params, turn.converged, sound)
            params, last_turn = turn.params, size
            if share < 1:  # Through a premium the variance can swing back and forth too.
                params = (moved + turn.params) / 2
            last = min(last, 1e3 * size) if share < 1 else np.inf
        return self.ended(params, False, sound)

    @property
    def is_linear(self) -> bool:
        return not self.criterion.problem.feedback.ma

    def ended(self, params: Array, converged: bool, sound: Array) -> Optimum:
        """The result at `params`, or at the last `sound` ones if the filter breaks down there."""
        if (value := self.criterion.value(params)) > -np.inf:
            return Optimum(params, value, converged, self.iterations)
        return Optimum(sound, self.criterion.value(sound), False, self.iterations)

    def report(self, params: Array) -> Array:
        if self.settings.callback:
            self.settings.callback(params.copy())
        return params

    def at_errors(self, params: Array, settings: Settings) -> LocalSearch:
        problem = self.criterion.problem
        if problem.feedback.size:
            self.criterion.value(params)
            e = self.criterion.filter.e.copy()
        else:
            e = problem.y - params[self.mean].dot(problem.design)
        inner = Criterion(problem.at_errors(e))
        return LocalSearch(inner, self.rest_space, settings, self.persistence)

    def fit_variance(self, params: Array) -> Optimum | None:
        """The variance's parameters that are best for the errors at `params`."""
        left = max(self.settings.maxiter - self.iterations, 0)
        search = self.at_errors(params, self.settings._replace(maxiter=left, callback=None))
        if (top := search.maximum(params[self.rest].copy())) is None:
            return None
        self.iterations += top.iterations
        return top._replace(params=self.report(np.append(params[self.mean], top.params)))

    def newton(
        self, params: Array, equations: Array, jacobian: Array, exact: bool
    ) -> tuple[Array, float, float]:
        """Newton's step, its squared length, and the variance's part of that.

        Each block is solved in its own space, given the step of the other. They hardly affect each
        other, so one round is close and two are as good as `exact`.
        """
        target, gains = params.copy(), [0.0, 0.0]
        blocks = [(self.mean, self.rest, self.mean_space), (self.rest, self.mean, self.rest_space)]
        for i in (0, 1, 0, 1) if exact else (0, 1):
            own, other, space = blocks[i]
            pull = equations[own] + jacobian[own, other].dot(target[other] - params[other])
            block = jacobian[own, own]
            target[own], gains[i] = newton_step(params[own], pull, (block + block.T) / 2, space)
        return target, sum(gains), gains[1]

    def least_squares_step(
        self, params: Array, equations: Array, jacobian: Array
    ) -> tuple[Array, float]:
        """The mean's step with w held, and its squared length."""
        criterion, mean = self.criterion, self.mean
        z, design = criterion.z, criterion.scaled_design()[mean]
        block = jacobian[mean, mean]
        if self.is_linear:
            block = -design @ design.T * (len(z) / z.dot(z))
        return newton_step(params[mean], equations[mean], (block + block.T) / 2, self.mean_space)

    def towards(self, params: Array, target: Array, share: float) -> Array:
        """A share of the mean's step, shortened until the weighted sum of squares falls.

        The step takes w as held. A premium feeds it back into w, so the criterion could collapse.
        """
        criterion = self.criterion
        weights, before = 1 / criterion.w, criterion.z.dot(criterion.z)
        least = criterion.total - MARGIN
        for _ in range(12):
            moved = params.copy()
            moved[self.mean] += share * (target - params[self.mean])
            if not criterion.problem.feedback.size:
                return moved
            if criterion.value(moved) > least and (
                self.is_linear
                or weights.dot(criterion.filter.e[criterion.used] ** 2) <= before * (1 + 1e-13)
            ):
                return moved
            share *= 0.3
        return params
