"""Where the model of one fit lies inside that of a larger one."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from .._typing import Array
from ..estimation.fit import Fit
from ..estimation.problem import Problem
from ..hfunctions.base import HFunction
from .embedding import embedded


class Null(NamedTuple):
    """A smaller model, in the parameters of a larger one."""

    #: The smaller fit's estimate.
    params: Array
    #: A column for each parameter of the smaller model, with the direction in which it moves.
    directions: Array


def require_comparable(large: Fit, small: Fit) -> None:
    ours, theirs = large.problem, small.problem
    if large.earlier or small.earlier or not large.estimate.convergence:
        raise ValueError(
            "A likelihood ratio needs estimates from these very rows, not results from filter, "
            "append, extend or apply. Fit both models to the same data."
        )
    if ours.variance_targeting or theirs.variance_targeting:
        raise ValueError(
            "A fit with variance_targeting does not maximise the criterion over omega, so its "
            "likelihood ratio has no χ² limit. Use wald_test, or fit both without targeting."
        )
    if not all(fit.estimate.converged or not fit.estimate.convergence for fit in (large, small)):
        raise ValueError("One fit did not converge, so its llf is no maximum. Mend that fit first.")
    if not np.array_equal(ours.y, theirs.y):
        remedy = "Fit both to the same data."
        if extra := len(ours.before) - len(theirs.before):
            remedy += f" AR terms use up rows, so give one model {abs(extra)} fewer at the start."
        raise ValueError(
            f"The fits differ in their rows ({len(ours.y)} and {len(theirs.y)}) or in the values "
            f"there. {remedy}"
        )
    if (ours.log_measure is None) != (theirs.log_measure is None):
        raise ValueError(
            "One fit's llf includes the density of a measure and the other's does not, so neither "
            "model nests the other. See llf_returns or compare(), or compare their forecasts."
        )
    measures: Any = ours.log_measure, theirs.log_measure
    if measures[0] is not None and not np.array_equal(measures[0], measures[1], equal_nan=True):
        raise ValueError("The fits differ in their measure. Give both the same.")
    if theirs.means and ours.means and ours.two_step != theirs.two_step:
        raise ValueError("The fits differ in mean_method. Give both the same.")
    if ours.rule != theirs.rule:
        raise ValueError("The fits differ in presample=. Give both the same.")
    if not is_same_h(ours.h, theirs.h):
        raise ValueError(
            f"The fits differ in h ({ours.h.name} and {theirs.h.name}), so their criteria cannot "
            "be compared. Use one h for both. To reuse an h that came from the data, pass h=res.h. "
            "To test a shape, hold it with fit_constrained."
        )


def is_same_h(one: HFunction, other: HFunction) -> bool:
    """Two objects may stand for the same function of the user's, so their values decide."""
    if one == other or one.shapes or other.shapes:
        return one == other
    z = np.linspace(-6.0, 6.0, 49) * one.width
    with np.errstate(all="ignore"):
        return np.allclose(one.log_h(z), other.log_h(z), 1e-12, 1e-12)


def null_inside(larger: Fit, smaller: Fit) -> Null | None:
    """None if the smaller model is not a special case of the larger."""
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
    found = embedded(larger, smaller, by_name, free_moves(smaller)[small.theta])
    if found is None:
        return None
    point = directions @ smaller.params
    point[large.theta], by_name[:] = found
    return Null(point, directions)


def _own_names(problem: Problem) -> dict[str, int]:
    """Where each parameter is that is not the coefficient of a regressor."""
    feedback = problem.feedback
    names = [name.replace("in_mean", f"in_mean {feedback.in_mean}") for name in feedback.names]
    names += problem.volatility.names([""] * len(problem.x))
    found = {name: at for at, name in enumerate(names, problem.ma.start) if name != "var."}
    return found | {f"shape {i}": problem.shape.start + i for i in range(len(problem.h.shapes))}


def _combinations(large: Array, small: Array) -> Array | None:
    """The weights that make each of the `small` regressors from the `large`, a column for each."""
    if not (len(large) and len(small)):
        return None if len(small) else np.zeros((len(large), 0))
    ours, theirs = (np.linalg.norm(x, axis=1) for x in (large, small))
    weights = np.linalg.lstsq(large.T / ours, small.T / theirs)[0]
    if np.linalg.norm(large.T / ours @ weights - small.T / theirs) > 1e-8:
        return None
    return np.where(np.abs(weights) > 1e-10, weights, 0.0) * theirs / ours[:, None]


def free_moves(fit: Fit) -> Array:
    """Columns that span the moves which keep the linear constraints."""
    size, estimate = fit.problem.size, fit.estimate
    if not estimate.convergence:
        return np.zeros((size, 0))
    moves = np.delete(np.eye(size), list(estimate.fixed), axis=1)
    if estimate.restrictions is None:
        return moves
    return moves @ null_space(estimate.restrictions[:, :-1] @ moves)
