"""Start values for the parameters of the variance.

A GARCH(1,1) is fitted at each of a few fixed values of β. The model turns each of these *pilots*
into several kinds of start, such as one with the weight on another lag or on one sign. The grid has
a row for each β and a column for each kind. Its best point, its peaks along β and a few regularly
spaced points become the starts.
"""

import math

import numpy as np

from ..._typing import Array
from ...engine.kernel.backend import COMPILED, kernel
from ...engine.kernel.profile import profile_of_any
from ...engine.pilots import Pilots
from ...hfunctions.base import HFunction
from ...hfunctions.families import Laplace
from ..criterion import Criterion
from ..problem import Problem

#: A ridge may rise too gently for the grid to show a peak, so every so many β's have a start.
_SPACING = 2
#: Most local maxima differ in β. These are about evenly spread in log(1 − β).
_BETAS = np.array([0.0, 0.55, 0.8, 0.905, 0.955, 0.98, 0.993, 0.9987])
#: Each column is a GARCH(1,1) with w = level + slope · (a moving average of e² with decay β), in
#: units of a typical e². The rows are β, the start values of the level and of the slope, and the
#: value of the criterion. A larger β starts with more slope.
_FIRST_FITS = np.array([_BETAS, 2.4 - 1.8 * _BETAS**3, 0.2 + 0.6 * _BETAS**3, 0 * _BETAS])


def starts(
    criterion: Criterion, guess: Array, margin: float, h: HFunction | None = None
) -> list[Array]:
    """The starts that are worth a search, the highest first, with the mean and shapes of `guess`.

    Those more than `margin` below the highest are left out. The pilots are under `h`, which
    by default is the criterion's.
    """
    problem, space = criterion.problem, criterion.problem.space
    thetas = problem.volatility.starts(_pilots(problem, guess, margin, h or problem.h_at(guess)))
    grid = np.empty((*thetas.shape[:2], len(guess)))
    grid[:], grid[:, :, problem.theta] = guess, thetas
    flat = grid.reshape(-1, len(guess))
    is_outside = (flat.dot(space.normals.T) < space.limits).any(axis=1).tolist()
    points = [space.clip(x, []) if is_outside[i] else x for i, x in enumerate(flat)]
    if len(points) == 1:
        return points
    values, kinds = [criterion.value(x) for x in points], grid.shape[1]
    if h is None and max(values) == -math.inf:  # Zeros can pull the profile's w to nothing.
        return starts(criterion, guess, margin, Laplace())
    order = sorted(range(len(points)), key=values.__getitem__, reverse=True)

    def is_chosen(i: int) -> bool:
        """Whether point i is a peak along β, or the best of a regularly spaced row of the grid."""
        row, kind = divmod(i, kinds)
        along_beta = values[kind::kinds]
        beats_previous = row == 0 or values[i] > along_beta[row - 1]
        if beats_previous and values[i] >= max(along_beta[row : row + 2]):
            return True
        is_spaced = row % _SPACING == 0 and abs(row - order[0] // kinds) > 1
        return is_spaced and values[i] == max(values[row * kinds : (row + 1) * kinds])

    chosen = [i for i in order if i == order[0] or is_chosen(i)]
    least = values[order[0]] - problem.volatility.start_margins * margin
    # The pilots fit only the first lag of β, so a start on another can be far below its maximum.
    lags = max(problem.volatility.q, 1)
    return [points[i] for rank, i in enumerate(chosen) if rank < lags or values[i] >= least]


def _pilots(problem: Problem, guess: Array, margin: float, h: HFunction) -> Pilots:
    """The pilots from the first to the last β whose criterion is within `margin` of the best."""
    e, linear, before = problem.y, len(problem.design), problem.presample.square
    if linear:
        e = e - guess[:linear].dot(problem.design)
    before = float(e.dot(e)) / len(e) if before is None else before
    measure = 1.0 if problem.log_measure is None else math.exp(np.nanmean(problem.log_measure))
    if len(delta := guess[problem.delta]):
        e = problem.deflated(e, delta)
        before /= np.exp(delta @ problem.presample.multiplier)
        measure /= np.exp(delta @ problem.multiplier.mean(axis=1))
    fits = _profile(e, before, h, problem, margin)
    *_, heights = fits.tolist()
    best = heights.index(max(heights))
    near = [i for i, height in enumerate(heights) if not height < heights[best] - margin]
    if 0 < best < len(heights) - 1:
        fits[:3, best] = _top_of_parabola(fits[:, best - 1 : best + 2].T.tolist())
    beta, level, slope, _ = fits[:, near[0] : near[-1] + 1]
    fade = 1 - beta
    omega = problem.typical_square * level * fade
    return Pilots(omega, slope * fade, beta, best - near[0], e, before, measure)


def _profile(e: Array, before: float, h: HFunction, problem: Problem, margin: float) -> Array:
    """The best GARCH(1,1) at each β, in units of a typical e², as `profile_of_any` gives it."""
    fits = _FIRST_FITS[:, : None if problem.volatility.q else 1].copy()
    # A robust h fits the bulk of the errors, and so a smaller level and slope than the Gaussian.
    is_gaussian = h.power_form == (2.0, 1.0, 0.0)
    fits[1:3] *= (1.0 if is_gaussian else 0.65) / h.width**2
    square, typical = e * e, problem.typical_square
    square *= 1 / typical
    # The kernel multiplies many values of w before it takes a logarithm, so they must be tame.
    if COMPILED and h.power_form and square.max() < 1e12 * min(h.width, 1.0) ** 2:
        kernel.profile(square, before / typical, h.power_form, margin, fits)
    else:
        profile_of_any(e / math.sqrt(typical), before / typical, h.terms, margin, fits)
    return fits


def _top_of_parabola(fits: list[list[float]]) -> tuple[float, float, float]:
    """β, the level and the slope where the heights of three fits peak, along log(1 − β)."""
    (*below, height_below), (beta, level, slope, height), (*above, height_above) = fits
    bend = 2 * height - height_below - height_above
    shift = (height_above - height_below) / (2 * bend) if 0 < bend < math.inf else 0.0
    to_beta, to_level, to_slope = above if shift > 0 else below
    t = abs(shift)
    beta = 1 - (1 - beta) ** (1 - t) * (1 - to_beta) ** t
    return beta, level + t * (to_level - level), slope + t * (to_slope - slope)
