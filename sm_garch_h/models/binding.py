"""From a model and its orders to the one `Volatility` for them, which has been checked."""

import copyreg
import math
import weakref
from copy import deepcopy
from typing import Any

import numpy as np

from .._typing import Array
from . import BUILT_IN
from .system import Known
from .volatility import Model, Volatility

_KEPT = 256
_built_in: dict[Any, Volatility] = {}
#: Those of users' models, by the identity of the copy that `as_model` made.
_own: dict[int, dict[Any, Volatility]] = {}


def bind(model: Model, p: int, o: int, q: int, regressors: int) -> Volatility:
    """Equal built-in models share one.

    A user's model can read constants from anywhere, so each copy of it is recorded afresh.
    """
    key: Any = (p, o, q, regressors)
    if is_built_in := type(model) in BUILT_IN:
        kept, key = _built_in, (type(model), repr(vars(model)), *key)
    elif (kept := _own.setdefault(id(model), {})) == {}:
        weakref.finalize(model, _own.pop, id(model), None)
    if key not in kept:
        if len(kept) >= _KEPT:
            kept.clear()
        try:
            volatility = deepcopy(model).with_orders(p, o, q, regressors)
            assert volatility.system and volatility.constraints
        except TypeError as error:
            raise TypeError(f"The model {model.name} cannot be recorded: {error}.") from error
        _require_effect(model, p, o, q)
        if not is_built_in:
            _require_scale(volatility)
        # Workers are sent the model, and compile it for themselves.
        copyreg.pickle(type(volatility), _by_model)
        kept[key] = volatility
    return kept[key]


def _by_model(volatility: Volatility) -> tuple[Any, ...]:
    return bind, (volatility.model, volatility.p, volatility.o, volatility.q, volatility.regressors)


def _require_effect(model: Model, p: int, o: int, q: int) -> None:
    for name, given, used in zip("poq", (p, o, q), model.effective_orders(p, o, q), strict=True):
        if given != used:
            raise ValueError(
                f"{name}={given} does not suit {model.name}, in which it would have no effect. "
                f"Use {name}={used}" + " or less" * (given > used > (name != "o")) + "."
            )


def _require_scale(volatility: Volatility) -> None:
    """Refuse a model that cannot follow a change of scale."""
    rng, factor = np.random.default_rng(0), 2.3
    theta = volatility.example()
    theta = theta * rng.uniform(0.95, 1, len(theta)) + rng.uniform(0.001, 0.002, len(theta))
    new = volatility.rescaled(theta, factor)
    for e, w, measure in zip(rng.normal(size=8), *rng.uniform(0.5, 2, (2, 8)), strict=True):
        with np.errstate(all="ignore"):
            (x, m), found = (
                _next(volatility, theta, e, w, measure),
                _next(volatility, new, e, factor * w, measure),
            )
        expected = x + math.log(factor) if volatility.is_log else x * volatility.x_of(theta, factor)
        if not np.allclose(found, (expected, m), 1e-9, 1e-12, equal_nan=True):
            raise ValueError(
                f"{volatility.model.name} does not follow a change of scale: under the parameters "
                "that its rescale(d, ...) returns, w is not d**2 times as large. e stays as it is, "
                "and z is divided by d. Correct rescale, or give each constant a parameter."
            )


def _next(
    volatility: Volatility, theta: Array, e: float, w: float, measure: float
) -> tuple[float, float]:
    """The next x, if all updates of a row were to arrive at once, and the row's log measure."""
    system, values, z = volatility.system, list(theta), e / math.sqrt(w)
    known = Known(e, z, w, measure, system.initial(w, theta[0], values))
    states = np.eye(system.states)[0] * theta[0]
    for (state, _), update in zip(system.arrivals, system.updates(known, values), strict=True):
        states[state] += update
    if system.weighted is not None:
        states[system.weighted] = states[system.source] * system.weights(theta).sum()
    return system.scale(list(states), values).x, system.log_measure(z, w, values)
