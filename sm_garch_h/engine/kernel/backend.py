"""Choose the compiled kernel, or its fallback where it is absent, broken or switched off."""

import os
import warnings
from importlib import import_module

COMPILED = os.environ.get("SM_GARCH_H_NO_KERNEL", "") in ("", "0")
try:
    kernel = import_module(".compiled" if COMPILED else ".fallback", __package__)
except Exception as error:  # A build for another NumPy raises ValueError, for example.
    COMPILED, kernel = False, import_module(".fallback", __package__)
    if not isinstance(error, ModuleNotFoundError):
        warnings.warn(
            f"The compiled kernel of sm_garch_h cannot be loaded ({error}), so a slower fallback "
            "is used. Reinstall sm_garch_h, or set SM_GARCH_H_NO_KERNEL=1.",
            RuntimeWarning,
            stacklevel=1,
        )
