"""From one start to the local maximum of the criterion above it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._typing import Array
from .coordinates import Coordinates
from .criterion import Criterion
from .equalities import Equalities
from .limits import is_unbounded
from .optimize.generic import maximize_generic
from .optimize.newton import Objective, Optimum, Settings, Step, maximize, newton_step
from .optimize.space import Space
from .optimize.sqp import MET, Curve, Lagrangian, onto_curve

#: A start, or a search, whose criterion is this far below the best one is not followed.
MARGIN = 7.0
#: A start has to meet the equality constraints only this closely. Newton's steps do the rest.
_ROUGHLY_MET = 1e-3
#: Two points count as the same within this squared number of standard errors.
_SAME = 0.25
#: Within this squared number of standard errors of a maximum, the criterion counts as quadratic.
_QUADRATIC = 8.0
#: A round of steps on a kink has helped if it raises the criterion by this much.
_HELPS = 1e-4
_SIMPLEX = Settings("nm", 1000)


class _Peak(NamedTuple):
    """A local maximum that an earlier search has found."""

    x: Array
    value: float
    hessian: Array


class LocalSearch:
    """Searches of one criterion, under the problem's equality constraints and any persistence.

    A search is abandoned once it is heading for a maximum that an earlier one has found, or for
    one that is lower than `highest`.
    """

    def __init__(
        self, criterion: Criterion, space: Space, settings: Settings, persistence: float | None
    ) -> None:
        self._criterion, self._settings, self._persistence = criterion, settings, persistence
        self._has_equalities = persistence is not None or criterion.problem.has_equalities
        self._coordinates = coordinates = Coordinates(criterion, space, settings.method == "newton")
        self._objective, self._space = coordinates.objective, coordinates.space
        if report := settings.callback:
            self._settings = settings._replace(callback=lambda x: report(coordinates.params(x)))
        self._peaks: list[_Peak] = []
        self.highest = -math.inf

    def maximum(self, start: Array) -> Optimum | None:
        """The end of a search, at which it leaves the criterion.

        It is None if the search is abandoned, or if nothing near the start meets the constraints.
        """
        x, criterion = self._coordinates.of(start), self._criterion
        self._units: Array | None = None
        value = self._objective.value(x)
        if self._has_equalities and value > -np.inf:
            if (met := self._projected(x, _ROUGHLY_MET)) is None:
                return None
            x, value = met, criterion.total
        if self._is_below_known_peak(x, value):
            return None
        top = self._newton(x, value) if self._settings.method == "newton" else self._generic(x)
        if top.abandoned and not is_unbounded(criterion):
            return None
        if self._has_equalities:
            if (met := self._projected(top.params)) is not None:
                top = top._replace(params=met)
            elif self._projected(x) is not None:
                top = top._replace(converged=False)
            else:
                return None
        params = self._coordinates.estimate(top.params)
        value = criterion.total if criterion.params is params else criterion.value(params)
        if top.converged and top.hessian is not None:
            self._peaks.append(_Peak(top.params, value, top.hessian))
            if criterion.filter.forgets():
                self.highest = max(self.highest, value)
        return Optimum(params, value, top.converged, top.iterations)

    def _projected(self, x: Array, tol: float = MET) -> Array | None:
        return onto_curve(self._objective, self._curve, x, self._space, tol)

    def _curve(self) -> Curve:
        """The equality constraints at the residuals of the criterion's last value."""
        gaps, self._units = Equalities(self._criterion, self._persistence, self._units).curve
        return Curve(lambda x: gaps(self._coordinates.params(x)), self._units)

    def _is_below_known_peak(self, x: Array, value: float) -> bool:
        """Whether x is near a known maximum, and as far below it as the Hessian there predicts."""
        for peak in self._peaks:
            # On a quadratic, the squared distance in standard errors is twice the drop in value.
            farthest = min(2 * (peak.value - value) + _SAME, _QUADRATIC)
            offset = x - peak.x
            is_near = 0 <= -offset.dot(peak.hessian).dot(offset) < farthest
            # Each active set has its own maxima.
            if is_near and self._space.active(x).tolist() == self._space.active(peak.x).tolist():
                return True
        return False

    def _is_needless(self, step: Step) -> bool:
        """Whether the search can be abandoned. It records any lower maximum that it was nearing."""
        if is_unbounded(self._criterion):
            return True
        expected = step.value + step.gain / 2
        if step.gain < _QUADRATIC and self._is_below_known_peak(step.target, expected):
            return True
        if step.is_rough or not (step.gain < _SAME and step.value < self.highest - 2 * _SAME):
            return False
        # A short step shows that a lower maximum is near, unless this is a saddle. There the
        # Hessian is not negative definite, and Cholesky's factorisation fails.
        inside = self._space.free & ~self._space.on_boundary(step.target)
        _, is_saddle = dpotrf(-step.hessian[inside][:, inside])
        if not is_saddle:
            self._peaks.append(_Peak(step.target, expected, step.hessian))
        return not is_saddle

    def _newton(self, x: Array, value: float) -> Optimum:
        """Newton's method, with a fallback for points where the criterion has no derivative.

        A term such as |z| puts a kink wherever an error is 0, and Newton's method can stall there.
        With the mean held the errors do not move, so the other parameters are fitted that way. Then
        the mean is released, and both steps repeat while the criterion rises. Without a mean or an
        equality constraint, the simplex method of Nelder and Mead finishes the search.
        """
        objective, space, settings, plan = self._objective, self._space, self._settings, None
        if self._has_equalities:
            objective = Lagrangian(objective, self._curve)
            plan, value = objective.step, objective.value(x)
        # The first search of a model with few regressors has nothing to be abandoned for.
        problem = self._criterion.problem
        has_regressors = len(problem.design) > 1 or problem.x.size or problem.multiplier.size
        abandon = self._is_needless if self._peaks or has_regressors else None

        def resumed(top: Optimum, space: Space) -> Optimum:
            left = settings._replace(maxiter=settings.maxiter - top.iterations)
            new = maximize(objective, top.params, space, left, abandon, plan)
            return new._replace(iterations=top.iterations + new.iterations)

        top = maximize(objective, x, space, settings, abandon, plan, value)
        last, mean_count = -math.inf, problem.means
        while not (top.converged or top.abandoned) and top.iterations < settings.maxiter:
            if not top.value > self.highest - MARGIN:  # It is too low to be worth more steps.
                return top._replace(abandoned=self.highest > -math.inf)
            mean_held = space.fixing(slice(mean_count))
            top = resumed(top, mean_held)
            if top.abandoned or (top.converged and not mean_count):
                break
            if top.value > last + _HELPS:
                top, last = resumed(top, space), top.value
                if top.converged and mean_count:  # Steps across a kink leave the rest slightly off.
                    return resumed(top, mean_held)._replace(converged=True, abandoned=False)
            elif not (mean_count or plan):
                simplex = maximize_generic(objective, top.params, space, _SIMPLEX)
                has_shrunk = simplex.iterations < _SIMPLEX.maxiter
                return top._replace(params=simplex.params, converged=has_shrunk)
            elif not _gain(objective, top.params, mean_held) < _SAME:
                # The other parameters are not at their maximum, so the search has failed.
                return top._replace(converged=False)
            elif (higher := self._on_higher_kink(objective, top.params)) is None:
                # No nearby kink is higher, so this one is the maximum.
                return top._replace(converged=True)
            else:
                top = top._replace(params=higher, converged=False)
        return top

    def _on_higher_kink(self, objective: Objective, x: Array) -> Array | None:
        """x with the constant moved to make a nearby error 0, if that gives a higher value.

        Where the news is a power below 1 of |e|, each of those points is a local maximum.
        """
        constant = self._criterion.problem.constant
        if constant is None or not self._space.loose[: len(constant)].all():
            return None
        best, found, e = objective.value(x) + _HELPS, None, self._criterion.filter.e
        # About √n errors lie within a standard error of the mean.
        for shift in e[np.argsort(np.abs(e))[: math.isqrt(len(e))]]:
            moved = x.copy()
            moved[: len(constant)] += shift * constant
            if (value := objective.value(moved)) > best:
                best, found = value, moved
        return found

    def _generic(self, x: Array) -> Optimum:
        """Maximise with one of scipy's methods, which is given only linear constraints.

        Nonlinear equalities are linearised at the current point, and the search is repeated until
        it no longer raises the criterion.
        """
        objective, space, settings = self._objective, self._space, self._settings
        if not self._has_equalities:
            return maximize_generic(objective, x, space, settings)
        iterations = 0
        for _ in range(20):
            if (met := self._projected(x)) is None:
                break
            before, slopes = objective.value(met), self._curve().expansion(met).slopes
            tangent = space.with_tangent(met, slopes, 0.0)
            top = maximize_generic(objective, met, tangent, settings)
            x, iterations = top.params, iterations + top.iterations
            if not top.converged or top.value < before + 1e-6:
                return top._replace(iterations=iterations)
        return Optimum(x, objective.value(x), False, iterations)


def _gain(objective: Objective, x: Array, space: Space) -> float:
    """The squared length of Newton's step from x, in standard errors."""
    objective.value(x)
    if isinstance(objective, Lagrangian):
        return objective.step(x, space, False).gain
    return newton_step(x, *objective.derivatives(), space)[1]
