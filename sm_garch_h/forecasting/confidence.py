"""Confidence intervals for the true volatility, value at risk and expected shortfall.

A figure depends on the parameters, and on the distribution of the residuals. So each row of the
sample moves it in two ways: through the estimate, and by its own residual. The delta method on the
stacked estimating equations adds up both. Its derivatives are numerical, so it knows no model.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.criterion import Criterion
from ..estimation.equations import Equations
from ..inference.diagnostics import tail_index
from .check import ABSURD, checked_moments
from .origin import Origin
from .risk import BOTH, SIGNS, Risks, around_quantile, by_case, one_step_risks
from .shocks import Calibrated, losses
from .tail import tail_size

#: The step of a difference: a share of the residuals, and a share of a parameter's standard error.
_STEP, _PARAMETER_STEP = 1e-5, 1e-4
#: The normal limit of a quantile's error needs about this many residuals beyond it.
_LEAST_IN_TAIL = 10 - 1e-6
#: With this many residuals beyond a quantile, the prior hardly moves the Pareto tail's slope there.
_MANY_IN_TAIL = 50 - 1e-6
#: The derivative of a simulated risk figure is a mean over at most this many of its paths.
_MOST_PATHS = 250
#: With this error in a figure's log, the ends of its 95% interval are absurdly far from it.
_TOO_UNSURE = math.log(ABSURD) / 1.96


#: Weights and functions, whose product is what each residual adds to each figure, times their
#: number. The functions have a column for each residual, and each of their rows has a mean of 0.
_Influence = tuple[Array, Array]


class _Sensitivity:
    """How the figures that `compute` gives from an origin, as a flat array, follow the sample."""

    def __init__(self, origin: Origin, compute: Callable[[Origin], Array]) -> None:
        self.origin, self._compute, self.figures = origin, compute, compute(origin)
        self._source = source = origin.fit.source
        self._equations = Equations(source.criterion, source.problem.two_step, source.restrictions)
        self.z = source.innovations.sample

    def moved(self, direction: Array) -> Origin:
        """The origin, after each residual has moved by a `_STEP` of its entry of `direction`."""
        fit = self.origin.fit
        innovations = fit.innovations.replaced(self.z + _STEP * direction)
        return self.origin.nearby(fit.moved(fit.criterion, innovations))

    def slopes_to(self, moved: Origin, step: float = _STEP) -> Array:
        return (self._compute(moved) - self.figures) / step

    def centred(self, values: Array) -> Array:
        """Functions of the residuals as they enter a moment, which leaves out any outliers."""
        outliers = self._source.innovations.outliers
        centred = values - np.delete(values, outliers, -1).mean(axis=-1, keepdims=True)
        centred[..., outliers] = 0.0
        return centred

    def errors(self, of_residuals: Callable[["_Sensitivity"], _Influence]) -> Array:
        """The standard errors. `of_residuals` is called if the residuals are the innovations."""
        source, z, dist = self._source, self.z, self.origin.dist
        on_boundary = source.covariance.on_boundary[: source.problem.variance.stop].any()
        if on_boundary or source.estimate.at_ceiling:
            warn(
                "The estimate is on the boundary of the parameter space, so the interval is only "
                "rough. summary() names the parameter, which fit_constrained can hold there.",
                EstimationWarning,
            )
        parts = [of_residuals(self)] if dist in ("residuals", "empirical") else []
        if dist != "h" and not (parts and source.has_free_scale):
            by_scale = self.slopes_to(self.moved(z))[:, None]
            if not parts:  # A scipy distribution takes only its variance from the residuals.
                square = self.centred(z * z) / source.innovations.mean_square
                parts.append((by_scale / 2, square[None]))
            if not source.has_free_scale:  # The residuals were scaled to meet h's condition.
                _, g1, g2 = source.h.terms(z)
                parts.append((-by_scale, g1[None] / g2.mean()))
        active = source.estimated
        functions = np.vstack([np.empty((0, len(z))), *(functions for _, functions in parts)])
        with np.errstate(all="ignore"):
            slopes = np.hstack([self._by_params(active), *(weights for weights, _ in parts)])
            cov = self._equations.covariance_with(functions, *source.covariance.cov_type, active)
            return np.sqrt(np.maximum(((slopes @ cov) * slopes).sum(axis=1), 0.0))

    def _by_params(self, active: Array) -> Array:
        """The derivatives by the parameters, which also shift and scale the residuals."""
        source, z, fit = self._source, self.z, self.origin.fit
        by_scale, by_location = self._equations.residual_slopes()
        # A residual at 0 stays there, and residuals that were scaled move by as much less.
        shift = (np.abs(z) > 1e-100) * np.linalg.norm(z) / np.linalg.norm(source.residuals)
        steps = np.sqrt(source.covariance.matrix.diagonal()) * _PARAMETER_STEP
        slopes, criterion = np.zeros((len(self.figures), len(steps))), Criterion(fit.problem)
        g1, g2 = (0.0, 0.0) if source.has_free_scale else map(np.mean, source.h.terms(z)[1:])
        for i in np.flatnonzero(active):
            for step in (steps[i], -steps[i]):  # On a boundary, one side may have no model.
                params = source.params.copy()
                params[i] += step
                if criterion.value(params) > -np.inf:
                    break
            else:
                slopes[:, i] = np.nan
                continue
            moved = z + step * (by_scale[i] * z + by_location[i] * shift)
            if not source.has_free_scale:
                moved *= np.exp((g1 - criterion.h.g1(moved).mean()) / g2)
            innovations = source.innovations.replaced(moved)
            if innovations.u is not None:  # The errors of a measure follow the parameters too.
                innovations.u = Criterion.at(source.problem, params).measure_errors()
            nearby = self.origin.nearby(fit.moved(criterion, innovations))
            slopes[:, i] = self.slopes_to(nearby, step)
        return slopes


def _log_ends(errors: Array, confidence: float) -> Array:
    """The logs of the lower and of the upper ends over their figures, from the errors of logs."""
    errors = np.where(np.isnan(errors), np.inf, errors)  # A broken fit determines nothing.
    if errors.max() > _TOO_UNSURE:
        warn(
            "The sample hardly determines this figure: its log has a standard error of "
            f"{errors.max():.2g}. Use fewer steps, a longer sample or a smaller model.",
            EstimationWarning,
        )
    return ndtri((1 + confidence) / 2) * np.array([-errors, errors])


def with_bounds(
    origin: Origin, cumulative: bool, confidence: float | None, conditional: bool = False
) -> dict[str, Array]:
    """The columns of a forecast, and at any confidence the ends of its volatility.

    They are symmetric in logs. `conditional` gives those of the errors' own volatility, where the
    mean has dynamics.
    """
    found = origin.columns(checked_moments(origin, cumulative), cumulative)
    if confidence is None:
        return found
    name = "residual_variance" if conditional and "residual_variance" in found else "variance"

    def log_volatility(moved: Origin) -> Array:
        return np.log(moved.columns(moved.moments(cumulative), cumulative)[name]).ravel() / 2

    if origin.dist != "h" and tail_index(origin.fit.innovations.ordinary)[1] < 0.05:
        warn(
            "The interval of a volatility needs four moments, which the residuals seem to lack, so "
            "it may be too narrow. That of the value at risk needs none.",
            EstimationWarning,
        )
    errors = _Sensitivity(origin, log_volatility).errors(_on_volatility)
    with np.errstate(over="ignore"):  # A fit that is not identified can leave no upper end.
        lower, upper = np.sqrt(found[name]).ravel() * np.exp(_log_ends(errors, confidence))
    return found | {"volatility_lower": lower, "volatility_upper": upper}


def _on_volatility(delta: _Sensitivity) -> _Influence:
    """The next volatility needs the mean of z², and later ones also means of its effect on w.

    The weights of those functions are found by moving the residuals in a few directions, and
    comparing what that does to the functions' means and to the forecast.
    """
    origin, z, innovations = delta.origin, delta.z, delta.origin.fit.innovations
    unit, rises = innovations.mean_square, z > 0
    if origin.steps == 1:
        return np.full((origin.count, 1), 0.5), delta.centred(z * z)[None] / unit
    sizes = z, z / (1 + z * z / unit)
    moved = [delta.moved(size * side) for size in sizes for side in (rises, ~rises)]

    def functions_of(one: Origin) -> list[Array]:
        eps = one.shocks.outcomes
        w = one.paths_from(np.column_stack([eps, eps])).w[:, 1]
        return [eps**2 / unit, eps * np.abs(eps) / unit, w, np.log(w)]

    functions = np.array([functions_of(one) for one in (origin, *moved)])
    functions[:, 2] /= functions[:, 2].mean()  # This frees w of the data's units.
    own = delta.centred(functions[0])
    changes = np.delete(functions[1:] - functions[0], innovations.outliers, -1).mean(axis=-1)
    # In GARCH, w is a line in z². Make the functions orthonormal, and drop any that repeat others.
    variances, axes = np.linalg.eigh(own @ own.T / len(z))
    kept = variances > 1e-9 * variances[-1]
    turn = axes[:, kept] / np.sqrt(variances[kept])
    effects = np.array([delta.slopes_to(one) for one in moved])
    return np.linalg.lstsq(changes @ turn / _STEP, effects, 1e-3)[0].T, turn.T @ own


def with_risk_bounds(risks: Risks, confidence: float) -> Array:
    """The table of risks, with further columns for the two ends of each of the `FIGURES`."""
    origin, cases, position, tails = risks.origin, risks.cases, risks.position, _Tails(risks)
    if (beyond := origin.shocks.count * (1 - cases.levels[-1])) < _LEAST_IN_TAIL:
        warn(
            f"Only {beyond:.3g} residuals are expected beyond level={cases.levels[-1]}, so the "
            "interval may be too narrow. Use a lower level, a longer sample or the default dist.",
            EstimationWarning,
        )
    figures, noise = np.split(risks.plain, 2, axis=-1)
    errors = _Sensitivity(origin, tails.figures).errors(tails.influence).reshape(noise.shape)
    # The ends are symmetric in the log of a figure's distance from the mean. At a low level that
    # distance may be 0, and the gap between the two figures takes its place.
    centres, signs = tails.centres(figures), cases.signs[:, None, None, None]
    size = np.maximum(centres + signs * tails.means[:, None], np.diff(centres))
    with np.errstate(all="ignore"):
        logs = _log_ends(np.hypot(errors, noise) / size[1], confidence)
        lower, upper = centres + size * np.expm1(logs)
    ends = np.array([np.minimum(lower, figures), np.maximum(upper, figures)])
    if position:  # Each end lies as far from the figure in money as revaluing both puts it.
        moved, centre = (-signs * position.returns.gain(-signs * x) for x in (ends, figures))
        ends = risks.table[..., BOTH] + abs(position.amount) * (moved - centre)
    return np.append(risks.table, np.moveaxis(ends, 0, -1).reshape(*cases.shape, -1), -1)


def _needs_tail(n: int, level: float) -> bool:
    """Whether too few of n residuals lie beyond the level to give an interval by themselves."""
    return n * (1 - level) < min(_LEAST_IN_TAIL, tail_size(n))


class _Tail(NamedTuple):
    """The worst outcomes of one side, level and horizon, as positions among all outcomes."""

    beyond: Array
    #: What each of those adds to the value at risk and to the shortfall, times the number of all.
    effects: Array
    #: Outcomes whose mean moves as the value at risk does, and those that follow the shortfall.
    typical: list[Array]


def _tail(gains: Array, level: float) -> _Tail:
    n, mass = len(gains), math.ceil(len(gains) * (1 - level) - 1e-9)
    low, high = around_quantile(n, level)
    worst = np.flatnonzero(gains <= np.partition(gains, high)[high])
    worst = worst[gains[worst].argsort()[: high + 1]]
    ordered = gains[worst]
    slope = n * (ordered[high] - ordered[low]) / (high - low)  # It is 1 over the density there.
    effects = np.array([np.full(mass, slope), (ordered[mass] - ordered[:mass]) / (1 - level)])
    typical = [rows[:: math.ceil(len(rows) / _MOST_PATHS)] for rows in (worst[low:], worst[:mass])]
    return _Tail(worst[:mass], effects, typical)


class _Tails:
    """The risk figures as smooth functions of a fit. Simulated ones keep their worst paths."""

    def __init__(self, risks: Risks) -> None:
        origin, cases = risks.origin, risks.cases
        self._shocks, self._cases, self._scale = origin.shocks, cases, origin.next.w.item() ** 0.5
        self._each = dict(zip(np.ndindex(cases.shape), cases.each(), strict=True))
        #: The mean of each horizon's sum.
        self.means = origin.mean().cumsum()[cases.last_steps]
        self._simulated = {
            at: _tail(SIGNS[side] * risks.sums[at[-1]], level)
            for at, (side, level, steps) in self._each.items()
            if steps > 1
        }
        if self._simulated:
            groups = [rows for tail in self._simulated.values() for rows in tail.typical]
            self._edges, rows = np.cumsum([len(group) for group in groups]), np.concatenate(groups)
            self._eps, places = map(np.vstack, zip(*risks.draws, strict=True))
            self._typical = self._eps[rows], places[rows], self._positions(self._eps[rows])

    def _positions(self, eps: Array) -> Array:
        """For each innovation, the position of the first of the `outcomes` that is no smaller."""
        order = self._shocks.outcomes.argsort()
        return order.take(self._shocks.outcomes[order].searchsorted(eps), mode="clip")

    def centres(self, figures: Array) -> Array:
        """The figures from which the lower ends are taken, and those for the upper ends.

        A tail's prior can be far too heavy. So the interval of one step rests on the plain
        residuals, except for its upper end where too few of them lie beyond the level.
        """
        cases, centres = self._cases, np.array([figures, figures])
        if cases.steps[0] == 1 and isinstance(self._shocks, Calibrated):
            outcomes = self.means[0] + self._shocks.by_date(self._scale)
            plain, own = by_case(outcomes, cases, losses), figures[:, :, 0]
            few = [[_needs_tail(len(outcomes), level)] for level in cases.levels]
            centres[:, :, :, 0] = np.where(few, [np.minimum(plain, own), own], plain)
        return centres

    def figures(self, origin: Origin, shift: float = 0.0) -> Array:
        """The figures up to constants, with a `shift` of the simulated shocks to y."""
        shocks = origin.shocks
        found = one_step_risks(shocks, origin.next.mean, origin.next.w, self._cases)[0, ..., BOTH]
        if self._simulated:
            eps, places, drawn = self._typical
            eps = shocks.outcomes[drawn] + (eps - self._shocks.outcomes[drawn])
            y = origin.paths_of(shocks, eps, shocks.centred(eps) + shift, places).y
            groups = iter(np.split(y, self._edges))
            for at in self._simulated:
                side, _, steps = self._each[at]
                for figure in range(2):
                    found[at][figure] = -SIGNS[side] * steps * next(groups)[:, :steps].mean()
        return found.ravel()

    def influence(self, delta: _Sensitivity) -> _Influence:
        z, parts = delta.z, []
        for at, (side, level, steps) in self._each.items():
            if steps > 1:
                parts += self._through_paths(self._simulated[at], steps, z)
            else:
                parts.extend(self._on_one_step(SIGNS[side], level))
        rows = np.array(parts)
        rows -= rows.mean(axis=1, keepdims=True)
        if self._simulated:  # Paths are centred, so they lose what a residual adds to the mean.
            step = _STEP * self._shocks.innovations.mean_square**0.5
            slopes = (self.figures(delta.origin, -step) - delta.figures) / step
            rows += np.outer(slopes, delta.centred(z))
        return np.eye(len(rows)), rows

    def _on_one_step(self, sign: float, level: float) -> Array:
        """What each residual adds to the next period's two figures."""
        shocks, scale, chance = self._shocks, self._scale, 1 - level
        n = len(shocks.outcomes)
        if isinstance(shocks, Calibrated) and _needs_tail(n, level):
            # An ordinary residual moves the Pareto tail, and an outlier adds its own excess.
            found = scale * shocks.side(sign).influence(-sign * shocks.outcomes, level)
            excess = -sign * shocks.sizes - shocks.side(sign).value_at_risk(chance, scale)
            found[:, shocks.events] = np.outer([0, 1], np.maximum(excess, 0.0) / chance)
            return found
        found, tail = np.zeros((2, n)), _tail(sign * shocks.by_date(scale), level)
        if isinstance(shocks, Calibrated) and n * chance > _MANY_IN_TAIL:
            # The slope between two residuals has three times the noise of the Pareto tail's slope.
            chances = (np.array(around_quantile(n, level)) + 1) / (n + 1)
            quantiles = shocks.side(sign).value_at_risk(chances, scale)
            tail.effects[0] = -np.diff(quantiles) / np.diff(chances)
        found[:, tail.beyond] = tail.effects
        return found

    def _through_paths(self, tail: _Tail, steps: int, z: Array) -> list[Array]:
        """A residual counts as often as the worst paths drew it, less what chance adds to that."""
        drawn, own = self._positions(self._eps[tail.beyond, :steps]).ravel(), self._positions(z)
        equals, found = np.bincount(own)[own], []  # Equal residuals share one position.
        for effects in np.repeat(tail.effects, steps, axis=1) * len(z) / len(self._eps):
            each = np.bincount(drawn, effects, len(z))[own] / equals
            chance = np.mean(np.bincount(drawn, effects**2, len(z))[own] / equals**2)
            found.append(each * math.sqrt(1 - chance / max(each.var(), chance, 1e-300)))
        return found
