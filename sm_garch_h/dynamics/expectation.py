"""Exact forecasts of w, where each push is a + bx with a and b functions of the innovation.

`a` and `b` have a row for each lag and a column for each residual. Each origin has a row of
`states`, of `intercepts` and of the result.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from .._typing import Array

_EXACT_LAGS = 300


def of_x(mean_a: Array, mean_b: Array, states: Array, intercepts: Array) -> Array:
    """The expected x, which follows a linear recursion."""
    if mean_a.any():
        arrived = np.minimum(np.arange(intercepts.shape[1]), len(mean_a))
        intercepts = intercepts + np.append(0.0, mean_a.cumsum())[arrived]
    return lfilter([1.0], np.append(1.0, -mean_b), intercepts, zi=states)[0]


def of_square(a: Array, b: Array, states: Array, intercepts: Array) -> Array:
    """The expected x². The state's mean and covariance follow linear recursions."""
    depth, centred = len(a), np.vstack([a - a.mean(axis=1)[:, None], b - b.mean(axis=1)[:, None]])
    (aa, ab), (ba, bb) = (
        np.hsplit(half, 2) for half in np.vsplit(centred @ centred.T / a.shape[1], 2)
    )
    mean = of_x(a.mean(axis=1), b.mean(axis=1), states, intercepts)
    move = np.eye(depth, k=1)
    move[:, 0] += b.mean(axis=1)
    square, cov = mean**2, np.zeros((len(states), depth, depth))
    for k in range(mean.shape[1]):
        square[:, k] += cov[:, 0, 0]
        noise = aa + (ab + ba) * mean[:, k, None, None] + bb * square[:, k, None, None]
        cov = move @ cov @ move.T + noise
    return square


def of_exp(a: Array, b: Array, states: Array, intercepts: Array) -> Array:
    """The expected exp(x), where b is constant. It is a product over the innovations to come."""
    mean_a, weights, steps = a.mean(axis=1), b[:, 0], intercepts.shape[1]
    # How far each lag's news moves x, at each distance.
    responses = lfilter([1.0], np.append(1.0, -weights), np.eye(len(a), steps, 1))
    # The factors change slowly at long distances, so there most of them are interpolated.
    distances = np.arange(min(steps, _EXACT_LAGS))
    if steps > _EXACT_LAGS:
        distances = np.union1d(distances, np.geomspace(_EXACT_LAGS, steps, 400).astype(int) - 1)
    centred = a - mean_a[:, None]
    logs = np.log([np.exp(responses[:, d].dot(centred)).mean() for d in distances])
    if steps > _EXACT_LAGS:
        logs = CubicSpline(distances, np.minimum(logs, 1e3))(np.arange(steps))
    return np.exp(of_x(mean_a, weights, states, intercepts) + logs.cumsum())
