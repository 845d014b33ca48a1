"""Slow, literal oracles that share no code with the package, and other tools of the tests."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

from sm_garch_h import Polynomial, StudentT

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
H = {"gaussian": "gaussian", "laplace": "laplace", "polynomial6": Polynomial(6), "t5": StudentT(5)}
DENSITIES = {
    "gaussian": stats.norm.pdf,
    "laplace": lambda z: np.exp(-abs(z)) / 2,
    "polynomial6": lambda z: 2.5 * (1 + abs(z)) ** -6.0,
    "t5": stats.t(5).pdf,
}
#: A skewed law with mean 0 and variance 1.
SKEWED = stats.gamma(4, loc=-2, scale=0.5)


def variance_by_loop(e, omega, alpha, beta, square, past_w, gamma=()):
    """w, row by row. `omega` has a value for each row."""
    w = []
    for k in range(len(e)):
        total = omega[k]
        for i, a in enumerate(alpha, 1):
            total += a * (e[k - i] ** 2 if k >= i else square)
        for i, g in enumerate(gamma, 1):
            total += g * (min(e[k - i], 0) ** 2 if k >= i else square / 2)
        for j, b in enumerate(beta, 1):
            total += b * (w[k - j] if k >= j else past_w)
        w.append(total)
    return np.array(w)


def slopes(function, x, step=1e-4):
    """The derivative along each entry of x, by five points. That entry is the last axis."""
    x, columns = np.asarray(x, float), []
    for move in np.diag(step * np.maximum(abs(x), 0.01)):
        f = [np.asarray(function(x + i * move)) for i in (-2, -1, 1, 2)]
        columns.append((f[0] - 8 * f[1] + 8 * f[2] - f[3]) / (12 * move.max()))
    return np.stack(columns, axis=-1)


def covers(results, truth):
    bounds = results.conf_int().to_numpy()[: len(truth)]
    return (bounds[:, 0] <= truth) & (truth <= bounds[:, 1])


def notes(results):
    """The summary as one line, so that a phrase can be found across a line break."""
    return " ".join(str(results.summary()).split())


def run_python(*arguments, python=sys.executable, **options):
    done = subprocess.run([python, *map(str, arguments)], capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


def assert_rate(hits, expected, cautious=False):
    """Each column's rate is the expected one, to within three standard errors of the simulation.

    A `cautious` test may reject less often.
    """
    rates, error = np.mean(hits, axis=0), (expected * (1 - expected) / len(hits)) ** 0.5
    print(np.round(rates, 3))
    assert np.all((rates - expected if cautious else abs(rates - expected)) <= 3 * error)
