"""The readers of files that earlier releases saved.

Pickle imports the addresses that a file names before any code of ours runs, so `install` must put
something at each of them beforehand.
"""

import sys
from types import ModuleType

from .. import EARLIER
from . import format1, format3

#: Modules by which earlier releases named classes that now pickle under the package's own name.
_OLD_MODULES = {
    "criteria": "adaptive base custom families skewt",
    "volatility": "base",
    "volatility.models": "aparch beta_t_egarch egarch gjr loggarch ngarch vgarch",
    "workflows": "bootstrap order",
    "reporting": "stationarity",
}


def install() -> None:
    EARLIER.update(format3.READERS)
    for folder, names in _OLD_MODULES.items():
        for name in names.split():
            sys.modules[f"sm_garch_h.{folder}.{name}"] = sys.modules["sm_garch_h"]
    for address, reader in format1.READERS.items():
        module, _, name = f"sm_garch_h.{address}".rpartition(".")
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, reader)
