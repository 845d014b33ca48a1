"""The component GARCH of Ding and Granger (1996), whose two parts fade at different rates."""

from typing import Any

import numpy as np

from .._typing import Array
from ..engine.autodiff.expression import Value
from ..engine.volatility import MAX_BETA, Volatility
from .states import StateModel, States


class Component(StateModel):
    name, states = "Component GARCH", ("long", "short")

    def parameters(self, p: int, o: int, q: int) -> list[str]:
        return ["alpha.long", "beta.long", "alpha.short", *["gamma.short"] * bool(o), "beta.short"]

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
        return [
            *news,
            p["beta_short"] >= 0,
            p["beta_short"] <= p["beta_long"],
            p["beta_long"] <= MAX_BETA,
        ]

    def start(self, alpha: float, beta: float, variance: float) -> list[dict[str, float]]:
        """The GARCH(1,1) as either part, beside one that is slower, nearly constant or faster."""
        share, found = min(alpha / (1 - beta), 0.95), []
        slower = [(1 - (1 - beta) / 8, beta, 0.3), (max(beta, 0.998), 0.95 * beta, 0.4)]
        for long, short, of_long in [*slower, (beta, 0.5 * beta, 0.85)]:
            news = {
                "alpha_long": of_long * share * (1 - long),
                "alpha_short": (1 - of_long) * share * (1 - short),
            }
            memory = {"beta_long": long, "beta_short": short, "gamma_short": 0.0}
            found.append({"omega": (1 - share) * (1 - long) * variance, **news, **memory})
        return found

    def rescale(self, d: float, /, **p: Any) -> dict[str, float]:
        return {name: value * d**2 for name, value in p.items() if not name.startswith("beta")}

    def with_orders(self, p: int, o: int, q: int, regressors: int) -> Volatility:
        return _Parts(self, p, o, q, regressors)


class _Parts(States):
    """θ is ω, the long part's α and β, the short part's α, any γ and β, and the regressors'."""

    def unidentified(self, theta: Array) -> slice:
        """If nothing moves w, they are the two β's."""
        betas = slice(2, 5 + self.o, 2 + self.o)
        return slice(0) if np.delete(theta, betas)[1:].any() else betas

    def without_memory(self, theta: Array) -> Array:
        return np.eye(self.size)[0] * theta[0] / (1 - theta[2])
