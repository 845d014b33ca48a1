"""The component GARCH of Ding and Granger (1996), whose two parts fade at different rates.

β_long is at least β_short. The form of Engle and Lee (1999) is the same model in other parameters,
and its ρ is the persistence.
"""

from typing import Any

import numpy as np

from .._typing import Array
from ..engine.autodiff.expression import Value
from ..engine.volatility import MAX_BETA, Orders, Volatility
from .states import StateModel, States


class Component(StateModel):
    name, states = "Component GARCH", ("long", "short")

    def parameters(self, p: int, o: int, q: int) -> list[str]:
        leverage = ["gamma.short"] if o else []
        return ["alpha.long", "beta.long", "alpha.short", *leverage, "beta.short"]

    def variance(self, long: Value, short: Value) -> Value:
        return long + short

    def update(
        self, e: Value, long: Value, short: Value, gamma_short: Value = 0.0, **p: Value
    ) -> dict[str, Value]:
        return {
            "long": p["alpha_long"] * e**2 + p["beta_long"] * long,
            "short": (p["alpha_short"] + gamma_short * (e < 0)) * e**2 + p["beta_short"] * short,
        }

    def initial(self, square: Value, gamma_short: Value = 0.0, **p: Value) -> dict[str, Value]:
        """The short part is where such errors would hold it, as in Engle and Lee's form."""
        short = (p["alpha_short"] + gamma_short / 2) * square / (1 - p["beta_short"])
        return {"long": square - short, "short": short}

    def space(self, alpha_short: Value, gamma_short: Value = 0.0, **p: Value) -> list[Value]:
        news = [p["alpha_long"] >= 0, alpha_short >= 0, alpha_short + gamma_short >= 0]
        long, short = p["beta_long"], p["beta_short"]
        return [*news, short >= 0, short <= long, long <= MAX_BETA]

    def start(self, alpha: float, beta: float, variance: float) -> list[dict[str, float]]:
        """One part is the GARCH(1,1), and the other is slower, nearly constant, or faster."""
        share, found = min(alpha / (1 - beta), 0.95), []
        slower = [(1 - (1 - beta) / 8, beta, 0.3), (max(beta, 0.998), 0.95 * beta, 0.4)]
        for long, short, of_long in [*slower, (beta, 0.5 * beta, 0.85)]:
            start = {"omega": (1 - share) * (1 - long) * variance, "gamma_short": 0.0}
            start.update(alpha_long=of_long * share * (1 - long), beta_long=long)
            start.update(alpha_short=(1 - of_long) * share * (1 - short), beta_short=short)
            found.append(start)
        return found

    def rescale(self, d: float, /, **p: Any) -> dict[str, float]:
        return {name: value * d**2 for name, value in p.items() if not name.startswith("beta")}

    def with_orders(self, orders: Orders, regressors: int) -> Volatility:
        return _Parts(self, orders, regressors)


class _Parts(States):
    """θ is ω, the long part's α and β, the short part's α, any γ and β, and the regressors'."""

    def unidentified(self, theta: Array) -> slice:
        """If nothing moves w, the two β's have no effect."""
        betas = slice(2, 5 + self.o, 2 + self.o)
        return slice(0) if np.delete(theta, betas)[1:].any() else betas

    def without_memory(self, theta: Array) -> Array:
        return np.eye(self.size)[0] * theta[0] / (1 - theta[2])
