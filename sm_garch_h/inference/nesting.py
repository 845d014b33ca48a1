"""Where the model of one fit lies inside that of a larger one.

No volatility model is asked what it is. The larger one nests the smaller if some of its parameters
give the same w on the same errors, and can follow each move of the smaller one's.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from .._typing import Array
from ..estimation.criterion import Criterion
from ..estimation.fit import Fit
from ..estimation.problem import Problem
from ..hfunctions.base import HFunction
from .restriction import bounds, free_moves

#: Two paths of log w are the same if the root mean square of their gap is below the first. Two of
#: its derivatives are the same if that of their gap is below the second times their own.
_SAME_PATH, _SAME_SLOPE = 1e-3, 1e-2
#: A gap below this is only rounding.
_EXACT = 1e-9


@np.errstate(all="ignore")
def is_same_h(one: HFunction, other: HFunction) -> bool:
    """Two objects may stand for the same function of the user's, so their values decide."""
    if one == other or one.shapes or other.shapes:
        return one == other
    z = np.linspace(-6.0, 6.0, 49) * one.width
    return np.allclose(one.log_h(z), other.log_h(z), 1e-12, 1e-12)


@np.errstate(all="ignore")
def null_inside(larger: Fit, smaller: Fit) -> tuple[Array, Array] | None:
    """The smaller fit's estimate in the larger model's parameters, or None if it has none there.

    The second array has a column for each parameter of the smaller model, with the direction in
    which it moves those of the larger.
    """
    large, small = larger.problem, smaller.problem
    design, x = _combinations(large.design, small.design), _combinations(large.x, small.x)
    multiplier = _combinations(large.multiplier, small.multiplier)
    if design is None or x is None or multiplier is None:
        return None
    ours, directions = _own_names(large), np.zeros((large.size, small.size))
    directions[: len(large.design), : len(small.design)] = design
    directions[large.delta, small.delta] = multiplier
    by_name = directions[large.theta, small.theta]
    by_name[large.volatility.exog, small.volatility.exog] = x
    for name, at in _own_names(small).items():
        if name in ours:
            directions[ours[name], at] = 1.0
        elif at < small.means:
            return None
    found = _embedded(larger, smaller, by_name, free_moves(smaller)[small.theta])
    if found is None:
        return None
    point = directions @ smaller.params
    point[large.theta], by_name[:] = found
    return point, directions


def _own_names(problem: Problem) -> dict[str, int]:
    """Where each parameter is that is not the coefficient of a regressor."""
    feedback = problem.feedback
    names = [name.replace("in_mean", f"in_mean {feedback.in_mean}") for name in feedback.names]
    names += problem.volatility.names([""] * len(problem.x))
    names += ["var."] * len(problem.multiplier) + [f"h.{shape.name}" for shape in problem.h.shapes]
    return {name: at for at, name in enumerate(names, problem.ma.start) if name != "var."}


def _combinations(large: Array, small: Array) -> Array | None:
    """The weights that make each of the `small` regressors from the `large`, a column for each."""
    if not len(small):
        return np.zeros((len(large), 0))
    ours, theirs = _norms(large.T), _norms(small.T)
    weights = np.linalg.lstsq(large.T / ours, small.T / theirs)[0]
    if np.linalg.norm(large.T / ours @ weights - small.T / theirs) > 1e-8:
        return None
    return np.where(np.abs(weights) > 1e-10, weights, 0.0) * theirs / ours[:, None]


class _Paths:
    """log w of a model at any θ, on given errors, without any multiplier.

    Two forms of one model can differ in their presample, so only the later half is given.
    """

    def __init__(self, problem: Problem, e: Array) -> None:
        plain = problem.multiplier[:0]
        alone = replace(problem.at_errors(e), rule="backcast", two_step=False, multiplier=plain)
        self.problem, self._later = alone, slice(len(e) // 2, None)

    def _at(self, theta: Array) -> Criterion:
        return Criterion.at(self.problem, np.r_[theta, [s.start for s in self.problem.h.shapes]])

    def log_w(self, theta: Array) -> Array:
        return np.log(self._at(theta).w[self._later])

    def slopes(self, theta: Array) -> Array:
        """A column for each parameter."""
        return self._at(theta).slopes().log_w[:, self._later].T


def _embedded(large: Fit, small: Fit, by_name: Array, moves: Array) -> tuple[Array, Array] | None:
    """The larger model's θ at the smaller fit, and its derivatives by the smaller one's θ.

    `by_name` has those derivatives if parameters of one name mean the same. `moves` are those of θ
    that the smaller fit was free to make.
    """
    ours, theirs = (_Paths(fit.problem, small.criterion.deflated_errors) for fit in (large, small))
    named, target = by_name @ small.theta, theirs.log_w(small.theta)
    for start in (named, np.where(by_name.any(axis=1), named, large.theta), large.theta):
        theta, gap = _matching(ours, target, start, large.problem)
        if gap < _SAME_PATH:
            break
    else:
        return None
    have, want = ours.slopes(theta), theirs.slopes(small.theta)
    units, sizes = _norms(have), _norms(want)
    missing = (want - have @ by_name) / sizes
    if np.abs(missing).max() < _EXACT:
        return theta, by_name
    change, _, rank, _ = np.linalg.lstsq(have / units, missing, rcond=1e-7)
    shares = by_name * units[:, None] / sizes + change
    shares[np.abs(shares) < max(1e-6, 10 * gap)] = 0.0
    directions = shares / units[:, None] * sizes
    left = np.linalg.norm((want - have @ directions) @ moves, axis=0)
    follows = (left <= _SAME_SLOPE * _norms(sizes[:, None] * moves)).all()
    # Where some parameters have no effect, the test is refused for that reason.
    return (theta, directions) if follows or rank < have.any(axis=0).sum() else None


def _matching(paths: _Paths, target: Array, start: Array, problem: Problem) -> tuple[Array, float]:
    """The θ whose path is closest to the target, and the gap, which is inf outside the space."""
    normals, limits = problem.space.normals[:, problem.theta], problem.space.limits
    lower, upper = np.array(bounds(problem.space))[:, problem.theta]

    def gap_at(theta: Array) -> float:
        inside = (normals @ theta >= limits - 1e-9)[normals.any(axis=1)].all()
        return np.mean((paths.log_w(theta) - target) ** 2) ** 0.5 if inside else np.inf

    if gap_at(start) < _EXACT:
        return start, 0.0
    if not np.isfinite(paths.log_w(start := start.clip(lower, upper)) - target).all():
        return start, np.inf
    # In these units each parameter moves the path alike, whatever the units of the data.
    unit = len(target) ** 0.5 / _norms(paths.slopes(start))
    best = least_squares(
        lambda x: paths.log_w(unit * x) - target,
        start / unit,
        lambda x: np.nan_to_num(paths.slopes(unit * x)) * unit,
        (lower / unit, upper / unit),
        x_scale="jac",
        ftol=1e-6,
        xtol=1e-14,
        gtol=None,
        max_nfev=200,
    )
    gap = gap_at(theta := unit * best.x)
    # The limit of the test depends on which parameters are exactly 0, or exactly on a bound.
    for at in range(len(theta)):
        for value in (0.0, lower[at], upper[at]):
            trial = np.where(np.arange(len(theta)) == at, value, theta)
            if np.isfinite(value) and gap_at(trial) < max(10 * gap, 100 * _EXACT):
                theta = trial
                break
    return theta, gap


def _norms(columns: Array) -> Array:
    """The length of each column, or 1 where that is no positive number."""
    norms = np.linalg.norm(columns, axis=0)
    return np.where((norms > 0) & (norms < np.inf), norms, 1.0)
