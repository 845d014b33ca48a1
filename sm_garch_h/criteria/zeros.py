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


def share_of_zeros(y: Array) -> float:
    return np.count_nonzero(y == 0) / len(y)


def run_of_zeros(y: Array) -> bool:
    """Whether over ten values in a row are exactly 0."""
    zeros = (y == 0).nonzero()[0]
    return len(zeros) > 10 and bool((zeros[10:] - zeros[:-10] == 10).any())


def many_zeros(y: Array) -> bool:
    """Whether there are enough zeros to keep away from an h that does not cope with them."""
    return share_of_zeros(y) > 0.1 or run_of_zeros(y)
