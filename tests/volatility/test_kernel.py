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
from sm_garch_h._kernel import fallback
from sm_garch_h.autodiff.expression import Graph
from sm_garch_h.estimation.optimize import newton

kernel = pytest.importorskip("sm_garch_h._kernel.compiled")

FORMS = [(2.0, 1.0, 0.0), (1.0, 1.0, 0.0), (2.0, 1.2, 0.2), (1.0, 6.0, 1.0)]
LENGTHS = [1, 2, 3, 5, 255, 256, 257, 700]


def calls(n, q):
    """Valid random arguments for each function of the kernel."""
    rng = np.random.default_rng([n, q])
    row, k = q + n, 2 + q
    table, w_at = rng.uniform(0.5, 2, 3 * row), row + q
    table[row:w_at] = 1.3
    starts = np.array([q, 2 * row, *(w_at - lag for lag in range(1, q + 1))], np.intp)
    beta, past, e = rng.dirichlet(np.ones(q + 1))[:q], rng.random(k), rng.normal(size=n)
    coef, terms = np.r_[0.2, 0.1, np.zeros(q)], rng.normal(size=(4, n))
    lags, state = rng.random((3, q + 1)) / (3 * q + 3), rng.random((2, q + 1))
    points = rng.uniform(0.1, 0.9, (1 + 3 * q, 3))
    yield "variance", [table, starts, coef, beta, w_at, e, np.zeros(n)]
    yield "jacobian", [table, starts, beta, w_at, past, np.zeros((k, n))]
    yield "gram", [table, starts, beta, w_at, past, n // 2, n, np.zeros((k + 1, k + 1))]
    sums = np.zeros((k + 3, k))
    yield "derivatives", [table, starts, beta, w_at, past, 2, 1.5, terms, np.zeros(n + q), sums]
    for form in FORMS:
        yield "power_terms", [e, form, np.zeros(n), np.zeros(n)]
        yield "scan", [e * e, rng.random(n), 0.7, form, points, np.zeros((len(points), 6))]
    trials, found = (
        rng.random((14, 7)),
        rng.random((12, 6)) * [2, -4, 4, 1, 0.1, 1] + [0, 1, -2, 1, 0, 1],
    )
    yield "climb", [trials, list(range(1, 13)), found, 0.3 * q]
    yield "simulate", [lags, state, rng.random(n), rng.normal(size=(2, n))]
    yield "growth", [lags, state, rng.normal(size=(2, n))]
    design = rng.normal(size=(3, n))
    yield "mean_regressors", [e, design, lags, np.ones((3, n + q + 1))]
    yield (
        "mean_curvature",
        [e, design, lags, rng.normal(size=n), q + 1, q, np.ones((2 * q + 5,) * 2)],
    )


def programs(backend, n):
    """A table after a recursion with two states, its outputs, and sweeps each way."""
    graph, width = Graph(), n + 3
    x, r, a = graph.variables(3)
    outputs = [
        a * x + abs(r) * np.exp(-x),
        0.1 * np.log(1 + r * r),
        -a * r,
        np.sqrt(x * x + 1) / (2 + (r < 0)),
    ]
    machine = backend.Machine(graph.compile([x, r], [a], outputs, 2, 3), 2, 1)
    table, inputs = np.random.default_rng(n).uniform(-0.4, 0.4, 12 * width), np.array([0, width])
    targets = np.array([1, 3, width + 2, 2 * width])
    clamped = machine.run(np.array([0.5]), table, inputs, targets, n, -1.0, 1.1)
    machine.evaluate(np.array([0.3]), table, inputs, width * np.arange(3, 7), n)
    links = np.array([[0, 0, 1, 11 * width], [0, 1, 3, 11 * width + 1], [1, 1, 2, 11 * width + 2]])
    for backward in (False, True):
        backend.sweep(table, links, width * np.array([7, 9]), np.array([2, 2]), width, n, backward)
    return np.append(table, [clamped, backend.log_sum(abs(table) + 0.1)])


@pytest.mark.parametrize("n", LENGTHS)
def test_both_run_a_program_alike(n):
    assert_allclose(programs(kernel, n), programs(fallback, n), rtol=1e-10, atol=1e-12)


def test_a_program_cannot_reach_outside_its_table():
    graph = Graph()
    [x] = graph.variables(1)
    program, table, at = graph.compile([x], [], [0.5 * x], 1, 1), np.ones(10), np.array([0])
    for start in (-1, 3, sys.maxsize):
        with pytest.raises(ValueError, match="inside the table"):
            kernel.Machine(program, 1, 0).run(np.empty(0), table, at, at + start, 8, 0, 1)
        with pytest.raises(ValueError, match="inside the table"):
            kernel.sweep(table, np.array([[0, 0, 1, start]]), at, at + 1, 9, 8, False)
    with pytest.raises(ValueError, match="earlier register"):
        kernel.Machine(program._replace(code=program.code + 50), 1, 0)


def test_exp_and_log_are_good_to_the_last_places():
    graph, rng = Graph(), np.random.default_rng(0)
    x, y = graph.variables(2)
    odd = [0.0, -1.0, 1.0, 5e-324, 1e308, 709.5, -745.0, np.inf, -np.inf, np.nan]
    values = np.r_[odd, rng.normal(size=5000) * 10.0 ** rng.uniform(-8, 2.5, 5000)]
    table, starts = np.zeros((4, len(values))), len(values) * np.arange(4)
    with np.errstate(all="ignore"):
        table[:2] = values, np.r_[odd, np.exp(values[len(odd) :])]
        expected = np.exp(table[0]), np.log(table[1])
    machine = kernel.Machine(graph.compile([x, y], [], [np.exp(x), np.log(y)]), 2, 0)
    machine.evaluate(np.empty(0), table.ravel(), starts[:2], starts[2:], len(values))
    assert_allclose(table[2:], expected, rtol=6e-16)


@pytest.mark.skipif(not newton.COMPILED, reason="It compares the two.")
def test_the_compiled_newton_step_is_the_one_in_numpy(y):
    space, rng = GARCHH(y, p=2, o=2, q=2).data.specification.problem.space, np.random.default_rng(0)
    for trial in range(300):
        x = space.clip(rng.uniform(-0.15, 0.3, 7), [])
        root, gradient = rng.normal(size=(7, 7)), rng.normal(size=7) * 10.0 ** rng.uniform(-3, 0)
        hessian = -root @ root.T + np.eye(7) * (0.5 if trial % 2 else -0.5)
        ours, theirs = (
            step(x, gradient, hessian, space) for step in (newton.newton_step, newton._walk)
        )
        assert_allclose(np.hstack(ours), np.hstack(theirs), atol=1e-8)


def copied(arguments):
    return [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]


@pytest.mark.parametrize("q", [0, 1, 2, 3, 7])
@pytest.mark.parametrize("n", LENGTHS)
def test_kernel_and_fallback_agree(n, q):
    for name, arguments in calls(n, q):
        ours, theirs = copied(arguments), copied(arguments)
        ours.append(getattr(kernel, name)(*ours) or 0)
        theirs.append(getattr(fallback, name)(*theirs) or 0)
        for one, two in zip(ours, theirs, strict=True):
            assert_allclose(one, two, rtol=1e-9, atol=1e-10, err_msg=name)


def test_an_array_of_the_wrong_length_is_refused():
    for name, arguments in calls(20, 2):
        for i, argument in enumerate(arguments):
            # β sets q, and paths and points may have any length.
            free = (name, i) in (
                ("growth", 2),
                ("scan", 4),
                ("mean_curvature", 2),
                ("mean_curvature", 6),
            )
            if isinstance(argument, np.ndarray) and argument.shape != (2,) and not free:
                wrong = copied(arguments)
                wrong[i] = (
                    np.concatenate([argument] * 3, axis=-1) if i else argument[..., :1].copy()
                )
                with pytest.raises(ValueError, match=r"must|need|wrong"):
                    getattr(kernel, name)(*wrong)


@pytest.mark.parametrize("offset", [-1000, 1000, sys.maxsize])
def test_an_offset_outside_the_table_is_refused(offset):
    table, starts, coef, beta, w_at, e, z = next(calls(20, 2))[1]
    with pytest.raises(ValueError, match="inside the table"):
        kernel.variance(table, np.full_like(starts, offset), coef, beta, w_at, e, z)
    with pytest.raises(ValueError, match="inside the table"):
        kernel.variance(table, starts, coef, beta, offset, e, z)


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
    code = (
        "from test_kernel import *\n"
        "for n in LENGTHS:\n"
        "    for q in 0, 1, 2, 3, 7:\n"
        "        for name, arguments in calls(n, q): getattr(kernel, name)(*copied(arguments))\n"
        "        programs(kernel, n)\n"
        "print('done')"
    )
    log = tmp_path / "log.xml"
    command = ["valgrind", "--xml=yes", f"--xml-file={log}", "--show-leak-kinds=none"]
    done = subprocess.run(
        [*command, sys.executable, "-c", code],
        cwd=ROOT / "tests" / "volatility",
        env={**os.environ, "PYTHONMALLOC": "malloc", "PYTHONPATH": str(ROOT / "tests")},
        capture_output=True,
    )
    assert b"done" in done.stdout, done.stderr
    errors = [part.partition("</error>")[0] for part in log.read_text().split("<error>")[1:]]
    assert not [
        error for error in errors if "_kernel.cpython" in error and "exec__kernel" not in error
    ]


@pytest.mark.parametrize("shape", [(2, 40_000), (9000, 3)])
def test_the_fallback_carries_paths_across_its_blocks(shape):
    rng = np.random.default_rng(0)
    ours = [rng.random((3, 2)) / 6, rng.random((shape[0], 2)), rng.random(shape[1])]
    ours.append(rng.normal(size=shape))
    theirs = copied(ours)
    kernel.simulate(*ours)
    fallback.simulate(*theirs)
    assert_allclose(ours[3], theirs[3], rtol=1e-9)
