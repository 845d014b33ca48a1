"""GARCH, with the leverage terms of Glosten, Jagannathan and Runkle (1993)."""

from functools import cached_property

import numpy as np

from .._typing import Array
from ..engine.autodiff.expression import Value
from ..engine.pilots import Pilots
from ..engine.system import Before
from ..engine.volatility import Orders, Volatility
from .base import STARTING_LAGS, Lagged, VolatilityModel

#: α and γ of two starts, as multiples of a pilot's α. Falls count far more than rises, or far less.
_TILTS = np.array([[0.1, 1.8], [1.9, -1.8]])[:, :, None]


class GJR(VolatilityModel):
    name, has_leverage = "GARCH", False

    def with_leverage(self) -> "GJR":
        """Make `p` the default number of leverage lags."""
        self.has_leverage = True
        return self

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
        return p if self.has_leverage else 0

    def with_orders(self, orders: Orders, regressors: int) -> Volatility:
        return _Garch(self, orders, regressors)


class _Garch(Lagged):
    is_garch, start_margins = True, 1

    @property
    def label(self) -> str:
        if self.o:
            return f"GJR-GARCH({self.p},{self.q}), o={self.o}"
        if self.size == 1:
            return "Constant variance"
        return f"GARCH({self.p},{self.q})" if self.q else f"ARCH({self.p})"

    def starts(self, pilots: Pilots) -> Array:
        """The pilots themselves, and with their weights moved to other lags or to one sign."""
        if not self.p:
            return super().starts(pilots)
        placements = self._placements
        kinds = np.zeros((len(placements) + (2 if self.o else 0), self.size, len(pilots.beta)))
        for theta, (alphas, betas) in zip(kinds, placements, strict=False):
            if alphas.stop == betas.stop == 2:
                theta[0], theta[1], theta[self.beta][:1] = pilots.omega, pilots.alpha, pilots.beta
                continue
            beta = pilots.beta ** (sum(betas) / len(betas))
            gain = (1 - beta) / (1 - pilots.beta)
            theta[0] = pilots.omega * gain
            theta[alphas.start : alphas.stop] = pilots.alpha * gain / len(alphas)
            theta[self.beta][betas.start - 1 : betas.stop - 1] = beta / len(betas)
        if self.o:  # The last two kinds are tilted, and have some α even where the pilot has none.
            square = pilots.e.dot(pilots.e) / len(pilots.e)
            added = np.maximum(0.1 / square * pilots.omega - pilots.alpha, 0.0)
            kinds[-2:] = kinds[0]
            kinds[-2:, 0] -= added * square
            kinds[-2:, [1, self.gamma.start]] = _TILTS * (pilots.alpha + added)
        return kinds.transpose(2, 0, 1)

    @cached_property
    def _placements(self) -> list[tuple[range, range]]:
        """Choices of the lags at which α and β are not 0. Each can have a maximum of its own."""
        p, q, first = self.p, max(self.q, 1), range(1, 2)
        found = [(first, range(lag, lag + 1)) for lag in range(1, min(q, STARTING_LAGS) + 1)]
        found += [(range(1, lags.stop), lags) for _, lags in found[1:p]]
        if p > 1:
            found.append((range(p, p + 1), range(q, q + 1)))
        if max(p, q) > 1:
            found.append((range(1, p + 1), range(1, q + 1)))
        return found
