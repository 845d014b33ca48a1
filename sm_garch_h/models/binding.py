"""From a model and its orders to the one `Volatility` for them."""

import copyreg
import weakref
from copy import deepcopy
from typing import Any

from ..engine.volatility import Model, Volatility
from . import BUILT_IN

_KEPT = 256
_built_in: dict[Any, Volatility] = {}
#: Those of users' models, by the identity of the copy that `as_model` made.
_own: dict[int, dict[Any, Volatility]] = {}


def bind(model: Model, p: int, o: int, q: int, regressors: int) -> Volatility:
    """Equal built-in models share one.

    A user's model can read constants from anywhere, so each copy of it is recorded afresh.
    """
    key: Any = (p, o, q, regressors)
    if type(model) in BUILT_IN:
        kept, key = _built_in, (type(model), repr(vars(model)), *key)
    elif (kept := _own.setdefault(id(model), {})) == {}:
        weakref.finalize(model, _own.pop, id(model), None)
    if key not in kept:
        if not p:
            _require_identified(model, o, q, regressors)
        if len(kept) >= _KEPT:
            kept.clear()
        try:
            volatility = deepcopy(model).with_orders(p, o, q, regressors)
            assert volatility.system and volatility.constraints
        except TypeError as error:
            raise TypeError(f"The model {model.name} cannot be recorded: {error}.") from error
        _require_effect(model, p, o, q)
        # Workers are sent the model, and compile it for themselves.
        copyreg.pickle(type(volatility), _by_model)
        kept[key] = volatility
    return kept[key]


def _by_model(volatility: Volatility) -> tuple[Any, ...]:
    return bind, (volatility.model, volatility.p, volatility.o, volatility.q, volatility.regressors)


def _require_identified(model: Model, o: int, q: int, regressors: int) -> None:
    """Without an α, a β needs something else to carry on: leverage terms or regressors."""
    if model.effective_orders(0, o, q)[:2] != (0, o):
        raise ValueError(
            f"With p=0 and o={o}, some parameters of {model.name} are not identified. Use p=1, or "
            "vol='garch' with p=0, q=0 for a constant variance."
        )
    if q and not (o or regressors):
        raise ValueError(
            f"With p=0 nothing moves the variance, so beta is not identified and q={q} has no "
            "effect. Use p=0, q=0 for a constant variance."
        )


def _require_effect(model: Model, p: int, o: int, q: int) -> None:
    for name, given, used in zip("poq", (p, o, q), model.effective_orders(p, o, q), strict=True):
        if given != used:
            raise ValueError(
                f"{name}={given} does not suit {model.name}, in which it would have no effect. "
                f"Use {name}={used}" + " or less" * (given > used > (name != "o")) + "."
            )
