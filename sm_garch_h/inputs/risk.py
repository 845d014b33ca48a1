"""What a risk figure is asked for: its sides, levels and horizons, and the distribution to draw."""

import reprlib
from collections.abc import Callable
from math import inf
from numbers import Real
from typing import Any, cast

import numpy as np

from ..alerts import brief
from ..forecasting.money import RETURNS, Position, Returns
from ..forecasting.risk import SIGNS, Cases
from ..forecasting.shocks import Dist, Standardized
from ..hfunctions.custom import as_scipy
from ..hfunctions.distributions import ScipyDistribution
from .options import check_level, one_of, whole_number
from .sample import Sample


def read_cases(side: Any, level: Any, steps: Any) -> Cases:
    """Each argument is one value or several."""

    def read(name: str, given: Any, check: Callable[[Any], Any]) -> tuple[Any, ...]:
        values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if not values:
            raise ValueError(f"{name} is empty. Give one value, or a list of them.")
        return tuple(sorted(set(map(check, values))))

    return Cases(
        read("side", side, lambda one: one_of("side", one, tuple(SIGNS))),
        read("level", level, check_level),
        read("steps", steps, lambda one: whole_number("steps", one, 1)),
    )


def read_one_case(side: Any, level: Any, steps: Any) -> Cases:
    if any(np.iterable(given) and not isinstance(given, str) for given in (side, level, steps)):
        raise ValueError("This takes one level, one horizon and one side. For several, use risk().")
    return read_cases(side, level, steps)


def read_returns(returns: Any, positions: Any) -> Returns | None:
    """What the series are, if positions in money are given."""
    if positions is None and returns is None:
        return None
    if positions is None:
        raise ValueError(
            "returns= goes with positions=, the amounts of money. Give both or neither."
        )
    if returns is None:
        raise ValueError(
            "positions= needs returns=, which says what the series are: 'log', 'log%', 'simple' or "
            "'simple%'. A guess could be wrong by a factor of 100."
        )
    return RETURNS[one_of("returns", returns, tuple(RETURNS))]


def read_position(positions: Any, returns: Any, sample: Sample) -> Position | None:
    """An amount of money in one series."""
    if (kind := read_returns(returns, positions)) is None:
        return None
    if isinstance(positions, bool) or not (
        isinstance(positions, Real) and 0 < abs(float(positions)) < inf
    ):
        raise ValueError(
            f"For one series, positions is an amount of money other than 0, not {brief(positions)}."
        )
    require_possible(sample, kind)
    return Position(float(positions), kind)


def require_possible(sample: Sample, returns: Returns | None) -> None:
    if returns and not returns.is_log and (is_below := sample.y < -returns.unit).any():
        row = int(is_below.argmax())
        raise ValueError(
            f"{sample.name!r} is {sample.y[row]:g} at {sample.rows.place(row)}, which as a simple "
            "return is below -100%. If the series is in percent, use returns='simple%'. If its "
            "price can be negative, fit the changes in the price, and use weights=."
        )


def read_dist(dist: Any) -> Dist:
    """The distribution of the innovations to come."""
    if isinstance(dist, str) and dist in ("residuals", "empirical", "h"):
        return cast(Dist, dist)
    if (frozen := as_scipy(dist)) is None:
        raise (ValueError if isinstance(dist, str) else TypeError)(
            "dist must be 'residuals', 'empirical', 'h' or a frozen scipy distribution, such as "
            f"scipy.stats.norm() or scipy.stats.t(5), not {reprlib.repr(dist)}."
        )
    if np.ndim(frozen.support()[0]):
        raise ValueError("dist has arrays as parameters. Give one distribution.")
    density = ScipyDistribution(frozen)
    if not np.isfinite(density.expect(density.nodes**2)):
        raise ValueError(
            "dist has no finite variance, so it cannot be scaled to the volatility. Give one with "
            "lighter tails, or fit with it as h and use dist='h'."
        )
    mean = density.expect(density.nodes)
    return Standardized(density, mean, density.expect((density.nodes - mean) ** 2) ** 0.5)
