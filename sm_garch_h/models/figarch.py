"""The fractionally integrated GARCH of Baillie, Bollerslev and Mikkelsen (1996)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from scipy.signal import lfilter

from .._typing import Array
from ..alerts import brief
from ..engine.autodiff.expression import Value
from ..engine.volatility import MAX_BETA, Orders, Volatility
from .states import StateModel

_MOST_LAGS = 10_000
#: Starts of φ, d and β. There can be maxima near IGARCH, with little memory, and near GARCH.
_STARTS = [(0.15, 0.5, 0.55), (0.03, 0.9, 0.88), (0.005, 0.985, 0.98)]
_STARTS += [(0.08, 0.1, 0.03), (0.01, 0.15, 0.08), (0.96, 0.06, 0.92)]


class FIGARCH(StateModel):
    """FIGARCH(1, d, 1), in which the effect of an error fades as a power of the lag.

    Parameters
    ----------
    truncation : int
        The number of past squared errors that count, up to 10,000.

    Notes
    -----
    The limits are 0 ≤ d ≤ 1, φ ≤ 1, 0 ≤ β < 1, and that no weight is negative. At d = 0 the model
    is GARCH(1,1) with φ = α + β. ``q=0`` leaves β out. Without the truncation the weights would add
    up to 1. So the persistence and the unconditional variance depend on it, and a test of the
    persistence is refused.

    Even on 5,000 rows the usual intervals of d and β are too narrow. Use
    ``conf_int(method="profile")``.

    Examples
    --------
    >>> from sm_garch_h import FIGARCH, GARCHH, datasets
    >>> GARCHH(datasets.load_wti()["ret"], vol=FIGARCH(truncation=2000)).param_names
    ['omega', 'phi[1]', 'd', 'beta[1]', 'amplitude']
    """

    states, weighted = ("level", "memory"), "memory"
    persistence_caveat = (
        "FIGARCH's persistence is below 1 only because its lags are truncated. Test d instead."
    )

    def __init__(self, truncation: int = 1000) -> None:
        if not (isinstance(truncation, Integral) and 2 <= truncation <= _MOST_LAGS):
            raise ValueError(
                f"truncation of FIGARCH must be an integer from 2 to {_MOST_LAGS:,}, not "
                f"{brief(truncation)}."
            )
        self.truncation: int = int(truncation)

    @property
    def name(self) -> str:
        """What reports call this model."""
        return "FIGARCH" if self.truncation == 1000 else f"FIGARCH[{self.truncation} lags]"

    def arguments(self) -> dict[str, int]:
        return {"truncation": self.truncation}

    def parameters(self, p: int, o: int, q: int) -> list[str]:
        return ["phi[1]", "d", *(["beta[1]"] if q else []), "amplitude"]

    def variance(self, level: Value, memory: Value, amplitude: Value) -> Value:
        return level + amplitude * memory

    def update(self, e: Value, level: Value, beta: Value = (0.0,)) -> dict[str, Value]:
        return {"level": beta[0] * level, "memory": e**2}

    def weights(self, phi: Sequence[float], d: float, beta: Sequence[float] = (0.0,)) -> Array:
        """The coefficients of 1 − (1 − φL)(1 − L)^d / (1 − βL)."""
        lags = np.arange(1, self.truncation + 1)
        difference = np.append(1.0, np.cumprod((lags - 1 - d) / lags))
        return -lfilter([1.0, -phi[0]], [1.0, -beta[0]], difference)[1:]

    def initial(
        self, square: Value, intercept: Value, amplitude: Value, beta: Value = (0.0,)
    ) -> dict[str, Value]:
        level = intercept / (1 - beta[0])
        return {"level": level, "memory": (square - level) / amplitude}

    def space(self, phi: Value, d: Value, amplitude: Value, beta: Value = (0.0,)) -> list[Value]:
        """The linear ones among the limits under which no weight is negative."""
        own = [phi[0] <= 1, d >= 0, d <= 1, beta[0] >= 0, beta[0] <= MAX_BETA]
        return [*own, amplitude >= 0, beta[0] <= d + phi[0]]

    def start(self, variance: float, q: int) -> list[dict[str, float]]:
        found = []
        for phi, d, beta in _STARTS:
            beta = beta if q else 0.0
            omega = max(1 - self.weights([phi], d, [beta]).sum(), 0.08) * (1 - beta) * variance
            found.append({"omega": omega, "phi": phi, "d": d, "beta": beta, "amplitude": 1.0})
        return found

    def rescale(self, factor: float, /, omega: float, amplitude: float) -> dict[str, float]:
        return {"omega": omega * factor**2, "amplitude": amplitude * factor**2}

    def with_orders(self, orders: Orders, regressors: int) -> Volatility:
        """The amplitude is held at 1 on the unit-variance scale, and no weight may be negative."""
        volatility = super().with_orders(orders, regressors)
        at = volatility.names([]).index("amplitude")
        volatility.conditions = (lambda theta, z: theta[at] * z * z - 1,)
        # Times their lags, the late weights are of about the size of the early ones.
        lags = np.arange(1, self.truncation + 1)
        volatility.curved_limit = lambda theta: float((lags * volatility.weights(theta))[1:].min())
        return volatility
