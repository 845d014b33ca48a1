"""How a model behaves at given parameters, when innovations like the residuals drive it."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._kernel.backend import kernel
from .._typing import Array
from ..filtering.engine import ZERO_SHARE
from ..filtering.presample import median_size
from ..filtering.step import STATES, Step
from . import expectation
from .innovations import Innovations
from .simulation import check_work, require_valid

_MANY_PATHS = 32  # From this many on, one step is taken for all paths at once.
_STANDARD_PATHS, _MOST_STEPS = 20_000, 2_000
_CHUNK = 32  # The growth over this many rows stays within the range of a float.


class Dynamics:
    """A *state* is what the past has added to x at each next step, up to the longest lag."""

    def __init__(self, step: Step, theta: Array, innovations: Innovations) -> None:
        self._step, self.orders, self.theta, self.innovations = (
            step,
            step.orders,
            theta,
            innovations,
        )

    def _outputs(self, machine: Any, x: Array | float, z: Array) -> Array:
        table = np.zeros((STATES + len(machine.program.outputs), len(z)))
        table[0], table[1] = x, z
        starts, params = np.arange(len(table)) * len(z), np.append(self.theta, 0.0)
        machine.evaluate(params, table.reshape(-1), starts[:STATES], starts[STATES:], len(z))
        return table[STATES:]

    def pushes(self, x: Array | float, z: Array) -> Array:
        """What a row with this x and innovation adds to x at each lag, a row for each."""
        return self._outputs(self._step.forward, x, z)[:-1]

    @cached_property
    def _level(self) -> float:
        return float(self.orders.x_of(self.theta, self.innovations.typical_w))

    def away_from_pole(self, z: Array) -> Array:
        if not self.orders.model.has_pole:
            return z
        sample, stale = self.innovations.sample, self.innovations.stale
        at_pole = z == 0 if stale is None else (z == 0) | np.isin(z, sample[stale])
        return np.where(at_pole, ZERO_SHARE * median_size(sample), z)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The range of the innovations that move the variance in full.

        In a log model one residual could multiply w by any amount, and so set every forecast. None
        may multiply it by more than √n times the 95% quantile of that factor.
        """
        if self.orders.is_log:
            z = self.away_from_pole(self.innovations.sample)
            news = self.pushes(self._level, z).cumsum(axis=0).max(axis=0)
            large = news > np.quantile(news, 0.95) + 0.5 * math.log(len(z))
            if large.any():
                return float(z[~large].min()), float(z[~large].max())
        return -math.inf, math.inf

    def driving(self, z: Array) -> Array:
        """Innovations as they enter the variance."""
        z = self.away_from_pole(z)
        return z if self.reach[1] == math.inf else z.clip(*self.reach)

    @cached_property
    def _sample(self) -> Array:
        return self.driving(self.innovations.ordinary)

    def carried(self, z: Array, x: Array | None = None) -> Array:
        """The share of a change in x that each innovation carries on, a row for each lag."""
        return self._outputs(
            self._step.carried, self._level if x is None else x, self.away_from_pole(z)
        )

    @cached_property
    def feedback(self) -> Array:
        """The weight of each earlier x in the expected x."""
        return self.carried(self.innovations.ordinary).mean(axis=1)

    @property
    def persistence(self) -> float:
        return float(self.feedback.sum())

    def drift(self, intercept: float, w: float) -> float:
        """What the expected recursion adds to x, from a constant w. It is 0 at the mean of x."""
        x = float(self.orders.x_of(self.theta, w))
        return intercept + float(self.pushes(x, self._sample).sum()) / len(self._sample) - x

    @property
    def is_linear_in_variance(self) -> bool:
        """Whether the expected w follows a linear recursion, so that `drift` shows its mean."""
        orders = self.orders
        return orders.power_at is None and orders.power(self.theta) == 2 and bool(self._line)

    @property
    def decay_rate(self) -> float:
        """The factor by which a shock to x fades each period, in the long run."""
        if self.orders.depth == 1 or not self.persistence < 1:
            return abs(self.persistence)
        return float(np.abs(np.roots(np.r_[1.0, -self.feedback])).max(initial=0.0))

    def w_of(self, x: Any) -> Any:
        return np.exp(x) if self.orders.is_log else x ** (2 / self.orders.power(self.theta))

    @cached_property
    def _line(self) -> tuple[Array, Array] | None:
        """a and b if each push is a + bx: a row for each lag, and a column for each residual."""
        z, level = self._sample, self._level
        slope = self.carried(z)
        constant = self.pushes(level, z) - slope * level
        for x in (self.orders.x_of(self.theta, self.innovations.typical_w * f) for f in (0.2, 7.0)):
            gap = np.abs(self.pushes(x, z) - constant - slope * x)
            if not (
                gap <= 1e-10 * (np.abs(constant) + (1 + np.abs(slope)) * (abs(x) + abs(level)))
            ).all():
                return None
        return constant, slope

    def expected(self, states: Array, intercepts: Array, errors: Array | None = None) -> Array:
        """The expected w at each step. Each origin has a row of `states` and of `intercepts`.

        Where it is simulated, its standard error, as a share of it, is written into `errors`.
        """
        first = self.w_of(states[:, :1] + intercepts[:, :1])
        if intercepts.shape[1] == 1:
            return require_valid(first)
        with np.errstate(over="ignore", invalid="ignore"):
            if line := self._line:
                if self.orders.is_log and np.ptp(line[1], axis=1).max() < 1e-12:
                    return expectation.of_exp(*line, states, intercepts)
                if self.orders.power(self.theta) == 2:
                    return expectation.of_x(line[0].mean(axis=1), self.feedback, states, intercepts)
                if self.orders.power(self.theta) == 1:
                    return expectation.of_square(*line, states, intercepts)
            return self._simulated_mean(states, intercepts, errors)

    def _simulated_mean(self, states: Array, intercepts: Array, errors: Array | None) -> Array:
        steps = intercepts.shape[1]
        simulated = min(steps, _MOST_STEPS)
        if simulated < steps and (
            np.ptp(intercepts, axis=1).any() or self.decay_rate**simulated > 1e-3
        ):
            raise ValueError(
                f"This model's forecasts are simulated, for at most {_MOST_STEPS:,} steps unless "
                "they have settled by then. Ask for fewer steps."
            )
        check_work(len(states), simulated * _STANDARD_PATHS)
        draws: Any = self.standard_draws(simulated)
        draws = list(draws) if len(states) > 1 else draws
        mean_x, mean_w = np.empty((2, len(states), simulated))
        for i, (state, intercept) in enumerate(zip(states, intercepts, strict=True)):
            for k, (x, w) in enumerate(self._steps(state, intercept[:simulated], draws)):
                mean_x[i, k], mean_w[i, k] = x.mean(), w.mean()
                if errors is not None and k > 1:  # The first two steps are exact.
                    errors[i, k] = math.sqrt(max(w.dot(w) / w.sum() ** 2 - 1 / len(w), 0.0))
        if (
            self._line and not self.orders.is_log
        ):  # The exact mean of x takes out most of the noise.
            exact = expectation.of_x(
                self._line[0].mean(axis=1), self.feedback, states, intercepts[:, :simulated]
            )
            mean_w *= self.w_of(exact / mean_x)
        return np.pad(require_valid(mean_w), ((0, 0), (0, steps - simulated)), "edge")

    def standard_draws(self, steps: int) -> Iterator[Array]:
        """The innovations of many paths at each step. They are the same at every call.

        Each step has every residual equally often, so that the second step's mean is exact.
        """
        z, rng = self.innovations.ordinary, np.random.default_rng(0)
        values = np.tile(z, -(-_STANDARD_PATHS // len(z)))
        return (rng.permutation(values) for _ in range(steps))

    def _steps(
        self, state: Array, intercept: Array, draws: Iterable[Array]
    ) -> Iterator[tuple[Array, Array]]:
        """x and w on all paths, one step after another."""
        ahead: Any = state[:, None]
        for base, z in zip(intercept, draws, strict=True):
            x = base + ahead[0]
            outputs = self._outputs(self._step.forward, x, self.driving(z))
            outputs[:-2] += ahead[1:]
            ahead = outputs[:-1]
            yield x, outputs[-1]

    def simulate(self, state: Array, intercept: Array, eps: Array) -> Array:
        """w along innovations, a row for each path. All paths start from `state`."""
        w, (paths, n), depth = np.empty(eps.shape), eps.shape, self.orders.depth
        if paths >= _MANY_PATHS:
            for k, (_, values) in enumerate(self._steps(state, intercept, eps.T)):
                w[:, k] = values
            return require_valid(w)
        width, params = n + depth, np.append(self.theta, 0.0)
        inputs = np.array([0, width], np.intp)
        targets = np.array([*range(1, depth + 1), 2 * width], np.intp)
        for i, z in enumerate(eps):
            table = np.zeros((3, width))
            table[0, :n], table[1, :n] = intercept, self.driving(z)
            table[0, :depth] += state
            self._step.forward.run(
                params, table.reshape(-1), inputs, targets, n, -math.inf, math.inf
            )
            w[i] = table[2, :n]
        return require_valid(w)

    def long_run(self, intercept: float) -> float:
        """The mean of w under this intercept, or inf if it has none."""
        if not (rate := self.decay_rate) < 1:
            return math.inf
        power, line = self.orders.power(self.theta), self._line
        pushed = self.pushes(self._level, self._sample).mean(axis=1)
        mean_x = (intercept + pushed.sum() - self.persistence * self._level) / (
            1 - self.persistence
        )
        if line and power == 2:
            return float(mean_x)
        if line and 0 < power < 2:
            # w is a higher moment of x. With several lags this rate is a guide, not exact.
            rate = max(rate, float(np.mean(np.abs(line[1].sum(axis=0)) ** (2 / power))))
            if rate >= 1:
                return math.inf
        state = (pushed + self.feedback * (mean_x - self._level))[::-1].cumsum()[::-1]
        exact = line and power in (0, 1)
        most = (1_000_000 if power == 0 else 50_000) if exact else _MOST_STEPS
        steps = min(20 + int((20 if exact else 8) / (1 - rate)), most)
        w = self.expected(state[None], np.full((1, steps), intercept))[0]
        return float(w[-1] if exact else w[steps // 2 :].mean())

    def news_impact(self, e: Array, intercept: float) -> Array:
        """The next w after each error e, from a typical w, with every other term at its mean."""
        z = self.away_from_pole(e / math.sqrt(self.innovations.typical_w))
        later = self.pushes(self._level, self._sample)[1:].mean(axis=1).sum()
        return self.w_of(intercept + later + self.pushes(self._level, z)[0])

    def log_growth(self, z: Array) -> Array:
        """The log growth of a disturbance at each innovation. Its mean is the Lyapunov exponent."""
        carried, depth = self.carried(z), self.orders.depth
        with np.errstate(divide="ignore"):
            if depth == 1:
                return np.log(np.abs(carried[0]))
            table = np.zeros((depth + 1, _CHUNK + 2 * depth))
            width, change, growth = table.shape[1], table[0], np.full(len(z), -np.inf)
            links = np.array(
                [(0, 0, lag, lag * width + depth) for lag in range(1, depth + 1)], np.intp
            )
            system, change[: depth + 1] = (
                (np.array([depth], np.intp), np.ones(1, np.intp)),
                1 / depth,
            )
            for at in range(0, len(z), _CHUNK):
                n = len(z[at : at + _CHUNK])
                table[1:, depth : depth + n] = carried[:, at : at + n]
                kernel.sweep(table.reshape(-1), links, *system, n + depth, n, False)
                # The size of the disturbance is that of its last values.
                sizes = np.convolve(np.abs(change[1 : depth + n + 1]), np.ones(depth), "valid")
                if not sizes.all():
                    break
                growth[at : at + n] = np.diff(np.log(sizes))
                change[: 2 * depth] = change[n : n + 2 * depth] / sizes[-1]
                change[2 * depth :] = 0.0
            return growth
