"""A `VolatilityModel` with its lags, as a system with the one state x."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .autodiff.expression import Value
from .pilots import Pilots
from .system import Before, Known
from .volatility import MAX_BETA, MAX_LOG_BETA, Volatility

#: So many lags of β have starts of their own.
STARTING_LAGS = 4


class Lagged(Volatility):
    """θ is ω, α, γ, β, the model's shared parameters, and the coefficients of the regressors."""

    # These starts are translated from GARCH's fits, which can leave them far below their maxima.
    start_margins = 2

    def __init__(self, model: Any, p: int, o: int, q: int, regressors: int) -> None:
        super().__init__(model, p, o, q, regressors)
        self._own = model.parameters
        self._shared = [name for name in self._own if name not in ("alpha", "gamma", *model.held)]
        #: The longest lag.
        self.depth = max(p, o, q, 1)
        self.alpha = slice(1, 1 + p)
        self.gamma = slice(self.alpha.stop, self.alpha.stop + o)
        self.beta = slice(self.gamma.stop, self.gamma.stop + q)
        self.shared = slice(self.beta.stop, self.beta.stop + len(self._shared))
        self.exog = slice(self.shared.stop, self.shared.stop + regressors)
        self.size, self.power_at = self.exog.stop, self.positions(0).get(str(model.power))

    @property
    def label(self) -> str:
        is_usual = self.o == self.model.usual_o(self.p)
        return f"{self.model.name}({self.p},{self.q})" + f", o={self.o}" * (not is_usual)

    def names(self, regressors: list[str]) -> list[str]:
        orders = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        lags = [f"{name}[{i + 1}]" for name, order in orders.items() for i in range(order)]
        return ["omega", *lags, *self._shared, *(f"var.{name}" for name in regressors)]

    def positions(self, lag: int) -> dict[str, int]:
        """Where the model's own parameters for one lag are, counting lags from 0."""
        found = dict(zip(self._shared, range(self.shared.start, self.shared.stop), strict=True))
        for name, part, order in (("alpha", self.alpha, self.p), ("gamma", self.gamma, self.o)):
            if lag < order:
                found[name] = part.start + lag
        return found

    def at_lag(self, theta: Any, lag: int) -> dict[str, Any]:
        """The model's own parameters for one lag, by name. Beyond their orders α and γ are 0."""
        values = {name: theta[at] for name, at in self.positions(lag).items()}
        return {**dict.fromkeys(self._own, 0.0), **self.model.held, **values}

    def x(self, states: Sequence[Value], theta: Any) -> Value:
        return states[0]

    def power(self, theta: Any) -> Any:
        power = self.model.power
        return theta[self.power_at] if self.power_at else self.model.held.get(power, power)

    def updates(
        self, known: Known, theta: Any, before: Before | None
    ) -> dict[tuple[int, int], Value]:
        found = {}
        for lag in range(self.depth):
            news, params = 0.0, self.at_lag(theta, lag)
            if lag < max(self.p, self.o) and before:
                news = self.model.past_news(before, *known[:3], **params)
            elif lag < max(self.p, self.o):
                news = self.model.news(*known[:3], **params)
            beta = theta[self.beta.start + lag] if lag < self.q else 0.0
            found[0, lag + 1] = news + beta * known.states[0]
        return found

    def space(self, theta: Any) -> list[Value]:
        found: list[Value] = []
        for lag in range(max(self.p, self.o)):
            params = self.at_lag(theta, lag)
            for name, part in (("alpha", self.alpha), ("gamma", self.gamma)):
                if self.model.cumulative and name in params:
                    params[name] = sum(theta[part][: lag + 1])
            found += self.model.space(**params)
        return [
            *found,
            *(beta >= 0 for beta in theta[self.beta]),
            sum(theta[self.beta]) <= MAX_BETA,
        ]

    def search_limits(self, widths: tuple[float, ...]) -> tuple[Array, Array]:
        normals, limits = super().search_limits(widths)
        if not (self.q and (self.is_log or self.regressors)):
            return normals, limits
        total = -np.eye(self.size)[self.beta].sum(axis=0)
        return np.vstack([normals, total]), np.append(limits, -MAX_LOG_BETA)

    def rescaled(self, theta: Array, factor: float) -> Array:
        new, d = theta.copy(), math.sqrt(factor)
        for lag in range(max(self.p, self.o)):
            changed = self.model.rescale(d, **self.at_lag(theta, lag))
            for name, at in self.positions(lag).items():
                new[at] = changed.get(name, theta[at])
        if self.is_log:
            new[0] += (
                math.log(factor) + self._added(theta, 1.0, 1.0) - self._added(new, 1.0, factor)
            )
        else:
            stretch = d ** self.power(theta)
            new[0], new[self.exog] = theta[0] * stretch, theta[self.exog] * stretch
        return new

    def _added(self, theta: Array, e: float, w: float) -> float:
        """All that a row with this error and w adds to later x."""
        known = Known(e, e / math.sqrt(w), w, 1.0, [self.x_of(theta, w)])
        return float(sum(self.system.updates(known, theta.tolist())))

    def starts(self, pilots: Pilots) -> Array:
        """Each of the model's own on the first lag, with β on each of its first lags."""
        theta, (w, z, weights, _) = self._own_starts(pilots), pilots.typical
        params, power = self.at_lag(theta, 0), self.power(theta)

        def state_and_news(w: float) -> tuple[Array, Array]:
            news = np.zeros((theta.shape[1], len(z)))
            if self.p or self.o:
                news += self.model.news(z * math.sqrt(w), z, w, **params)
            return np.log(w) if self.is_log else w ** (power / 2), news.dot(weights[:, None])

        (x, news), (higher, more) = state_and_news(w), state_and_news(1.001 * w)
        persistence = pilots.beta + np.minimum(pilots.unit_alpha, 0.8 * (1 - pilots.beta))
        persistence, kinds = persistence.repeat(len(news) // len(persistence))[:, None], []
        for lag in range(min(self.q, STARTING_LAGS) or 1):
            new, beta = theta.copy(), persistence ** (lag + 1) - (more - news) / (higher - x)
            if not self.is_log:  # ω has to stay positive.
                beta = np.minimum(beta, 0.9999 - 1.05 * news / x)
            new[self.beta][lag : lag + 1] = beta = np.maximum(beta, 0.0) * bool(self.q)
            omega = (1 - beta) * x - news
            new[0] = omega if self.is_log else np.where(omega > 0, omega, 0.1 * x)
            kinds.append(new.T.reshape(len(pilots.beta), -1, self.size))
        return np.concatenate(kinds, axis=1)

    def _own_starts(self, pilots: Pilots) -> Array:
        """θ without ω and β. Each entry is a column of all starts, so one call gives their news."""
        model, typical, positions, rows = self.model, pilots.typical, self.positions(0), []
        variance, d = typical.w * typical.mean_square, typical.mean_square**-0.5
        for alpha in pilots.unit_alpha.tolist():
            given = model.start(alpha, variance)
            for params in [given] if isinstance(given, Mapping) else given:
                params = {**params, **model.held}
                params.update(model.rescale(d, **params))
                rows.append([params[name] for name in positions])
        theta = np.zeros((self.size, len(rows), 1))
        theta[list(positions.values()), :, 0] = np.transpose(rows)
        return theta

    def example(self) -> Array:
        start = self.model.start(0.08, 1.0)
        start = start if isinstance(start, Mapping) else start[0]
        if set(start) | set(self.model.held) != set(self._own):
            raise ValueError(
                f"start of {self.model.name} must return a dict with the keys {self._own}."
            )
        theta = np.full(self.size, 0.3 / self.depth)
        for lag in range(max(self.p, self.o)):
            for name, at in self.positions(lag).items():
                theta[at] = start[name]
        return theta

    def unidentified(self, theta: Array) -> slice:
        """If nothing moves w, they are the β's."""
        if any(theta[self.alpha].tolist()) or any(theta[self.exog].tolist()):
            return slice(0)
        moves = any(theta[self.gamma].tolist()) and np.ptp(
            [self._added(theta, e, 1.0) for e in (-1.0, 0.5, 2.0)]
        )
        return slice(0) if moves else self.beta

    def without_memory(self, theta: Array) -> Array:
        """The same constant variance, written with β = 0."""
        new = theta.copy()
        new[0], new[self.beta] = theta[0] / (1 - theta[self.beta].sum()), 0.0
        return new

    def root_gap(self, theta: Array) -> float:
        """The least distance between the inverse roots of the α and the β polynomial.

        It is 0 when they share a root, or when both have a last coefficient of 0.
        """
        shocks = np.trim_zeros(self._shock_weights(theta), "f")
        gaps = np.subtract.outer(np.roots(shocks), np.roots(np.r_[1.0, -theta[self.beta]]))
        return float(np.abs(gaps).min(initial=np.inf))

    def _shock_weights(self, theta: Array) -> Array:
        return theta[self.alpha]
