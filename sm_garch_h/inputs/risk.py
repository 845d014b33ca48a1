"""What a risk figure is asked for: its sides, levels and horizons, and the distribution to draw."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..alerts import brief, warn
from ..forecasting.risk import RETURNS, SIGNS, Cases, Position, Returns
from ..forecasting.shocks import Dist, Standardized
from ..hfunctions.custom import as_scipy
from ..hfunctions.distributions import ScipyDistribution
from .options import check_level, one_of, real_number, whole_number
from .sample import Sample

#: Decimal returns are less volatile than this, even those of a year or of bitcoin's months.
_MOST_VOLATILITY = 0.35


def read_cases(side: Any, level: Any, steps: Any) -> Cases:
    """The sides, levels and horizons of a risk table, each from one value or several."""

    def read(name: str, given: Any, check: Callable[[Any], Any]) -> tuple[Any, ...]:
        if not (values := list(given) if _is_several(given) else [given]):
            raise ValueError(f"{name} is empty. Give one value, or a list of them.")
        return tuple(sorted(set(map(check, values))))

    return Cases(
        read("side", side, lambda one: one_of("side", one, tuple(SIGNS))),
        read("level", level, check_level),
        read("steps", steps, lambda one: whole_number("steps", one, 1)),
    )


def read_one_case(side: Any, level: Any, steps: Any) -> Cases:
    if any(map(_is_several, (side, level, steps))):
        raise ValueError("This takes one level, one horizon and one side. For several, use risk().")
    return read_cases(side, level, steps)


def _is_several(given: Any) -> bool:
    return np.iterable(given) and not isinstance(given, str)


def read_returns(returns: Any, positions: Any) -> Returns | None:
    """The kind of returns that the series are. It is needed only for positions in money."""
    if positions is None and returns is None:
        return None
    if positions is None or returns is None:
        raise ValueError(
            "positions= needs returns=, which says what the series are: 'log', 'log%', 'simple' or "
            "'simple%'. Give both, or neither."
        )
    return RETURNS[one_of("returns", returns, tuple(RETURNS))]


def read_position(positions: Any, returns: Any, sample: Sample) -> Position | None:
    """An amount of money in one series."""
    if (kind := read_returns(returns, positions)) is None:
        return None
    wanted = "an amount of money other than 0, for one series"
    amount = real_number("positions", positions, lambda x: 0 < abs(x) < np.inf, wanted)
    require_possible(sample, kind)
    return Position(amount, kind)


def require_possible(sample: Sample, returns: Returns | None) -> None:
    """Refuse a loss of over 100%, and warn of returns in percent that are declared as decimals."""
    if returns and not returns.is_log and (is_below := sample.y < -returns.unit).any():
        row = int(is_below.argmax())
        raise ValueError(
            f"{sample.name!r} is {sample.y[row]:g} at {sample.rows.place(row)}, which as a simple "
            "return is below -100%. If the series is in percent, use returns='simple%'."
        )
    if returns and returns.unit == 1 and (size := np.nanstd(sample.y)) > _MOST_VOLATILITY:
        warn(
            f"As a decimal return, {sample.name!r} moves by {size:.0%} in a typical period. If the "
            "series is in percent, use returns='log%' or 'simple%'."
        )


def read_dist(dist: Any) -> Dist:
    """The distribution of the innovations to come."""
    if isinstance(dist, str) and dist in ("residuals", "empirical", "h"):
        return cast(Dist, dist)
    if (frozen := as_scipy(dist)) is None:
        raise (ValueError if isinstance(dist, str) else TypeError)(
            "dist must be 'residuals', 'empirical', 'h' or a frozen scipy distribution, such as "
            f"scipy.stats.norm(), not {brief(dist)}."
        )
    if np.ndim(frozen.support()[0]):
        raise ValueError("dist has arrays as parameters. Give one distribution.")
    density = ScipyDistribution(frozen)
    if not np.isfinite(density.expect(density.nodes**2)):
        raise ValueError("dist has no finite variance. Fit with it as h, and use dist='h'.")
    mean = density.expect(density.nodes)
    return Standardized(density, mean, density.expect((density.nodes - mean) ** 2) ** 0.5)
