"""The GJR-GARCH model with variance regressors: what its parameters are and what they imply."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.signal import lfilter

from .._typing import Array

MAX_ORDER = 50
MAX_BETA = 1 - 1e-8


@dataclass(frozen=True)
class Garch:
    """The orders, and the number of regressors. θ is ω, α, γ, β and their coefficients δ.

    w_k = ω + Σ α_i e²_{k-i} + Σ γ_i e²_{k-i} 1{e_{k-i} < 0} + Σ β_j w_{k-j} + δ'x_k
    """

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

    def constraints(self) -> tuple[Array, Array]:
        """C and b of the parameter space Cθ ≥ b. Row i limits θ_i; a last one limits Σβ."""
        normals = np.eye(self.size + bool(self.q), self.size)
        limits = np.zeros(len(normals))
        for i in range(min(self.p, self.o)):
            normals[self.gamma.start + i, self.alpha.start + i] = 1.0
        if self.q:
            normals[-1, self.beta], limits[-1] = -1.0, -MAX_BETA
        return normals, limits

    def has_dynamics(self, theta: Array) -> bool:
        """Whether anything moves w. If nothing does, β is not identified."""
        return any(theta[1 : self.beta.start].tolist()) or any(theta[self.delta].tolist())

    def without_memory(self, theta: Array) -> Array:
        """The same constant variance, written with β = 0."""
        return theta * self.scaled / (1 - theta[self.beta].sum())

    def memory_gap(self, one: Array, other: Array) -> float:
        """How far apart two θ are in the direction in which hills differ: log(1 − β)."""
        pairs = zip(one[self.beta].tolist(), other[self.beta].tolist(), strict=True)
        return sum(abs(math.log((1 - a) / (1 - b))) for a, b in pairs)

    def rescaled(self, theta: Array, factor: float) -> Array:
        """The parameters that multiply w by `factor`."""
        return np.where(self.scaled, theta * factor, theta)

    def embed(self, smaller: "Garch", theta: Array) -> Array:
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

    def intercept(self, theta: Array, x: Array) -> Array:
        """ω + δ'x for each column of x."""
        return theta[0] + theta[self.delta] @ x

    def feedback(self, theta: Array, moments: tuple[float, float]) -> Array:
        """The weight of each earlier w in the expected w, given E ε² and E ε² 1{ε < 0}."""
        return np.array([*moments, 1.0]) @ self.lags(theta)

    def expected(self, theta: Array, state: Array, x: Array, moments: tuple[float, float]) -> Array:
        """The expected w at each column of x, from a state on."""
        denominator = np.concatenate([[1.0], -self.feedback(theta, moments)])
        return lfilter([1.0], denominator, self.intercept(theta, x), zi=state)[0]

    def arch_weights(self, theta: Array, n: int, negative: bool) -> Array:
        """The c_0 … c_n of w_k = c_0 + Σ c_i e²_{k-i}, for positive or for negative errors."""
        alpha, gamma, beta = self.lags(theta)
        impulse = np.eye(1, n + 1)[0]
        weights = lfilter(np.r_[0.0, alpha + negative * gamma], np.r_[1.0, -beta], impulse)
        weights[0] = theta[0] / (1 - beta.sum())
        return weights

    def root_gap(self, theta: Array) -> float:
        """The least distance between the inverse roots of the α and the β polynomial.

        It is 0 when they share a root, or when both have a last coefficient of 0.
        """
        alpha, gamma, _ = self.lags(theta)
        shocks = np.trim_zeros((alpha + gamma / 2)[: max(self.p, self.o)], "f")
        gaps = np.subtract.outer(np.roots(shocks), np.roots(np.r_[1.0, -theta[self.beta]]))
        return float(np.abs(gaps).min(initial=np.inf))


#: `Garch`, with each instance and what it has cached made once.
garch_of = cache(Garch)
