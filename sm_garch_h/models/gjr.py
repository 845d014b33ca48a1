"""GARCH, with the leverage terms of Glosten, Jagannathan and Runkle (1993)."""

import numpy as np

from .._typing import Array
from ..autodiff.expression import Value
from .base import VolatilityModel
from .lagged import Lagged
from .system import Before
from .volatility import Volatility


class GJR(VolatilityModel):
    name = "GARCH"

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value) -> Value:
        return (alpha + gamma * (e < 0)) * e**2

    def past_news(self, before: Before, e: Value, z: Value, w: Value, **params: Value) -> Value:
        return (params["alpha"] + params["gamma"] / 2) * e**2

    def space(self, alpha: Value, gamma: Value) -> list[Value]:
        return [alpha >= 0, alpha + gamma >= 0]

    def start(self, alpha: float, variance: float) -> dict[str, float]:
        return {"alpha": alpha, "gamma": 0.0}

    def rescale(self, d: float, alpha: float, gamma: float) -> dict[str, float]:
        return {"alpha": alpha * d**2, "gamma": gamma * d**2}

    def usual_o(self, p: int) -> int:
        """GARCH has no leverage unless asked. The point of the other models is their asymmetry."""
        return 0

    def with_orders(self, p: int, o: int, q: int, regressors: int) -> Volatility:
        return _Garch(self, p, o, q, regressors)


class _Garch(Lagged):
    is_garch = True

    @property
    def label(self) -> str:
        if self.o:
            return f"GJR-GARCH({self.p},{self.q}), o={self.o}"
        return f"GARCH({self.p},{self.q})" if self.q else f"ARCH({self.p})"

    def _shock_weights(self, theta: Array) -> Array:
        weights = np.zeros(max(self.p, self.o))
        weights[: self.p] = theta[self.alpha]
        weights[: self.o] += theta[self.gamma] / 2
        return weights
