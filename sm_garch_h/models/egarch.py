"""The exponential GARCH of Nelson (1991)."""

import math

import numpy as np

from ..engine.autodiff.expression import Value
from ..engine.system import Before
from .base import VolatilityModel


class EGARCH(VolatilityModel):
    # With a negative α the filter need not forget its start, and has spurious maxima.
    power, cumulative = 0, True

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        # This is α(|z| − √(2/π)) + γz, written so that the fewest operations follow z.
        return (alpha * np.sign(e) + gamma) * z - alpha * math.sqrt(2 / math.pi)

    def past_news(self, before: Before, e: Value, z: Value, w: Value, **params: Value) -> Value:
        if before.rule == "number":  # As in arch.
            return 0.0
        news = self.news(e, z, w, **params)
        if before.rule == "sample":  # TSP's benchmark takes the news of the mean error.
            news += params["alpha"] * (before.side * z - abs(z))
        return news

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        """In the first start only the size of z counts, and in the others only its sign."""
        by_sign = [{"alpha": 0.0, "gamma": side * 0.4 * math.sqrt(alpha)} for side in (-1, 1)]
        return [{"alpha": 1.7 * alpha / (1 + alpha), "gamma": 0.0}, *by_sign]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d, "gamma": gamma * d}
