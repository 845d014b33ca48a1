"""A kernel that was built but cannot be loaded gives way to the fallback."""

import os
import shutil
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from support import run_python

import sm_garch_h

SCRIPT = """
import sys, warnings
sys.meta_path = [finder for finder in sys.meta_path if "editable" not in repr(finder).lower()]
with warnings.catch_warnings(record=True) as caught:
    import sm_garch_h as g
print(*(warning.message for warning in caught))
g.show_versions()
print(round(g.GARCHH(g.datasets.load_wti()["ret"], h="laplace").fit().llf, 3))
"""


def test_a_broken_kernel_gives_a_warning_and_the_fallback(tmp_path):
    package, built = tmp_path / "sm_garch_h", shutil.ignore_patterns("*.so", "*.pyd", "*.c")
    shutil.copytree(Path(sm_garch_h.__file__).parent, package, ignore=built)
    (package / "engine" / "kernel" / f"compiled{EXTENSION_SUFFIXES[0]}").write_text("not a library")
    output = run_python("-c", SCRIPT, cwd=tmp_path, env={**os.environ, "SM_GARCH_H_NO_KERNEL": "0"})
    assert all(part in output for part in ("cannot be loaded", "kernel: fallback", "-18068.139"))
