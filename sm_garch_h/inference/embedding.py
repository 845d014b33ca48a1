"""Whether one equation for the variance is a special case of another, judged by their paths.

No model is asked what it is. The larger one nests the smaller if some of its parameters give the
same w on the same errors, and can follow each move of the smaller one's.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from .._typing import Array
from ..estimation.criterion import Criterion
from ..estimation.equations import Equations
from ..estimation.fit import Fit
from ..estimation.problem import Problem

#: Two paths of log w are the same if the root mean square of their gap is below the first. Two of
#: its derivatives are, if that of their gap is below the second times their own.
_SAME_PATH, _SAME_SLOPE = 1e-3, 1e-2
#: A gap that is only rounding.
_EXACT = 1e-9


class _Paths:
    """log w of a model at any θ, on given errors, without any multiplier.

    Two forms of one model can differ in their presample, so only the later half is given.
    """

    def __init__(self, problem: Problem, e: Array) -> None:
        plain = problem.multiplier[:0]
        self.problem = replace(
            problem.at_errors(e), rule="backcast", two_step=False, multiplier=plain
        )
        self._later = slice(len(e) // 2, None)
        self._shapes = [shape.start for shape in problem.h.shapes]

    def _at(self, theta: Array) -> Criterion:
        return Criterion.at(self.problem, np.append(theta, self._shapes))

    def log_w(self, theta: Array) -> Array:
        return np.log(self._at(theta).w[self._later])

    def slopes(self, theta: Array) -> Array:
        """A column for each parameter."""
        return Equations(self._at(theta), False).design[: len(theta), self._later].T


def embedded(large: Fit, small: Fit, by_name: Array, moves: Array) -> tuple[Array, Array] | None:
    """The larger model's θ at the smaller fit, and its derivatives by the smaller one's θ.

    `by_name` has those derivatives if parameters of one name mean the same. `moves` are those of θ
    that the smaller fit was free to make.
    """
    ours, theirs = (_Paths(fit.problem, small.criterion.deflated_errors) for fit in (large, small))
    named, unnamed = by_name @ small.theta, ~by_name.any(axis=1)
    with np.errstate(all="ignore"):
        target = theirs.log_w(small.theta)
        for start in (named, np.where(unnamed, large.theta, named), large.theta):
            if (found := _matching(ours, target, start, large.problem)) is not None:
                break
        else:
            return None
        theta, gap = found
        have, want = ours.slopes(theta), theirs.slopes(small.theta)
    units, sizes = (np.linalg.norm(slopes, axis=0) for slopes in (have, want))
    units, sizes = np.where(units > 0, units, 1.0), np.where(sizes > 0, sizes, 1.0)
    missing = (want - have @ by_name) / sizes
    if np.abs(missing).max() < _EXACT:
        return theta, by_name
    change, _, rank, _ = np.linalg.lstsq(have / units, missing, rcond=1e-7)
    shares = by_name * units[:, None] / sizes + change
    shares[np.abs(shares) < max(1e-6, 10 * gap)] = 0.0
    directions = shares / units[:, None] * sizes
    left = np.linalg.norm((want - have @ directions) @ moves, axis=0)
    follows = (left <= _SAME_SLOPE * np.linalg.norm(sizes[:, None] * moves, axis=0)).all()
    # Where some parameters have no effect, the test is refused for that reason.
    return (theta, directions) if follows or rank < have.any(axis=0).sum() else None


def _matching(
    paths: _Paths, target: Array, start: Array, problem: Problem
) -> tuple[Array, float] | None:
    """A θ in the space whose path is the target, and the gap that is left."""
    own = problem.space.normals[:, problem.theta].any(axis=1)
    normals, limits = problem.space.normals[own, problem.theta], problem.space.limits[own]
    alone = np.count_nonzero(normals, axis=1) == 1
    edges = limits[alone, None] / normals[alone] + 0.0
    lower = np.where(normals[alone] > 0, edges, -np.inf).max(axis=0, initial=-np.inf)
    upper = np.where(normals[alone] < 0, edges, np.inf).min(axis=0, initial=np.inf)

    def gaps(theta: Array) -> Array:
        return paths.log_w(theta) - target

    def size(theta: Array) -> float:
        inside = (normals @ theta >= limits - 1e-9).all()
        return float(np.sqrt(np.mean(gaps(theta) ** 2))) if inside else np.inf

    if size(start) < _EXACT:
        return start, 0.0
    if not np.isfinite(gaps(start := np.clip(start, lower, upper))).all():
        return None
    # In these units each parameter moves the path alike, whatever the units of the data.
    unit = 1 / np.sqrt(np.mean(paths.slopes(start) ** 2, axis=0))
    unit = np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)
    theta = unit * least_squares(
        lambda x: gaps(unit * x),
        start / unit,
        lambda x: np.nan_to_num(paths.slopes(unit * x)) * unit,
        (lower / unit, upper / unit),
        x_scale="jac",
        ftol=1e-6,
        xtol=1e-14,
        gtol=None,
        max_nfev=200,
    ).x  # fmt: skip
    if not (gap := size(theta)) < _SAME_PATH:
        return None
    # The limit of the test depends on which parameters are exactly 0, or exactly on a limit.
    for at in range(len(theta)):
        for value in (lower[at], upper[at], 0.0):
            trial = np.where(np.arange(len(theta)) == at, value, theta)
            if np.isfinite(value) and size(trial) < max(10 * gap, 100 * _EXACT):
                theta = trial
                if not value:
                    break
    return theta, gap
