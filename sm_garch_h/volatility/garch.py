"""The GJR-GARCH model with variance regressors, as the rest of the package sees it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.signal import lfilter

from .._typing import Array
from ..criteria.base import HFunction
from . import lyapunov, simulation
from .orders import Orders
from .presample import Presample
from .recursion import Recursion
from .starts import starts

MAX_BETA = 1 - 1e-8


@dataclass(frozen=True)
class Garch(Orders):
    """w_k = ω + Σ α_i e²_{k-i} + Σ γ_i e²_{k-i} 1{e_{k-i} < 0} + Σ β_j w_{k-j} + δ'x_k."""

    @property
    def label(self) -> str:
        if self.o:
            return f"GJR-GARCH({self.p},{self.q}), o={self.o}"
        return f"GARCH({self.p},{self.q})" if self.q else f"ARCH({self.p})"

    def recursion(self, presample: Presample, x: Array, design: Array) -> Recursion:
        return Recursion(self, presample, x, design)

    def starts(
        self, e: Array, x: Array, h: HFunction, presample: Presample, typical: float
    ) -> Iterator[Array]:
        return starts(self, e, x, h, presample, typical)

    def vanishing_start(self, h: HFunction) -> Array:
        """A start at which w dies away in each run of zeros. The scan can miss that maximum."""
        theta = np.zeros(self.size)
        theta[self.alpha.start] = h.width**-2
        theta[self.beta][:1] = 0.4
        return theta

    def constraints(self) -> tuple[Array, Array]:
        """C and b of the parameter space Cθ ≥ b, apart from the intercept being positive."""
        normals = np.eye(self.beta.stop + bool(self.q), self.size)
        limits = np.zeros(len(normals))
        for i in range(min(self.p, self.o)):
            normals[self.gamma.start + i, self.alpha.start + i] = 1.0
        if self.q:
            normals[-1] = 0.0
            normals[-1, self.beta], limits[-1] = -1.0, -MAX_BETA
        return normals[1:], limits[1:]

    def unidentified(self, theta: Array) -> slice:
        """The parameters that have no effect at θ. If nothing moves w, they are the β's."""
        news = theta[self.alpha.start : self.gamma.stop]
        return slice(0) if any(news.tolist()) or any(theta[self.delta].tolist()) else self.beta

    def without_memory(self, theta: Array) -> Array:
        """The same constant variance, written with β = 0."""
        return theta * self.scaled / (1 - theta[self.beta].sum())

    def memory_gap(self, one: Array, other: Array) -> float:
        """How far apart two θ are in the direction in which local maxima differ: log(1 − β)."""
        pairs = zip(one[self.beta].tolist(), other[self.beta].tolist(), strict=True)
        return sum(abs(math.log((1 - a) / (1 - b))) for a, b in pairs)

    def rescaled(self, theta: Array, factor: float) -> Array:
        """The parameters that multiply w by `factor`."""
        return np.where(self.scaled, theta * factor, theta)

    def intercept(self, theta: Array, x: Array) -> Array:
        """ω + δ'x for each column of x."""
        return theta[0] + theta[self.delta] @ x

    def carried(self, theta: Array, z: Array) -> Array:
        """The share of w that each innovation carries on, a row for each step ahead."""
        alpha, gamma, beta = self.lags(theta)[..., None]
        return (alpha + gamma * (z < 0)) * z * z + beta

    def feedback(self, theta: Array, z: Array) -> Array:
        """The weight of each earlier w in the expected w, for innovations like z."""
        return _moments(z) @ self.lags(theta)

    def persistence_slope(self, theta: Array, z: Array) -> Array:
        slope = np.zeros(self.size)
        slope[self.alpha], slope[self.gamma], slope[self.beta] = _moments(z)
        return slope

    def expected(self, theta: Array, state: Array, x: Array, z: Array) -> Array:
        """The expected w at each column of x, from a state on."""
        denominator = np.concatenate([[1.0], -self.feedback(theta, z)])
        return lfilter([1.0], denominator, self.intercept(theta, x), zi=state)[0]

    def persistence(self, theta: Array, z: Array) -> float:
        return float(self.feedback(theta, z).sum())

    def decay_rate(self, theta: Array, z: Array) -> float:
        """The factor by which a shock to w fades each period, in the long run."""
        rate = self.persistence(theta, z)
        if 0 < rate < 1 and self.depth > 1:
            return float(np.abs(np.roots(np.r_[1.0, -self.feedback(theta, z)])).max())
        return rate

    def news_impact(self, theta: Array, e: Array, w: float, x: Array, z: Array) -> Array:
        """The next w after each error e, with every other term at its mean, given this w."""
        alpha, gamma, _ = self.lags(theta)[:, 0]
        others = self.persistence(theta, z) - np.dot([alpha, gamma, 0.0], _moments(z))
        return self.intercept(theta, x).mean() + others * w + (alpha + gamma * (e < 0)) * e**2

    def simulate(self, theta: Array, state: Array, x: Array, eps: Array) -> Array:
        """Turn innovations, a row for each path, into errors in place."""
        return simulation.errors(self.lags(theta), state, self.intercept(theta, x), eps)

    def log_growth(self, theta: Array, eps: Array) -> Array:
        """The log growth of a disturbance at each innovation. Its mean is the Lyapunov exponent."""
        return lyapunov.log_growth(self.lags(theta), eps[None])[0]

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


def _moments(z: Array) -> Array:
    """What α, γ and β multiply, on average, when w is 1."""
    negative = np.minimum(z, 0.0)
    return np.array([z.dot(z), negative.dot(negative), len(z)]) / len(z)


#: `Garch`, with each instance and what it has cached made once.
garch_of = cache(Garch)
