"""Which filter runs a model."""

from ..._typing import Array
from ..feedback import Feedback
from ..volatility import Volatility
from .base import Filter, Series
from .garch import GarchFilter
from .general import StateFilter
from .presample import Presample, median_size
from .row_programs import Layout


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
    least_w: float = 0.0,
) -> Filter:
    """`Layout` explains `damped`. If `least_w` is not 0, w is held at or above it."""
    system, linear = volatility.system, len(series.design)
    if not least_w and _is_tuned(volatility, presample, feedback, linear):
        return GarchFilter((volatility.p, volatility.o, volatility.q), presample, series)
    layout = Layout(system, linear, feedback, len(series.multiplier), damped and system.has_pole)
    return StateFilter(layout, presample, series, least_w)
