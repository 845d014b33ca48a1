"""Which volatility models are special cases of others."""

import numpy as np

from .._typing import Array
from . import APARCH, GJR, NGARCH
from .orders import Orders


def embedded(large: Orders, small: Orders, theta: Array) -> Array | None:
    """The θ at which `large` is `small` at `theta`, or None if it does not nest it.

    The coefficients of variance regressors are left at 0.
    """
    if large.p < small.p or large.o < small.o or large.q < small.q:
        return None
    values = dict(zip(small.names([]), theta, strict=False))
    ours, theirs = type(large.model), type(small.model)
    if ours is not theirs or vars(large.model) != vars(small.model):
        power = small.power(theta)
        is_garch = small.power_at is None and power == 2
        if ours is APARCH and (theirs is APARCH or _is_quadratic(small)):
            if large.power_at is None and (small.power_at or large.power(theta) != power):
                return None
            values["delta"] = power
            if theirs is GJR:
                _rewrite(values, small, as_aparch=True)
        elif ours is GJR and (_is_quadratic(small) or (theirs is APARCH and is_garch)):
            _rewrite(values, small, as_aparch=False)
        elif not (ours is NGARCH and theirs in (GJR, APARCH) and is_garch and not small.o):
            return None
    return np.array([values.get(name, 0.0) for name in large.names([])] + [0.0] * large.regressors)


def _is_quadratic(orders: Orders) -> bool:
    """Whether the news is a multiple of e² on each side of 0."""
    return type(orders.model) is GJR or (type(orders.model) is NGARCH and not orders.o)


def _rewrite(values: dict[str, float], orders: Orders, as_aparch: bool) -> None:
    """Change between GJR's (α + γ 1{e < 0}) e² and APARCH's α (|e| − γe)²."""
    for lag in range(1, orders.o + 1):
        names = f"alpha[{lag}]", f"gamma[{lag}]"
        alpha, gamma = values.get(names[0], 0.0), values[names[1]]
        if as_aparch:
            up, down = alpha**0.5, max(alpha + gamma, 0.0) ** 0.5
            tilt = np.clip((down - up) / (down + up), -0.9997, 0.9997) if down + up else 0.0
            new = ((up + down) / 2) ** 2, tilt
        else:
            new = alpha * (1 - gamma) ** 2, 4 * alpha * gamma
        values.update(zip(names, new, strict=True))
