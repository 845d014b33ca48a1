"""What stands for the unseen rows before the sample.

Some details follow the published numbers that a rule is to reproduce. Under "sample", half of GJR's
past e² counts as negative, and EGARCH's past z is the mean of the errors over √w. Under a number,
EGARCH has no past news, and APARCH's has no γ.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

RULES = ("backcast", "truncated", "sample")
NO_REGRESSORS = np.empty((0, 0))
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class Presample(NamedTuple):
    #: Past e². None stands for the mean of e² at the trial parameters. Half of it is negative.
    square: float | None
    #: Whether past w is the level at which that past holds the recursion, or equals `square`.
    at_steady_state: bool
    #: Past variance regressors.
    x: Array
    #: The number of first rows that are left out of the criterion.
    skip: int = 0
    #: Whether those rows are an earlier sample, which results do not show.
    skips_earlier_sample: bool = False
    #: The median of the non-zero e², for the general engine. The limits of w are multiples of it.
    typical: float | None = None
    #: The errors whose mean news stands for the past, if they no longer follow the parameters.
    errors: Array | None = None
    #: The log of the past measure, in a model that has one.
    log_measure: float | None = None
    #: The past regressors of the multiplier.
    multiplier: Array = np.empty(0)

    @property
    def rule(self) -> str:
        """The rule, as `VolatilityModel.past_news` knows it."""
        if self.at_steady_state:
            return "backcast"
        return "sample" if self.square is None or self.errors is not None else "number"


def resolve(
    rule: str | float, e: Array, x: Array, log_measure: Array | None, multiplier: Array
) -> Presample:
    """The values that `rule` gives, for least-squares residuals e and variance regressors x.

    Past measures are the first one, so that none looks ahead.
    """
    past_x, weights = x.mean(axis=1) if len(x) else np.empty(0), _BACKCAST_WEIGHTS[: len(e)]
    if rule == "backcast":
        presample = Presample(float(weights @ e[:75] ** 2 / weights.sum()), True, past_x)
    elif rule == "truncated":
        # 0 stands for "nothing happened" only if no regressor goes below it.
        presample = Presample(0.0, True, past_x if (x < 0).any() else 0 * past_x, skip=1)
    else:
        presample = Presample(None if rule == "sample" else float(rule), False, past_x)
    if len(multiplier):  # They are averaged over the rows that give the past e².
        weights = weights if rule == "backcast" else np.ones(len(e))
        past = multiplier[:, : len(weights)] @ weights / weights.sum()
        presample = presample._replace(multiplier=past)
    if log_measure is None:
        return presample
    return presample._replace(log_measure=float(log_measure[np.isfinite(log_measure).argmax()]))


def median_size(values: Array) -> float:
    """The median of the non-zero absolute values."""
    size = np.abs(values[values != 0])
    return float(np.partition(size, len(size) // 2)[len(size) // 2]) if len(size) else 1.0
