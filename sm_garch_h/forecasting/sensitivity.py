"""The estimation error of any figure, by the delta method on the stacked equations.

A figure depends on the parameters, and on the distribution of the residuals. So each row of the
sample moves it in two ways: through the estimate, and by its own residual. The derivatives are
numerical, so this knows no model.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..engine.dynamics.innovations import Innovations
from ..estimation.criterion import Criterion
from ..estimation.equations import Equations
from .origin import Origin

#: The relative step of a difference in the innovations.
STEP = 1e-5
#: That of one in a parameter, in standard errors.
_IN_ERRORS = 1e-4

#: It computes the figures from an origin, as a flat array.
Compute = Callable[[Origin], Array]


class Influence(NamedTuple):
    """What each residual adds to each figure, times their number, is `weights @ functions`."""

    weights: Array
    #: A column for each residual. Each row has a mean of 0.
    functions: Array


class Sensitivity:
    """How the figures that `compute` gives from an origin respond to the estimation sample."""

    def __init__(self, origin: Origin, compute: Compute, figures: Array) -> None:
        self._origin, self._compute, self.figures = origin, compute, figures
        self._fit, self._source = origin.fit, (source := origin.fit.source)
        self._equations = Equations(source.criterion, source.problem.two_step, source.ties)
        self.z = source.innovations.sample

    def _at(self, criterion: Criterion, innovations: Innovations) -> Origin:
        return self._origin.nearby(self._fit.moved(criterion, innovations))

    def moved(self, direction: Array) -> Origin:
        """The origin, after each residual has moved by a `STEP` of its entry of `direction`."""
        innovations = self._fit.innovations.replaced(self.z + STEP * direction)
        return self._at(self._fit.criterion, innovations)

    def slopes_to(self, moved: Origin, step: float = STEP) -> Array:
        return (self._compute(moved) - self.figures) / step

    def centred(self, values: Array) -> Array:
        """Functions of the residuals as they enter a moment, which leaves out any outliers."""
        outliers = self._fit.innovations.outliers
        ordinary = np.delete(values, outliers, -1) if len(outliers) else values
        centred = values - ordinary.mean(axis=-1, keepdims=True)
        centred[..., outliers] = 0.0
        return centred

    def errors(self, of_residuals: Callable[[], Influence]) -> Array:
        """The standard errors. `of_residuals` is called if the residuals are the innovations."""
        source, z, n = self._source, self.z, len(self.z)
        dist = self._origin.dist
        parts = [of_residuals()] if dist in ("residuals", "empirical") else []
        if dist != "h" and not (parts and source.has_free_scale):
            by_scale = self.slopes_to(self.moved(z))[:, None]
            if not parts:  # Another distribution takes only its variance from the residuals.
                square = self.centred(z * z) / source.innovations.mean_square
                parts.append(Influence(by_scale / 2, square[None]))
            if not source.has_free_scale:  # They were scaled to meet h's condition.
                _, g1, g2 = source.h.terms(z)
                parts.append(Influence(-by_scale, g1[None] / g2.mean()))
        active = source.estimated
        functions = np.vstack([np.empty((0, n)), *(part.functions for part in parts)])
        with np.errstate(all="ignore"):
            slopes = np.hstack([self._by_params(active), *(part.weights for part in parts)])
            cov = self._equations.covariance_with(functions, *source.covariance.cov_type, active)
            return np.sqrt(np.maximum(((slopes @ cov) * slopes).sum(axis=1), 0.0))

    def _by_params(self, active: Array) -> Array:
        """The derivatives by the parameters, which also shift and scale the residuals."""
        source, z, problem = self._source, self.z, self._fit.problem
        by_scale, by_location = self._equations.residual_slopes()
        # A residual at 0 stays there, and residuals that were scaled move by as much less.
        shift = (np.abs(z) > 1e-100) * (z.dot(z) / source.residuals.dot(source.residuals)) ** 0.5
        steps = np.sqrt(source.covariance.matrix.diagonal()) * _IN_ERRORS
        slopes, criterion = np.zeros((len(self.figures), problem.size)), Criterion(problem)
        g1, g2 = (0.0, 0.0) if source.has_free_scale else map(np.mean, source.h.terms(z)[1:])
        for i in np.flatnonzero(active).tolist():
            for step in (steps[i], -steps[i]):  # On a boundary, one side may have no model.
                params = source.params.copy()
                params[i] += step
                if criterion.value(params) > -np.inf:
                    break
            else:
                slopes[:, i] = np.nan
                continue
            moved = z * (1 + step * by_scale[i])
            if by_location[i]:
                moved += shift * (step * by_location[i])
            if not source.has_free_scale:
                moved *= np.exp((g1 - criterion.h.g1(moved).mean()) / g2)
            innovations = source.innovations.replaced(moved)
            if innovations.u is not None:  # The errors of a measure follow the parameters too.
                innovations.u = Criterion.at(source.problem, params).measure_errors()
            slopes[:, i] = self.slopes_to(self._at(criterion, innovations), step)
        return slopes

    def warn_of_boundary(self) -> None:
        source = self._source
        on_edge = source.covariance.on_boundary[: source.problem.variance.stop].any()
        if on_edge or source.estimate.at_ceiling:
            warn(
                "The estimate is on the boundary of the parameter space, where its error is not "
                "normal, so the interval is only a rough guide. If the boundary is known to hold, "
                "fix it with fit_constrained. summary() names it.",
                EstimationWarning,
            )
