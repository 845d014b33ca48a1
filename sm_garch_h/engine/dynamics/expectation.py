"""Exact forecasts, where each update is linear in the states for a given innovation.

Each origin has a start, a row of `intercepts` and a row of the result.
"""

from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.signal import lfilter

from ..._typing import Array
from .process import Draws, Process

_EXACT_LAGS = 300
_MOST_ROOTS = 200  # A polynomial of higher degree takes too long to factor.


class Linear:
    """The process as a line through some `states`: each update is a + Σ b s, and x is c + Σ d s.

    a and b have a column for each of `draws`.
    """

    def __init__(self, process: Process, states: Array, draws: Draws) -> None:
        self._process, self._states, self._draws = process, states, draws
        self.b, by_state = process.slopes(states, draws)
        self.d, self._mean_b = by_state[:, 0], self.b.sum(axis=1) / len(draws.z)
        (self._targets, self._weights), (self._update, self._source) = (
            process.arrivals,
            process.links.T,
        )
        self._count = len(states) - (process.system.source is not None)

    def _updates_at(self, states: Array) -> Array:
        """The part of each update that is linear in the states."""
        found = np.zeros((len(self._targets), self.b.shape[1]))
        for update, b, state in zip(self._update, self.b, states[self._source, 0], strict=True):
            found[update] += b * state
        return found

    @cached_property
    def a(self) -> Array:
        return self._process.updates(self._states, self._draws) - self._updates_at(self._states)

    @cached_property
    def c(self) -> float:
        return float(self._process.variance(self._states)[0, 0] - self.d @ self._states[:, 0])

    def holds_at(self, states: Array) -> bool:
        """Whether the line meets the process at these other states."""
        size = np.abs(states).max() + np.abs(self._states).max()
        line = self.a + self._updates_at(states)
        gaps = np.abs(self._process.updates(states, self._draws) - line)
        x_gap = abs(self._process.variance(states)[0, 0] - self.c - self.d @ states[:, 0])
        return bool(
            (gaps <= 1e-10 * (np.abs(self.a) + np.abs(line) + size)).all() and x_gap <= 1e-10 * size
        )

    @cached_property
    def _feedback(self) -> Array:
        """The weight of each state in the mean of each. The axes are to, from and the lag."""
        found = np.zeros((self._count, self._count, self._weights.shape[1]))
        for update, source, b in zip(self._update, self._source, self._mean_b, strict=True):
            found[self._targets[update], source] += b * self._weights[update]
        return found

    @cached_property
    def persistence(self) -> float:
        """The largest eigenvalue of the feedback, summed over the lags."""
        return _largest_eigenvalue(self._feedback.sum(axis=2))

    def shares(self, b: Array) -> Array:
        """Slopes like b, weighted so that the mean of their sum is the persistence."""
        if self._process.system.states == 1:
            return b
        values, right = np.linalg.eig(self._feedback.sum(axis=2))
        largest = values.real.argmax()
        effect = np.outer(np.linalg.pinv(right)[largest], right[:, largest]).real
        weights = self._weights.sum(axis=1)[self._update]
        return (effect[self._targets[self._update], self._source] * weights)[:, None] * b

    @cached_property
    def decay_rate(self) -> float:
        """The factor by which a shock fades each period, in the long run."""
        if self._feedback.shape == (1, 1, 2) or not self.persistence < 1:
            return abs(self.persistence)
        if len(polynomial := np.trim_zeros(self._transfer[1], "b")) <= _MOST_ROOTS:
            return float(np.abs(np.roots(polynomial)).max(initial=0.0))
        lags = np.arange(self._weights.shape[1])

        def excess(log_rate: float) -> float:
            return _largest_eigenvalue(self._feedback @ np.exp(-log_rate * lags)) - 1

        least = -600 / len(lags)
        return float(np.exp(brentq(excess, least, 0.0) if excess(least) > 0 else least))

    @cached_property
    def _transfer(self) -> tuple[list[Array], Array]:
        """The filters from what is added to each state to x: their numerators and denominator."""
        matrix, row = -self._feedback, np.zeros(self._feedback.shape[1:])
        matrix[:, :, 0], row[:, 0] = np.eye(self._count), self.d[: self._count]
        replaced = (
            np.concatenate([matrix[:j], row[None], matrix[j + 1 :]]) for j in range(self._count)
        )
        return [_determinant(one) for one in replaced], _determinant(matrix)

    def _to_x(self, added: Array) -> Array:
        """What reaches x of additions to the states. The last axes are the state and the step."""
        numerators, denominator = self._transfer
        return sum(lfilter(one, denominator, added[..., j, :]) for j, one in enumerate(numerators))  # type: ignore[return-value]

    def _arriving(self, values: Array, steps: int) -> Array:
        """What each update adds to the states at each step, if it has these values at the first."""
        found, lags = (
            np.zeros((len(values), self._count, steps)),
            min(steps, self._weights.shape[1]),
        )
        found[np.arange(len(values)), self._targets, :lags] = (
            values[:, None] * self._weights[:, :lags]
        )
        return found

    def mean_states(self, intercept: float) -> tuple[Array, Array]:
        """The states' means in the long run, and the start that goes with them."""
        mean_a, width = self.a.mean(axis=1), self._weights.shape[1]
        added = self._arriving(mean_a, width).sum(axis=(0, 2)) + intercept * np.eye(self._count)[0]
        added += self._process.pull[: self._count]
        states = np.zeros(self._states.shape)
        states[: self._count, 0] = np.linalg.solve(
            np.eye(self._count) - self._feedback.sum(axis=2), added
        )
        start = np.zeros((len(states), width - 1))
        arriving = self._arriving(mean_a + self._updates_at(states).mean(axis=1), width).sum(axis=0)
        start[: self._count] = arriving[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return states, start

    def drift(self, intercept: float, x: float) -> float:
        """A multiple of the mean of x less this x. It stays finite as the persistence passes 1."""
        n, totals = self._count, self._weights.sum(axis=1)
        # With M = I − feedback, the determinant of this is det(M) (c − x + d' M⁻¹ added).
        bordered = np.eye(n + 1)
        bordered[:n, :n] -= self._feedback.sum(axis=2)
        bordered[:n, n] = np.bincount(self._targets, self.a.mean(axis=1) * totals, n)
        bordered[0, n] += intercept
        bordered[n, :n], bordered[n, n] = -self.d[:n], self.c - x
        return float(np.linalg.det(bordered))

    def expected_x(self, starts: Array, intercepts: Array) -> Array:
        steps = intercepts.shape[1]
        width = min(steps, self._weights.shape[1])
        constant = self._arriving(self.a.mean(axis=1), width).sum(axis=0).cumsum(axis=1)
        constant = constant.take(np.arange(steps), axis=1, mode="clip")
        added = np.tile(constant, (len(starts), 1, 1))
        added[:, :, : starts.shape[2]] += starts[:, : self._count, :steps]
        added[:, 0] += intercepts
        added[:, :, 1:] += self._process.pull[: self._count, None]
        return self.c + self._to_x(added)

    def expected_square(self, starts: Array, intercepts: Array) -> Array:
        """The expected x², where x is the one state. Its covariance follows a linear recursion."""
        lags = self._weights[:, 1:].T
        a, b, depth = lags @ self.a, lags[:, self._update] @ self.b, len(lags)
        moments = np.cov(a, b, bias=True)
        (aa, ab), (ba, bb) = (np.hsplit(half, 2) for half in np.vsplit(moments, 2))
        mean, move = self.expected_x(starts, intercepts), np.eye(depth, k=1)
        move[:, 0] += b.mean(axis=1)
        square, cov = mean**2, np.zeros((len(starts), depth, depth))
        for k in range(mean.shape[1]):
            square[:, k] += cov[:, 0, 0]
            noise = aa + (ab + ba) * mean[:, k, None, None] + bb * square[:, k, None, None]
            cov = move @ cov @ move.T + noise
        return square

    def expected_exp(self, starts: Array, intercepts: Array) -> Array:
        """The expected exp(x), where b is constant. It is a product over future innovations."""
        steps = intercepts.shape[1]
        # The factors change slowly at long distances, so there most of them are interpolated.
        distances = np.arange(min(steps, _EXACT_LAGS))
        if steps > _EXACT_LAGS:
            distances = np.union1d(distances, np.geomspace(_EXACT_LAGS, steps, 400).astype(int) - 1)
        logs = self._log_factors(distances)
        if steps > _EXACT_LAGS:
            logs = CubicSpline(distances, np.minimum(logs, 1e3))(np.arange(steps))
        return np.exp(self.expected_x(starts, intercepts) + logs.cumsum())

    def log_premium(self) -> float:
        """log E exp(x) − E x in the long run, where b is constant. It is good to about 1%."""
        steps = min(20 + self._weights.shape[1] + int(5 / (1 - self.decay_rate)), 200_000)
        distances = np.unique(np.geomspace(1, steps, 40).astype(int)) - 1
        return float(np.interp(np.arange(steps), distances, self._log_factors(distances)).sum())

    def _log_factors(self, distances: Array) -> Array:
        """The log of the factor by which an innovation at each distance raises E exp(x)."""
        steps, centred = distances[-1] + 1, self.a - self.a.mean(axis=1, keepdims=True)
        added = self._arriving(np.ones(len(centred)), min(steps, self._weights.shape[1]))
        later = (0, 0), (0, steps - added.shape[2])
        responses = np.array([self._to_x(np.pad(one, later))[distances] for one in added])
        return np.log([np.exp(response.dot(centred)).mean() for response in responses.T])


def _largest_eigenvalue(matrix: Array) -> float:
    if len(matrix) == 1 or not np.isfinite(matrix).all():
        return float(matrix.sum())
    return float(np.linalg.eigvals(matrix).real.max())


def _determinant(matrix: Array) -> Array:
    """That of a matrix of polynomials, whose coefficients lie along its last axis."""
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(np.delete(matrix[1:], j, axis=1)) for j in range(len(matrix)))
    return sum((-1) ** j * np.convolve(matrix[0, j], minor) for j, minor in enumerate(minors))  # type: ignore[return-value]
