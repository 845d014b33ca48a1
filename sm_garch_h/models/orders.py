"""The orders of a volatility model, and where each of its parameters is."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..autodiff.expression import Value
from .base import Before, VolatilityModel
from .system import Known, System, x_of

MAX_ORDER = 50


class Orders:
    """A model with its numbers of lags and of regressors.

    θ is ω, α, γ, β, the model's shared parameters, and the coefficients of the regressors. As a
    `Description`, it has the one state x.
    """

    states, lags = 1, 0
    weighted: int | None = None
    measure_sd: int | None = None

    def __init__(self, model: VolatilityModel, p: int, o: int, q: int, regressors: int) -> None:
        self.model, self.p, self.o, self.q, self.regressors = model, p, o, q, regressors
        self._own = model.parameters
        self.shared_names = [
            name for name in self._own if name not in ("alpha", "gamma", *model.held)
        ]
        #: The longest lag.
        self.depth = max(p, o, q)
        self.alpha = slice(1, 1 + p)
        self.gamma = slice(self.alpha.stop, self.alpha.stop + o)
        self.beta = slice(self.gamma.stop, self.gamma.stop + q)
        self.shared = slice(self.beta.stop, self.beta.stop + len(self.shared_names))
        self.exog = slice(self.shared.stop, self.shared.stop + regressors)
        self.size, self.has_pole, self.weights_at = self.exog.stop, model.has_pole, list[int]()

    @cached_property
    def system(self) -> System:
        return System(self)

    def x(self, states: Sequence[Value], theta: Sequence[Value]) -> Value:
        return states[0]

    def updates(
        self, known: Known, theta: Sequence[Value], before: Before | None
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

    def initial(self, square: Value, intercept: Value, theta: Sequence[Value]) -> list[Value]:
        return [self.x_of(theta, square)]

    def log_measure(self, z: Value, w: Value, theta: Sequence[Value]) -> Value:
        return 0.0

    def weights(self, theta: Array) -> Array:
        return np.empty(0)

    def names(self, regressors: list[str]) -> list[str]:
        orders = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        lags = [f"{name}[{i + 1}]" for name, order in orders.items() for i in range(order)]
        return ["omega", *lags, *self.shared_names, *(f"var.{name}" for name in regressors)]

    def positions(self, lag: int) -> dict[str, int]:
        """Where the model's own parameters for one lag are, counting lags from 0."""
        found = dict(zip(self.shared_names, range(self.shared.start, self.size), strict=False))
        for name, part, order in (("alpha", self.alpha, self.p), ("gamma", self.gamma, self.o)):
            if lag < order:
                found[name] = part.start + lag
        return found

    def at_lag(self, theta: Any, lag: int) -> dict[str, Any]:
        """The model's own parameters for one lag, by name. Beyond their orders α and γ are 0."""
        values = {name: theta[at] for name, at in self.positions(lag).items()}
        return {**dict.fromkeys(self._own, 0.0), **self.model.held, **values}

    def power(self, theta: Any) -> Any:
        """x is √w to this power, or log w if it is 0."""
        power = self.model.power
        return self.at_lag(theta, 0)[power] if isinstance(power, str) else power

    @cached_property
    def is_log(self) -> bool:
        return self.model.power == 0

    @cached_property
    def power_at(self) -> int | None:
        """Where the power is, if it is estimated."""
        return self.positions(0).get(str(self.model.power))

    def x_of(self, theta: Any, w: Any) -> Any:
        return x_of(w, self.power(theta))

    def intercept(self, theta: Array, x: Array) -> Array:
        """ω + δ'x for each column of x."""
        return theta[0] + theta[self.exog] @ x

    def nests(self, other: "Orders") -> bool:
        larger = self.p >= other.p and self.o >= other.o and self.q >= other.q
        return (
            larger
            and type(self.model) is type(other.model)
            and vars(self.model) == vars(other.model)
        )

    def embed(self, smaller: "Orders", theta: Array) -> Array:
        """The parameters of a model that this one nests, with zeros for the other lags."""
        full = np.zeros(self.size)
        full[0] = theta[0]
        for part in ("alpha", "gamma", "beta", "shared", "exog"):
            values = theta[getattr(smaller, part)]
            full[getattr(self, part)][: len(values)] = values
        return full

    def by_lag(self, theta: Array) -> Array:
        """α, γ and β as three rows of one length."""
        table = np.zeros((3, self.depth))
        table[0, : self.p] = theta[self.alpha]
        table[1, : self.o] = theta[self.gamma]
        table[2, : self.q] = theta[self.beta]
        return table
