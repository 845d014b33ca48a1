"""What a restriction costs in the criterion. Likelihood ratios and profiles both rest on it.

The estimate of a two-step fit maximises no one function, but each step has its own. With the errors
held, the variance's parameters maximise the criterion. With w held, the mean's minimise a weighted
sum of squares. A restriction is then judged by what it costs in each.

*Moves* are columns that span the directions in which the parameters may change.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from .._typing import Array
from ..estimation.equations import Equations
from ..estimation.fit import Fit, estimate, evaluate
from ..estimation.optimize.space import Space
from .information import kappa


def keeping(moves: Array, rows: Array) -> Array:
    """Those among the `moves` that leave these linear functions of the parameters as they are."""
    return moves @ null_space(rows @ moves)


def free_moves(fit: Fit) -> Array:
    """The moves that keep the fit's linear constraints. Given parameters have none."""
    estimate, moves = fit.estimate, np.eye(fit.problem.size)
    moves = np.delete(moves, list(estimate.fixed), axis=1) if estimate.convergence else moves[:, :0]
    return moves if estimate.restrictions is None else keeping(moves, estimate.restrictions[:, :-1])


@np.errstate(all="ignore")
def bounds(space: Space) -> tuple[Array, Array]:
    """The lower and the upper bound of each parameter, from the limits on it alone."""
    normals = space.normals * (np.count_nonzero(space.normals, axis=1) == 1)[:, None]
    edges = space.limits[:, None] / normals + 0.0
    lower = edges.max(axis=0, initial=-np.inf, where=normals > 0)
    return lower, edges.min(axis=0, initial=np.inf, where=normals < 0)


def variance_step(fit: Fit, of: Fit) -> Fit:
    """The fit of one model's variance, with its constraints, to the errors `of` a two-step fit."""
    means, past = fit.problem.means, of.problem.presample
    presample = fit.problem.presample._replace(square=past.square, errors=past.errors)
    problem = replace(fit.problem.at_errors(of.path.e.copy()), rule=presample)
    if not fit.estimate.convergence:
        return evaluate(problem, fit.params[means:])
    held = fit.estimate.constraints.after(means)
    return estimate(problem, start=fit.params[means:], constraints=held)


@np.errstate(all="ignore")
def cost_in_mean(fit: Fit, start: Array, moves: Array) -> float:
    """The least rise of half the weighted sum of squares, where `moves` from `start` lead."""
    problem, w, used = fit.problem, fit.path.w, fit.criterion.used
    weights = np.sqrt(_mean_weight(fit) / w)

    def residuals(coef: Array) -> Array:
        return (problem.errors_given(coef, w) * weights)[used]

    # The sum is not finite where the MA terms explode.
    if not np.isfinite(least := np.sum(residuals(start) ** 2) / 2):
        return np.inf
    if moves.size:
        sizes = np.linalg.norm(fit.criterion.scaled_design()[: len(start)], axis=1)[:, None]
        axes = np.linalg.qr(moves * sizes)[0] / sizes
        origin = np.zeros(axes.shape[1])
        best = least_squares(lambda x: residuals(start + axes @ x), origin, "3-point", ftol=1e-12)
        least = best.cost
    return least - np.sum(residuals(fit.params[: len(start)]) ** 2) / 2


def _mean_weight(fit: Fit) -> float:
    """With this weight on the squares, a needless parameter gains as much in either step."""
    return kappa(fit) / float(np.mean(fit.residuals**2))


def whitening(
    fit: Fit, equations: Equations, moves: Array, cov_type: str = "asymptotic"
) -> tuple[Array | None, Array]:
    """W in the span of `moves` with W'CW = I, or None if there is none, and the bread.

    C is minus the Hessian of what the fit maximises, for each row, and comes from that bread. The
    expected bread stands in for an observed one that is not positive definite.
    """
    bread, observed = equations.bread_for(cov_type), equations.observes_bread(cov_type)
    curvature, means = (bread + bread.T) / 2, equations.first_step
    curvature[:means, :means] *= _mean_weight(fit)
    curvature[:means, means:] = curvature[means:, :means] = 0.0
    diagonal = curvature.diagonal()
    if moves.size and np.isfinite(curvature).all() and (diagonal[moves.any(axis=1)] >= 0).all():
        # In this basis the units of the data do not matter.
        unit = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))[:, None]
        basis = np.linalg.qr(moves * unit)[0] / unit
        values, vectors = np.linalg.eigh(basis.T @ curvature @ basis)
        if values[0] > 1e-12:
            return basis @ vectors / np.sqrt(values), bread
    return whitening(fit, equations, moves) if observed else (None, bread)
