"""The exponential GARCH of Nelson (1991)."""

import math

from ..base import VolatilityModel
from ..expression import Value


class EGARCH(VolatilityModel):
    # With a negative α the filter need not forget its start, and has spurious maxima.
    power, cumulative = 0, True

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return alpha * (abs(z) - math.sqrt(2 / math.pi)) + gamma * z

    def past_news(self, rule: str, e: Value, z: Value, w: Value, **params: Value) -> Value:
        if rule == "number":  # As in arch.
            return 0.0
        # TSP's benchmark starts from an error of 0.
        return self.news(e, 0.0 if rule == "sample" else z, w, **params)

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        size = 2 * alpha / (1 + alpha)
        return [{"alpha": size, "gamma": 0.0}, {"alpha": size / 2, "gamma": -size / 2}]

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d, "gamma": gamma * d}
