"""Value at risk and expected shortfall of one series, and what a portfolio shares with it.

An array of risks has the axes side, level, horizon and `COLUMNS`. One step is exact, and all longer
horizons come from one set of simulated paths.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.simulation import cuts
from ..estimation.fit import Fit
from .check import Check, Figures, MeanTerm
from .money import Position, revalued
from .origin import Origin
from .regressors import Future, known_future
from .shocks import Calibrated, Dist, Shocks, losses, shocks_of

FIGURES = ["value_at_risk", "expected_shortfall"]
COLUMNS = [*FIGURES, *(f"{name}_error" for name in FIGURES)]
#: The positions of both `FIGURES`. A caller that returns only one has only that one *watched*.
BOTH = slice(2)
#: What a position gains when y is 1.
SIGNS = {"long": 1.0, "short": -1.0}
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

    @property
    def signs(self) -> Array:
        return np.array([SIGNS[side] for side in self.sides])

    @property
    def last_steps(self) -> list[int]:
        """The position of each horizon's last step among all steps."""
        return [steps - 1 for steps in self.steps]

    def each(self) -> list[tuple[str, float, int]]:
        return list(product(*self))


class Risks(NamedTuple):
    """The risks after the sample, and what an interval needs to know of how they came about."""

    #: The risks in money if there is a position, and those in the units of the series.
    table: Array
    plain: Array
    origin: Origin
    future: Future
    #: Their sides are those of the series itself, which a negative position turns round.
    cases: Cases
    #: The simulated sums of y, with a row for each horizon.
    sums: Array
    #: Each block's innovations and places, as `Shocks.draw` gave them, if they were kept.
    draws: list[tuple[Array, Array]]


def risk_ahead(
    fit: Fit,
    future: Future,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    dist: Dist,
    watched: slice = BOTH,
    position: Position | None = None,
    keep_draws: bool = False,
) -> Risks:
    """The risks after the sample, of any `position` in money. The `watched` figures are checked."""
    origin = Origin(fit, dist=dist)
    shocks = origin.shocks
    if position and position.amount < 0:
        cases = cases._replace(sides=tuple("short" if s == "long" else "long" for s in cases.sides))
    warn_if_thin(shocks.count, cases.levels[-1], "residuals")
    check_repetitions(cases, repetitions)
    mean, _, w = origin.moments(future.first(1))
    sums, gains = np.empty((2, len(cases.steps), repetitions if future.steps > 1 else 0))
    rng, draws = np.random.default_rng(rng), []
    for block in blocks(sums.shape[1]):
        eps, places = shocks.draw(block.stop - block.start, future.steps, rng)
        paths = origin.paths_of(future, shocks, eps, shocks.centred(eps), places).y
        sums[:, block] = sums_over(paths, cases.steps)
        if position:
            volatility = origin.first_volatility(w).item()
            gains[:, block] = position.returns.gains_over(paths, cases.steps, volatility)
        if keep_draws:
            draws.append((eps, places))
    table = plain = with_one_step(shocks, mean, w, cases)[0]
    write_simulated(plain, sums, cases)
    # The check judges the returns and not the money, since the sample shows the range of those.
    means = origin.mean(future).cumsum()[None]
    origin.check(future).screen(risk_figures(origin, future, plain[None], means, w, cases, watched))
    if position:
        table, gain = np.zeros_like(plain), position.returns.gain
        write_simulated(table, gains, cases)
        if cases.steps[0] == 1:
            table[..., 0, BOTH] = one_step_in_money(
                shocks, mean.item(), w.item() ** 0.5, cases, gain
            )
        table *= abs(position.amount)
    warn_of_large_errors(table, cases, repetitions, watched)
    return Risks(table, plain, origin, future, cases, sums, draws)


def risk_in_sample(fit: Fit, case: Cases, dist: Dist) -> Array:
    """The one-step `FIGURES` of each row of the sample, checked."""
    shocks, shown = shocks_of(fit, dist), fit.problem.shown
    warn_if_thin(shocks.count, case.levels[-1], "residuals")
    risks = one_step_risk(shocks, fit.mean, fit.path.w, case)
    figures = as_figures(risks[shown], case, fit.volatility[shown, None], fit.mean[shown, None])
    future = known_future(fit.problem, shown.start, len(risks))
    check = Check(fit, shown.start, future.steps, future, isinstance(shocks, Calibrated))
    risks[shown][check.screen(figures._replace(event=shocks.largest_event))] = np.nan
    return risks[:, 0, 0]


def sums_by_origin(
    origin: Origin, future: Future, cases: Cases, repetitions: int, rng: Seed
) -> Iterator[Array]:
    """For each origin the simulated sums of y, on at least those paths that set its risks.

    All origins share one draw of the innovations, and the order of the paths' sums changes little
    from one origin to the next. So after all paths have been simulated once, only the worst are
    simulated again: three times as many as the figures need. Once a path from the last third of
    those is among the needed ones, others may be too, and all paths are simulated again.
    """
    shocks, signs, is_simulated = (
        origin.shocks,
        cases.signs[:, None, None],
        np.array(cases.steps) > 1,
    )
    eps, places = shocks.draw(repetitions, cases.steps[-1], rng)
    needed = around_quantile(repetitions, cases.levels[0])[1]

    def sums_on(paths: Array, at: int) -> Array:
        sums = np.empty((len(cases.steps), len(paths)))
        for block in blocks(len(paths)):
            own, own_places = eps.take(paths[block], 0), places.take(paths[block], 0)
            y = origin.paths_of(future, shocks, own, shocks.centred(own), own_places, at).y
            sums[:, block] = sums_over(y, cases.steps)
        return sums

    at = 0
    while at < origin.count:
        yield (sums := sums_on(np.arange(repetitions), at))
        at += 1
        if 3 * needed >= repetitions or at == origin.count:
            continue
        # These have the axes side, simulated horizon and path.
        order = np.argpartition(signs * sums[is_simulated], 3 * needed)[..., : 3 * needed]
        worst = np.unique(order)
        last_third = (signs * sums[is_simulated][:, worst]).argsort()[..., 2 * needed :]
        while at < origin.count:
            gains = signs * (sums := sums_on(worst, at))[is_simulated]
            edge = np.partition(gains, needed)[..., needed, None]
            if (np.take_along_axis(gains, last_third, -1) <= edge).any():
                break
            yield sums
            at += 1


def with_one_step(shocks: Shocks, mean: Array, w: Array, cases: Cases) -> Array:
    """An array of risks for each row of forecasts, with only a horizon of one step filled in."""
    risks = np.zeros((len(w), *cases.shape, len(COLUMNS)))
    if cases.steps[0] == 1:
        risks[..., 0, BOTH] = one_step_risk(shocks, mean[:, 0], w[:, 0], cases)
    return risks


def one_step_risk(shocks: Shocks, mean: Array, w: Array, cases: Cases) -> Array:
    """The `FIGURES` of each value that has this conditional mean and w, by side and level."""
    risks, scale = np.empty((len(w), len(cases.sides), len(cases.levels), 2)), np.sqrt(w)
    for i, sign in enumerate(cases.signs.tolist()):
        for j, level in enumerate(cases.levels):
            risks[:, i, j] = (np.array(shocks.risks(sign, level, scale)) - sign * mean).T
    return risks


def one_step_in_money(
    shocks: Shocks, mean: float, scale: float, cases: Cases, gain: Callable[[Array], Array]
) -> Array:
    """The `FIGURES` of the `gain` of one value, by side and level."""
    risks = one_step_risk(shocks, np.zeros(1), np.array([scale**2]), cases)[0]
    errors = np.sort(shocks.errors(scale))
    for i, j in np.ndindex(risks.shape[:2]):
        risks[i, j] = revalued(risks[i, j], errors, mean, gain, cases.signs[i], cases.levels[j])
    return risks


def blocks(repetitions: int) -> list[slice]:
    return cuts(repetitions, _BLOCK)


def sums_over(paths: Array, horizons: Sequence[int]) -> Array:
    """The sum of each path over each horizon, with a row for each horizon."""
    return np.array([paths[:, :steps] @ np.ones(steps) for steps in horizons])


def write_simulated(risks: Array, sums: Array, cases: Cases, repetitions: int = 0) -> None:
    """Fill in the horizons beyond one step. The sums may be only the worst of more repetitions."""
    measure = partial(_with_errors, n=repetitions or sums.shape[1])
    for i, steps in enumerate(cases.steps):
        if steps > 1:
            risks[:, :, i] = by_case(sums[i], cases, measure)


def by_case(outcomes: Array, cases: Cases, measure: Callable[[Array, float], Any]) -> Array:
    """A `measure` of the sorted gains, for each side and level."""
    ordered = np.sort(outcomes)
    gains = (ordered if side == "long" else -ordered[::-1] for side in cases.sides)
    return np.array([[measure(one, level) for level in cases.levels] for one in gains])


def around_quantile(n: int, level: float) -> tuple[int, int]:
    """The ranks among n draws that lie two standard errors to either side of the quantile."""
    mass = n * (1 - level)
    spread = math.sqrt(mass * level)  # The number of draws below the true quantile is binomial.
    return max(int(mass - 2 * spread), 0), min(math.ceil(mass + 2 * spread), n - 1)


def _with_errors(gains: Array, level: float, n: int) -> tuple[float, ...]:
    """The `COLUMNS` of n independent draws, of which these are the worst gains, sorted."""
    var, shortfall = losses(gains, level, n)
    low, high = around_quantile(n, level)
    mass = n * (1 - level)
    var_error = (gains[high] - gains[low]) * math.sqrt(mass * level) / (high - low)
    beyond = np.maximum(-gains[: math.ceil(mass)] - var, 0.0)
    shortfall_error = math.sqrt(max(beyond @ beyond - beyond.sum() ** 2 / n, 0.0)) / mass
    return var, shortfall, var_error, shortfall_error


def risk_figures(
    origin: Origin,
    future: Future,
    risks: Array,
    means: Array,
    w: Array,
    cases: Cases,
    watched: slice = BOTH,
) -> Figures:
    """The risks from each origin as the check takes them.

    `means` has the mean of the sum of y up to each step. Each figure is set beside what it would be
    without a term of the mean that is poorly estimated.
    """
    first, at = origin.first_volatility(w), cases.last_steps
    spread = origin.spread(cases.steps[-1], True)[at]
    figures = as_figures(risks, cases, first, means[:, at], spread, watched)
    if term := _doubtful_term(origin):
        own_spread = spread if origin.has_strong_memory else None
        sure = as_figures(risks, cases, first, origin.sure_mean(future)[:, at], own_spread, watched)
        without = sure.centre + (figures.values - figures.centre) * sure.most / figures.most
        figures = sure._replace(added=figures.values - without, term=term)
    return figures._replace(event=origin.shocks.largest_event)


def _doubtful_term(origin: Origin) -> MeanTerm | None:
    if origin.in_mean:
        return MeanTerm("risk premium", 1 / 3)
    if origin.has_memory:  # An AR(1) that counts as weak raises no horizon's risk by half.
        return None if origin.has_strong_memory else MeanTerm("ARMA part of the mean", 1 / 2)
    is_estimated = origin.fit.problem.means and origin.fit.estimate.convergence
    return MeanTerm("constant", 1 / 2) if is_estimated else None


def as_figures(
    risks: Array,
    cases: Cases,
    next_volatility: Array,
    mean: Array,
    spread: Array | None = None,
    watched: slice = BOTH,
) -> Figures:
    """Risks, with a first axis for the origins, as the check takes them.

    Each horizon has a column in `mean`, and a `spread` in volatilities, by default √steps.
    """
    names, steps, horizon, signs, least, most = _columns(cases, range(2)[watched])
    spread = np.sqrt(steps) if spread is None else spread[horizon]
    values, centre = risks[..., watched].reshape(len(risks), -1), -signs * mean[:, horizon]
    ends = least * spread, most * spread
    return Figures(values, names.item, steps, next_volatility, *ends, centre)


@lru_cache(maxsize=64)
def _columns(cases: Cases, watched: range) -> list[Any]:
    """Each figure's name, steps, horizon and sign, and its least and most at a volatility of 1.

    Those ends are the figures of the normal and of a t(3). Below a level of 0.9 a figure may be 0,
    and beyond 0.99 it need not grow.
    """
    rows = []
    for (side, level, steps), figure in product(cases.each(), watched):
        name = f"{steps}-step {FIGURES[figure]} at level={level} on the {side} side"
        least = _unit_risks(min(level, 0.99))[figure].min() if level >= 0.9 else 0.0
        most = _unit_risks(max(level, 0.9))[figure].max()
        rows.append((name, steps, cases.steps.index(steps), SIGNS[side], least, most))
    return [np.array(column) for column in zip(*rows, strict=True)]


def _unit_risks(level: float) -> Array:
    """A row for each of the `FIGURES`, of a normal variable and a t(3) with a variance of 1."""
    z, t = stats.norm.ppf(level), stats.t.ppf(level, 3)
    beyond = np.array([stats.norm.pdf(z), stats.t.pdf(t, 3) * (3 + t * t) / 2]) / (1 - level)
    return np.array([[z, t], beyond]) / np.sqrt([1, 3])


def warn_of_large_errors(
    risks: Array, cases: Cases, repetitions: int, watched: slice, limit: float = 0.05
) -> None:
    """Warn if the simulation error of a figure is above this share of it.

    The risks may have a first axis for many origins. Then that must hold for 5% of those.
    """
    if cases.steps[-1] == 1 or _is_thin(repetitions, cases.levels[-1]):
        return
    # A mean can bring a figure near to 0. Then the gap between the two figures is the size.
    size = np.maximum(np.abs(risks[..., BOTH]), np.diff(risks[..., BOTH]))
    shares = (risks[..., 2:] / np.where(size > 0, size, np.inf))[..., watched]
    if shares.ndim > 4:
        shares = np.quantile(np.nan_to_num(shares), 0.95, axis=0)
    if shares.max() > limit:
        name = _columns(cases, range(2)[watched])[0][shares.argmax()]
        warn(
            f"The simulation error of the {name} is {shares.max():.0%} of it, so it changes with "
            f"the seed. Use more than {repetitions:,} repetitions.",
            EstimationWarning,
        )


def check_repetitions(cases: Cases, repetitions: int) -> None:
    if cases.steps[-1] > 1:
        if repetitions < 2:
            raise ValueError(f"repetitions must be at least 2; it is {repetitions}.")
        warn_if_thin(repetitions, cases.levels[-1], "repetitions")


def _is_thin(count: float, level: float) -> bool:
    return count * (1 - level) < 1 - 1e-9


def warn_if_thin(count: float, level: float, what: str) -> None:
    """Warn if fewer than one of `count` values is expected beyond the level."""
    if _is_thin(count, level):
        other = "" if what == "repetitions" else ", or the default dist"
        warn(
            f"None of {count} {what} is expected beyond level={level}, so the risk is "
            f"understated. Use a lower level, or at least {round(1 / (1 - level))} {what}{other}.",
            ValueWarning,
        )
