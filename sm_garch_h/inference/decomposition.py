"""w as a sum, of past squared errors or of the model's states. Each sum is checked on a path."""

import numpy as np

from .._typing import Array
from ..engine.feedback import NO_FEEDBACK
from ..engine.filter.base import Series
from ..engine.filter.presample import Presample
from ..engine.filter.selection import filter_of
from ..estimation.fit import Fit

#: An error so large that the intercept is lost beside its square.
_IMPULSE = 2.0**200


@np.errstate(all="ignore")
def arch_weights(fit: Fit, n: int, negative: bool) -> Array:
    """The c_0 … c_n of w_k = c_0 + Σ c_i e²_{k-i}, for positive or for negative errors."""
    volatility, typical = fit.problem.volatility, fit.innovations.typical_w
    presample = Presample(0.0, True, np.zeros(volatility.regressors), typical=typical)
    # c_0 is a multiple of ω, which may be 0, so the paths have another ω.
    theta = np.append(typical, fit.theta[1:])

    def path(e: Array) -> Array:
        x = np.zeros((volatility.regressors, len(e)))
        filter = filter_of(volatility, presample, Series(e, x[:0], x), NO_FEEDBACK, False)
        filter.value(theta, None)
        return filter.w

    def weights(n: int, negative: bool) -> Array:
        w = path(np.eye(1, n + 1)[0] * (-_IMPULSE if negative else _IMPULSE))
        return np.append(w[0] * fit.theta[0] / typical, (w[1:] - w[0]) / _IMPULSE**2)

    # The weights are checked against the path that some errors of both signs give.
    if not volatility.is_log:
        e = np.sqrt(typical) * np.array([1.0, -2.0, 0.5, -0.7, 3.0, 0.0])
        up, down, w = weights(len(e), False), weights(len(e), True), path(e)
        parts = np.convolve(e * e * (e > 0), up[1:]) + np.convolve(e * e * (e < 0), down[1:])
        if np.allclose(w[1:], w[0] + parts[: len(e) - 1], 1e-9, 0.0):
            return weights(n, negative)
    raise ValueError(
        f"In {volatility.model.name}, w is not a weighted sum of past squared errors. See "
        "plot_news_impact() and half_life instead."
    )


def components(fit: Fit) -> dict[str, Array]:
    """The states by name, on the unit-variance scale. If they do not add up to w, its one part."""
    volatility, n = fit.problem.volatility, len(fit.path.w)
    if volatility.states > 1:
        states = fit.criterion.filter.state_paths()[: volatility.states, :n]  # type: ignore[attr-defined]
        if np.allclose(states.sum(axis=0), fit.criterion.g, 1e-10, 0.0):
            states = states * fit.innovations.mean_square * fit.multiplier(fit.problem.multiplier)
            return dict(zip(volatility.model.states, states, strict=True))
    return {"variance": fit.volatility**2}
