"""The two-step fit: weighted least squares for the mean, and h's equations for the variance.

No one function has this solution as its maximum. Near it, Newton's method solves both sets of
equations at once. Further away the two take turns, since each alone has a function to climb.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .climb import climb
from .criterion import Criterion
from .newton import Optimum, Settings, newton_step
from .space import Space

#: A squared step of the mean, in standard errors, that is not worth taking where none is smaller.
_NEGLIGIBLE = 0.1


def solve_two_step(
    criterion: Criterion, start: Array, space: Space, settings: Settings, is_near: bool
) -> Optimum:
    """`is_near` says that the start is the solution for similar data."""
    return _TwoStep(criterion, space, settings).solve(start, settings.known, is_near)


class _TwoStep:
    def __init__(self, criterion: Criterion, space: Space, settings: Settings) -> None:
        self.criterion, self.settings, self.iterations = criterion, settings._replace(known=()), 0
        self.mean, self.rest = slice(criterion.problem.means), slice(criterion.problem.means, None)
        self.mean_space, self.rest_space = space.part(self.mean), space.part(self.rest)
        self.takes_turns = settings.method != "newton"

    def solve(self, start: Array, known: Sequence[Optimum], is_near: bool) -> Optimum:
        criterion, settings, mean = self.criterion, self.settings, self.mean
        rough = settings if self.takes_turns else settings._replace(tol=max(settings.tol, 0.1))
        params, solved = start, True
        if not is_near:
            first = self.fit_variance(start, rough._replace(known=known))
            params, solved = first.params, first.converged
            if first.repeats:
                return Optimum(params, -np.inf, False, self.iterations, repeats=True)
        last = last_turn = np.inf
        share, enough = (
            1.0,
            settings.tol if settings.method == "newton" else max(settings.tol, 1e-6),
        )
        for _ in range(settings.maxiter if solved else 0):
            if criterion.value(params) == -np.inf:
                break
            equations, jacobian = criterion.derivatives(two_step=True)
            # Then the steps of the mean are in standard errors, whatever h's scale.
            unit = self.criterion.nobs / criterion.z.dot(criterion.z)
            equations[mean] *= unit
            jacobian[mean] *= unit
            if not self.takes_turns:
                target, size, of_variance = self.newton(params, equations, jacobian, enough < 1e-3)
                if size < 0.5 * last and of_variance < 1 and (size < 1 or self.is_linear):
                    params, last = self.report(target), size
                    self.iterations += 1
                    if size < enough:
                        return self.ended(params, True)
                    continue
            target, size = self.least_squares_step(params, equations, jacobian)
            if size > 0.8 * last_turn and size < 1:
                share /= 2
            if size < enough or (share < 0.1 and size < _NEGLIGIBLE):
                top = self.fit_variance(params, settings)
                return self.ended(top.params, top.converged)
            top = self.fit_variance(self.towards(params, target, share), settings)
            params, solved = top.params, top.converged
            last, last_turn = min(last, 1e3 * size) if share < 1 else np.inf, size
            if not solved:
                break
        return self.ended(params, False)

    @property
    def is_linear(self) -> bool:
        return not self.criterion.problem.feedback.ma

    def ended(self, params: Array, converged: bool) -> Optimum:
        value = self.criterion.value(params)
        return Optimum(params, value, converged and value > -np.inf, self.iterations)

    def report(self, params: Array) -> Array:
        if self.settings.callback:
            self.settings.callback(params.copy())
        return params

    def fit_variance(self, params: Array, settings: Settings) -> Optimum:
        """The variance's parameters that are best for the errors at `params`."""
        problem = self.criterion.problem
        if problem.feedback.size:
            self.criterion.value(params)
            e = self.criterion.recursion.e.copy()
        else:
            e = problem.y - params[self.mean].dot(problem.design)
        inner = Criterion(problem.at_errors(e))
        if known := settings.known:
            tops = [top.params[self.rest] for top in known]
            settings = settings._replace(known=[Optimum(x, inner.value(x), True, 0) for x in tops])
        top = climb(
            inner, params[self.rest].copy(), self.rest_space, settings._replace(callback=None)
        )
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
            pull, block = (
                equations[own] + jacobian[own, other].dot(target[other] - params[other]),
                jacobian[own, own],
            )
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
        """A share of the mean's step, shortened until the weighted sum of squares falls."""
        criterion = self.criterion
        weights, before = 1 / criterion.w, criterion.z.dot(criterion.z)
        for _ in range(12):
            moved = params.copy()
            moved[self.mean] += share * (target - params[self.mean])
            if self.is_linear:
                return moved
            valid = criterion.value(moved) > -np.inf
            if valid and weights.dot(criterion.recursion.e[criterion.used] ** 2) <= before * (
                1 + 1e-13
            ):
                return moved
            share *= 0.3
        return params
