"""The asymmetric power ARCH of Ding, Granger and Engle (1993)."""

from numbers import Real

from ..alerts import brief
from ..engine.autodiff.expression import Value
from ..engine.system import Before
from .base import VolatilityModel


class APARCH(VolatilityModel):
    """The asymmetric power ARCH, in which x is σ^δ and the news is α (|e| − γe)^δ.

    Parameters
    ----------
    delta : float, optional
        The power, from 0.05 to 4. Without it, it is estimated. 1 gives ``vol="tarch"``.

    Examples
    --------
    >>> from sm_garch_h import APARCH, GARCHH, datasets
    >>> GARCHH(datasets.load_wti()["ret"], vol=APARCH(delta=1.5)).param_names
    ['omega', 'alpha[1]', 'gamma[1]', 'beta[1]']
    """

    power = "delta"

    def __init__(self, delta: float | None = None) -> None:
        if delta is None:
            return
        if isinstance(delta, bool) or not (isinstance(delta, Real) and 0.05 <= float(delta) <= 4):
            raise ValueError(
                f"delta of APARCH must be a number from 0.05 to 4, not {brief(delta)}."
            )
        self.held = {"delta": float(delta)}

    @property
    def name(self) -> str:
        """What reports call this model."""
        delta = self.held.get("delta")
        return "TARCH" if delta == 1 else "APARCH" + (f"[delta={delta:g}]" if delta else "")

    def arguments(self) -> dict[str, float]:
        return dict(self.held)

    def news(self, e: Value, z: Value, w: Value, alpha: Value, gamma: Value, delta: Value) -> Value:
        return alpha * (abs(e) - gamma * e) ** delta

    def past_news(self, before: Before, e: Value, z: Value, w: Value, **params: Value) -> Value:
        if before.rule == "number":  # As in arch.
            params["gamma"] = 0.0
        return self.news(e, z, w, **params)

    def space(self, alpha: Value, gamma: Value, delta: Value) -> list[Value]:
        return [alpha >= 0, gamma >= -0.9997, gamma <= 0.9997, delta >= 0.05, delta <= 4]

    def start(self, alpha: float, variance: float) -> list[dict[str, float]]:
        shapes = [(0.0, 1.4), (0.8, 0.7), (-0.8, 0.7), (0.0, 3.0), (0.9, 0.1), (-0.9, 0.1)]
        return [{"alpha": alpha * (1.8 - 0.45 * d), "gamma": g, "delta": d} for g, d in shapes]

    def rescale(self, d: float, alpha: float, gamma: float, delta: float) -> dict[str, float]:
        return {"alpha": alpha * d**delta}
