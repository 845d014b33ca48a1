"""What stands for the criterion in the tests and profiles of a two-step fit.

Its estimate maximises no one function, but each step has its own. With the errors held, the
variance's parameters maximise the criterion. With w held, the mean's minimise a weighted sum of
squares. A restriction is judged by what it costs in each.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from .._typing import Array
from ..estimation.equations import Equations
from ..estimation.fit import Fit, estimate, evaluate
from .information import kappa, whitening


def variance_step(fit: Fit, of: Fit) -> Fit:
    """The fit of one model's variance, with its constraints, to the errors `of` a two-step fit."""
    means, past = fit.problem.means, of.problem.presample
    presample = fit.problem.presample._replace(square=past.square, errors=past.errors)
    problem = replace(fit.problem.at_errors(of.path.e.copy()), rule=presample)
    if not fit.estimate.convergence:
        return evaluate(problem, fit.params[means:])
    return estimate(
        problem, start=fit.params[means:], constraints=fit.estimate.constraints.after(means)
    )


class MeanStep:
    """Minus half the weighted sum of squares, at a fit's w.

    It is in units in which a needless parameter gains as much as one of the variance does.
    """

    def __init__(self, fit: Fit) -> None:
        self._problem, self._used = fit.problem, fit.criterion.used
        feedback, w = fit.problem.feedback, fit.path.w
        self._premium = feedback.premium(w) if feedback.in_mean else 0 * w
        self._weights = np.sqrt(_mean_weight(fit) / w)
        self._units = 1 / np.linalg.norm(fit.criterion.scaled_design()[: fit.problem.means], axis=1)
        self._top = self._height(fit.params[: fit.problem.means])

    def _residuals(self, coef: Array) -> Array:
        problem = self._problem
        e = problem.y - coef[: problem.ma.start] @ problem.design
        e -= coef[problem.ma.stop :].sum() * self._premium
        e = lfilter([1.0], problem.feedback.polynomial(coef[problem.ma]), e)
        return (e * self._weights)[self._used]

    def _height(self, coef: Array) -> float:
        return -0.5 * float(np.sum(self._residuals(coef) ** 2))

    def loss(self, start: Array, moves: Array) -> float:
        """The least fall from the fit's height, among the coefficients that `moves` lead to."""
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(height := self._height(start)):  # The MA terms explode.
                return np.inf
            if not moves.size:
                return self._top - height
            axes = self._units[:, None] * np.linalg.qr(moves / self._units[:, None])[0]
            best = least_squares(
                lambda x: self._residuals(start + axes @ x), np.zeros(axes.shape[1]), "3-point",
                ftol=1e-12,
            )  # fmt: skip
        return self._top - max(height, -float(best.cost))


def curvature(fit: Fit, equations: Equations, bread: Array) -> Array:
    """Minus the Hessian, for each row, of the functions that the two steps maximise."""
    if not equations.two_step:
        return bread
    means, found = equations.means, bread.copy()
    found[:means, :means] *= _mean_weight(fit)
    found[:means, means:], found[means:, :means] = 0.0, 0.0
    return found


def whitened_bread(
    fit: Fit, equations: Equations, moves: Array, observed: bool
) -> tuple[Array | None, Array]:
    """The `whitening` of any fit's curvature, and the bread from which it comes.

    The expected bread stands in for an `observed` one that is not positive definite.
    """
    if observed:
        bread = equations.robust_bread()
        if (root := whitening(curvature(fit, equations, bread), moves)) is not None:
            return root, bread
    bread = equations.expected_bread()
    return whitening(curvature(fit, equations, bread), moves), bread


def _mean_weight(fit: Fit) -> float:
    return kappa(fit) / float(np.mean(fit.residuals**2))
