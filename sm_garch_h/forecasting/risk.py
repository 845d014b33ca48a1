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
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.simulation import cuts
from ..estimation.fit import Fit
from .check import Check, Figures
from .origin import Origin, known_future
from .shocks import Dist, Shocks, losses

FIGURES = ["value_at_risk", "expected_shortfall"]
COLUMNS = [*FIGURES, *(f"{name}_error" for name in FIGURES)]
#: The positions of both `FIGURES`. A caller that returns only one has only that one *watched*.
BOTH = slice(2)
#: What a position gains when y is 1.
SIGNS = {"long": 1.0, "short": -1.0}
#: This many paths are simulated at a time, so that they stay in the cache.
_BLOCK = 2000
#: The exponential of a heavy tail has no mean, so a few paths would set a short position's
#: shortfall. A simulated price may rise tenfold, or by this many volatilities if that is more.
_LARGEST_RISE, _MOST_VOLATILITIES = np.log(10.0), 5.0


class Returns(NamedTuple):
    """What the values of a series are."""

    is_log: bool
    #: 100 for returns in percent, and otherwise 1.
    unit: float

    def as_logs(self, y: Array) -> Array:
        """Log returns in decimals, which add up over periods. No price falls below 0."""
        with np.errstate(divide="ignore"):
            return y / self.unit if self.is_log else np.log1p(np.maximum(y / self.unit, -1.0))

    def gain(self, y: Array) -> Array:
        """What one unit of money gains in the next period, if it has this return."""
        return np.expm1(np.minimum(self.as_logs(y), _LARGEST_RISE))

    def gains_over(self, paths: Array, horizons: Sequence[int], volatility: Any) -> Array:
        """What one unit of money gains on each path, with a row for each horizon."""
        logs, most = self.as_logs(paths), _MOST_VOLATILITIES * volatility / self.unit
        sums = np.array([logs[:, :steps].sum(axis=1) for steps in horizons])
        return np.expm1(sums.clip(max=np.maximum(_LARGEST_RISE, most * np.sqrt([horizons]).T)))


class Position(NamedTuple):
    """An amount of money in one series."""

    amount: float
    returns: Returns


RETURNS = {
    "log": Returns(True, 1.0),
    "log%": Returns(True, 100.0),
    "simple": Returns(False, 1.0),
    "simple%": Returns(False, 100.0),
}


class Cases(NamedTuple):
    """The sides, levels and horizons that are asked for, each in ascending order."""

    sides: tuple[str, ...]
    levels: tuple[float, ...]
    steps: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def signs(self) -> Array:
        return np.array([SIGNS[side] for side in self.sides])

    @property
    def last_steps(self) -> Array:
        """The position of each horizon's last step among all steps."""
        return np.array(self.steps) - 1

    def each(self) -> list[tuple[str, float, int]]:
        return list(product(*self))


class Risks(NamedTuple):
    """The risks after the sample, and what an interval needs to know of how they came about."""

    #: The risks in money if there is a position, and those in the units of the series.
    table: Array
    plain: Array
    origin: Origin
    #: Their sides are those of the series itself, which a negative position turns round.
    cases: Cases
    position: Position | None
    #: The simulated sums of y, with a row for each horizon.
    sums: Array
    #: Each block's innovations and places, as `Shocks.draw` gave them, if they were kept.
    draws: list[tuple[Array, Array]]


def risk_ahead(
    origin: Origin,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    watched: slice = BOTH,
    position: Position | None = None,
    keep_draws: bool = False,
) -> Risks:
    """The risks after the sample, of any `position` in money. The `watched` figures are checked."""
    shocks, volatility = origin.shocks, origin.next_volatility
    mean, _, w = origin.next
    if position and position.amount < 0:
        cases = cases._replace(sides=tuple("short" if s == "long" else "long" for s in cases.sides))
    warn_if_thin(shocks.count, cases.levels[-1], "residuals")
    check_repetitions(cases, repetitions)
    sums, gains = np.empty((2, len(cases.steps), repetitions if origin.steps > 1 else 0))
    rng, draws = np.random.default_rng(rng), []
    for block in blocks(sums.shape[1]):
        eps, places = shocks.draw(block.stop - block.start, origin.steps, rng)
        paths = origin.paths_of(shocks, eps, shocks.centred(eps), places).y
        sums[:, block] = sums_over(paths, cases.steps)
        if position:
            gains[:, block] = position.returns.gains_over(paths, cases.steps, volatility)
        if keep_draws:
            draws.append((eps, places))
    table = plain = one_step_risks(shocks, mean, w, cases)[0]
    write_simulated(plain, sums, cases)
    # The check judges the returns and not the money, since the sample shows the range of those.
    Check(origin).screen(risk_figures(origin, plain[None], origin.mean().cumsum(1), cases, watched))
    if position:
        table = one_step_risks(shocks, mean, w, cases, position.returns.gain)[0]
        write_simulated(table, gains, cases)
        table *= abs(position.amount)
    warn_of_large_errors(table, cases, repetitions, watched)
    return Risks(table, plain, origin, cases, position, sums, draws)


def risk_in_sample(fit: Fit, case: Cases, dist: Dist) -> Array:
    """The one-step `FIGURES` of each row of the sample, checked."""
    shown = fit.problem.shown
    future = known_future(fit.problem, shown.start, len(fit.problem.y))
    origin = Origin(fit, future, dist, shown.start, future.steps)
    warn_if_thin(origin.shocks.count, case.levels[-1], "residuals")
    risks = one_step_risks(origin.shocks, fit.mean[:, None], fit.path.w[:, None], case)
    figures = as_figures(risks[shown], case, fit.volatility[shown, None], fit.mean[shown, None])
    risks[shown][Check(origin).screen(figures._replace(event=origin.shocks.largest_event))] = np.nan
    return risks[:, 0, 0, 0, BOTH]


def sums_by_origin(origin: Origin, cases: Cases, repetitions: int, rng: Seed) -> Iterator[Array]:
    """For each origin the simulated sums of y, on at least those paths that set its risks.

    All origins share one draw of the innovations, and the order of the paths' sums changes little
    from one origin to the next. So after all paths have been simulated once, only the worst are
    simulated again: three times as many as the figures need. Once a path from the last third of
    those is among the needed ones, others may be too, and all paths are simulated again.
    """
    shocks, is_simulated = origin.shocks, np.array(cases.steps) > 1
    eps, places = shocks.draw(repetitions, cases.steps[-1], rng)
    needed = around_quantile(repetitions, cases.levels[0])[1]

    def gains_on(paths: Array, at: int) -> tuple[Array, Array]:
        """The sums on some paths, and their gains by side, simulated horizon and path."""
        sums = np.empty((len(cases.steps), len(paths)))
        for block in blocks(len(paths)):
            own, own_places = eps.take(paths[block], 0), places.take(paths[block], 0)
            y = origin.paths_of(shocks, own, shocks.centred(own), own_places, at).y
            sums[:, block] = sums_over(y, cases.steps)
        return sums, np.multiply.outer(cases.signs, sums[is_simulated])

    worst = in_last_third = np.empty(0, int)
    for at in range(origin.count):
        if len(worst):
            sums, gains = gains_on(worst, at)
            is_needed = gains <= np.partition(gains, needed)[..., needed, None]
            if not (is_needed & in_last_third).any():
                yield sums
                continue
        sums, gains = gains_on(np.arange(repetitions), at)
        yield sums
        if 3 * needed < repetitions and at + 1 < origin.count:
            worst = np.unique(np.argpartition(gains, 3 * needed)[..., : 3 * needed])
            in_last_third = gains[..., worst].argsort().argsort() >= 2 * needed


def one_step_risks(
    shocks: Shocks,
    mean: Array,
    w: Array,
    cases: Cases,
    gain: Callable[[Array], Array] | None = None,
) -> Array:
    """An array of risks for each row of a column of means and of w, with only one step filled in.

    With a `gain`, which must rise with the value, they are the risks of that. It takes one mean.
    """
    risks, scale = np.zeros((len(w), *cases.shape, len(COLUMNS))), np.sqrt(w)
    if cases.steps[0] > 1:
        return risks
    for (i, side), (j, level) in product(enumerate(cases.sides), enumerate(cases.levels)):
        sign = SIGNS[side]
        figures = np.concatenate(shocks.risks(sign, level, scale), 1) - sign * mean
        if gain:
            # A quantile carries over as it is. The shortfall also gets what the curvature of the
            # gain adds within the tail, which equally likely values show.
            values = np.sort(sign * (mean.item() + shocks.errors(scale.item())))
            in_tail = np.array(losses(values, level)[1])
            curvature = losses(sign * gain(sign * values), level)[1] + sign * gain(-sign * in_tail)
            figures = -sign * gain(-sign * figures)
            figures[0, 1] = max(figures[0, 1] + curvature, figures[0, 0])
        risks[:, i, j, 0, BOTH] = figures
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
    origin: Origin, risks: Array, means: Array, cases: Cases, watched: slice = BOTH
) -> Figures:
    """The risks from each origin as the check takes them.

    `means` has the mean of the sum of y up to each step. Each figure is set beside what it would be
    without a term of the mean that is poorly estimated.
    """
    first, at = origin.next_volatility, cases.last_steps
    spread = origin.spread(True).take(at)
    figures = as_figures(risks, cases, first, means.take(at, 1), spread, watched)
    is_strong, fit = origin.has_strong_memory, origin.fit
    is_estimated = origin.has_memory or (fit.problem.means and fit.estimate.convergence)
    if origin.in_mean or (is_estimated and not is_strong):
        sure_mean = origin.sure_mean().cumsum(1).take(at, 1)
        sure = as_figures(risks, cases, first, sure_mean, spread if is_strong else None, watched)
        without = sure.centre + (figures.values - figures.centre) * sure.most / figures.most
        # An AR(1) that counts as weak raises no horizon's risk by half.
        limit = 1 / 3 if origin.in_mean else 1 / 2
        figures = sure._replace(added=figures.values - without, most_added=limit)
    return figures._replace(event=origin.shocks.largest_event)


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
    values, centre = risks[..., watched].reshape(len(risks), -1), -signs * mean.take(horizon, 1)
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
            f"None of {count} {what} is expected beyond level={level}, so the risk is understated. "
            f"Use at least {round(1 / (1 - level))} {what}{other}."
        )
