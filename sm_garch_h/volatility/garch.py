"""GARCH, which has a tuned kernel of its own behind the interface that all models share."""

from collections.abc import Iterable

import numpy as np
from scipy.signal import lfilter

from .._typing import Array
from ..filtering.filter import Filter, Series
from ..filtering.garch import GarchFilter
from ..filtering.presample import Presample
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
        is_tuned = not feedback.size and presample.square is not None
        return presample if is_tuned else super().prepared(presample, e, feedback)

    def filter(
        self, presample: Presample, series: Series, feedback: Feedback, damped: bool
    ) -> Filter:
        if feedback.size or (presample.square is None and len(series.design)):
            return super().filter(presample, series, feedback, damped)
        return GarchFilter((self.p, self.o, self.q), presample, series)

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
        alpha, gamma, beta = self.by_lag(theta)
        impulse = np.eye(1, n + 1)[0]
        weights = lfilter(np.r_[0.0, alpha + negative * gamma], np.r_[1.0, -beta], impulse)
        weights[0] = theta[0] / (1 - beta.sum())
        return weights

    def _shock_weights(self, theta: Array) -> Array:
        alpha, gamma, _ = self.by_lag(theta)
        return (alpha + gamma / 2)[: max(self.p, self.o)]
