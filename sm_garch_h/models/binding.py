"""The `Volatility` of a model and its orders, checked and cached."""

import copyreg
import weakref
from copy import deepcopy
from typing import Any

from ..engine.volatility import Model, Volatility
from . import BUILT_IN

_KEPT = 256  # A cache is emptied when it has this many entries.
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
    elif not (kept := _own.setdefault(id(model), {})):
        weakref.finalize(model, _own.pop, id(model), None)
    if key not in kept:
        try:
            volatility = deepcopy(model).with_orders((p, o, q), regressors)
            assert volatility.system and volatility.constraints
        except TypeError as error:
            raise TypeError(f"The model {model.name} cannot be recorded: {error}.") from error
        _require_effect(model, p, o, q, regressors)
        # Workers are sent the model, and compile it for themselves.
        copyreg.pickle(type(volatility), _by_model)
        if len(kept) >= _KEPT:
            kept.clear()
        kept[key] = volatility
    return kept[key]


def _by_model(volatility: Volatility) -> tuple[Any, ...]:
    return bind, (volatility.model, volatility.p, volatility.o, volatility.q, volatility.regressors)


def _require_effect(model: Model, p: int, o: int, q: int, regressors: int) -> None:
    """Refuse orders under which some parameter would have no effect."""
    effective = model.effective_orders(p, o, q)
    # Without an α, a β needs something else to carry on: leverage terms or regressors.
    if not p and (effective[:2] != (0, o) or (q and not (o or regressors))):
        raise ValueError(
            f"With p=0, o={o} and q={q}, some parameters of {model.name} are not identified. Use "
            "p=1, or vol='garch' with p=0, q=0 for a constant variance."
        )
    for name, given, used in zip("poq", (p, o, q), effective, strict=True):
        if given != used:
            remedy = f"{name}={used} or less" if given > used > (name != "o") else f"{name}={used}"
            raise ValueError(f"{name}={given} would have no effect in {model.name}. Use {remedy}.")
