"""The compiled kernel against its fallback, and at its boundary."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, run_python

from sm_garch_h import GARCHH
from sm_garch_h.engine.autodiff.expression import Graph, exp
from sm_garch_h.engine.autodiff.program import compiled
from sm_garch_h.engine.kernel.backend import COMPILED
from sm_garch_h.engine.kernel.profile import profile_of_any
from sm_garch_h.estimation.criterion import Criterion
from sm_garch_h.estimation.optimize import newton

kernel = pytest.importorskip("sm_garch_h.engine.kernel.compiled")

FORMS = [(2.0, 1.0, 0.0), (1.0, 1.0, 0.0), (2.0, 1.2, 0.2), (1.0, 6.0, 1.0)]
CASES = ROOT / "tests" / "models" / "kernel_cases.py"


def test_kernel_and_fallback_agree(tmp_path):
    for flag in "01":
        run_python(CASES, tmp_path / flag, env={**os.environ, "SM_GARCH_H_NO_KERNEL": flag})
    ours, theirs = (np.load(tmp_path / f"{flag}.npy") for flag in "01")
    assert np.isfinite(ours).all()
    assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


def test_arrays_of_the_wrong_shape_are_refused(y):
    [x, a] = Graph().variables(2)
    program, rows = compiled([x], [a], [a * x]), np.ones((1, 8))
    for wrong in ((np.ones(0), rows, rows), (np.ones(4), rows[:, :5].copy(), rows)):
        with pytest.raises(ValueError, match=r"missing|wrong"):
            kernel.Machine(program).evaluate(*wrong)


@pytest.mark.skipif(not COMPILED, reason="NumPy has its own checks.")
@pytest.mark.parametrize("vol", ["garch", "egarch"])
def test_a_filter_refuses_arrays_of_the_wrong_shape(y, vol):
    filter = Criterion(GARCHH(y, vol=vol, o=1).data.specification.problem).filter
    terms, out, slopes = np.ones((6, len(y))), np.empty((5, 4)), np.empty((4, len(y)))
    with pytest.raises(ValueError, match="missing"):
        filter.value(np.ones(3), None)
    for arrays in ((terms[1:], out, slopes), (terms, out[1:], slopes), (terms, out, slopes[1:])):
        with pytest.raises(ValueError, match="wrong"):
            filter.differentiate(arrays[0], True, *arrays[1:])


def test_exp_and_log_are_good_to_the_last_places():
    graph, rng = Graph(), np.random.default_rng(0)
    x, y = graph.variables(2)
    odd = [0.0, -1.0, 1.0, 5e-324, 1e308, 709.5, -745.0, np.inf, -np.inf, np.nan]
    values = np.r_[odd, rng.normal(size=5000) * 10.0 ** rng.uniform(-8, 2.5, 5000)]
    table = np.zeros((4, len(values)))
    with np.errstate(all="ignore"):
        table[:2] = values, np.r_[odd, np.exp(values[len(odd) :])]
        expected = np.exp(table[0]), np.log(table[1])
    kernel.Machine(compiled([x, y], [], [exp(x), np.log(y)])).evaluate(
        np.empty(0), table[:2], table[2:]
    )
    assert_allclose(table[2:], expected, rtol=6e-16)


@pytest.mark.skipif(not newton.COMPILED, reason="It compares the two.")
def test_the_compiled_newton_step_is_the_one_in_numpy(y):
    space, rng = GARCHH(y, p=2, o=2, q=2).data.specification.problem.space, np.random.default_rng(0)
    for trial in range(300):
        x = space.clip(rng.uniform(-0.15, 0.3, 7), [])
        root, gradient = rng.normal(size=(7, 7)), rng.normal(size=7) * 10.0 ** rng.uniform(-3, 0)
        hessian = -root @ root.T + np.eye(7) * (0.5 if trial % 2 else -0.5)
        ours, theirs = (
            step(x, gradient, hessian, space)
            for step in (newton.newton_step, newton._active_set_step)
        )
        assert_allclose(np.hstack(ours), np.hstack(theirs), atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_both_find_the_same_profile(y, form):
    def terms(z):
        """log h, g1 and g2 of the power form."""
        power, weight, bend = form
        size = np.abs(z) ** power
        damping = 1 / (1 + bend * size)
        pull = weight * size * damping
        log_h = -(weight / bend * np.log1p(bend * size) if bend else size) / power
        return log_h, 1 - pull, pull * (1 - power * damping) - 1

    ours = np.random.default_rng(0).uniform(0.1, 0.9, (4, 7))
    theirs, given = ours.copy(), (y.to_numpy() ** 2, 0.7, form, 8.0)
    kernel.profile(*given, ours)
    profile_of_any(y.to_numpy(), 0.7, terms, 8.0, theirs)
    assert_allclose(ours, theirs, rtol=1e-7)
    with pytest.raises(ValueError, match="wrong"):
        kernel.profile(*given, np.ones((4, 9)))


def test_the_fallback_gives_the_same_fit():
    code = (
        "import sm_garch_h as g; g.show_versions();"
        "r = g.GARCHH(g.datasets.load_wti().ret, h='t', trend='c', o=1).fit();"
        "print(*r.params, *r.bse)"
    )
    on, off = (
        run_python("-c", code, env={**os.environ, "SM_GARCH_H_NO_KERNEL": flag}) for flag in "01"
    )
    assert "compiled" in on and "fallback" in off
    assert_allclose(*(np.array(out.splitlines()[-1].split(), float) for out in (on, off)), 1e-8)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
def test_the_kernel_is_clean_under_valgrind(tmp_path):
    report = tmp_path / "log.xml"
    command = ["valgrind", "--xml=yes", f"--xml-file={report}", "--show-leak-kinds=none"]
    subprocess.run(
        [*command, sys.executable, CASES, tmp_path / "values"],
        env={**os.environ, "PYTHONMALLOC": "malloc"},
        check=True,
    )
    errors = [part.partition("</error>")[0] for part in report.read_text().split("<error>")[1:]]
    assert not [e for e in errors if "compiled.cpython" in e and "exec_compiled" not in e]
