"""The likelihood ratio test, under an h that need not be the true density."""

import math

import numpy as np
from scipy import stats
from scipy.linalg import null_space, orth
from scipy.optimize import nnls
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.criterion import Criterion
from ..estimation.equations import Equations, Restrictions
from ..estimation.fit import Fit
from ..estimation.ties import Ties
from .information import kappa, whitening
from .nesting import Null, free_moves, null_inside, require_comparable
from .two_step import MeanStep, curvature, variance_step, whitened_bread

_CONE_DRAWS = 20_000
#: Two forms of one model differ in their presample, and so their criteria by up to about this.
_SLACK = 0.5
_NOT_NESTED = (
    "The restricted model is not a special case of this one. Call the test on the larger fit, as "
    "in larger.compare_lr_test(smaller). For models that are not nested, see compare()."
)


def likelihood_ratio(large: Fit, small: Fit) -> tuple[float, float, int]:
    """The corrected statistic, its p-value and the number of restrictions."""
    require_comparable(large, small)
    problem = large.problem
    if (null := null_inside(large, small)) is None:
        raise ValueError(_NOT_NESTED)
    at_null = Criterion.at(problem, null.params)
    ours, theirs = _moves(large, small, null, at_null)
    tested = (ours @ null_space(theirs.T @ ours)).T if theirs.size else ours.T
    if not (df := len(tested)):
        raise ValueError("The two fits are of the same model, so there is no restriction to test.")
    if problem.h.shapes:  # A shape at its limit is as good as fixed.
        idle = np.flatnonzero(~large.estimated & (np.abs(tested).max(axis=0) < 1e-9))
        ours = ours @ null_space(ours[idle]) if len(idle) else ours
    cone = _cone(large, small, at_null, ours, theirs)
    gain = large.estimate.llf - small.estimate.llf
    if problem.two_step:
        gain = _gain_in_two_steps(large, small, null, theirs, tested)
    if gain < -_SLACK:
        raise ValueError(
            f"The larger fit's llf is {-gain:.3g} below the restricted one's, so it is at a lower "
            "local maximum. Fit it again, with start_params near the restricted estimate."
        )
    factors = _factors(large, small, ours, tested)
    statistic = max(2 * gain, 0.0) / factors.mean()
    if statistic < 1e-6:
        return 0.0, 1.0, df
    # Satterthwaite's approximation allows for factors that differ. It is exact if they do not.
    share = factors.mean() ** 2 / np.mean(factors**2)
    weights = _mixture(cone)[:df]
    tails = stats.chi2.sf(statistic * share, (df - np.arange(len(weights))) * share)
    return float(statistic), float(weights @ tails), df


def _moves(large: Fit, small: Fit, null: Null, at_null: Criterion) -> tuple[Array, Array]:
    """Orthonormal columns for the moves from the null that each model allows."""
    ours, theirs = free_moves(large), null.directions @ free_moves(small)
    theirs = orth(theirs / np.linalg.norm(theirs, axis=0)) if theirs.size else theirs
    held, ceiling = large.estimate.persistence, large.problem.max_persistence
    if ceiling != small.problem.max_persistence and any(
        f.estimate.at_ceiling for f in (large, small)
    ):
        raise ValueError("The fits differ in max_persistence. Give both the same.")
    if small.estimate.persistence is not None or small.problem.is_tied:
        theirs = theirs @ null_space(Ties(at_null, small.estimate.persistence).slopes @ theirs)
    if held is not None or large.problem.is_tied:
        ours = ours @ null_space(Ties(at_null, held).slopes @ ours)
    fixed, rows = list(large.estimate.fixed), large.estimate.restrictions
    meets = np.allclose(null.params[fixed], large.params[fixed], 1e-8, 0.0)
    if rows is not None:
        meets &= np.allclose(rows[:, :-1] @ null.params, rows[:, -1])
    inside = np.allclose(ours @ (ours.T @ theirs), theirs)
    if not (meets and inside and held in (None, small.estimate.persistence)):
        raise ValueError(_NOT_NESTED)
    return ours, theirs


def _gain_in_two_steps(large: Fit, small: Fit, null: Null, theirs: Array, tested: Array) -> float:
    """The sum over the steps that the restrictions touch.

    Least squares does not maximise the criterion, so the gap between two fits' own criteria would
    count any change of the mean as evidence.
    """
    means, gain = large.problem.means, 0.0
    if _rank(tested[:, :means]):
        moves = orth(theirs[:means]) if _rank(theirs[:means]) else theirs[:means, :0]
        gain += MeanStep(large).loss(null.params[:means], moves)
    if _rank(tested[:, means:]):
        gain += variance_step(large, large).estimate.llf - variance_step(small, large).estimate.llf
    return gain


def _cone(large: Fit, small: Fit, at_null: Criterion, ours: Array, theirs: Array) -> Array:
    """The limits that the null puts the parameters on, in coordinates with unit information.

    It refuses a null at which the larger model is not identified.
    """
    problem, params = large.problem, at_null.params
    lost = np.arange(problem.size)[problem.theta][
        problem.volatility.unidentified(params[problem.theta])
    ]
    if np.abs(ours[lost]).max(initial=0.0) > 1e-9:
        raise ValueError(
            "Without an ARCH effect beta is not identified, so the likelihood ratio has no χ² "
            "limit. Use Engle's test, statsmodels.stats.diagnostic.het_arch(res.resid), or test "
            "alpha in a model with q=0."
        )
    if params[problem.omega] == 0 and not problem.volatility.is_log and ours[problem.omega].any():
        raise ValueError(
            "With omega = 0 the variance dies away, so the likelihood ratio has no χ² limit. Test "
            "{'persistence': 1} alone, or compare rolling forecasts with diebold_mariano."
        )
    if all(_rank(ours[part]) > _rank(theirs[part]) for part in (problem.ar, problem.ma)):
        raise ValueError(
            "Under the restriction a new AR root cancels a new MA root wherever they lie, so the "
            "likelihood ratio has no χ² limit. Add one term at a time, to lags or to ma."
        )
    with np.errstate(all="ignore"):
        equations = Equations(at_null, problem.two_step)
        root = whitening(curvature(large, equations, equations.expected_bread()), ours)
    if root is None:
        raise ValueError(
            "Under the restriction some parameters of the larger model have no effect, so the "
            "likelihood ratio has no χ² limit. If it adds lags, add one lag at a time, to p or to "
            "q, and leave o as it is. Otherwise use select_order or compare_forecasts."
        )
    normals = problem.space.normals[problem.space.tight(params)]
    if (
        small.estimate.persistence is not None
        and small.estimate.persistence == problem.max_persistence
    ):
        normals = np.vstack([normals, -Ties(at_null, problem.max_persistence).slopes[-1]])
    normals = normals[np.abs(normals @ ours).max(axis=1) > 1e-9]
    is_tested = np.abs(normals @ theirs).max(axis=1, initial=0.0) < 1e-9
    if normals[~is_tested][:, problem.theta].any() or small.estimate.at_ceiling:
        warn(
            "A parameter that is not tested lies on the boundary in the restricted fit, so the "
            "p-value is only approximate. Hold it there in both fits, with fit_constrained.",
            EstimationWarning,
        )
    return np.unique(normals[is_tested], axis=0) @ root


def _rank(moves: Array) -> int:
    return int(np.linalg.matrix_rank(moves, 1e-9)) if moves.size else 0


def _factors(large: Fit, small: Fit, ours: Array, tested: Array) -> Array:
    """The λ for which twice the gain is Σ λ χ²(1).

    For the variance's parameters under i.i.d. innovations each is κ. In general they compare the
    sandwich covariance of the restrictions with the inverse Hessian.
    """
    problem, (cov_type, maxlags) = large.problem, large.covariance.cov_type
    robust = cov_type in ("robust", "HAC")
    of_persistence = small.estimate.persistence != large.estimate.persistence
    others = np.abs(np.delete(tested, problem.variance, axis=1)).max(initial=0.0) > 1e-9
    scaled = not small.has_free_scale and not small.estimate.at_ceiling
    if not (
        robust or others or scaled or problem.feedback.in_mean or problem.log_measure is not None
    ):
        return np.full(len(tested), kappa(large))
    with np.errstate(all="ignore"):
        equations = Equations(large.criterion, problem.two_step)
        root, bread = whitened_bread(large, equations, ours, robust)
    if root is None:
        raise ValueError("The larger model is not identified at its estimate. Try a smaller one.")
    basis = np.linalg.qr((tested @ root).T)[0]
    # The inverse is the identity, unless the error of one step passes into the other.
    response = basis.T @ np.linalg.solve(root.T @ bread @ root, root.T)
    if not (robust or of_persistence):
        return np.linalg.eigvalsh(response @ equations.expected_meat() @ response.T)
    if of_persistence:  # It is measured on the residuals, and so has an error of its own.
        ties = Ties(large.criterion, small.estimate.persistence)
        slope = ties.slopes[-1] @ root @ basis
        equations = Equations(large.criterion, problem.two_step, Restrictions(ties.slopes, ties))
        response = np.pad(response, ((0, 0), (0, len(ties.slopes))))
        response[:, -1] = -slope / (slope @ slope)
    return np.linalg.eigvalsh(response @ equations.observed_meat(maxlags) @ response.T)


def _mixture(cone: Array) -> Array:
    """The chance that 0, 1, 2 and so on of the limits bind. Each takes away a degree of freedom."""
    if len(cone) < 2:
        return np.full(len(cone) + 1, 1 / (len(cone) + 1))
    cone = cone / np.linalg.norm(cone, axis=1, keepdims=True)
    if len(cone) == 2:
        free = 0.25 + math.asin(np.clip(cone[0] @ cone[1], -1, 1)) / (2 * math.pi)
        return np.array([free, 0.5, 0.5 - free])
    draws = np.random.default_rng(0).standard_normal((_CONE_DRAWS, cone.shape[1]))
    return np.bincount([np.count_nonzero(nnls(cone.T, z)[0]) for z in draws]) / _CONE_DRAWS
