"""Exact forecasts, where each update is linear in the states for a given innovation.

Each origin has a start, a row of `intercepts` and a row of the result.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.signal import lfilter

from ..._typing import Array
from .process import Draws, Process

#: Beyond this many steps an innovation's effect changes slowly, and is interpolated.
_EXACT_STEPS = 300
_MOST_ROOTS = 200  # A polynomial of higher degree takes too long to factor.


class Linear:
    """The process, linearised at some `states` s: each update is a + b's, and x is c + d's.

    The axes of a are the update and the draw. Those of b are the update, the state and the draw.
    """

    def __init__(self, process: Process, states: Array, draws: Draws) -> None:
        self._process, self._states, self._draws = process, states, draws
        (self.b, self.d), self._arrival = process.slopes(states, draws), process.arrival
        #: The weight of each state in the mean of each. The axes are to, from and the lag.
        self._feedback = np.einsum("us,uil->isl", self.b.sum(axis=2) / len(draws.z), self._arrival)
        self._total = self._feedback.sum(axis=2)
        #: The largest eigenvalue of the feedback, summed over the lags.
        self.persistence = _largest_eigenvalue(self._total)

    @cached_property
    def a(self) -> Array:
        return self._process.updates(self._states, self._draws) - self._states @ self.b

    @cached_property
    def c(self) -> float:
        return float(self._process.variance(self._states)[0, 0] - self.d @ self._states)

    def holds_at(self, states: Array) -> bool:
        """Whether the linear form is also the process at these other states."""
        size, line = abs(states).max() + abs(self._states).max(), self.a + states @ self.b
        gaps = abs(self._process.updates(states, self._draws) - line)
        x_gap = abs(self._process.variance(states)[0, 0] - self.c - self.d @ states)
        return x_gap <= 1e-10 * size and (gaps <= 1e-10 * (abs(self.a) + abs(line) + size)).all()

    def carried(self, b: Array) -> Array:
        """Each draw's part in the persistence, from slopes like b."""
        if len(self._states) == 1:
            return b.sum(axis=(0, 1))
        values, right = np.linalg.eig(self._total)
        largest = values.real.argmax()
        effect = np.outer(np.linalg.pinv(right)[largest], right[:, largest]).real
        return np.tensordot(self._arrival.sum(axis=2) @ effect, b)

    @cached_property
    def decay_rate(self) -> float:
        """The factor by which a shock fades each period, in the long run."""
        if self._feedback.shape == (1, 1, 2) or not self.persistence < 1:
            return abs(self.persistence)
        if len(polynomial := np.trim_zeros(self._transfer[1], "b")) <= _MOST_ROOTS:
            return float(abs(np.roots(polynomial)).max(initial=0.0))
        lags = np.arange(self._feedback.shape[2])

        def excess(log_rate: float) -> float:
            return _largest_eigenvalue(self._feedback @ np.exp(-log_rate * lags)) - 1

        least = -600 / len(lags)  # Below this the exponential would overflow.
        return float(np.exp(brentq(excess, least, 0.0) if excess(least) > 0 else least))

    @cached_property
    def _transfer(self) -> tuple[list[Array], Array]:
        """The numerators and the denominator of each state's filter to x, by Cramer's rule."""
        n = self._process.system.source or len(self._states)  # A source does not reach x itself.
        matrix = -self._feedback[:n, :n]
        row = np.zeros(matrix[:1].shape)
        matrix[..., 0], row[..., 0] = np.eye(n), self.d[:n]
        replaced = (np.concatenate([matrix[:j], row, matrix[j + 1 :]]) for j in range(n))
        return [_determinant(one) for one in replaced], _determinant(matrix)

    def _to_x(self, added: Array) -> Any:
        """What reaches x of additions to the states. The last axes are the state and the step."""
        numerators, denominator = self._transfer
        return sum(lfilter(one, denominator, added[..., j, :]) for j, one in enumerate(numerators))

    @cached_property
    def _constant(self) -> Array:
        """What a adds on average to each state, at each lag."""
        return np.tensordot(self.a.mean(axis=1), self._arrival, 1)

    def mean_states(self, intercept: float) -> tuple[Array, Array]:
        """The states' means in the long run, and the start that goes with them."""
        added = self._constant.sum(axis=1) + self._process.pull
        added[0] += intercept
        states = np.linalg.solve(np.eye(len(added)) - self._total, added)
        arriving = self._constant + states @ self._feedback
        return states, arriving[:, :0:-1].cumsum(axis=1)[:, ::-1]

    def drift(self, intercept: float, x: float) -> float:
        """A multiple of the mean of x less this x. It stays finite as the persistence passes 1."""
        # With M = I − feedback, the determinant of this is det(M) (c − x + d' M⁻¹ added).
        bordered = np.eye(len(self.d) + 1)
        bordered[:-1, :-1] -= self._total
        bordered[:-1, -1], bordered[-1] = self._constant.sum(axis=1), [*-self.d, self.c - x]
        bordered[0, -1] += intercept
        return float(np.linalg.det(bordered))

    def expected_x(self, starts: Array, intercepts: Array) -> Array:
        steps = intercepts.shape[1]
        constant = self._constant.cumsum(axis=1).take(np.arange(steps), axis=1, mode="clip")
        constant[:, 1:] += self._process.pull[:, None]
        added = np.tile(constant, (len(starts), 1, 1))
        added[..., : starts.shape[2]] += starts[..., :steps]
        added[:, 0] += intercepts
        return self.c + self._to_x(added)

    def expected_square(self, starts: Array, intercepts: Array) -> Array:
        """The expected x², where x is the one state. Its covariance follows a linear recursion."""
        lags = self._arrival[:, 0, 1:].T
        a, b, depth = lags @ self.a, lags @ self.b[:, 0], len(lags)
        (aa, ab), (ba, bb) = np.cov(a, b, bias=True).reshape(2, depth, 2, depth).swapaxes(1, 2)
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
        steps = np.arange(n := intercepts.shape[1])
        if n > _EXACT_STEPS:
            far = np.geomspace(_EXACT_STEPS, n, 400).astype(int) - 1
            knots = np.union1d(steps[:_EXACT_STEPS], far)
            logs = CubicSpline(knots, np.minimum(self._log_factors(knots), 1e3))(steps)
        else:
            logs = self._log_factors(steps)
        return np.exp(self.expected_x(starts, intercepts) + logs.cumsum())

    def log_premium(self) -> float:
        """log E exp(x) − E x in the long run, where b is constant. It is good to about 1%."""
        steps = min(20 + self._arrival.shape[2] + int(5 / (1 - self.decay_rate)), 200_000)
        knots = np.unique(np.geomspace(1, steps, 40).astype(int)) - 1
        return float(np.interp(np.arange(steps), knots, self._log_factors(knots)).sum())

    def _log_factors(self, distances: Array) -> Array:
        """The log of the factor by which an innovation at each distance raises E exp(x)."""
        later, centred = [(0, 0), (0, distances[-1])], self.a - self.a.mean(axis=1, keepdims=True)
        responses = np.array([self._to_x(np.pad(one, later))[distances] for one in self._arrival])
        return np.log([np.exp(response.dot(centred)).mean() for response in responses.T])


def _largest_eigenvalue(matrix: Array) -> float:
    if len(matrix) == 1 or not np.isfinite(matrix).all():
        return float(matrix.sum())
    return float(np.linalg.eigvals(matrix).real.max())


def _determinant(matrix: Array) -> Any:
    """The determinant of a matrix of polynomials, whose coefficients lie along its last axis."""
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(np.delete(matrix[1:], j, axis=1)) for j in range(len(matrix)))
    return sum((-1) ** j * np.convolve(matrix[0, j], minor) for j, minor in enumerate(minors))
