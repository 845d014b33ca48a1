"""The one generator of starts. It ranks a grid: the model's kinds at each β of a profile."""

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
#: Rows of β, the first level and slope, and the height. A larger β starts with more slope.
_FIRST_FITS = np.array([_BETAS, 2.4 - 1.8 * _BETAS**3, 0.2 + 0.6 * _BETAS**3, 0 * _BETAS])


def starts(
    criterion: Criterion, guess: Array, margin: float, h: HFunction | None = None
) -> list[Array]:
    """The starts that are worth a search, the highest first, with the mean and shapes of `guess`.

    They are those near the highest that are higher than at the β's beside them.
    The profile is under `h`, which by default is the criterion's.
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
        row, last = i // kinds, i - kinds
        if (last < 0 or values[i] > values[last]) and values[i] >= max(values[i::kinds][:2]):
            return True
        is_apart = row % _SPACING == 0 and abs(row - order[0] // kinds) > 1
        return is_apart and values[i] == max(values[row * kinds : (row + 1) * kinds])

    chosen = [i for i in order if i == order[0] or is_chosen(i)]
    least = values[order[0]] - problem.volatility.start_margins * margin
    # The pilots fit only the first lag of β, so a start on another can be far below its maximum.
    lags = max(problem.volatility.q, 1)
    return [points[i] for rank, i in enumerate(chosen) if rank < lags or values[i] >= least]


def _pilots(problem: Problem, guess: Array, margin: float, h: HFunction) -> Pilots:
    """Those from the first to the last β at which the profile is within `margin` of its top."""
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
    heights = fits[3].tolist()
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
    fits[1:3] *= (1.0 if h.power_form == (2.0, 1.0, 0.0) else 0.65) / h.width**2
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
    below, (beta, level, slope, height), above = fits
    bend = 2 * height - below[3] - above[3]
    shift = (above[3] - below[3]) / (2 * bend) if 0 < bend < math.inf else 0.0
    (to_beta, to_level, to_slope, _), t = above if shift > 0 else below, abs(shift)
    beta = 1 - (1 - beta) ** (1 - t) * (1 - to_beta) ** t
    return beta, level + t * (to_level - level), slope + t * (to_slope - slope)
