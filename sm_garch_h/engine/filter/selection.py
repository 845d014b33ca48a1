"""Which filter runs a model."""

from ..._typing import Array
from ..feedback import Feedback
from ..volatility import Volatility
from .base import Filter, Series
from .garch import GarchFilter
from .general import StateFilter
from .presample import Presample, median_size


def _is_tuned(volatility: Volatility, presample: Presample, feedback: Feedback, means: int) -> bool:
    is_plain = volatility.is_garch and not (feedback.size or len(presample.multiplier))
    return is_plain and not (means and presample.square is None)


def prepared(
    volatility: Volatility, presample: Presample, e: Array, feedback: Feedback
) -> Presample:
    """The presample with what its filter may need of the least-squares residuals e."""
    if not _is_tuned(volatility, presample, feedback, means=1):
        presample = presample._replace(typical=median_size(e) ** 2)
    if presample.square is None and feedback.size:  # These errors need a presample themselves.
        return presample._replace(square=float(e @ e) / len(e), errors=e)
    return presample


def filter_of(
    volatility: Volatility,
    presample: Presample,
    series: Series,
    feedback: Feedback,
    damped: bool,
    floor: float = 0.0,
) -> Filter:
    """`floor` is the least w, if there is one."""
    if floor:
        presample = presample._replace(typical=presample.typical or floor)
    elif _is_tuned(volatility, presample, feedback, len(series.design)):
        return GarchFilter((volatility.p, volatility.o, volatility.q), presample, series)
    return StateFilter(volatility.system, presample, series, feedback, damped, floor)
