"""Each way to install works outside the checkout. These tests need git and a package index."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, run_python

pytestmark = pytest.mark.slow

ENV = {name: value for name, value in os.environ.items() if name != "SM_GARCH_H_NO_KERNEL"}


@pytest.fixture
def source(tmp_path):
    """A git repository of the project's files, with nothing built."""
    folder = tmp_path / "source"
    built = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    shutil.copytree(ROOT / "sm_garch_h", folder / "sm_garch_h", ignore=built)
    for name in ("tests", "docs"):
        shutil.copytree(ROOT / name, folder / name, ignore=built)
    for name in (
        "pyproject.toml",
        "setup.cfg",
        "MANIFEST.in",
        "README.md",
        "LICENSE",
        ".gitignore",
    ):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in ("init -q", "add .", "commit -qm source"):
        subprocess.run([*git, *command.split()], cwd=folder, check=True)
    return folder


def quickstart(requirement, tmp_path, **variables):
    """Install into a folder of its own, which comes first on the path, and run the quickstart."""
    site = tmp_path / "site"
    install = ["install", "--no-deps", "--no-cache-dir", "--target", site, requirement]
    run_python("-m", "pip", *install, env={**ENV, **variables})
    # -S leaves out the hook of an editable install, through which the checkout's kernel is found.
    path = [str(site), *(p for p in sys.path if p.endswith("-packages"))]
    script = shutil.copy(ROOT / "docs/examples/quickstart.py", tmp_path)
    output = run_python("-S", script, env={**ENV, "PYTHONPATH": os.pathsep.join(path)})
    assert (site / "sm_garch_h" / "py.typed").exists()
    assert "-18068.139" in output  # The criterion.
    return output


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_quickstart_runs_compiled(kind, source, tmp_path):
    requirement = f"git+{source.as_uri()}"
    if kind != "git":
        run_python("-m", "build", f"--{kind}", source)
        [requirement] = (source / "dist").iterdir()
    assert "kernel: compiled" in quickstart(requirement, tmp_path)


def test_the_tests_of_the_sdist_run(source, tmp_path):
    run_python("-m", "build", "--sdist", source)
    [archive] = (source / "dist").iterdir()
    run_python("-m", "tarfile", "-e", archive, tmp_path / "unpacked")
    [folder] = (tmp_path / "unpacked").iterdir()
    run_python("-m", "pytest", "--collect-only", cwd=folder)
    chosen = "released or published or links or reference_has"
    assert " passed" in run_python("-m", "pytest", "-k", chosen, cwd=folder)


@pytest.mark.skipif(sys.platform == "win32", reason="CC does not choose the compiler there")
def test_without_a_compiler(source, tmp_path):
    assert "kernel: fallback" in quickstart(source, tmp_path, CC="no-such-compiler")
