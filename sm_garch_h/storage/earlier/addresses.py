"""The addresses that modules had in a release. An h or a model that was pickled alone names one."""

import sys
from importlib import import_module

_H_FUNCTIONS = ("adaptive", "base", "custom", "families", "skewt")
_MODELS = ("aparch", "beta_t_egarch", "egarch", "gjr", "loggarch", "ngarch", "vgarch")
_MOVED = {
    "criteria": "hfunctions",
    **{f"criteria.{name}": f"hfunctions.{name}" for name in _H_FUNCTIONS},
    "volatility": "models",
    "volatility.base": "models.base",
    "volatility.models": "models",
    **{f"volatility.models.{name}": f"models.{name}" for name in _MODELS},
}


def install() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"sm_garch_h.{old}"] = import_module(f"sm_garch_h.{new}")
