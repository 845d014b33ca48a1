"""From a model and its orders to the one `Volatility` for them, which has been checked."""

import copyreg
import math
from copy import deepcopy
from typing import Any

import numpy as np

from ..autodiff.expression import Graph, is_zero
from ..models import BUILT_IN, GJR
from ..models.base import VolatilityModel
from .garch import Garch
from .general import Volatility

_KEPT = 256
_bound: dict[tuple[Any, ...], Volatility] = {}


def bind(model: VolatilityModel, p: int, o: int, q: int, regressors: int) -> Volatility:
    """Equal models share an instance, so that its programs are compiled once."""
    key = (type(model), repr(vars(model)), p, o, q, regressors)
    if (volatility := _bound.get(key)) is None:
        volatility = (Garch if type(model) is GJR else Volatility)(
            deepcopy(model), p, o, q, regressors
        )
        if type(model) not in BUILT_IN:
            _check(volatility)
        if o > most_leverage_lags(model, p):
            raise ValueError(
                f"o={o} is too large for {model.name} with p={p}, since those gamma terms would "
                f"have no effect. Use o={most_leverage_lags(model, p)} or less."
            )
        if len(_bound) >= _KEPT:
            _bound.clear()
        _bound[key] = volatility
    return volatility


def _by_name(volatility: Volatility) -> tuple[Any, ...]:
    return bind, (volatility.model, volatility.p, volatility.o, volatility.q, volatility.regressors)


# Workers are sent the model, and compile it for themselves.
copyreg.pickle(Volatility, _by_name)
copyreg.pickle(Garch, _by_name)


def most_leverage_lags(model: VolatilityModel, p: int) -> float:
    """0 if the model has no γ, and p if γ acts only through α."""
    if "gamma" not in (names := model.parameters):
        return 0
    e, z, w, *values = Graph().variables(3 + len(names))
    params = {**dict(zip(names, values, strict=True)), "alpha": 0.0}
    return p if is_zero(model.news(e, z, w, **params)) else math.inf


def _check(volatility: Volatility) -> None:
    """Refuse a user's model that the engine cannot run, or that cannot follow a change of scale."""
    model, names = volatility.model, volatility.model.parameters
    if "alpha" not in names or {"omega", "beta", "persistence"} & set(names):
        raise ValueError(
            f"The news of {model.name} must take e, z, w, then alpha and any other parameters of "
            "its own. omega and beta are added to every model, so leave them out."
        )
    if not (
        model.power in names[1:] if isinstance(model.power, str) else 0 <= model.power < math.inf
    ):
        raise ValueError(
            f"power of {model.name} must be 0, a positive number or a parameter's name."
        )
    try:
        assert volatility.system and volatility.constraints
    except TypeError as error:
        raise TypeError(f"The model {model.name} cannot be recorded: {error}.") from error
    start = model.start(0.08, 1.0)
    start = start[0] if isinstance(start, list | tuple) else start
    if set(start) | set(model.held) != set(names):
        raise ValueError(f"start of {model.name} must return a dict with the keys {names}.")
    rng, theta = np.random.default_rng(0), np.full(volatility.size, 0.3 / volatility.depth)
    for lag in range(max(volatility.p, volatility.o)):
        for name, at in volatility.positions(lag).items():
            theta[at] = start[name] * rng.uniform(1, 1.1) + rng.uniform(0.01, 0.02)  # type: ignore[call-overload]
    factor, new = 2.3, volatility.rescaled(theta, 2.3)
    for e, w in zip(rng.normal(size=8), rng.uniform(0.5, 2, 8), strict=True):
        x, found = (
            theta[0] + volatility.pushed(theta, e, w),
            new[0] + volatility.pushed(new, e, factor * w),
        )
        expected = x + math.log(factor) if volatility.is_log else x * volatility.x_of(theta, factor)
        if not math.isclose(found, expected, rel_tol=1e-9, abs_tol=1e-12):
            raise ValueError(
                f"{model.name} does not follow a change of scale: under the parameters that its "
                "rescale(d, ...) returns, w is not d**2 times as large. e stays as it is, and z is "
                "divided by d. Correct rescale, or give each constant in the news a parameter."
            )
