"""Choose the compiled kernel, or its fallback where it is absent, broken or switched off."""

import os
import warnings
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


def _compiled() -> ModuleType | None:
    switched_off = os.environ.get("SM_GARCH_H_NO_KERNEL", "") not in ("", "0")
    if switched_off or find_spec(".compiled", __package__) is None:
        return None
    try:
        return import_module(".compiled", __package__)
    except Exception as error:  # A build for another NumPy raises ValueError, for one.
        warnings.warn(
            f"The compiled kernel of sm_garch_h cannot be loaded ({error}), so the slower "
            "fallback is used, with the same results. Reinstall sm_garch_h, or set "
            "SM_GARCH_H_NO_KERNEL=1 to choose the fallback.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None


_kernel = _compiled()
COMPILED = _kernel is not None
kernel = _kernel or import_module(".fallback", __package__)
