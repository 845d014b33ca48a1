"""Confidence intervals for the true volatility, value at risk and expected shortfall."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..inference.diagnostics import tail_index
from .check import ABSURD
from .origin import Origin
from .regressors import Future
from .risk import SIGNS, Cases, Drawn, around_quantile, by_case, one_step_risk
from .sensitivity import STEP, Influence, Sensitivity
from .shocks import Calibrated, losses
from .tail import tail_size

#: The normal limit of a quantile's error needs about this many residuals beyond it.
_LEAST_IN_TAIL = 10
#: The derivative of a simulated risk figure is a mean over at most this many of its paths.
_MOST_PATHS = 250
#: With this error in a figure's log, the ends of its 95% interval are absurdly far from it.
_TOO_UNSURE = math.log(ABSURD) / 1.96


def with_bounds(
    origin: Origin, future: Future, cumulative: bool, level: float, conditional: bool = False
) -> dict[str, Array]:
    """The columns of a forecast, and the ends of its volatility, which are symmetric in logs.

    `conditional` gives those of the errors' own volatility, where the mean has dynamics.
    """

    def logs(columns: dict[str, Array]) -> Array:
        of = "residual_variance" if conditional and "residual_variance" in columns else "variance"
        return 0.5 * np.log(columns[of]).ravel()

    def compute(moved: Origin) -> Array:
        return logs(moved.columns(moved.moments(future, cumulative), cumulative))

    found = origin.columns(origin.forecast(future, cumulative), cumulative)
    delta = Sensitivity(origin, compute, logs(found))
    delta.warn_of_boundary()
    if origin.dist != "h" and (tail := tail_index(origin.fit.innovations.ordinary))[1] < 0.05:
        warn(
            f"The residuals' tails (index {tail[0]:.1f}) look too heavy for the interval of a "
            "volatility, which needs four moments, so it may be too narrow. That of the value at "
            "risk needs none.",
            EstimationWarning,
        )
    errors = delta.errors(lambda: _on_volatility(delta, origin, future))
    with np.errstate(over="ignore"):  # A fit that is not identified can leave no upper end.
        lower, upper = np.exp(delta.figures + _log_ends(errors, level).T)
    return {**found, "volatility_lower": lower, "volatility_upper": upper}


def _log_ends(errors: Array, level: float) -> Array:
    """The two ends of each interval along a last axis, from the errors of the figures' logs."""
    errors = np.where(np.isnan(errors), np.inf, errors)  # A broken fit determines nothing.
    if (worst := errors.max()) > _TOO_UNSURE:
        warn(
            f"The sample hardly determines this figure: the standard error of its log reaches "
            f"{worst:.2g}. The interval assumes a small error, so its ends mean little. "
            "That is usual far ahead if the persistence is near 1. Use fewer steps, a longer "
            "sample or a smaller model.",
            EstimationWarning,
        )
    return np.multiply.outer(ndtri((1 + level) / 2) * errors, [-1, 1])


def _on_volatility(delta: Sensitivity, origin: Origin, future: Future) -> Influence:
    """The next volatility needs the mean of z², and later ones also means of its effect on w.

    The weights of those functions are found by moving the residuals in a few directions, and
    comparing what that does to the functions' means and to the forecast.
    """
    z, count = delta.z, origin.count
    if future.steps == count:
        square = delta.centred(z * z) / origin.innovations.mean_square
        return Influence(np.full((count, 1), 0.5), square[None])
    rises, unit = z > 0, origin.innovations.mean_square
    directions = [size * side for size in (z, z / (1 + z * z / unit)) for side in (rises, ~rises)]
    moved = [delta.moved(direction) for direction in directions]
    values = np.array([one.fit.innovations.sample for one in (origin, *moved)])
    w = np.array(
        [
            one.paths_from(future.first(count + 1), np.column_stack([eps, eps])).w[:, 1]
            for one, eps in zip((origin, *moved), values, strict=True)
        ]
    )
    functions = np.array(
        [values**2 / unit, values * np.abs(values) / unit, w / w.mean(), np.log(w)]
    )
    own, changes = delta.centred(functions[:, 0]), functions[:, 1:] - functions[:, :1]
    changes = np.delete(changes, origin.innovations.outliers, -1).mean(axis=-1) / STEP
    # In GARCH, w is a line in z². Make the functions orthonormal, and drop any that repeat others.
    variances, axes = np.linalg.eigh(own @ own.T / len(z))
    kept = variances > 1e-9 * variances[-1]
    turn = (axes[:, kept] / np.sqrt(variances[kept])).T
    effects = np.array([delta.slopes_to(one) for one in moved])
    return Influence(np.linalg.lstsq((turn @ changes).T, effects, 1e-3)[0].T, turn @ own)


def risk_bounds(
    origin: Origin,
    future: Future,
    risks: Array,
    drawn: Drawn,
    cases: Cases,
    level: float,
) -> Array:
    """The lower and the upper end of each of the `FIGURES`, along the last axis of `risks`."""
    tails = _Tails(origin, future, drawn, cases)
    own = risks[..., :2].ravel() if cases.steps == (1,) else tails.figures(origin)
    delta = Sensitivity(origin, tails.figures, own)
    delta.warn_of_boundary()
    if (beyond := origin.shocks.count * (1 - cases.levels[-1])) < _LEAST_IN_TAIL - 1e-6:
        warn(
            f"Only {beyond:.3g} residuals are expected beyond level={cases.levels[-1]}, and an "
            f"interval needs about {_LEAST_IN_TAIL}, so it may be too narrow. Use a lower level, a "
            "longer sample, or the default dist.",
            EstimationWarning,
        )
    figures, noise = risks[..., :2], risks[..., 2:]
    errors = np.hypot(delta.errors(lambda: tails.influence(delta)).reshape(noise.shape), noise)
    # They are symmetric in the log of the distance from the mean, which a small level lacks.
    centres = tails.centres(figures)
    gains = np.multiply.outer([SIGNS[side] for side in cases.sides], drawn.means)
    size = np.maximum(centres + gains[:, None, :, None], np.diff(centres))
    with np.errstate(all="ignore"):
        logs = _log_ends(errors / size[1], level)
        lower, upper = centres + size * np.expm1(np.moveaxis(logs, -1, 0))
    ends = np.stack([np.minimum(lower, figures), np.maximum(upper, figures)], axis=-1)
    return ends.reshape(*cases.shape, -1)


def _needs_tail(n: int, level: float) -> bool:
    """Whether too few of n residuals lie beyond the level to give an interval by themselves."""
    return n * (1 - level) < min(_LEAST_IN_TAIL - 1e-6, tail_size(n))


class _Tail(NamedTuple):
    """The worst outcomes of one side, level and horizon, as positions among all outcomes."""

    beyond: Array
    #: What each of those adds to the value at risk and to the shortfall, times the number of all.
    effects: Array
    #: Outcomes whose mean moves as the value at risk does, and as the shortfall does.
    typical: tuple[Array, Array]


def _tail(gains: Array, level: float) -> _Tail:
    n, mass = len(gains), math.ceil(len(gains) * (1 - level) - 1e-9)
    low, high = around_quantile(n, level)
    worst = np.flatnonzero(gains <= np.partition(gains, high)[high])
    ordered = gains[worst := worst[gains[worst].argsort()[: high + 1]]]
    over_density = n * (ordered[high] - ordered[low]) / (high - low)
    effects = np.array(
        [np.full(mass, over_density), (ordered[mass] - ordered[:mass]) / (1 - level)]
    )
    near, beyond = (rows[:: -(-len(rows) // _MOST_PATHS)] for rows in (worst[low:], worst[:mass]))
    return _Tail(worst[:mass], effects, (near, beyond))


class _Tails:
    """The risk figures as smooth functions of a fit. Simulated ones keep their worst paths."""

    def __init__(self, origin: Origin, future: Future, drawn: Drawn, cases: Cases) -> None:
        self._origin, self._future, self._drawn, self._cases = origin, future, drawn, cases
        self._simulated = {
            at: _tail(SIGNS[side] * drawn.sums[at[-1]], level)
            for at, (side, level, steps) in zip(np.ndindex(cases.shape), cases.each(), strict=True)
            if steps > 1
        }
        self._scale = math.sqrt(drawn.w)
        groups = [rows for tail in self._simulated.values() for rows in tail.typical]
        self._edges = np.cumsum([0, *map(len, groups)])
        if groups:
            rows = np.concatenate(groups)
            self._eps, self._slices = drawn.eps[rows], drawn.places[rows]
            self._places = self._places_of(self._eps)

    @cached_property
    def _order(self) -> Array:
        return self._origin.shocks.outcomes.argsort()

    def _places_of(self, eps: Array) -> Array:
        """For each innovation, the position of the next of the `outcomes`."""
        ordered, flat = self._origin.shocks.outcomes[self._order], eps.ravel()
        rising, found = flat.argsort(), np.empty(eps.size, np.intp)  # Sorted keys are found faster.
        found[rising] = self._order.take(ordered.searchsorted(flat[rising]), mode="clip")
        return found.reshape(eps.shape)

    def centres(self, figures: Array) -> Array:
        """The figures from which the lower ends are taken, and those for the upper ends.

        A tail's prior can be far too heavy. So the interval of one step rests on the plain
        residuals, except for its upper end where too few of them lie beyond the level.
        """
        cases, shocks, centres = self._cases, self._origin.shocks, np.array([figures, figures])
        if cases.steps[0] == 1 and isinstance(shocks, Calibrated):
            outcomes = self._drawn.means[0] + shocks.by_date(self._scale)
            plain, own = by_case(outcomes, cases, losses), figures[:, :, 0]
            few = [[_needs_tail(len(outcomes), level)] for level in cases.levels]
            centres[:, :, :, 0] = np.where(few, [np.minimum(plain, own), own], plain)
        return centres

    def figures(self, origin: Origin, shift: float = 0.0) -> Array:
        """The figures up to constants, with a `shift` of the simulated shocks to y."""
        cases, found = self._cases, np.zeros((*self._cases.shape, 2))
        if cases.steps[0] == 1:
            mean, _, w = origin.moments(self._future.first(1))
            found[:, :, 0] = one_step_risk(origin.shocks, mean[:, 0], w[:, 0], cases)[0]
        if self._simulated:
            before, after = (one.shocks.outcomes[self._places] for one in (self._origin, origin))
            eps = after + (self._eps - before)
            centred = origin.shocks.centred(eps) + shift
            y = origin.paths_of(self._future, origin.shocks, eps, centred, self._slices).y
            means = (
                np.add.reduceat(y, self._edges[:-1]).cumsum(axis=1) / np.diff(self._edges)[:, None]
            )
            for at, pair in zip(self._simulated, means.reshape(-1, 2, y.shape[1]), strict=True):
                found[at] = -SIGNS[cases.sides[at[0]]] * pair[:, cases.steps[at[-1]] - 1]
        return found.ravel()

    def influence(self, delta: Sensitivity) -> Influence:
        cases, origin, z = self._cases, self._origin, delta.z
        functions, shocks = np.zeros((*cases.shape, 2, len(z))), origin.shocks
        for at, (side, level, steps) in zip(np.ndindex(cases.shape), cases.each(), strict=True):
            if steps > 1:
                functions[at] = self._through_paths(self._simulated[at], steps, z)
            elif isinstance(shocks, Calibrated) and _needs_tail(len(z), level):
                functions[at] = self._through_tail(shocks, SIGNS[side], level)
            else:
                tail = _tail(SIGNS[side] * shocks.by_date(self._scale), level)
                functions[at][:, tail.beyond] = tail.effects
        rows = functions.reshape(-1, len(z))
        rows -= rows.mean(axis=1, keepdims=True)
        if self._simulated:  # Paths are centred, so they lose what a residual adds to the mean.
            step = STEP * origin.innovations.mean_square**0.5
            rows += np.outer((self.figures(origin, -step) - delta.figures) / step, delta.centred(z))
        return Influence(np.eye(len(rows)), rows)

    def _through_tail(self, shocks: Calibrated, sign: float, level: float) -> Array:
        """An ordinary residual moves the Pareto tail, and an event adds its own excess."""
        side = shocks.side(sign)
        found = self._scale * side.influence(-sign * shocks.outcomes, level)
        excess = -sign * shocks.sizes - side.value_at_risk(1 - level, self._scale)
        found[:, shocks.events] = np.outer([0, 1], np.maximum(excess, 0.0) / (1 - level))
        return found

    def _through_paths(self, tail: _Tail, steps: int, z: Array) -> Array:
        """A residual counts as often as the worst paths drew it, less what chance adds to that."""
        drawn, own = self._places_of(self._drawn.eps[tail.beyond, :steps]), self._places_of(z)
        ties, found = np.bincount(own)[own], []
        for effects in np.repeat(tail.effects, steps, axis=1) * (
            len(z) / self._drawn.sums.shape[1]
        ):
            total, noise = (
                np.bincount(drawn.ravel(), x, len(z))[own] for x in (effects, effects**2)
            )
            each, chance = total / ties, np.mean(noise / ties**2)
            found.append(each * math.sqrt(1 - chance / max(each.var(), chance, 1e-300)))
        return np.array(found)
