"""From one start to the local maximum of the criterion above it."""

import math

import numpy as np

from .._typing import Array
from .coordinates import Coordinates
from .criterion import Criterion
from .optimize.generic import maximize_generic
from .optimize.newton import Optimum, Settings, Step, maximize, newton_step
from .optimize.space import Space
from .optimize.sqp import Curve, Lagrangian, onto_curve
from .ties import Ties

#: On a kink, a Newton step promises a gain of up to about this, and cannot deliver it.
_GAIN_AT_KINK = 0.25
#: A step with a gain below this is short enough for the quadratic model to show where it leads.
_SHORT = 8.0
_SIMPLEX = Settings("nm", 1000)


class LocalSearch:
    """Searches of one criterion, under the problem's ties and any held persistence.

    A search is abandoned once it is bound for a maximum that an earlier one found.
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
        self._known: list[Optimum] = []

    def onto_ties(self, params: Array) -> Array | None:
        """Parameters near these that about meet the ties, or None if there are none."""
        if not self._is_tied:
            return params
        x = onto_curve(self._objective, self._curve, self._in.of(params), self._space, 1e-6)
        return None if x is None else self._in.estimate(x)

    def maximum(self, start: Array) -> Optimum:
        """The end of a search. Unless it was abandoned, the criterion is left there."""
        x, criterion = self._in.of(start), self._criterion
        top = self._newton(x) if self._settings.method == "newton" else self._generic(x)
        if top.abandoned:
            return top._replace(params=start)
        if self._is_tied:
            met = onto_curve(self._objective, self._curve, top.params, self._space)
            top = top._replace(converged=False) if met is None else top._replace(params=met)
        params = self._in.estimate(top.params)
        value = criterion.total if criterion.params is params else criterion.value(params)
        if top.converged:
            self._known.append(top._replace(value=value))
        return Optimum(params, value, top.converged, top.iterations)

    def _curve(self) -> Curve:
        gaps, units = Ties(self._criterion, self._persistence).curve
        return Curve(lambda x: gaps(self._in.params(x)), units)

    def _is_bound_for_known(self, step: Step) -> bool:
        """Whether a short Newton step points at a known maximum, and promises about its height."""
        value, target, gain, hessian = step
        for top in self._known if gain < _SHORT else ():
            # Each face of the space has its own maxima.
            if abs(value + gain / 2 - top.value) < 0.1 + 0.3 * gain and not any(
                ((target == 0) != (top.params == 0)).tolist()
            ):
                miss = target - top.params
                if 0 <= -miss.dot(hessian).dot(miss) < 0.1 + 0.15 * gain:
                    return True
        return False

    def _newton(self, x: Array) -> Optimum:
        """News such as |z| has a kink wherever an error is 0, and a maximum can sit on one.

        Once the steps stall, the mean is held while the rest is fitted, and that is repeated until
        it no longer helps. Without a mean, a kink is the model's own, and needs Nelder and Mead.
        """
        objective, space, settings, plan = self._objective, self._space, self._settings, None
        if self._is_tied:
            objective = Lagrangian(objective, self._curve)
            plan = objective.step
        abandon = self._is_bound_for_known if self._known else None

        def resumed(top: Optimum, space: Space) -> Optimum:
            left = settings._replace(maxiter=settings.maxiter - top.iterations)
            new = maximize(objective, top.params, space, left, abandon, plan)
            return new._replace(iterations=top.iterations + new.iterations)

        top, last = maximize(objective, x, space, settings, abandon, plan), -math.inf
        while not (top.converged or top.abandoned) and top.value > -math.inf:
            if top.iterations >= settings.maxiter:
                break
            if not ((means := self._criterion.problem.means) or plan):
                simplex = maximize_generic(objective, top.params, space, _SIMPLEX)
                has_shrunk = simplex.iterations < _SIMPLEX.maxiter
                return simplex._replace(converged=has_shrunk, iterations=top.iterations)
            top = resumed(top, held := space.fixing(slice(means)))
            if top.abandoned:
                break
            if not top.value > last + 1e-4:
                x, value = top.params, objective.value(top.params)
                step = (
                    plan(x, value, held)[1:3]
                    if plan
                    else newton_step(x, *objective.derivatives(), held)
                )
                return top._replace(converged=step[1] < _GAIN_AT_KINK)
            top, last = resumed(top, space), top.value
        return top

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
