"""How a model behaves at given parameters, when innovations like the residuals drive it."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import tee
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..._typing import Array
from ..filter.presample import median_size
from ..filter.row_programs import ZERO_SHARE
from ..volatility import Volatility
from . import lyapunov
from .expectation import Linear
from .innovations import Innovations
from .process import Anchor, Draws, Process
from .simulation import check_work, require_valid

_STANDARD_PATHS, _MOST_STEPS = 20_000, 2_000
#: The steps of the path that shows a level, and those before them that are dropped.
_LEVEL_STEPS, _BURN = 20_000, 2_000
#: A simulated variance with this error, as a share of it, makes the volatility jump by about 2%.
_ROUGH = 0.03
_VANISHED = 1e-150  # No data are so small, and paths from such a w could underflow.
_BEYOND = np.geomspace(1.05, 100, 95)  # Multiples of the sample's ends.


class Dynamics:
    """x is the power of √w, or the log of w, that the model describes.

    A *start* is what the past has added to each state, at the next step and at later ones.
    """

    def __init__(
        self,
        volatility: Volatility,
        theta: Array,
        innovations: Innovations,
        anchor: Anchor | None = None,
    ) -> None:
        self.volatility, self.theta, self.innovations = volatility, theta, innovations
        self._power, self.anchor = volatility.power(theta), anchor

    @cached_property
    def process(self) -> Process:
        return Process(self.volatility.system, self.theta, self.anchor)

    def _floor(self, start: Array, intercept: Array) -> float:
        """The least w from here on, which is 0 unless regressors can take from it."""
        if not self.volatility.regressors:
            return 0.0
        return self.volatility.least_w(min(start.min(), intercept.min()), self.innovations.w)

    def _floored(self, start: Array, intercept: Array) -> Process:
        floor = self._floor(start, intercept)
        return (
            Process(self.volatility.system, self.theta, self.anchor, floor)
            if floor
            else self.process
        )

    def nearby(self, theta: Array, innovations: Innovations) -> "Dynamics":
        """Those after a small change. They keep what is known of these, which spares much work."""
        moved = Dynamics(self.volatility, theta, innovations, self.anchor)
        if "_is_linear" in vars(self):
            vars(innovations)["typical_w"] = self.innovations.typical_w
            vars(moved)["_is_linear"] = self._is_linear
        return moved

    def states_at(self, w: float) -> Array:
        """A column of states with this w."""
        states = np.zeros((self.volatility.system.states, 1))
        found = self.volatility.system.initial(w, self.theta[0], self.theta.tolist())
        states[: len(found), 0] = found
        return states

    @cached_property
    def _typical(self) -> Array:
        return self.states_at(self.innovations.typical_w)

    def off_pole(self, z: Array) -> Draws:
        """Innovations as a filter would see them."""
        u = self.innovations.measure_errors(z)
        if not self.volatility.has_pole:
            return Draws(z, u)
        sample, stale = self.innovations.sample, self.innovations.stale
        at_pole = z == 0 if stale is None else (z == 0) | np.isin(z, sample[stale])
        return Draws(np.where(at_pole, ZERO_SHARE * median_size(sample), z), u)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The range of the innovations that move the variance in full.

        In a log model one residual could multiply w by any amount, and so set every forecast. None
        may multiply it by more than √n times the 95% quantile of that factor. That holds beyond the
        sample too, where a density or a portfolio's correlations can put an innovation.
        """
        if not self.volatility.is_log:
            return -math.inf, math.inf
        sample, n = self.innovations.sample, len(self.innovations.sample)
        z, _ = draws = self.off_pole(np.r_[sample, sample.min() * _BEYOND, sample.max() * _BEYOND])
        news = self.process.updates(self._typical, draws).cumsum(axis=0).max(axis=0)
        ordinary = z[~(news > np.quantile(news[:n], 0.95) + self.process.kept * 0.5 * math.log(n))]
        return float(ordinary.min()), float(ordinary.max())

    def driving(self, z: Array) -> Draws:
        """Innovations as they enter the variance of a forecast."""
        draws = self.off_pole(z)
        return draws._replace(z=draws.z.clip(*self.reach)) if self.volatility.is_log else draws

    @cached_property
    def _sample(self) -> Draws:
        return self.driving(self.innovations.ordinary)

    @cached_property
    def _line(self) -> Linear:
        return Linear(self.process, self._typical, self._sample)

    @cached_property
    def _is_linear(self) -> bool:
        others = [self.states_at(self.innovations.typical_w * factor) for factor in (0.2, 7.0)]
        others[0][1:] += 0.3 * np.abs(self._typical).max()
        return all(map(self._line.holds_at, others))

    @property
    def is_linear_in_variance(self) -> bool:
        """Whether the expected w follows a linear recursion, so that `drift` shows its mean."""
        return self.volatility.power_at is None and self._power == 2 and self._is_linear

    def drift(self, intercept: float, w: float) -> float:
        """What the expected recursion adds to x, from a constant w. It is 0 at the mean of x."""
        x = float(self.volatility.x_of(self.theta, w))
        if self.volatility.system.states > 1:
            return self._line.drift(intercept, x)
        added = self.process.updates(np.array([[x]]), self._sample)  # This is far quicker.
        return intercept + float(np.add.reduce(added, None)) / added.shape[1] - x

    def carried(self, z: Array) -> Array:
        """Each innovation's part in the persistence, which is their mean."""
        return self._line.shares(self.process.slopes(self._typical, self.off_pole(z)).updates).sum(
            axis=0
        )

    @property
    def persistence(self) -> float:
        """The share of a change in x that is expected to remain, summed over the lags."""
        return self._line.persistence

    @property
    def decay_rate(self) -> float:
        """The factor by which a shock to x fades each period, in the long run."""
        return self._line.decay_rate

    @cached_property
    def _exact(self) -> Any:
        """The function that gives the expected w, if there is one."""
        line = self._line
        if not self._is_linear:
            return None
        if self.volatility.is_log:
            return line.expected_exp if np.ptp(line.b, axis=1).max(initial=0.0) < 1e-12 else None
        return {2: line.expected_x, 1: line.expected_square}.get(self._power)

    def expected(self, starts: Array, intercepts: Array, errors: Array | None = None) -> Array:
        """The expected w at each step. Each origin has a start, and a row of `intercepts`.

        Where it is simulated, its standard error, as a share of it, is written into `errors`.
        """
        if intercepts.shape[1] == 1:
            states = starts[:, :, 0].T.copy()
            states[0] += intercepts[:, 0]
            # The state of GARCH is w, which spares a daily backtest a twentieth of its time.
            is_plain = self.volatility.is_garch and not self.volatility.regressors
            w = states[0] if is_plain else self._floored(starts, intercepts).variance(states)[1]
            return require_valid(w[:, None])
        starts, intercepts = self.process.anchored(starts, intercepts)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._exact and (floor := self._floor(starts, intercepts)):
                mean_x = self._line.expected_x(starts, intercepts)
                is_above = mean_x > self.volatility.x_of(self.theta, floor)
                return np.where(is_above, self._exact(starts, intercepts), floor)
            if self._exact:
                return self._exact(starts, intercepts)
            return self._simulated_mean(starts, intercepts, errors)

    def _simulated_mean(self, starts: Array, intercepts: Array, errors: Array | None) -> Array:
        steps = intercepts.shape[1]
        simulated = min(steps, _MOST_STEPS)
        if simulated < steps and (
            np.ptp(intercepts, axis=1).any() or self.decay_rate**simulated > 1e-3
        ):
            raise ValueError(
                f"This model's forecasts are simulated, for at most {_MOST_STEPS:,} steps unless "
                "they have settled by then. Ask for fewer steps."
            )
        check_work(len(starts), simulated * _STANDARD_PATHS)
        mean_w, noise = self._mean_of_paths(starts, intercepts[:, :simulated])
        if self._is_recursive:
            for i in np.flatnonzero(~(noise.max(axis=1) < _ROUGH)):
                mean_w[i], noise[i] = self._mean_by_growth(starts[i], intercepts[i, :simulated])
        if errors is not None:
            errors[:, 2:simulated] = noise[:, 2:]  # The first two steps are exact.
        return np.pad(require_valid(mean_w), ((0, 0), (0, steps - simulated)), "edge")

    def _mean_of_paths(self, starts: Array, intercepts: Array) -> tuple[Array, Array]:
        """The mean of w, and its standard error as a share of it."""
        draws: Any = map(self.driving, self.standard_draws(intercepts.shape[1]))
        draws = list(draws) if len(starts) > 1 else draws
        # The exact mean of x, to this power, takes out most of the noise.
        process = self._floored(starts, intercepts)
        has_control = self._is_linear and not self.volatility.is_log and process is self.process
        control = 2 / self._power if has_control else 0.0
        mean_x, mean_w, noise = np.zeros((3, *intercepts.shape))
        for i, (start, intercept) in enumerate(zip(starts, intercepts, strict=True)):
            for k, (x, w) in enumerate(process.steps(start, intercept, draws)):
                mean_x[i, k], mean_w[i, k] = x.mean(), w.mean()
                if k > 1:
                    parts = w / mean_w[i, k] - (control and control * x / mean_x[i, k])
                    noise[i, k] = parts.std() / math.sqrt(len(w))
        if control:
            mean_w *= (self._line.expected_x(starts, intercepts) / mean_x) ** control
        return mean_w, noise

    @property
    def _is_recursive(self) -> bool:
        """Whether x is the one state, a power of √w, and linear in its own past."""
        return self._is_linear and not self.volatility.is_log and self.volatility.system.states == 1

    def _growth(self, draws: Draws) -> Array:
        """The factor G by which each innovation multiplies a large w.

        It is independent of that w, so E w' = E G E w + E(w' − G w). Rare explosive paths, which
        can set the mean of w, hardly move the last term. So only that one is simulated.
        """
        return np.abs(self.process.slopes(self._typical, draws).updates.sum(axis=0)) ** (
            2 / self._power
        )

    def _mean_by_growth(self, start: Array, intercept: Array) -> tuple[Array, Array]:
        """As `_mean_of_paths`, for one origin, where a few paths would set that."""
        draws, again = tee(map(self.driving, self.standard_draws(len(intercept))))
        (added, errors), grown = np.empty((2, len(intercept))), np.zeros(1)
        paths = self._floored(start, intercept).steps(start, intercept, draws)
        for k, ((_, w), one) in enumerate(zip(paths, again, strict=True)):
            added[k], errors[k] = np.mean(w - grown), np.std(w - grown) / math.sqrt(len(w))
            grown = self._growth(one) * w
        mean = lfilter([1.0], [1.0, -self._growth(self._sample).mean()], added)
        return mean, errors / mean

    def standard_draws(self, steps: int) -> Iterator[Array]:
        """The innovations of many paths at each step. They are the same at every call.

        Each step has every residual equally often, so that the second step's mean is exact.
        """
        z, rng = self.innovations.ordinary, np.random.default_rng(0)
        values = np.tile(z, -(-_STANDARD_PATHS // len(z)))
        return (rng.permutation(values) for _ in range(steps))

    def simulate(self, start: Array, intercept: Array, eps: Array) -> Array:
        """w along innovations, a row for each path. All paths have the same start."""
        start, intercept = self.process.anchored(start, intercept)
        return require_valid(
            self._floored(start, intercept).paths(start, intercept, eps, self.driving)
        )

    def log_measure(self, eps: Array, w: Array) -> Array:
        """The log measure on a path with these innovations and this w."""
        z, u = self.driving(eps)
        return self.volatility.system.log_measure(z, w, self.theta.tolist()) + u

    @np.errstate(all="ignore")
    def level(self, intercept: float) -> float:
        """The `long_run` under any anchor. It is quick, and good to a few percent if not exact."""
        line, kept, power = self._line, self.process.kept * intercept, self._power
        mean_x = math.nan
        if self._is_linear and self.persistence < 1:
            mean_x, mean_w = self.process.variance(line.mean_states(kept)[0])[:, 0]
            if power == 2:
                return float(mean_w)
            if not power and self._exact:
                return float(mean_w * np.exp(line.log_premium()))
        elif self._is_linear and power <= 2:
            return math.inf
        rate = self._growth(self._sample).mean() if self._is_recursive else 0.0
        if not rate < 1:
            return math.inf
        z, rng = self.innovations.ordinary, np.random.default_rng(0)
        eps = rng.permutation(np.tile(z, -(-(_LEVEL_STEPS + _BURN) // len(z))))
        w = self.process.paths(self._typical, np.full(len(eps), kept), eps[None], self.driving)[0]
        eps, w = eps[_BURN:], w[_BURN:]
        if not self._is_recursive:
            return float(w.mean())
        added = np.mean(w[1:] - self._growth(self.driving(eps[:-1])) * w[:-1])
        if power < 2:  # The exact mean of x takes out most of the noise that is left.
            added *= (mean_x / np.mean(w ** (power / 2))) ** (2 / power - 1)
        return float(added / (1 - rate))

    def long_run(self, intercept: float) -> float:
        """The mean of w under this intercept, or inf if it has none."""
        if not (rate := self.decay_rate) < 1:
            return math.inf
        power, (states, start) = self._power, self._line.mean_states(intercept)
        if self._is_linear and power == 2:
            return float(self.process.variance(states)[1, 0])
        if self._is_linear and power and not self.process.variance(states)[1, 0] > _VANISHED:
            return 0.0  # ω is lost in rounding, and the variance dies away.
        if self._is_linear and 0 < power < 2:
            # w is a higher moment of x. With several lags this rate is a guide, not exact.
            rate = max(rate, float(np.mean(np.abs(self._line.b.sum(axis=0)) ** (2 / power))))
            if rate >= 1:
                return math.inf
        most = (1_000_000 if power == 0 else 50_000) if self._exact else _MOST_STEPS
        steps = min(20 + int((20 if self._exact else 8) / (1 - rate)), most)
        w = self.expected(start[None], np.full((1, steps), intercept))[0]
        return float(w[-1] if self._exact else w[steps // 2 :].mean())

    def news_impact(self, e: Array, intercept: float) -> Array:
        """The next w after each error e, from a typical w, with every other term at its mean."""
        process, (targets, weights) = self.process, self.process.arrivals
        z = self.off_pole(e / math.sqrt(self.innovations.typical_w)).z
        mean = process.updates(self._typical, self._sample).mean(axis=1, keepdims=True)
        added = weights[:, 1:2] * process.updates(self._typical, Draws(z))
        states = np.zeros((len(self._typical), len(e)))
        np.add.at(states, targets, added + weights[:, 2:].sum(axis=1, keepdims=True) * mean)
        states[0] += intercept
        return process.variance(states)[1]

    def log_growth(self, z: Array) -> Array:
        """The log growth of a disturbance at each innovation. Its mean is the Lyapunov exponent."""
        (targets, weights), (updates, sources) = self.process.arrivals, self.process.links.T
        which, lags = np.nonzero(weights[updates])
        links = np.column_stack([targets[updates[which]], lags, sources[which], which])
        slopes = self.process.slopes(self._typical, self.off_pole(z)).updates
        return lyapunov.log_growth(links, weights[updates[which], lags], slopes[:, None])[0]


@lru_cache(maxsize=256)
def can_target_variance(volatility: Volatility) -> bool:
    """Whether the long-run variance is linear in ω, as it is in GARCH."""
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.2, 0.4, volatility.size) / volatility.system.depth
    with np.errstate(all="ignore"):
        return Dynamics(
            volatility, theta, Innovations(rng.normal(size=8), np.ones(8))
        ).is_linear_in_variance
