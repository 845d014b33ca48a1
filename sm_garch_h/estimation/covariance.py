"""The covariance of an estimate, and what is computed along with it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._typing import Array
from . import limits
from .criterion import Criterion
from .equations import Equations, Restrictions, marked_rows
from .problem import Problem

COV_TYPES = ("asymptotic", "robust", "oim", "opg", "HAC")
#: A z test holds its size without robust errors only if a regressor of the variance, or one of the
#: multiplier, marks this many rows. The estimate for one row is about the log of its ε².
_ROWS_IN_VARIANCE, _ROWS_IN_MULTIPLIER = 50, 20


class CovType(NamedTuple):
    name: str = "asymptotic"
    #: The number of autocovariances under "HAC".
    maxlags: int = 0

    @property
    def keywords(self) -> dict[str, int]:
        """The `cov_kwds` of statsmodels."""
        return {"maxlags": self.maxlags} if self.name == "HAC" else {}


class Covariance(NamedTuple):
    #: A parameter that is fixed, or not identified, has NaN in its row and column.
    matrix: Array
    cov_type: CovType
    tau2: float
    a_matrix: Array
    on_boundary: Array
    #: The positions of the coefficients that rest on too few rows for a z test from `matrix`.
    few_rows: tuple[int, ...] = ()


@np.errstate(all="ignore")
def covariance(
    criterion: Criterion,
    fixed: tuple[int, ...],
    cov_type: CovType,
    restrictions: Restrictions | None,
) -> Covariance:
    problem, params = criterion.problem, criterion.params
    # 4τ²A⁻¹ holds for h's criterion alone.
    if problem.added and cov_type.name == "asymptotic":
        cov_type = CovType("robust")
    active = np.array([at not in fixed for at in range(problem.size)])
    on_boundary = limits.on_boundary(problem, params) & active
    active[problem.theta][problem.volatility.unidentified(params[problem.theta])] = False
    equations, own = Equations(criterion, problem.two_step, restrictions), problem.variance
    a_matrix = information = equations.gram[own, own]
    if problem.log_measure is not None:
        information = information + equations.of_measure()[own, own]
    # A model's own equality constraints settle a parameter that only repeats the others.
    if restrictions and restrictions.equalities:
        slopes = restrictions.equalities.slopes[: len(problem.volatility.conditions), own]
        information = information + slopes.T @ slopes
    active[own] = _identified(information, active[own], on_boundary[own])
    cov = equations.covariance(*cov_type, active)
    # A shape at its limit is as good as fixed. Its own variance only shows how flat the criterion
    # is there, and must not swamp the others'.
    if held := [at for at in range(own.stop, problem.size) if on_boundary[at]]:
        variances, active[held] = cov[held, held], False
        cov = equations.covariance(*cov_type, active)
        for at, variance in zip(held, variances, strict=True):
            cov[at] = cov[:, at] = 0 * variance * cov.diagonal()
            cov[at, at] = variance
    phi, curvature = equations.terms[0].phi[0], equations.terms[0].by_scale
    tau2 = float(phi.dot(phi) / (4 * criterion.nobs * curvature**2))
    few_rows: tuple[int, ...] = ()
    if (problem.x.size or problem.multiplier.size) and cov_type.name not in ("robust", "HAC"):
        few_rows = _few_rows(problem, fixed)
    return Covariance(cov, cov_type, tau2, a_matrix, on_boundary, few_rows)


def _few_rows(problem: Problem, fixed: tuple[int, ...]) -> tuple[int, ...]:
    in_variance = enumerate(problem.x, problem.means + problem.volatility.exog.start)
    in_multiplier = enumerate(problem.multiplier, problem.delta.start)
    rare = [at for at, x in in_variance if marked_rows(x) < _ROWS_IN_VARIANCE]
    rare += [at for at, x in in_multiplier if marked_rows(x) < _ROWS_IN_MULTIPLIER]
    return tuple(at for at in rare if at not in fixed)


def _identified(information: Array, free: Array, doubtful: Array) -> Array:
    """The `free` parameters, less any whose effect on w repeats that of the others.

    Among those that repeat each other, the `doubtful` ones and the later ones are left out.
    """
    if _independent(information):
        return free
    kept: list[int] = []
    for at in sorted(np.flatnonzero(free).tolist(), key=lambda at: doubtful[at]):
        if _independent(information[np.ix_([*kept, at], [*kept, at])]):
            kept.append(at)
    return np.isin(range(len(free)), kept)


def _independent(gram: Array) -> bool:
    root, failed = dpotrf(gram)
    return not failed and min((root.diagonal() ** 2 / gram.diagonal()).tolist()) > 1e-11
