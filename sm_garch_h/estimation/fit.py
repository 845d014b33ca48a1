"""The fit: the one value that estimation returns, and that everything above it takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..hfunctions.adaptive import Adaptive
from ..hfunctions.base import HFunction
from ..hfunctions.zeros import copes_with_zeros
from .constraints import NO_CONSTRAINTS, Constraints
from .covariance import Covariance, CovType, covariance
from .criterion import Criterion
from .equalities import Equalities
from .equations import Restrictions, restrictions_of
from .limits import on_boundary
from .multiplier import multiplier_at
from .optimize.newton import Settings
from .problem import Problem
from .search import Memory, search
from .standardize import innovations_at


class Convergence(NamedTuple):
    """How the maximum was searched for, and how that ended."""

    method: str
    maxiter: int
    tol: float
    converged: bool
    iterations: int
    pulled_by_zeros: bool


class Estimate(NamedTuple):
    """The parameters, and how they came about. It holds no data, so it is cheap to send."""

    params: Array
    llf: float
    #: The h that was used, with any estimated shape.
    h: HFunction
    #: None if the parameters were given.
    convergence: Convergence | None = None
    #: The positions of the parameters that were held.
    fixed: tuple[int, ...] = ()
    #: Whether h came from h="auto" or h="adaptive".
    h_was_chosen: bool = False
    #: The linear restrictions and the persistence that were held, as in `Constraints`.
    restrictions: Array | None = None
    persistence: float | None = None
    #: Whether the problem's `ceiling` holds the estimate back.
    at_ceiling: bool = False
    #: The part of `llf` that is the measure's.
    llf_measure: float = 0.0
    #: The number of moment conditions that the volatility model brought.
    tied: int = 0
    #: Whether reports test it against a constant variance. They do not if some of its dynamics were
    #: given or held, or if it was saved in formats 1 to 3.
    is_tested_for_arch: bool = False

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum that is a good fit."""
        return bool(self.convergence and self.convergence.converged) and not self.pulled_by_zeros

    @property
    def choice(self) -> str | None:
        """The option through which h came from the data, if it did."""
        if not self.h_was_chosen:
            return None
        return "adaptive" if isinstance(self.h, Adaptive) else "auto"

    @property
    def pulled_by_zeros(self) -> bool:
        return bool(self.convergence and self.convergence.pulled_by_zeros)

    @property
    def constraints(self) -> Constraints:
        fixed = {i: float(self.params[i]) for i in self.fixed}
        return Constraints(fixed, self.restrictions, self.persistence)

    @property
    def free_count(self) -> int:
        return len(self.params) - self.constraints.size - self.tied


class Path(NamedTuple):
    """The errors, their conditional scale squared, and e/√w, on each row. All are read-only."""

    e: Array
    w: Array
    z: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem and its estimate. What follows from them is computed when it is first needed."""

    problem: Problem
    estimate: Estimate
    #: The covariance if it is known already, or else the type to compute.
    known_covariance: Covariance | CovType = CovType()  # noqa: RUF009
    #: The fit that the estimate comes from, if it was made on other rows.
    earlier: "Fit | None" = None

    @property
    def source(self) -> "Fit":
        """The fit on the rows from which the parameters came. New rows do not change it."""
        return self.earlier or self

    @property
    def params(self) -> Array:
        return self.estimate.params

    @property
    def theta(self) -> Array:
        return self.estimate.params[self.problem.theta]

    @property
    def delta(self) -> Array:
        return self.estimate.params[self.problem.delta]

    def multiplier(self, x: Array) -> Array | float:
        """The multiplier at each column of its regressors."""
        return multiplier_at(self.delta, x) if len(x) else 1.0

    @cached_property
    def mean_multiplier(self) -> float:
        """Its mean in the sample of the estimate, which figures for no one row take it to be."""
        x = self.source.problem.multiplier
        return float(np.mean(self.multiplier(x))) if len(x) else 1.0

    @property
    def typical_w(self) -> float:
        return self.innovations.typical_w * self.mean_multiplier

    @property
    def h(self) -> HFunction:
        return self.estimate.h

    @cached_property
    def criterion(self) -> Criterion:
        """The criterion at the estimate. To evaluate it elsewhere, make another."""
        if self.earlier:
            return self.earlier.criterion_on(self.problem)
        return Criterion.at(self.problem, self.params)

    def criterion_on(self, problem: Problem) -> Criterion:
        """The criterion at the estimate on other rows, where w may need a floor."""
        volatility, floor = problem.volatility, 0.0
        self.multiplier(problem.multiplier)  # It refuses one that overflows.
        if len(problem.x):
            lowest = volatility.intercept(self.theta, problem.x).min()
            floor = volatility.least_w(lowest, self.criterion.g)
        return Criterion.at(problem, self.params, floor)

    @cached_property
    def path(self) -> Path:
        filter = self.criterion.filter
        path = Path(filter.e.view(), filter.w.view(), filter.z.view())
        for values in path:
            values.flags.writeable = False
        return path

    @property
    def mean(self) -> Array:
        """The conditional mean of each row."""
        problem, feedback = self.problem, self.problem.feedback
        mean = self.params[: problem.ma.start] @ problem.design
        for lag, coef in zip(feedback.ma, self.params[problem.ma], strict=True):
            mean[lag:] += coef * self.path.e[:-lag]
        return mean + problem.premium(self.params, self.path.w)

    @cached_property
    def dynamics(self) -> Dynamics:
        if self.earlier:
            return self.earlier.dynamics
        return Dynamics(self.problem.volatility, self.theta, self.innovations)

    @property
    def volatility(self) -> Array:
        """The conditional standard deviation of each row."""
        return np.sqrt(self.innovations.mean_square * self.path.w)

    @property
    def residuals(self) -> Array:
        """e/√w on the rows that the criterion sums."""
        return self.path.z[self.criterion.used]

    @cached_property
    def covariance(self) -> Covariance:
        known = self.known_covariance
        if isinstance(known, Covariance):
            return known
        return covariance(self.criterion, self.estimate.fixed, known, self.restrictions)

    @cached_property
    def innovations(self) -> Innovations:
        if self.earlier:
            return self.earlier.innovations
        return innovations_at(self.criterion, normalize=not self.has_free_scale)

    @property
    def held_persistence(self) -> float | None:
        """The persistence, if a constraint or the ceiling has set it."""
        estimate = self.estimate
        return self.problem.ceiling if estimate.at_ceiling else estimate.persistence

    @property
    def has_free_scale(self) -> bool:
        """Whether the estimate was free to make the residuals meet h's scale condition."""
        estimate = self.estimate
        if (
            not estimate.convergence
            or self.held_persistence is not None
            or self.problem.has_equalities
        ):
            return False
        return not estimate.constraints.depend_on_scale(self.problem)

    @cached_property
    def restrictions(self) -> Restrictions | None:
        """The constraints that the estimate meets, as the covariance needs them."""
        linear, held = self.estimate.restrictions, self.held_persistence
        if held is None and not self.problem.has_equalities:
            return restrictions_of(linear, None)
        with np.errstate(all="ignore"):
            return restrictions_of(linear, Equalities(self.criterion, held))

    @property
    def estimated(self) -> Array:
        """Which parameters the covariance did not hold."""
        active = np.isfinite(self.covariance.matrix.diagonal())
        if self.problem.h.shapes:
            shape = self.problem.shape
            active[shape] &= ~self.problem.space.on_boundary(self.params)[shape]
        return active

    @property
    def interior(self) -> Array:
        """Which parameters were estimated, and are not on the boundary."""
        return self.estimated & ~on_boundary(self.problem, self.params)

    def moved(self, criterion: Criterion, innovations: Innovations) -> "Fit":
        """The same rows at the last value of another criterion, and with these innovations."""
        estimate = self.estimate._replace(params=criterion.params, h=criterion.h)
        fit = _fit_at(criterion, estimate, self.known_covariance)
        vars(fit).update(
            innovations=innovations, dynamics=self.dynamics.nearby(fit.theta, innovations)
        )
        return fit

    def on(self, problem: Problem) -> "Fit":
        """The same estimate, covariance and innovations, on other rows."""
        criterion = self.source.criterion_on(problem)
        estimate = self.estimate._replace(llf=criterion.total)
        return _fit_at(criterion, estimate, self.known_covariance, self.source)


def estimate(
    problem: Problem,
    settings: Settings = Settings(),  # noqa: B008
    cov_type: CovType = CovType(),  # noqa: B008
    *,
    start: Array | None = None,
    memory: Memory | None = None,
    constraints: Constraints = NO_CONSTRAINTS,
) -> Fit:
    """Fit from `start` alone, or else from every start that a grid recommends.

    A `memory` speeds up a series of fits to similar data, and gains this one.
    """
    criterion, top = search(problem, settings, start, {} if memory is None else memory, constraints)
    convergence = Convergence(
        settings.method,
        settings.maxiter,
        settings.tol,
        top.converged and top.is_admissible,
        top.iterations,
        _pulled_by_zeros(criterion),
    )
    found = Estimate(
        criterion.params,
        top.value,
        criterion.h,
        convergence,
        tuple(constraints.fixed),
        bool(problem.choose_h),
        constraints.restrictions,
        constraints.persistence,
        top.at_ceiling,
        tied=len(problem.volatility.conditions),
        is_tested_for_arch=not constraints.after(problem.means).size,
    )
    return _fit_at(criterion, found, cov_type)


def evaluate(problem: Problem, params: Array, cov_type: CovType = CovType()) -> Fit:  # noqa: B008
    """The fit at given parameters."""
    multiplier_at(params[problem.delta], problem.multiplier)  # It refuses one that overflows.
    criterion = Criterion.at(problem, params)
    if not criterion.w.min() > 0:
        raise ValueError(
            "These parameters give a w that is not a positive number, or no level for the "
            "presample to start from. Check them, or give presample= a number. To carry a fit on "
            "through new rows, use its append."
        )
    criterion.h.require_positive(criterion.z)
    return _fit_at(criterion, Estimate(params, criterion.total, criterion.h), cov_type)


def _fit_at(
    criterion: Criterion, found: Estimate, known: Covariance | CovType, earlier: Fit | None = None
) -> Fit:
    fit = Fit(criterion.problem, found._replace(llf_measure=criterion.of_measure), known, earlier)
    vars(fit)["criterion"] = criterion  # It has been evaluated there already.
    return fit


def _pulled_by_zeros(criterion: Criterion) -> bool:
    """Whether zeros, on which w → 0 pays without limit, have captured the fit."""
    problem, params, h = criterion.problem, criterion.params, criterion.h
    # Regressors can take w to 0 on those rows alone, and no h resists that.
    if (copes_with_zeros(h) and not len(problem.x)) or not (zeros := problem.zeros).share:
        return False
    if criterion.g[zeros.rows].min() * h.width**2 < 1e-5 * problem.typical_square:
        return True
    if copes_with_zeros(h) or not (problem.h.shapes and zeros.many):
        return False
    # Or the shape is fitted to the spike at 0.
    at_limit = problem.space.on_boundary(params)
    shapes = enumerate(problem.h.shapes, problem.shape.start)
    return zeros.share > 0.25 or any(at_limit[at] and params[at] < s.start for at, s in shapes)
