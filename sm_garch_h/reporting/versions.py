"""The version of the package, and of what it runs on."""

import platform
from importlib.metadata import version

from ..engine.kernel.backend import COMPILED

__version__ = "0.4.0"


def show_versions() -> None:
    """Print the versions in use, and whether the kernel is the compiled one."""
    print(f"sm_garch_h: {__version__}")
    print(f"kernel: {'compiled (Cython)' if COMPILED else 'fallback (scipy.signal.lfilter)'}")
    print(f"python: {platform.python_version()}")
    for package in ("statsmodels", "numpy", "scipy", "pandas"):
        print(f"{package}: {version(package)}")
