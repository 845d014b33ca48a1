"""The orders of a volatility model, and where each of its parameters is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array

MAX_ORDER = 50


@dataclass(frozen=True)
class Orders:
    """The numbers of lags and of regressors. θ is ω, α, γ, β and the regressors' δ."""

    p: int
    o: int
    q: int
    regressors: int = 0

    @cached_property
    def size(self) -> int:
        return self.beta.stop + self.regressors

    @cached_property
    def depth(self) -> int:
        """The longest lag."""
        return max(self.p, self.o, self.q)

    @cached_property
    def alpha(self) -> slice:
        return slice(1, 1 + self.p)

    @cached_property
    def gamma(self) -> slice:
        return slice(self.alpha.stop, self.alpha.stop + self.o)

    @cached_property
    def beta(self) -> slice:
        return slice(self.gamma.stop, self.gamma.stop + self.q)

    @cached_property
    def delta(self) -> slice:
        return slice(self.beta.stop, self.size)

    @cached_property
    def scaled(self) -> Array:
        """1 for the parameters that are proportional to the scale of w, and 0 for β."""
        mask = np.ones(self.size)
        mask[self.beta] = 0.0
        return mask

    def names(self, regressors: list[str]) -> list[str]:
        orders = {"alpha": self.p, "gamma": self.o, "beta": self.q}
        lags = [f"{name}[{i + 1}]" for name, order in orders.items() for i in range(order)]
        return ["omega", *lags, *(f"var.{name}" for name in regressors)]

    def nests(self, other: "Orders") -> bool:
        return self.p >= other.p and self.o >= other.o and self.q >= other.q

    def embed(self, smaller: "Orders", theta: Array) -> Array:
        """The parameters of a model that this one nests, with zeros for the other lags."""
        full = np.zeros(self.size)
        full[0] = theta[0]
        for part in ("alpha", "gamma", "beta", "delta"):
            values = theta[getattr(smaller, part)]
            full[getattr(self, part)][: len(values)] = values
        return full

    def lags(self, theta: Array) -> Array:
        """α, γ and β as three rows of one length."""
        table = np.zeros((3, self.depth))
        table[0, : self.p] = theta[self.alpha]
        table[1, : self.o] = theta[self.gamma]
        table[2, : self.q] = theta[self.beta]
        return table
