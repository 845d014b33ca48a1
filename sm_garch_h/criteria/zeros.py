"""Exact zeros in the data. On each of them the criterion grows without limit as w → 0."""

import numpy as np

from .._typing import Array
from .base import HFunction


def copes_with_zeros(h: HFunction) -> bool:
    """Whether log h falls at least linearly, so that no run of zeros can pull w to 0."""
    if h.power_form:
        return not h.power_form[2]
    far = h.width * np.array([5.0, 10.0, 15.0])
    with np.errstate(all="ignore"):
        first, second = np.diff(h.log_h(far))
    return not second > 0.99 * first


class Zeros:
    """Where a series is exactly 0."""

    def __init__(self, y: Array) -> None:
        self.rows = rows = (y == 0).nonzero()[0]
        self.share = len(rows) / len(y)
        #: Whether over ten are in a row.
        self.in_a_run = len(rows) > 10 and bool((rows[10:] - rows[:-10] == 10).any())
        #: Whether there are enough to keep away from an h that does not cope with them.
        self.many = self.share > 0.1 or self.in_a_run
