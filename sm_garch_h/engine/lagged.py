"""A `VolatilityModel` with its lags, as a system with the one state x."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from .._typing import Array
from .autodiff.expression import Value
from .pilots import Pilots
from .system import Before, Known, Updates
from .volatility import MAX_BETA, MAX_LOG_BETA, Orders, Volatility

#: Each of this many first lags of β has starts of its own.
STARTING_LAGS = 4


class Lagged(Volatility):
    """θ is ω, α, γ, β, the model's shared parameters, and the coefficients of the regressors."""

    # These starts are translated from GARCH's fits, which can leave them far below their maxima.
    start_margins = 2

    def __init__(self, model: Any, orders: Orders, regressors: int) -> None:
        (p, o, q), own = orders, model.parameters
        kinds = {"alpha": p, "gamma": o, "beta": q}
        names = ["omega", *(f"{kind}[{i + 1}]" for kind in kinds for i in range(kinds[kind]))]
        names += [name for name in own if name not in {*kinds, *model.held}]
        super().__init__(model, orders, regressors, names, [])
        self.alpha, self.gamma = slice(1, 1 + p), slice(1 + p, 1 + p + o)
        self.beta, at = slice(1 + p + o, 1 + p + o + q), {name: i for i, name in enumerate(names)}
        #: For each lag that has news, where the model's own parameters are.
        self._positions = [
            {name: at[key] for name in own for key in (name, f"{name}[{lag + 1}]") if key in at}
            for lag in range(max(p, o))
        ]
        self._absent, self.power_at = {**dict.fromkeys(own, 0.0), **model.held}, at.get(model.power)

    @property
    def label(self) -> str:
        label = f"{self.model.name}({self.p},{self.q})"
        return label if self.o == self.model.usual_o(self.p) else f"{label}, o={self.o}"

    def _by_lag(self, theta: Any) -> list[dict[str, Any]]:
        """The model's own parameters for each lag, by name. Beyond their orders α and γ are 0."""
        return [self._absent | {name: theta[at[name]] for name in at} for at in self._positions]

    def power(self, theta: Any) -> Any:
        power = self.model.power
        return theta[self.power_at] if self.power_at else self.model.held.get(power, power)

    def updates(self, known: Known, theta: Any, before: Before | None) -> Updates:
        news_of = partial(self.model.past_news, before) if before else self.model.news
        news = [news_of(known.e, known.z, known.w, **params) for params in self._by_lag(theta)]
        lags = enumerate(zip_longest(news or [0.0], theta[self.beta], fillvalue=0.0), 1)
        return {(0, lag): new + beta * known.states[0] for lag, (new, beta) in lags}

    def space(self, theta: Any) -> list[Value]:
        found, betas = [], theta[self.beta]
        for lag, params in enumerate(self._by_lag(theta), 1):
            for name, part in (("alpha", self.alpha), ("gamma", self.gamma)):
                if self.model.cumulative and name in params:
                    params[name] = sum(theta[part][:lag])
            found += self.model.space(**params)
        return [*found, *(beta >= 0 for beta in betas), sum(betas) <= MAX_BETA]

    def search_limits(self, widths: tuple[float, ...]) -> tuple[Array, Array]:
        normals, limits = super().search_limits(widths)
        if not (self.q and (self.is_log or self.regressors)):
            return normals, limits
        total = -np.eye(self.size)[self.beta].sum(axis=0)
        return np.vstack([normals, total]), np.append(limits, -MAX_LOG_BETA)

    def rescaled(self, theta: Array, factor: float) -> Array:
        new, d = theta.copy(), math.sqrt(factor)
        for positions, params in zip(self._positions, self._by_lag(theta), strict=True):
            changed = self.model.rescale(d, **params)
            for name, at in positions.items():
                new[at] = changed.get(name, theta[at])
        if self.is_log:
            shift = self._added(theta, 1.0, 1.0) - self._added(new, 1.0, factor)
            new[0] += math.log(factor) + shift
        else:
            stretch = d ** self.power(theta)
            new[0], new[self.exog] = theta[0] * stretch, theta[self.exog] * stretch
        return new

    def _added(self, theta: Array, e: float, w: float) -> float:
        """The total that a row with this error and w adds to later values of x."""
        known = Known(e, e / math.sqrt(w), w, 1.0, [self.x_of(theta, w)])
        return float(sum(self.system.updates(known, theta.tolist())))

    def starts(self, pilots: Pilots) -> Array:
        """Each of the model's own starts on the first lag, with β on each of its first lags.

        β and ω give each start the persistence and the level of its pilot.
        """
        w, z, weights, _ = pilots.typical
        # Each entry of this θ is a column of all starts, so that one call gives all their news.
        theta = self._own_starts(pilots)[..., None]

        def state_and_news(w: float) -> tuple[Array, Array]:
            news = np.zeros((theta.shape[1], len(z)))
            for params in self._by_lag(theta)[:1]:
                news += self.model.news(z * math.sqrt(w), z, w, **params)
            x = np.log(w) if self.is_log else w ** (self.power(theta) / 2)
            return x, news.dot(weights[:, None])

        (x, news), (higher, more) = state_and_news(w), state_and_news(1.001 * w)
        persistence = pilots.beta + np.minimum(pilots.unit_alpha, 0.8 * (1 - pilots.beta))
        persistence, kinds = persistence.repeat(len(news) // len(persistence))[:, None], []
        for lag in range(min(self.q, STARTING_LAGS) or 1):
            new, beta = theta.copy(), persistence ** (lag + 1) - (more - news) / (higher - x)
            if not self.is_log:  # ω has to stay positive.
                beta = np.minimum(beta, 0.9999 - 1.05 * news / x)
            new[self.beta][lag : lag + 1] = beta = np.maximum(beta, 0.0) if self.q else 0.0
            omega = (1 - beta) * x - news
            new[0] = omega if self.is_log else np.where(omega > 0, omega, 0.1 * x)
            kinds.append(new.T.reshape(len(pilots.beta), -1, self.size))
        return np.concatenate(kinds, axis=1)

    def _own_starts(self, pilots: Pilots) -> Array:
        """A column of θ for each of the model's starts at each pilot. ω and β are left at 0."""
        model, positions, rows = self.model, next(iter(self._positions), {}), []
        square = pilots.typical.mean_square
        for alpha in pilots.unit_alpha.tolist():
            given = model.start(alpha, pilots.typical.w * square)
            for params in [given] if isinstance(given, Mapping) else given:
                if (params := {**params, **model.held}).keys() != self._absent.keys():
                    raise ValueError(
                        f"start of {model.name} must give the keys {model.parameters}."
                    )
                params.update(model.rescale(square**-0.5, **params))
                rows.append([params[name] for name in positions])
        theta = np.zeros((self.size, len(rows)))
        theta[list(positions.values())] = np.transpose(rows)
        return theta

    def unidentified(self, theta: Array) -> slice:
        """If nothing moves w, the β's have no effect."""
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
        shocks: Any = theta[self.alpha]
        if self.is_garch:  # Half of the errors are negative, and so meet γ.
            shocks = [lag["alpha"] + lag["gamma"] / 2 for lag in self._by_lag(theta)]
        gaps = np.subtract.outer(np.roots(shocks), np.roots(np.r_[1.0, -theta[self.beta]]))
        return float(np.abs(gaps).min(initial=np.inf))
