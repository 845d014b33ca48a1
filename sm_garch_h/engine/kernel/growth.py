"""The growth of a disturbance in a linear recursion, in NumPy."""

import numpy as np

from ..._typing import Array


def growth(links: Array, factors: Array, slopes: Array, out: Array) -> None:
    """Write the factor by which each step grows the disturbance, a row for each path.

    A link is a target state, a lag, a source state and one of `slopes`, whose other axes are those
    of `out`. It carries that slope, times its factor, from the source to the target. The size of
    the disturbance is the sum of all that is on its way.
    """
    targets, lags, sources, which = links.T
    states, depth = 1 + links[:, [0, 2]].max(initial=0), lags.max(initial=1)
    if states == depth == 1:
        out[:] = np.abs(np.tensordot(factors, slopes[which], 1))
        return
    arrival = np.zeros((states * depth, len(links)))
    arrival[targets * depth + lags - 1, np.arange(len(links))] = factors
    ahead = np.full((states, depth, len(out)), 1 / (states * depth))
    for k in range(out.shape[1]):
        new = (arrival @ (slopes[which, :, k] * ahead[sources, 0])).reshape(ahead.shape)
        new[:, :-1] += ahead[:, 1:]
        out[:, k] = size = np.abs(new).sum(axis=(0, 1))
        ahead = new / np.where(size > 0, size, 1.0)
