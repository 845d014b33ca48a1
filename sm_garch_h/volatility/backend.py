"""Choose the compiled kernel, or its fallback where it was not built or is switched off."""

import os
from importlib import import_module
from importlib.util import find_spec

COMPILED = (
    os.environ.get("SM_GARCH_H_NO_KERNEL", "") in ("", "0")
    and find_spec("._kernel", __package__) is not None
)
kernel = import_module("._kernel" if COMPILED else ".fallback", __package__)
