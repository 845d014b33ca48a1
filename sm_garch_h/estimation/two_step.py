"""The two-step fit: weighted least squares for the mean, and h's equations for the variance.

No one function has this solution as its maximum. Near it, Newton's method solves both sets of
equations at once. Further away the two alternate, since each alone maximises a function.
"""

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .local import MARGIN, LocalSearch
from .optimize.newton import Optimum, Settings, newton_step
from .optimize.space import Space

#: Where the steps stall, a gain or a change of the criterion below this is accepted as 0.
_NEGLIGIBLE = 0.1


class TwoStep:
    """A local search for the solution. Unlike a `LocalSearch`, it abandons none."""

    def __init__(
        self, criterion: Criterion, space: Space, settings: Settings, persistence: float | None
    ) -> None:
        self.criterion, self.settings, self.persistence = criterion, settings, persistence
        self.mean, self.rest = slice(criterion.problem.means), slice(criterion.problem.means, None)
        self.mean_space, self.rest_space = space.part(self.mean), space.part(self.rest)
        has_equalities = persistence is not None or criterion.problem.has_equalities
        # With an estimated power, only `LocalSearch` has steps that are free of the data's units.
        has_power = bool(criterion.problem.volatility.power_at)
        self.has_no_ma = not criterion.problem.feedback.ma
        self.must_alternate = has_equalities or has_power or settings.method != "newton"

    def maximum(self, start: Array) -> Optimum | None:
        """Solve the equations of the mean and of the variance from `start`.

        Each iteration tries a joint Newton step, and takes it if its gain is under half of the last
        one's and the variance's part is small. Otherwise it alternates: it takes a least-squares
        step for the mean, and fits the variance to the new errors. Those steps are damped once
        they stop shrinking. `maxiter` limits the steps of both kinds together.
        """
        criterion, settings, mean = self.criterion, self.settings, self.mean
        tol = settings.tol if settings.method == "newton" else max(settings.tol, 1e-6)
        params = last_finite = start
        last_newton_gain = last_mean_gain = np.inf
        self.iterations, damping, lowest_accepted = 0, 1.0, -np.inf
        while self.iterations < settings.maxiter:
            if (value := criterion.value(params)) < lowest_accepted:
                # Undo Newton's step. A last gain of 0 makes this iteration alternate.
                params, last_newton_gain = last_finite, 0.0
                value = criterion.value(params)
            if not value > -np.inf:
                break
            self.iterations += 1
            last_finite, lowest_accepted = params, -np.inf
            equations, jacobian = criterion.derivatives(two_step=True)
            # Over the mean of z², the mean's gain is in standard errors whatever h's scale is.
            unit = criterion.nobs / criterion.z.dot(criterion.z)
            equations[mean] *= unit
            jacobian[mean] *= unit

            if not self.must_alternate:
                target, gain, variance_gain = self.newton(params, equations, jacobian, tol < 1e-3)
                is_near = variance_gain < 1 and (gain < 1 or self.has_no_ma)
                if is_near and gain < 0.5 * last_newton_gain:
                    params, last_newton_gain = self.report(target), gain
                    lowest_accepted = value - MARGIN
                    if gain >= tol:
                        continue
                    end = self.ended(params, True, last_finite)
                    # Along a flat ridge, even so short a step can end far below.
                    is_level = end.value > value - _NEGLIGIBLE
                    return end if is_level else self.ended(last_finite, True, last_finite)

            target, gain = self.least_squares_step(params, equations, jacobian)
            if 0.8 * last_mean_gain < gain < 1:
                damping /= 2
            is_solved = gain < tol or (damping < 0.1 and gain < _NEGLIGIBLE)
            moved = params if is_solved else self.towards(params, target, damping)
            if (top := self.fit_variance(moved)) is None:
                return None if params is start else self.ended(params, False, last_finite)
            # If the variance has moved far, the mean's equations no longer hold.
            if (is_solved and top.value < value + _NEGLIGIBLE) or not top.converged:
                return self.ended(top.params, top.converged, last_finite)
            last_mean_gain = gain
            if damping < 1:  # With an in-mean term the variance can oscillate too.
                params = (moved + top.params) / 2
                last_newton_gain = min(last_newton_gain, 1e3 * gain)
            else:
                params, last_newton_gain = top.params, np.inf
        return self.ended(params, False, last_finite)

    def ended(self, params: Array, converged: bool, last_finite: Array) -> Optimum:
        """The result at `params`, or at the `last_finite` ones if the filter breaks down there."""
        if (value := self.criterion.value(params)) > -np.inf:
            return Optimum(params, value, converged, self.iterations)
        return Optimum(last_finite, self.criterion.value(last_finite), False, self.iterations)

    def report(self, params: Array) -> Array:
        if self.settings.callback:
            self.settings.callback(params.copy())
        return params

    def variance_search(self, params: Array, settings: Settings) -> LocalSearch:
        """A search over the variance alone, with the errors held at those of `params`."""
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
        search = self.variance_search(params, self.settings._replace(maxiter=left, callback=None))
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
        if self.has_no_ma:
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
                self.has_no_ma
                or weights.dot(criterion.filter.e[criterion.used] ** 2) <= before * (1 + 1e-13)
            ):
                return moved
            share *= 0.3
        return params
