"""The log-linear realized GARCH of Hansen, Huang and Shek (2012)."""

import math
from itertools import accumulate, zip_longest

import numpy as np

from ..engine.autodiff.expression import Value
from ..engine.volatility import MAX_LOG_BETA
from .states import StateModel


class Realized(StateModel):
    name, states = "Realized GARCH", ("log_w",)
    # In a short sample α can fall to 0 while the slope grows, so that w moves only the measure.
    limits = (("measure.slope", 0.0, 10.0),)

    def parameters(self, p: int, o: int, q: int) -> list[str]:
        lags = [f"alpha[{i + 1}]" for i in range(p)] + [f"beta[{j + 1}]" for j in range(q)]
        return [*lags, "measure.const", "measure.slope", "measure.z", "measure.z2"]

    def log_variance(self, log_w: Value) -> Value:
        return log_w

    def update(
        self, log_w: Value, measure: Value, alpha: Value, beta: Value = ()
    ) -> dict[str, Value]:
        lags = zip_longest(alpha, beta, fillvalue=0.0)
        return {"log_w": [a * np.log(measure) + b * log_w for a, b in lags]}

    def log_measure(self, z: Value, w: Value, **p: Value) -> Value:
        leverage = p["measure_z"] * z + p["measure_z2"] * (z**2 - 1)
        return p["measure_const"] + p["measure_slope"] * np.log(w) + leverage

    def space(self, alpha: Value, beta: Value = ()) -> list[Value]:
        # A later α is usually negative, so only the sums up to each lag are limited.
        return [*(one >= 0 for one in [*accumulate(alpha), *beta]), sum(beta) <= MAX_LOG_BETA]

    def start(self, variance: float, measure: float, q: int) -> list[dict[str, float]]:
        log_w, log_x = math.log(variance), math.log(measure)
        rest = {"measure_const": log_x - log_w, "measure_slope": 1.0}
        rest.update(measure_z=0.0, measure_z2=0.1)
        return [
            {"omega": (1 - b) * log_w - a * log_x, "alpha": a, "beta": b, **rest}
            for a, b in ([(0.3, 0.6), (0.08, 0.9)] if q else [(0.3, 0.0), (0.08, 0.0)])
        ]

    def rescale(self, d: float, /, omega: float, beta: Value = (), **p: float) -> dict[str, float]:
        shift = 2 * math.log(d)
        const = p["measure_const"] - p["measure_slope"] * shift + p["measure_z2"] * (d**2 - 1)
        return {
            "omega": omega + (1 - sum(beta)) * shift,
            "measure_const": const,
            "measure_z": p["measure_z"] * d,
            "measure_z2": p["measure_z2"] * d**2,
        }
