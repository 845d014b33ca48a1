"""Value at risk and expected shortfall of one series, and what a portfolio shares with it.

An array of risks has the axes side, level, horizon and `COLUMNS`.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..estimation.fit import Fit
from .check import DRIFT, PREMIUM, WEAK_ARMA, Check, Figures
from .money import Position, revalued
from .origin import Origin
from .regressors import Future, known_future
from .shocks import Dist, Shocks, losses, shocks_of

FIGURES = ["value_at_risk", "expected_shortfall"]
COLUMNS = [*FIGURES, *(f"{name}_error" for name in FIGURES)]
#: What a position gains when y is 1.
SIGNS = {"long": 1.0, "short": -1.0}
#: A simulation error above this share of its figure gets a warning.
_LARGE_ERROR = 0.05
#: This many paths are simulated at a time, so that they stay in the cache.
_BLOCK = 2000


class Cases(NamedTuple):
    """The sides, levels and horizons that are asked for, each in ascending order."""

    sides: tuple[str, ...]
    levels: tuple[float, ...]
    steps: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.sides), len(self.levels), len(self.steps)

    def of_amount(self, amount: float) -> "Cases":
        """The sides of the series itself, which a negative amount of it turns round."""
        other = {"long": "short", "short": "long"}
        return (
            self if amount > 0 else self._replace(sides=tuple(map(other.__getitem__, self.sides)))
        )

    def each(self) -> list[tuple[str, float, int]]:
        return list(product(self.sides, self.levels, self.steps))


class Drawn(NamedTuple):
    """What the risks from an origin were computed from."""

    #: That of the next period.
    w: float
    #: The mean of each horizon's sum, and a row of simulated sums for each.
    means: Array
    sums: Array
    #: The innovations of the paths, a row for each, and any places at which they were drawn.
    eps: Array
    places: Array


def risk_ahead(
    fit: Fit,
    future: Future,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    dist: Dist,
    watched: slice = slice(2),
    position: Position | None = None,
) -> Array:
    """The risks after the sample, of any `position` in money. The `watched` figures are checked."""
    origin = Origin(fit, dist=dist)
    if position is None:
        return checked_risks(origin, future, cases, repetitions, rng, watched)[0]
    held = cases.of_amount(position.amount)
    gains = np.empty((len(cases.steps), repetitions if future.steps > 1 else 0))

    volatility = origin.first_volatility(origin.expected_w(future.first(1))).item()

    def revalue(block: slice, paths: Array, *_: Any) -> None:
        gains[:, block] = position.returns.gains_over(paths, cases.steps, volatility)

    # The check judges the returns, whose range the sample shows.
    _, w, mean = _checked(origin, future, held, repetitions, rng, watched, revalue)
    risks = np.zeros((*cases.shape, len(COLUMNS)))
    write_simulated(risks, gains, held)
    if cases.steps[0] == 1:
        gain = position.returns.gain
        risks[..., 0, :2] = one_step_in_money(origin.shocks, mean[0], w**0.5, held, gain)
    warn_of_large_errors(risks, held, repetitions, watched)
    return abs(position.amount) * risks


def checked_risks(
    origin: Origin,
    future: Future,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    watched: slice = slice(2),
    keep: bool = False,
) -> tuple[Array, Drawn]:
    """The risks from one origin. `keep` keeps the paths, which an interval needs."""
    count = repetitions * (keep and future.steps > 1)
    shape = count, future.steps
    sums, eps, places = (
        np.empty((len(cases.steps), count)),
        np.empty(shape),
        np.zeros(shape, np.intp),
    )

    def record(block: slice, paths: Array, own_eps: Array, own_places: Array | None) -> None:
        sums[:, block], eps[block] = sums_over(paths, cases.steps), own_eps
        places[block] = 0 if own_places is None else own_places

    request = origin, future, cases, repetitions, rng, watched
    risks, w, means = _checked(*request, record if keep else None)
    warn_of_large_errors(risks, cases, repetitions, watched)
    return risks, Drawn(w, means, sums, eps, places)


def _checked(
    origin: Origin,
    future: Future,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    watched: slice,
    on_paths: Callable[..., None] | None,
) -> tuple[Array, float, Array]:
    """The risks, the next w, and the mean of each horizon."""
    warn_if_thin(origin.shocks.count, cases.levels[-1], "residuals")
    check_repetitions(cases, repetitions)
    mean, _, w = origin.moments(future.first(1))
    risks, means = from_origins(
        origin, future, mean[:, 0], w[:, 0], cases, repetitions, lambda _: rng, on_paths
    )
    origin.check(future).screen(risk_figures(origin, future, risks, means, w, cases, watched))
    return risks[0], w.item(), means[0]


def risk_in_sample(fit: Fit, case: Cases, dist: Dist) -> Array:
    """The one-step `FIGURES` of each row of the sample, checked."""
    shocks, shown = shocks_of(fit, dist), fit.problem.shown
    warn_if_thin(shocks.count, case.levels[-1], "residuals")
    risks = one_step_risk(shocks, fit.mean, fit.path.w, case)[:, :, :, None]
    figures = as_figures(risks[shown], case, fit.volatility[shown, None], fit.mean[shown, None])
    future = known_future(fit.problem, shown.start, len(fit.problem.y))
    check = Check(fit, shown.start, len(figures.values), future, dist=dist)
    risks[shown][check.screen(figures._replace(event=shocks.largest_event))] = np.nan
    return risks[:, 0, 0, 0]


def risk_figures(
    origin: Origin,
    future: Future,
    risks: Array,
    means: Array,
    w: Array,
    cases: Cases,
    watched: slice = slice(2),
) -> Figures:
    """The risks from each origin as the check takes them. `means` are those of each horizon.

    Each is set beside what it would be without the terms of the mean that are poorly estimated.
    """
    source, first = origin.fit.source, origin.first_volatility(w)
    problem, at = source.problem, np.subtract(cases.steps, 1)
    spread = origin.spread(cases.steps[-1], True)[at] if origin.has_memory else None
    figures = as_figures(risks, cases, first, means, spread, watched)
    if origin.shocks.largest_event:
        figures = figures._replace(event=origin.shocks.largest_event)
    if problem.feedback.in_mean or origin.has_weak_memory:
        term = PREMIUM if problem.feedback.in_mean else WEAK_ARMA
    elif problem.means and source.estimate.convergence and not origin.has_memory:
        term = DRIFT
    else:
        return figures
    if origin.has_memory and not origin.has_weak_memory:
        plain = as_figures(risks, cases, first, origin.usual_mean(future)[:, at], spread, watched)
    else:
        plain = as_figures(risks, cases, first, origin.sure_mean(future)[:, at], None, watched)
    without = plain.centre + (figures.values - figures.centre) * plain.most / figures.most
    return plain._replace(added=figures.values - without, term=term, event=figures.event)


def as_figures(
    risks: Array,
    cases: Cases,
    first: Array,
    mean: Array,
    spread: Array | None = None,
    watched: slice = slice(2),
) -> Figures:
    """Risks, with a first axis for the origins, as the check takes them.

    Each horizon has a column in `mean`, and its `spread` is by default √steps.
    """
    names, steps, horizon, loss, least, most = _columns(cases, *watched.indices(2))
    if spread is not None:
        least, most = (end * (spread / np.sqrt(cases.steps))[horizon] for end in (least, most))
    values, centre = risks[..., watched].reshape(len(risks), -1), loss * mean.take(horizon, axis=1)
    return Figures(values, names.__getitem__, steps, first, least, most, centre)


@lru_cache(maxsize=64)
def _columns(cases: Cases, *watched: int) -> tuple[Any, ...]:
    """Each figure's name, steps, horizon and loss when y is 1, and its ends at a volatility of 1.

    The ends are the figures of the normal and of a t(3). Near the median a figure may be 0, and
    far out in the tail it need not grow.
    """
    names, columns = [], []
    for (side, level, steps), figure in product(cases.each(), range(*watched)):
        names.append(f"{steps}-step {FIGURES[figure]} at level={level} on the {side} side")
        least = min(_unit_risks(min(level, 0.99))[figure]) if level >= 0.9 else 0.0
        most = max(_unit_risks(max(level, 0.9))[figure])
        ends = least * steps**0.5, most * steps**0.5
        columns.append((steps, cases.steps.index(steps), -SIGNS[side], *ends))
    return names, *map(np.array, zip(*columns, strict=True))


def _unit_risks(level: float) -> tuple[tuple[float, float], ...]:
    """The `FIGURES` of a normal variable and of a t(3), each with a variance of 1."""
    z, t, unit = stats.norm.ppf(level), stats.t.ppf(level, 3), 3**-0.5
    beyond = stats.norm.pdf(z), unit * stats.t.pdf(t, 3) * (3 + t * t) / 2
    return (z, unit * t), (beyond[0] / (1 - level), beyond[1] / (1 - level))


def from_origins(
    origin: Origin,
    future: Future,
    mean: Array,
    w: Array,
    cases: Cases,
    repetitions: int,
    rng_of: Callable[[int], Seed],
    on_paths: Callable[..., None] | None = None,
) -> tuple[Array, Array]:
    """The risks and each horizon's mean, from origins whose next value has this `mean` and `w`.

    One step is exact. All longer horizons come from one set of paths, of which `on_paths` gets each
    block, with its values, its innovations and their places.
    """
    risks = np.zeros((origin.count, *cases.shape, len(COLUMNS)))
    means, shocks = np.empty((origin.count, len(cases.steps))), origin.shocks
    if cases.steps[0] == 1:
        risks[..., 0, :2] = one_step_risk(shocks, mean, w, cases)
    for i in range(origin.count if cases.steps[-1] > 1 else 0):
        rng, sums = np.random.default_rng(rng_of(i)), np.empty((len(cases.steps), repetitions))
        for block in blocks(repetitions):
            eps, places = shocks.draw(block.stop - block.start, cases.steps[-1], rng)
            paths = origin.paths_of(future, shocks, eps, shocks.centred(eps), places, i).y
            sums[:, block] = sums_over(paths, cases.steps)
            if on_paths:
                on_paths(block, paths, eps, places)
        write_simulated(risks[i], sums, cases)
        means[i] = sums.mean(axis=1)
    if cases.steps[-1] > 1 and not origin.fit.problem.feedback.in_mean:  # Then they are known.
        means[:] = origin.usual_mean(future)[:, np.subtract(cases.steps, 1)]
    if cases.steps[0] == 1:
        means[:, 0] = mean
    return risks, means


def one_step_risk(shocks: Shocks, mean: Array, w: Array, cases: Cases) -> Array:
    """The `FIGURES` of each value that has this conditional mean and w, by side and level."""
    risks, scale = np.empty((len(w), len(cases.sides), len(cases.levels), 2)), np.sqrt(w)
    for i, side in enumerate(cases.sides):
        gain = SIGNS[side] * mean
        for j, level in enumerate(cases.levels):
            var, shortfall = shocks.risks(SIGNS[side], level, scale)
            risks[:, i, j, 0], risks[:, i, j, 1] = var - gain, shortfall - gain
    return risks


def one_step_in_money(
    shocks: Shocks, mean: float, scale: float, cases: Cases, gain: Callable[[Array], Array]
) -> Array:
    """The `FIGURES` of the `gain` of one value, by side and level."""
    risks = one_step_risk(shocks, np.zeros(1), np.array([scale**2]), cases)[0]
    errors = np.sort(shocks.errors(scale))
    for i, j in np.ndindex(risks.shape[:2]):
        risks[i, j] = revalued(
            risks[i, j], errors, mean, gain, SIGNS[cases.sides[i]], cases.levels[j]
        )
    return risks


def blocks(repetitions: int) -> list[slice]:
    return [slice(at, min(at + _BLOCK, repetitions)) for at in range(0, repetitions, _BLOCK)]


def sums_over(paths: Array, horizons: Sequence[int]) -> Array:
    """The sum of each path over each horizon, a row for each of those."""
    return np.array([paths[:, :steps] @ np.ones(steps) for steps in horizons])


def write_simulated(risks: Array, sums: Array, cases: Cases) -> None:
    for i, steps in enumerate(cases.steps):
        if steps > 1:
            risks[:, :, i] = by_case(sums[i], cases, _with_errors)


def by_case(
    outcomes: Array, cases: Cases, measure: Callable[[Array, float], tuple[float, ...]]
) -> Array:
    """One sort serves both sides and all levels."""
    ordered = np.sort(outcomes)
    gains = (ordered if side == "long" else -ordered[::-1] for side in cases.sides)
    return np.array([[measure(one, level) for level in cases.levels] for one in gains])


def around_quantile(n: int, level: float) -> tuple[int, int]:
    """The ranks among n draws that lie two standard errors to either side of the quantile."""
    mass = n * (1 - level)
    spread = math.sqrt(mass * level)  # The number of draws below the true quantile is binomial.
    return max(int(mass - 2 * spread), 0), min(math.ceil(mass + 2 * spread), n - 1)


def _with_errors(gains: Array, level: float) -> tuple[float, float, float, float]:
    """The `losses` of independent draws, and their standard errors."""
    (var, es), n, mass = losses(gains, level), len(gains), len(gains) * (1 - level)
    spread, (low, high) = math.sqrt(mass * level), around_quantile(n, level)
    beyond = np.maximum(-gains[: math.ceil(mass)] - var, 0.0)
    es_error = math.sqrt(max(beyond @ beyond - beyond.sum() ** 2 / n, 0.0)) / mass
    return var, es, float(gains[high] - gains[low]) * spread / (high - low), es_error


def relative_errors(risks: Array) -> Array:
    """Each error over its figure, or over their gap where a mean brings the figure near to 0."""
    size = np.maximum(np.abs(risks[..., :2]), risks[..., 1:2] - risks[..., :1])
    return risks[..., 2:] / np.where(size > 0, size, np.inf)


def warn_of_large_errors(risks: Array, cases: Cases, repetitions: int, watched: slice) -> None:
    shares = relative_errors(risks).reshape(-1, 2)[:, watched]
    if shares.max() > _LARGE_ERROR and not is_thin(repetitions, cases.levels[-1]):
        case, figure = divmod(int(shares.argmax()), shares.shape[1])
        side, level, steps = cases.each()[case]
        warn(
            f"The simulation error of the {steps}-step {FIGURES[watched][figure]} at level={level} "
            f"on the {side} side is {shares.max():.0%} of it, so it changes with the seed. Use "
            f"more than {repetitions:,} repetitions.",
            EstimationWarning,
        )


def check_repetitions(cases: Cases, repetitions: int) -> None:
    if cases.steps[-1] > 1:
        if repetitions < 2:
            raise ValueError(f"repetitions must be at least 2; it is {repetitions}.")
        warn_if_thin(repetitions, cases.levels[-1], "repetitions")


def is_thin(count: float, level: float) -> bool:
    return count * (1 - level) < 1 - 1e-9


def warn_if_thin(count: float, level: float, what: str) -> None:
    if is_thin(count, level):
        other = "" if what == "repetitions" else " The default dist has tails beyond the sample."
        warn(
            f"None of {count} {what} is expected beyond level={level}, so the risk is "
            f"understated. Use a lower level, or at least {round(1 / (1 - level))} {what}.{other}",
            ValueWarning,
        )
