"""What a fit returns. Each class adds one job to the one before it.

`Estimates` (tests and intervals), `Fitted` (series and moments), `Forecasts`, `GARCHHResults`.
"""

from .garchh import GARCHHResults

__all__ = ["GARCHHResults"]
