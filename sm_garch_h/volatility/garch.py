"""GARCH, which has a tuned kernel of its own behind the interface that all models share."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from .._typing import Array
from ..dynamics import expectation, lyapunov, simulation
from ..dynamics.dynamics import Dynamics
from ..dynamics.innovations import Innovations
from ..filtering.engine import Engine
from ..filtering.presample import Presample
from ..filtering.recursion import Recursion, Series
from ..hfunctions.base import HFunction
from ..models.feedback import Feedback
from .general import Volatility
from .starts import starts


class Garch(Volatility):
    """w_k = ω + Σ α_i e²_{k-i} + Σ γ_i e²_{k-i} 1{e_{k-i} < 0} + Σ β_j w_{k-j} + δ'x_k.

    With MA or in-mean terms it runs on the general engine too.
    """

    is_smooth = True

    @property
    def label(self) -> str:
        if self.o:
            return f"GJR-GARCH({self.p},{self.q}), o={self.o}"
        return f"GARCH({self.p},{self.q})" if self.q else f"ARCH({self.p})"

    def prepared(self, presample: Presample, e: Array, feedback: Feedback) -> Presample:
        return super().prepared(presample, e, feedback) if feedback.size else presample

    def recursion(
        self,
        presample: Presample,
        series: Series,
        feedback: Feedback,
        damped: bool,
    ) -> Recursion | Engine:
        if feedback.size:
            return super().recursion(presample, series, feedback, damped)
        return Recursion(self, presample, series)

    def dynamics(self, theta: Array, innovations: Innovations) -> Dynamics:
        return _GarchDynamics(self.step(), theta, innovations)

    def starts(
        self,
        e: Array,
        x: Array,
        h: HFunction,
        presample: Presample,
        typical: float,
        found: list[Array],
    ) -> Iterable[Array]:
        return starts(self, e, x, h, presample, typical, found)

    def vanishing_starts(self, h: HFunction) -> list[Array]:
        theta = np.zeros(self.size)
        theta[self.alpha.start] = h.width**-2
        theta[self.beta][:1] = 0.4
        return [theta]

    def unidentified(self, theta: Array) -> slice:
        news = theta[self.alpha.start : self.gamma.stop]
        return slice(0) if any(news.tolist()) or any(theta[self.exog].tolist()) else self.beta

    def arch_weights(self, theta: Array, n: int, negative: bool) -> Array:
        alpha, gamma, beta = self.lags(theta)
        impulse = np.eye(1, n + 1)[0]
        weights = lfilter(np.r_[0.0, alpha + negative * gamma], np.r_[1.0, -beta], impulse)
        weights[0] = theta[0] / (1 - beta.sum())
        return weights

    def _shock_weights(self, theta: Array) -> Array:
        alpha, gamma, _ = self.lags(theta)
        return (alpha + gamma / 2)[: max(self.p, self.o)]


class _GarchDynamics(Dynamics):
    @cached_property
    def _moments(self) -> Array:
        """What α, γ and β multiply, on average, when w is 1."""
        z = self.innovations.ordinary
        negative = np.minimum(z, 0.0)
        return np.array([self.innovations.mean_square, negative.dot(negative) / len(z), 1.0])

    @cached_property
    def feedback(self) -> Array:
        return self._moments @ self.orders.lags(self.theta)

    def drift(self, intercept: float, w: float) -> float:
        return intercept - (1 - self.persistence) * w

    def expected(self, states: Array, intercepts: Array, errors: Array | None = None) -> Array:
        if intercepts.shape[1] == 1:
            return states[:, :1] + intercepts
        return expectation.of_x(np.zeros(0), self.feedback, states, intercepts)

    def simulate(self, state: Array, intercept: Array, eps: Array) -> Array:
        return simulation.variances(self.orders.lags(self.theta), state, intercept, eps)

    def long_run(self, intercept: float) -> float:
        return intercept / (1 - self.persistence) if self.persistence < 1 else np.inf

    def log_growth(self, z: Array) -> Array:
        return lyapunov.log_growth(self.orders.lags(self.theta), z[None])[0]
