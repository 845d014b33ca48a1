"""From one start to the local maximum of the criterion above it."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._typing import Array
from .coordinates import Coordinates
from .criterion import Criterion
from .limits import emptied_row, vanished_row
from .optimize import barrier
from .optimize.generic import maximize_generic
from .optimize.newton import Objective, Optimum, Settings, Step, maximize, newton_step
from .optimize.space import Space
from .optimize.sqp import MET, Curve, Lagrangian, onto_curve
from .ties import Ties

#: Newton's method closes a gap of this size along its way.
_NEAR_TIES = 1e-3
#: The one margin. What is this far below the best of its sort, in the criterion, is not followed.
MARGIN = 7.0
#: The one distance is the squared number of standard errors. Points within this count as the same.
_SAME = 0.25
#: Up to this distance from a maximum, the criterion is taken to be quadratic.
_QUADRATIC = 8.0
#: A round of steps on a kink has helped if it gains this much.
_HELPS = 1e-4
_SIMPLEX = Settings("nm", 1000)
#: A mean with this many regressors can fit as many rows exactly, which takes w to about this share
#: of what it should be.
_STRETCH, _VANISHED = 10, 1e-3


def fits_a_stretch(criterion: Criterion) -> bool:
    """Whether the mean fits some consecutive rows so closely that w vanishes after them.

    The criterion rises without limit that way, so there is no maximum to go on to.
    """
    problem, w = criterion.problem, criterion.filter.w
    if len(problem.design) < _STRETCH:
        return False
    before = slice(max(w.argmin() - _STRETCH, 0), w.argmin() + 1)
    usual = min(np.median(values[before] ** 2) for values in (problem.errors, problem.y))
    return bool(w.min() * criterion.h.width**2 < _VANISHED * usual)


def _has_no_top(criterion: Criterion) -> bool:
    rows = emptied_row(criterion), vanished_row(criterion)
    return fits_a_stretch(criterion) or rows != (None, None)


class LocalSearch:
    """Searches of one criterion, under the problem's ties and any held persistence.

    A search is abandoned once it is bound for a maximum that is known, or lower than one that is.
    """

    def __init__(
        self, criterion: Criterion, space: Space, settings: Settings, persistence: float | None
    ) -> None:
        self._criterion, self._settings, self._persistence = criterion, settings, persistence
        self._is_tied = persistence is not None or criterion.problem.is_tied
        self._in = coordinates = Coordinates(criterion, space, settings.method == "newton")
        self._objective, self._space = coordinates.objective, coordinates.space
        if report := settings.callback:
            self._settings = settings._replace(callback=lambda x: report(coordinates.params(x)))
        self._known: list[tuple[Array, float, Array]] = []
        self._highest = -math.inf

    def maximum(self, start: Array) -> Optimum | None:
        """The end of a search, where it leaves the criterion.

        There is none if the search is abandoned, or if no parameters near the start meet the ties.
        """
        x, criterion = self._in.of(start), self._criterion
        self._units: Array | None = None
        if (value := self._objective.value(x)) > -np.inf and self._is_tied:
            if (met := self._onto_ties(x, _NEAR_TIES)) is None:
                return None
            x, value = met, criterion.total
        if self._is_on_known_slope(x, value):
            return None
        top = self._newton(x, value) if self._settings.method == "newton" else self._generic(x)
        if top.abandoned and not _has_no_top(criterion):
            return None
        if self._is_tied:
            if (met := self._onto_ties(top.params)) is None and self._onto_ties(x) is None:
                return None
            top = top._replace(converged=False) if met is None else top._replace(params=met)
        params = self._in.estimate(top.params)
        value = criterion.total if criterion.params is params else criterion.value(params)
        if top.converged and top.hessian is not None:
            self._known.append((top.params, value, top.hessian))
            if criterion.filter.forgets():
                self._highest = max(self._highest, value)
        return Optimum(params, value, top.converged, top.iterations)

    def lower_bar(self, value: float) -> None:
        """Take this as the height to beat, since the highest maximum is not allowed."""
        self._highest = value

    def _onto_ties(self, x: Array, tol: float = MET) -> Array | None:
        return onto_curve(self._objective, self._curve, x, self._space, tol)

    def _curve(self) -> Curve:
        gaps, self._units = Ties(self._criterion, self._persistence, self._units).curve
        return Curve(lambda x: gaps(self._in.params(x)), self._units)

    def _is_on_known_slope(self, x: Array, value: float) -> bool:
        """Whether x is as far below a known maximum as the Hessian there predicts, or further."""
        for top, height, hessian in self._known:
            if (reach := min(2 * (height - value) + _SAME, _QUADRATIC)) > 0:
                miss = x - top
                is_near = 0 <= -miss.dot(hessian).dot(miss) < reach
                # Each face of the space has its own maxima.
                if is_near and self._space.tight(x).tolist() == self._space.tight(top).tolist():
                    return True
        return False

    def _is_needless(self, step: Step) -> bool:
        value, target, gain, hessian, is_rough = step
        if _has_no_top(self._criterion):
            return True
        if gain < _QUADRATIC and self._is_on_known_slope(target, value + gain / 2):
            return True
        if is_rough or not (gain < _SAME and value < self._highest - 2 * _SAME):
            return False
        # A short step shows that a lower maximum is near, unless this is a saddle.
        inside = self._space.free & ~self._space.on_boundary(target)
        if is_lower := not dpotrf(-hessian[inside][:, inside])[1]:
            self._known.append((target, value + gain / 2, hessian))
        return is_lower

    def _newton(self, x: Array, value: float) -> Optimum:
        """News such as |z| has a kink wherever an error is 0, and a maximum can sit on one.

        Once the steps stall, the mean is held while the rest is fitted, and that is repeated until
        it no longer helps. Without a mean, a kink is the model's own, and needs Nelder and Mead.
        """
        objective, space, settings, plan = self._objective, self._space, self._settings, None
        if self._is_tied:
            objective = Lagrangian(objective, self._curve)
            plan = objective.step
        problem = self._criterion.problem
        has_regressors = len(problem.x) or len(problem.multiplier)
        may_be_needless = self._known or len(problem.design) >= _STRETCH or has_regressors
        abandon = self._is_needless if may_be_needless else None

        def resumed(top: Optimum, space: Space) -> Optimum:
            left = settings._replace(maxiter=settings.maxiter - top.iterations)
            new = maximize(objective, top.params, space, left, abandon, plan)
            return new._replace(iterations=top.iterations + new.iterations)

        if barrier.suits(x, space, self._is_tied):
            curve = self._curve if self._is_tied else None
            top = barrier.through_inside(self._objective, x, space, settings, abandon, curve)
            top = top if top.abandoned else resumed(top, space)
        else:
            top = maximize(objective, x, space, settings, abandon, plan, None if plan else value)
        last = -math.inf
        means = problem.means
        held = space if top.converged else space.fixing(slice(means))
        while not (top.converged or top.abandoned) and top.iterations < settings.maxiter:
            if not top.value > self._highest - MARGIN:
                return top._replace(abandoned=self._highest > -math.inf)
            if (top := resumed(top, held)).abandoned or (top.converged and not means):
                break
            if top.value > last + _HELPS:
                top, last = resumed(top, space), top.value
                if top.converged and means:  # Steps across a kink leave the rest slightly off.
                    return resumed(top, held)._replace(converged=True, abandoned=False)
            elif not (means or plan):
                simplex = maximize_generic(objective, top.params, space, _SIMPLEX)
                has_shrunk = simplex.iterations < _SIMPLEX.maxiter
                return top._replace(params=simplex.params, converged=has_shrunk)
            elif (higher := self._on_higher_kink(objective, top.params)) is not None:
                top = top._replace(params=higher, converged=False)
            else:
                x, value = top.params, objective.value(top.params)
                gain = (
                    plan(x, held, False).gain
                    if plan
                    else newton_step(x, *objective.derivatives(), held)[1]
                )
                return top._replace(converged=gain < _SAME)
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
        """scipy's methods take no curve, so they run on one tangent after another."""
        objective, space, settings = self._objective, self._space, self._settings
        if not self._is_tied:
            return maximize_generic(objective, x, space, settings)
        iterations = 0
        for _ in range(20):
            if (met := onto_curve(objective, self._curve, x, space)) is None:
                break
            before, slopes = objective.value(met), self._curve().expansion(met)[1]
            tangent = space.restricted(np.column_stack([slopes, slopes.dot(met)]))
            top = maximize_generic(objective, met, tangent, settings)
            x, iterations = top.params, iterations + top.iterations
            if not top.converged or top.value < before + 1e-6:
                return top._replace(iterations=iterations)
        return Optimum(x, objective.value(x), False, iterations)
