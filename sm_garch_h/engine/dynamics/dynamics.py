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

#: A simulated forecast takes at least this many paths, of at most this many steps.
_STANDARD_PATHS, _MOST_STEPS = 20_000, 2_000
#: A simulated level is the mean of one path over this many steps, after a burn-in of this many.
_LEVEL_STEPS, _BURN = 20_000, 2_000
#: A simulated variance with this error, as a share of it, makes the volatility jump by about 2%.
_ROUGH = 0.03
_VANISHED = 1e-150  # No data are so small, and paths from such a w could underflow.
#: `_reach` tries these multiples of the smallest and the largest residual too.
_BEYOND = np.geomspace(1.05, 100, 95)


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
        self._system, self._power, self.anchor = volatility.system, volatility.power(theta), anchor

    @cached_property
    def process(self) -> Process:
        return Process(self._system, self.theta, self.anchor)

    def _process_from(self, start: Array, intercept: Array) -> Process:
        """The process, with a lower bound on w if regressors can take from it."""
        if not self.volatility.regressors:
            return self.process
        least_w = self.volatility.least_w(min(start.min(), intercept.min()), self.innovations.w)
        return Process(self._system, self.theta, self.anchor, least_w)

    def nearby(self, theta: Array, innovations: Innovations) -> "Dynamics":
        """The dynamics after a small change. They keep the typical w and the test of linearity."""
        moved = Dynamics(self.volatility, theta, innovations, self.anchor)
        if "_is_linear" in vars(self):
            vars(innovations)["typical_w"] = self.innovations.typical_w
            vars(moved)["_is_linear"] = self._is_linear
        return moved

    def states_at(self, w: float) -> Array:
        """A column of states with this w."""
        states = np.zeros((self._system.states, 1))
        found = self._system.initial(w, self.theta[0], self.theta.tolist())
        states[: len(found), 0] = found
        return states

    @cached_property
    def _typical(self) -> Array:
        return self.states_at(self.innovations.typical_w)[:, 0]

    def off_pole(self, z: Array) -> Draws:
        """Innovations as a filter would see them."""
        u = self.innovations.measure_errors(z)
        if self._system.has_pole:
            sample, stale = self.innovations.sample, self.innovations.stale
            at_pole = z == 0 if stale is None else (z == 0) | np.isin(z, sample[stale])
            z = np.where(at_pole, ZERO_SHARE * median_size(sample), z)
        return Draws(z, u)

    @cached_property
    def _reach(self) -> tuple[float, float]:
        """The range of the innovations that move the variance of a log model in full.

        There one residual could multiply w by any amount, and so set every forecast. None may
        multiply it by more than √n times the 95% quantile of that factor. That holds beyond the
        sample too, where a density or a portfolio's correlations can put an innovation.
        """
        sample, n = self.innovations.sample, len(self.innovations.sample)
        z, _ = draws = self.off_pole(np.r_[sample, sample.min() * _BEYOND, sample.max() * _BEYOND])
        news = self.process.updates(self._typical, draws).cumsum(axis=0).max(axis=0)
        ordinary = z[~(news > np.quantile(news[:n], 0.95) + self.process.kept * 0.5 * math.log(n))]
        return float(ordinary.min()), float(ordinary.max())

    def driving(self, z: Array) -> Draws:
        """Innovations as they enter the variance of a forecast."""
        draws = self.off_pole(z)
        return draws._replace(z=draws.z.clip(*self._reach)) if self._system.is_log else draws

    @cached_property
    def _sample(self) -> Draws:
        return self.driving(self.innovations.ordinary)

    @cached_property
    def _line(self) -> Linear:
        return Linear(self.process, self._typical, self._sample)

    @cached_property
    def _is_linear(self) -> bool:
        low, high = (self.states_at(self.innovations.typical_w * k)[:, 0] for k in (0.2, 7.0))
        low[1:] += 0.3 * abs(self._typical).max()
        return self._line.holds_at(low) and self._line.holds_at(high)

    @property
    def is_linear_in_variance(self) -> bool:
        """Whether the expected w follows a linear recursion, so that `drift` shows its mean."""
        return self.volatility.power_at is None and self._power == 2 and self._is_linear

    def drift(self, intercept: float, w: float) -> float:
        """What the expected recursion adds to x, from a constant w. It is 0 at the mean of x."""
        x = float(self.volatility.x_of(self.theta, w))
        if self._system.states > 1:
            return self._line.drift(intercept, x)
        added = self.process.updates(np.array([x]), self._sample)  # This is far quicker.
        return intercept + float(added.sum()) / added.shape[1] - x

    def carried(self, z: Array) -> Array:
        """Each innovation's part in the persistence, which is their mean."""
        return self._line.carried(self.process.slopes(self._typical, self.off_pole(z))[0])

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
        if self._system.is_log:
            return line.expected_exp if np.ptp(line.b, axis=2).max(initial=0.0) < 1e-12 else None
        return {2: line.expected_x, 1: line.expected_square}.get(self._power)

    @np.errstate(over="ignore", invalid="ignore")
    def expected(self, starts: Array, intercepts: Array, errors: Array | None = None) -> Array:
        """The expected w at each step. Each origin has a start, and a row of `intercepts`.

        Where it is simulated, its standard error, as a share of it, is written into `errors`.
        """
        steps = intercepts.shape[1]
        if steps == 1 and self.volatility.is_garch and not self.volatility.regressors:
            # The state of GARCH is w. This spares a daily backtest a twentieth of its time.
            return require_valid(starts[:, 0, :1] + intercepts)
        starts, intercepts = self.process.anchored(starts, intercepts.copy())
        process = self._process_from(starts, intercepts)
        if steps == 1:
            states = starts[:, :, 0].T.copy()
            states[0] += intercepts[:, 0]
            return require_valid(process.variance(states)[1, :, None])
        if self._exact:
            w = self._exact(starts, intercepts)
            if least := process.least_w:
                least_x = self.volatility.x_of(self.theta, least)
                return np.where(self._line.expected_x(starts, intercepts) > least_x, w, least)
            return w
        n = min(steps, _MOST_STEPS)
        if n < steps and (np.ptp(intercepts, axis=1).any() or self.decay_rate**n > 1e-3):
            raise ValueError(
                f"This model's forecasts are simulated, for at most {_MOST_STEPS:,} steps unless "
                "they have settled by then. Ask for fewer steps."
            )
        check_work(len(starts), n * _STANDARD_PATHS)
        draws: Any = map(self.driving, self.standard_draws(n))
        draws, w = list(draws) if len(starts) > 1 else draws, np.empty(intercepts.shape)
        for i, (start, intercept) in enumerate(zip(starts, intercepts[:, :n], strict=True)):
            w[i, :n], noise = self._mean_of_paths(process, start, intercept, draws)
            if self._is_recursive and not noise[2:].max(initial=0.0) < _ROUGH:
                w[i, :n], noise = self._mean_by_growth(process, start, intercept)
            if errors is not None:
                errors[i, 2:n] = noise[2:]  # The first two steps are exact.
        w[:, n:] = w[:, n - 1, None]
        return require_valid(w)

    def _mean_of_paths(self, process: Process, start: Array, intercept: Array, draws: Any) -> Array:
        """A row with the mean of w, and one with its standard error as a share of it."""
        # The exact mean of x, to this power, is a control variate that takes out most of the noise.
        control = 2 / self._power if self._is_recursive and not process.least_w else 0.0
        mean_x, mean_w, noise = found = np.empty((3, len(intercept)))
        for k, (x, w) in enumerate(process.steps(start, intercept, draws)):
            mean_x[k], mean_w[k] = x.mean(), w.mean()
            parts = w / mean_w[k] - (control and control * x / mean_x[k])
            noise[k] = parts.std() / math.sqrt(len(w))
        if control:
            mean_w *= (self._line.expected_x(start[None], intercept[None])[0] / mean_x) ** control
        return found[1:]

    @property
    def _is_recursive(self) -> bool:
        """Whether x is the one state, a power of √w, and linear in its own past."""
        return self._is_linear and not self._system.is_log and self._system.states == 1

    def _growth(self, draws: Draws) -> Array:
        """The factor G by which each innovation multiplies a large w.

        It is independent of that w, so E w' = E G E w + E(w' − G w). Rare explosive paths, which
        can set the mean of w, hardly move the last term. So only that one is simulated.
        """
        slopes, _ = self.process.slopes(self._typical, draws)
        return abs(slopes.sum(axis=(0, 1))) ** (2 / self._power)

    def _mean_by_growth(self, process: Process, start: Array, intercept: Array) -> Array:
        """As `_mean_of_paths`, for the case that a few explosive paths would set that mean."""
        draws, again = tee(map(self.driving, self.standard_draws(len(intercept))))
        (added, errors), grown = np.empty((2, len(intercept))), np.zeros(1)
        for k, (_, w) in enumerate(process.steps(start, intercept, draws)):
            added[k], errors[k] = np.mean(w - grown), np.std(w - grown) / math.sqrt(len(w))
            grown = self._growth(next(again)) * w
        mean = lfilter([1.0], [1.0, -self._growth(self._sample).mean()], added)
        return np.array([mean, errors / mean])

    def standard_draws(self, steps: int, paths: int = _STANDARD_PATHS) -> Iterator[Array]:
        """The innovations of many paths at each step. They are the same at every call.

        Each step has every residual equally often, so that the second step's mean is exact.
        """
        z, rng = self.innovations.ordinary, np.random.default_rng(0)
        values = np.tile(z, math.ceil(paths / len(z)))
        return (rng.permutation(values) for _ in range(steps))

    def simulate(self, start: Array, intercept: Array, eps: Array) -> Array:
        """w along innovations, a row for each path. All paths have the same start.

        An anchor changes `intercept` in place.
        """
        start, intercept = self.process.anchored(start, intercept)
        process = self._process_from(start, intercept)
        return require_valid(process.paths(start, intercept, eps, self.driving))

    def log_measure(self, eps: Array, w: Array) -> Array:
        """The log measure on a path with these innovations and this w."""
        z, u = self.driving(eps)
        return self._system.log_measure(z, w, self.theta.tolist()) + u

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
        (eps,), start = self.standard_draws(1, _LEVEL_STEPS + _BURN), self._typical[:, None]
        w = self.process.paths(start, np.full(len(eps), kept), eps[None], self.driving)[0]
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
        if self._is_linear and power:
            w = float(self.process.variance(states)[1, 0])
            if power == 2:
                return w
            if not w > _VANISHED:
                return 0.0  # ω is lost in rounding, and the variance dies away.
            # w is a higher moment of x. With several lags its rate is a guide, and is not exact.
            if power < 2 and (rate := max(rate, self._growth(self._sample).mean())) >= 1:
                return math.inf
        # The forecast runs until the rate has taken its distance from the limit to e⁻²⁰, or e⁻⁸.
        most = (1_000_000 if power == 0 else 50_000) if self._exact else _MOST_STEPS
        steps = min(20 + int((20 if self._exact else 8) / (1 - rate)), most)
        w = self.expected(start[None], np.full((1, steps), intercept))[0]
        return float(w[-1] if self._exact else w[steps // 2 :].mean())

    def news_impact(self, e: Array, intercept: float) -> Array:
        """The next w after each error e, from a typical w, with every other term at its mean."""
        process, arrival = self.process, self.process.arrival
        z = self.off_pole(e / math.sqrt(self.innovations.typical_w)).z
        mean = process.updates(self._typical, self._sample).mean(axis=1, keepdims=True)
        states = arrival[..., 1].T @ process.updates(self._typical, Draws(z))
        states += arrival[..., 2:].sum(axis=2).T @ mean
        states[0] += intercept
        return process.variance(states)[1]

    def log_growth(self, z: Array) -> Array:
        """The log growth of a disturbance at each innovation. Its mean is the Lyapunov exponent."""
        links = self.process.links[:, :, None, None] * self.process.arrival[:, None]
        slopes, _ = self.process.slopes(self._typical, self.off_pole(z))
        return lyapunov.log_growth(links, slopes[:, :, None])[0]


@lru_cache(maxsize=256)
def can_target_variance(volatility: Volatility) -> bool:
    """Whether the long-run variance is linear in ω, as it is in GARCH."""
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.2, 0.4, volatility.size) / volatility.system.depth
    innovations = Innovations(rng.normal(size=8), np.ones(8))
    with np.errstate(all="ignore"):
        return Dynamics(volatility, theta, innovations).is_linear_in_variance
