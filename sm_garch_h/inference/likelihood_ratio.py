"""The likelihood ratio test, under an h that need not be the true density."""

import numpy as np
from scipy import stats
from scipy.linalg import orth
from scipy.optimize import nnls
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.criterion import Criterion
from ..estimation.equalities import Equalities
from ..estimation.equations import Equations, restrictions_of
from ..estimation.fit import Fit
from .information import kappa
from .nesting import is_same_h, null_inside
from .restriction import cost_in_mean, free_moves, keeping, variance_step, whitening

_CONE_DRAWS = 20_000
#: Two forms of one model differ in their presample, and so their criteria by up to about this.
_SLACK = 0.5
_NOT_NESTED = (
    "The restricted model is not a special case of this one. Call larger.compare_lr_test(smaller), "
    "or see compare() for models that are not nested."
)


def likelihood_ratio(large: Fit, small: Fit) -> tuple[float, float, int]:
    """The corrected statistic, its p-value and the number of restrictions."""
    _require_comparable(large, small)
    problem = large.problem
    if (null := null_inside(large, small)) is None:
        raise ValueError(_NOT_NESTED)
    params, directions = null
    at_null = Criterion.at(problem, params)
    ours, theirs = _moves(large, small, directions, at_null)
    tested = keeping(ours, theirs.T).T
    if not (df := len(tested)):
        raise ValueError("The two fits are of the same model, so there is no restriction to test.")
    # A shape at its limit is as good as fixed.
    if problem.h.shapes:
        ours = keeping(ours, np.eye(problem.size)[~large.estimated & ~_nonzero(tested.T)])
    cone = _cone(large, small, at_null, ours, theirs)
    gain = large.estimate.llf - small.estimate.llf
    # Least squares does not maximise the criterion, so that gain would count any change of the mean
    # as evidence. Instead, each step that the restrictions touch adds its own.
    if problem.two_step:
        means, gain = problem.means, 0.0
        if _rank(tested[:, :means]):
            moves = orth(theirs[:means])[:, : _rank(theirs[:means])]
            gain += cost_in_mean(large, params[:means], moves)
        if _rank(tested[:, means:]):
            gain += variance_step(large, large).estimate.llf
            gain -= variance_step(small, large).estimate.llf
    if gain < -_SLACK:
        raise ValueError(
            f"The larger fit's llf is {-gain:.3g} below the restricted one's, so it is only a "
            "local maximum. Fit it again, with start_params near the restricted estimate."
        )
    factors = _factors(large, small, ours, tested)
    if (statistic := 2 * gain / factors.mean()) < 1e-6:
        return 0.0, 1.0, df
    # Satterthwaite's approximation allows for factors that differ. It is exact if they do not.
    share = factors.mean() ** 2 / np.mean(factors**2)
    weights = _mixture(cone)[:df]
    tails = stats.chi2.sf(statistic * share, (df - np.arange(len(weights))) * share)
    return float(statistic), float(weights @ tails), df


def _require_comparable(large: Fit, small: Fit) -> None:
    ours, theirs, estimates = large.problem, small.problem, (large.estimate, small.estimate)
    if large.earlier or small.earlier or not large.estimate.convergence:
        raise ValueError(
            "A likelihood ratio needs fits to these very rows, not results from filter, append, "
            "extend or apply."
        )
    if ours.variance_targeting or theirs.variance_targeting:
        raise ValueError(
            "A fit with variance_targeting does not maximize llf, so it has no likelihood ratio "
            "test. Use wald_test."
        )
    if any(one.convergence and not one.converged for one in estimates):
        raise ValueError(
            "One fit did not converge, so its llf is no maximum. See its summary(), and fit it "
            "again."
        )
    if not np.array_equal(ours.y, theirs.y):
        message = "The fits differ in their rows. Fit both to the same data."
        if extra := len(ours.before) - len(theirs.before):
            message += f" AR terms use up rows, so give one model {abs(extra)} fewer at the start."
        raise ValueError(message)
    if not is_same_h(ours.h, theirs.h):
        raise ValueError(
            f"The fits differ in h ({ours.h.name} and {theirs.h.name}). Give both the same, such "
            "as h=res.h. To test a shape, hold it with fit_constrained."
        )
    own, other = (np.nan if one is None else one for one in (ours.log_measure, theirs.log_measure))
    differences = {
        "the density of a measure": not np.array_equal(own, other, equal_nan=True),
        "mean_method": theirs.means and ours.means and ours.two_step != theirs.two_step,
        "presample": ours.rule != theirs.rule,
        "max_persistence": ours.max_persistence != theirs.max_persistence
        and any(one.at_ceiling for one in estimates),
    }
    for name, differs in differences.items():
        if differs:
            raise ValueError(f"The fits differ in {name}. Give both the same, or see compare().")


def _moves(large: Fit, small: Fit, directions: Array, at_null: Criterion) -> tuple[Array, Array]:
    """Orthonormal columns for the moves from the null that each model allows."""

    def constrained(moves: Array, fit: Fit) -> Array:
        if fit.estimate.persistence is None and not fit.problem.has_equalities:
            return moves
        return keeping(moves, Equalities(at_null, fit.estimate.persistence).slopes)

    theirs = directions @ free_moves(small)
    theirs = constrained(orth(theirs / np.linalg.norm(theirs, axis=0)), small)
    ours = constrained(free_moves(large), large)
    fixed, rows = list(large.estimate.fixed), large.estimate.restrictions
    if not (
        np.allclose(at_null.params[fixed], large.params[fixed], 1e-8, 0.0)
        and (rows is None or np.allclose(rows[:, :-1] @ at_null.params, rows[:, -1]))
        and large.estimate.persistence in (None, small.estimate.persistence)
        and np.allclose(ours @ (ours.T @ theirs), theirs)
    ):
        raise ValueError(_NOT_NESTED)
    return ours, theirs


def _cone(large: Fit, small: Fit, at_null: Criterion, ours: Array, theirs: Array) -> Array:
    """The limits that the null puts the parameters on, in coordinates with unit information.

    It refuses a null at which the larger model is not identified.
    """
    problem, params = large.problem, at_null.params

    def refusal(cause: str, remedy: str) -> ValueError:
        return ValueError(
            f"Under the null hypothesis {cause}, so the likelihood ratio has no χ² limit. {remedy}."
        )

    if _rank(ours[problem.theta][problem.volatility.unidentified(params[problem.theta])]):
        raise refusal("beta has no effect", "Use statsmodels' het_arch, or test alpha with q=0")
    if params[problem.omega] == 0 and not problem.volatility.is_log and ours[problem.omega].any():
        raise refusal("omega = 0 and the variance dies away", "Test {'persistence': 1} alone")
    if all(_rank(ours[part]) > _rank(theirs[part]) for part in (problem.ar, problem.ma)):
        raise refusal("a new AR root cancels a new MA root", "Add one term at a time")
    with np.errstate(all="ignore"):
        root = whitening(large, Equations(at_null, problem.two_step), ours)[0]
    if root is None:
        raise refusal(
            "some parameters have no effect", "Add one lag at a time, or use select_order"
        )
    normals, held = problem.space.normals[problem.space.active(params)], small.estimate.persistence
    if held is not None and held == problem.max_persistence:
        normals = np.vstack([normals, -Equalities(at_null, held).slopes[-1]])
    normals = normals[_nonzero(normals @ ours)]
    is_untested = _nonzero(normals @ theirs)
    if normals[is_untested][:, problem.theta].any() or small.estimate.at_ceiling:
        warn(
            "A parameter that is not tested is on the boundary, so the p-value is only "
            "approximate. Hold it there in both fits, with fit_constrained.",
            EstimationWarning,
        )
    return np.unique(normals[~is_untested], axis=0) @ root


def _nonzero(matrix: Array) -> Array:
    """Which rows are more than rounding errors."""
    return np.abs(matrix).max(axis=1, initial=0.0) > 1e-9


def _rank(moves: Array) -> int:
    return int(np.linalg.matrix_rank(moves, 1e-9)) if moves.size else 0


@np.errstate(all="ignore")
def _factors(large: Fit, small: Fit, ours: Array, tested: Array) -> Array:
    """The λ for which twice the gain is Σ λ χ²(1).

    For the variance's parameters under i.i.d. innovations each is κ. In general they compare the
    sandwich covariance of the restrictions with the inverse Hessian.
    """
    problem, (cov_type, maxlags) = large.problem, large.covariance.cov_type
    # Only the robust factor allows for a regressor that marks few rows.
    if _rank(tested[:, large.covariance.few_rows]):
        cov_type = "robust"
    elif cov_type in ("oim", "opg"):
        cov_type = "asymptotic"
    if (
        cov_type == "asymptotic"
        and not _rank(np.delete(tested, problem.variance, axis=1))
        and (small.has_free_scale or small.estimate.at_ceiling)
        and not problem.feedback.in_mean
        and problem.log_measure is None
    ):
        return np.full(len(tested), kappa(large))
    equations = Equations(large.criterion, problem.two_step)
    root, bread = whitening(large, equations, ours, cov_type)
    if root is None:
        raise ValueError("The larger model is not identified at its estimate. Try a smaller one.")
    basis = np.linalg.qr((tested @ root).T)[0]
    # The inverse is the identity, unless the error of one step passes into the other.
    response = basis.T @ np.linalg.solve(root.T @ bread @ root, root.T)
    # The persistence is measured on the residuals, and so has an error of its own.
    if small.estimate.persistence != large.estimate.persistence:
        equalities, cov_type = Equalities(large.criterion, small.estimate.persistence), "robust"
        slope = equalities.slopes[-1] @ root @ basis
        equations = Equations(large.criterion, problem.two_step, restrictions_of(None, equalities))
        response = np.pad(response, ((0, 0), (0, len(equalities.slopes))))
        response[:, -1] = -slope / (slope @ slope)
    return np.linalg.eigvalsh(response @ equations.meat(cov_type, maxlags) @ response.T)


def _mixture(cone: Array) -> Array:
    """The chance that 0, 1, 2 and so on of the limits bind. Each takes away a degree of freedom."""
    if len(cone) < 2:
        return np.full(len(cone) + 1, 1 / (len(cone) + 1))
    cone = cone / np.linalg.norm(cone, axis=1, keepdims=True)
    if len(cone) == 2:
        free = 0.25 + np.arcsin(np.clip(cone[0] @ cone[1], -1, 1)) / (2 * np.pi)
        return np.array([free, 0.5, 0.5 - free])
    draws = np.random.default_rng(0).standard_normal((_CONE_DRAWS, cone.shape[1]))
    return np.bincount([np.count_nonzero(nnls(cone.T, z)[0]) for z in draws]) / _CONE_DRAWS
