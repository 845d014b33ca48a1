"""Value at risk and expected shortfall of one series, and what a portfolio shares with it.

An array of risks has the axes side, level, horizon and `COLUMNS`.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..estimation.fit import Fit
from .long_run import warn_of_runaway
from .origin import Future, Origin
from .shocks import Dist, Shocks, losses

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

    def each(self) -> list[tuple[str, float, int]]:
        return list(product(self.sides, self.levels, self.steps))


def risk_ahead(
    fit: Fit,
    future: Future,
    cases: Cases,
    repetitions: int,
    rng: Seed,
    dist: Dist,
    watched: slice = slice(2),
) -> Array:
    """The risks after the sample. A large error in the `watched` figures gets a warning."""
    origin = Origin(fit, dist=dist)
    warn_if_thin(origin.shocks.count, cases.levels[-1], "residuals")
    check_repetitions(cases, repetitions)
    mean, _, w = origin.moments(future.first(1))
    if future.steps > 1 and origin.shocks.has_variance:
        warn_of_runaway(fit, origin.expected_w(future)[0])
    risks = from_origins(origin, future, mean[:, 0], w[:, 0], cases, repetitions, lambda _: rng)[0]
    warn_of_large_errors(risks, cases, repetitions, watched)
    return risks


def from_origins(
    origin: Origin,
    future: Future,
    mean: Array,
    w: Array,
    cases: Cases,
    repetitions: int,
    rng_of: Callable[[int], Seed],
) -> Array:
    """The risks from each origin, whose next value has this `mean` and `w`.

    One step is exact. All longer horizons come from one set of paths.
    """
    risks = np.zeros((origin.count, *cases.shape, len(COLUMNS)))
    if cases.steps[0] == 1:
        risks[..., 0, :2] = one_step_risk(origin.shocks, mean, w, cases)
    for i in range(origin.count * (cases.steps[-1] > 1)):
        rng, sums = np.random.default_rng(rng_of(i)), np.empty((len(cases.steps), repetitions))
        for block in blocks(repetitions):
            paths = origin.paths(future, block.stop - block.start, rng, i).y
            sums[:, block] = sums_over(paths, cases)
        write_simulated(risks[i], sums, cases)
    return risks


def one_step_risk(shocks: Shocks, mean: Array, w: Array, cases: Cases) -> Array:
    """The `FIGURES` of each value that has this conditional mean and w, by side and level."""
    gains = mean[:, None] * [SIGNS[side] for side in cases.sides]
    scale = np.sqrt(w)[:, None, None, None]
    tails = [[shocks.tail(SIGNS[side], level) for level in cases.levels] for side in cases.sides]
    return np.array(tails) * scale - gains[:, :, None, None]


def blocks(repetitions: int) -> list[slice]:
    return [slice(at, min(at + _BLOCK, repetitions)) for at in range(0, repetitions, _BLOCK)]


def sums_over(paths: Array, cases: Cases) -> Array:
    """The sum of each path over each horizon, a row for each of those."""
    return np.array([paths[:, :steps] @ np.ones(steps) for steps in cases.steps])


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


def _with_errors(gains: Array, level: float) -> tuple[float, float, float, float]:
    """The `losses` of independent draws, and their standard errors."""
    (var, es), n, mass = losses(gains, level), len(gains), len(gains) * (1 - level)
    # The number of draws below the true quantile is binomial, with this standard deviation.
    spread = math.sqrt(mass * level)
    low, high = max(int(mass - 2 * spread), 0), min(math.ceil(mass + 2 * spread), n - 1)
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
            f"more than {repetitions:,} repetitions. If the error stays large, a few extreme "
            "residuals set the tail. Check those values, or rely on the value at risk.",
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
        other = (
            "" if what == "repetitions" else " A density has tails beyond the sample: see dist=."
        )
        warn(
            f"None of {count} {what} is expected beyond level={level}, so the risk is "
            f"understated. Use a lower level, or at least {round(1 / (1 - level))} {what}.{other}",
            ValueWarning,
        )
