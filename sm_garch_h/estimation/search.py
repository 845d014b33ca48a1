"""The search for the global maximum of the criterion, by local searches from many starts.

1. If h is to be chosen from the data, a preliminary fit gives the residuals that choose it.
2. `_Searches.everywhere` collects the starts: an estimate from similar data, a grid for the
   variance (`starts/grid.py`), and for an ARMA mean a grid of MA terms (`starts/arma.py`).
3. `_Searches.below_ceiling` runs a `LocalSearch` or a `TwoStep` from a start. If the persistence
   ends above its ceiling, it searches again with the persistence held there.
4. `_Searches.maximum` searches again if the result breaks one of the limits in `limits.py`.
5. `_Searches.best` picks the winner.

A `Criterion` keeps the state of its last evaluation. A function that is given only the criterion,
such as `tightened`, reads that state, so the order of the calls matters.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..hfunctions.base import HFunction
from ..hfunctions.families import Laplace, StudentT
from ..hfunctions.learning import learn
from ..hfunctions.selection import ranked
from ..hfunctions.zeros import copes_with_zeros
from .constraints import NO_CONSTRAINTS, Constraints
from .criterion import Criterion
from .equalities import Equalities
from .limits import fits_a_stretch, tightened, vanished_row
from .local import MARGIN, LocalSearch
from .optimize.newton import Settings
from .problem import Problem
from .standardize import innovations_at, outliers
from .starts.arma import mean_starts
from .starts.grid import starts as grid_starts
from .two_step import TwoStep

#: The settings of a fit that only gives starts, and of one whose residuals decide on h.
_ROUGH, _FOR_CHOICE = Settings(tol=1e-2), Settings(tol=1e-6)

#: The last estimate from similar data under each h. It is the first start.
Memory = dict[HFunction, Array]


class Maximum(NamedTuple):
    """The end of a local search."""

    params: Array
    value: float
    converged: bool
    iterations: int
    #: Whether the persistence is held at its ceiling.
    at_ceiling: bool
    #: Whether the filter is invertible here and the criterion is bounded. Others are spurious.
    is_admissible: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """What maxima are compared by. Of two with the same value, one that converged wins."""
        return self.is_admissible, self.value + (1e-7 if self.converged else 0.0)


def search(
    problem: Problem,
    settings: Settings,
    start: Array | None,
    memory: Memory,
    constraints: Constraints,
) -> tuple[Criterion, Maximum]:
    """The criterion, evaluated at its highest maximum, and that maximum.

    With a `start` there is only one local search. Without one there are many, and an estimate that
    converges is stored in `memory`. If h is chosen from the data, `start` is ignored, and the
    problem of the criterion that is returned has the chosen h.
    """
    with np.errstate(all="ignore"):
        if problem.choose_h:
            problem, start = _with_chosen_h(problem, memory)
            # The preliminary fit knew nothing of the constraints, and its filter may break down
            # under this h. Then it is only the first start of a full search.
            if start is not None and (
                constraints.size
                or not _is_finite_at(Criterion(problem), problem.space.clip(start, []))
            ):
                memory, start = {problem.h: start}, None
        criterion = Criterion(problem)
        searches = _Searches(criterion, settings, constraints)
        if start is None:
            searches.everywhere(memory.get(problem.h))
        else:
            searches.run([searches.feasible(start)])
        top = searches.best()
        if criterion.params is not top.params:
            top = top._replace(value=criterion.value(top.params))
        _require_estimate(criterion)
    if settings.callback and start is None:  # The last search need not have been the best.
        settings.callback(top.params)
    if top.converged and start is None:
        memory[problem.h] = top.params
    return criterion, top


def _is_finite_at(criterion: Criterion, params: Array) -> bool:
    return criterion.value(params) > -np.inf


def _require_estimate(criterion: Criterion) -> None:
    z, has_failed = criterion.filter.z, criterion.total == -np.inf
    if (row := vanished_row(criterion)) is not None:
        raise ValueError(
            f"There is no estimate: the multiplier takes the variance at position {row} to 0. A "
            "dummy marks rows whose errors are 0, or which the mean can fit exactly, as when the "
            "same dummy is in the mean. Drop it from one of the two, or let it mark more rows."
        )
    if has_failed and not criterion.filter.w.min() > 0:
        raise ValueError(
            f"{criterion.problem.volatility.model.name} gives a w that is not a positive number at "
            "the start values. Check any start_params: omega = 0 starts a truncated presample at "
            "0. In a model of your own, keep the news positive, or model log w with power = 0."
        )
    # An h that is 0 just beyond the extreme residuals has acted as a hidden constraint.
    if (has_failed or not criterion.h.power_form) and np.isfinite(z).all():
        criterion.h.require_positive(1.1 * np.array([z.min(), z.max()]))
        if has_failed:
            criterion.h.require_positive(z)
    if has_failed:
        raise ValueError("The criterion overflows. Check the data and any start_params.")


def _with_chosen_h(problem: Problem, memory: Memory) -> tuple[Problem, Array | None]:
    """The problem under the h that a preliminary fit's residuals call for, and any start to use."""
    choice, zeros = problem.choose_h, problem.zeros.many
    first_h = Laplace() if zeros else StudentT(5)
    first, _ = search(problem.with_h(first_h), _FOR_CHOICE, None, memory, NO_CONSTRAINTS)
    # The final fit need not work out again what the first knows about the data.
    problem = first.problem
    h = ranked(first.z, zeros, bool(problem.means) and not problem.two_step)[0]
    if choice == "adaptive":  # It is learned on the first fit's scale.
        return problem.with_h(learn(first.z, h, zeros)), first.params
    return problem.with_h(h), None


class _Searches:
    """Local searches of one criterion, and the maxima that they have found."""

    def __init__(
        self,
        criterion: Criterion,
        settings: Settings,
        constraints: Constraints,
        holds_mean: bool = False,
    ) -> None:
        self.criterion, self.problem = criterion, (problem := criterion.problem)
        self.settings, self.constraints, self.holds_mean = settings, constraints, holds_mean
        self.space = constraints.space(problem)
        self.is_two_step = problem.two_step and bool(problem.means) and not holds_mean
        self.moves = self.space.fixing(slice(problem.means)) if holds_mean else self.space
        self.local = self.local_search(constraints.persistence)
        self.maxima: list[Maximum] = []
        self.is_unbounded = self.met_curved_limit = False

    def local_search(self, persistence: float | None) -> LocalSearch | TwoStep:
        kind = TwoStep if self.is_two_step else LocalSearch
        return kind(self.criterion, self.moves, self.settings, persistence)

    @cached_property
    def at_ceiling(self) -> LocalSearch | TwoStep:
        return self.local_search(self.problem.ceiling)

    def everywhere(self, near: Array | None) -> None:
        """Search from `near`, the estimate from similar data, and from every start of the grid."""
        problem = self.problem
        guess = np.zeros(problem.size)
        guess[: len(problem.design)] = problem.least_squares
        guess[problem.delta] = problem.first_delta
        shapes = [shape.start for shape in problem.h.shapes]
        guess[problem.shape] = shapes if near is None else near[problem.shape]
        for position, value in self.constraints.fixed.items():
            guess[position] = value
        is_arma = bool(problem.lags and problem.feedback.ma)
        if not (is_arma or self.is_two_step):
            return self.from_grid(guess, near)
        # The best parameters of the variance hardly depend on the mean. So they are found first,
        # roughly and with the mean held, and are the starts of the full search.
        mean_held = _Searches(self.criterion, _ROUGH, self.constraints, holds_mean=True)
        if near is not None:
            near = np.append(guess[: problem.means], near[problem.means :])
        mean_held.from_grid(guess, near)
        best = mean_held.best()
        tops = sorted(mean_held.maxima, key=lambda top: -top.value)
        others = [
            top.params for top in tops if top is not best and top.value >= best.value - MARGIN
        ]
        firsts = [best.params]
        # The test also leaves the criterion at `best`, where `mean_starts` reads it.
        if is_arma and _is_finite_at(self.criterion, best.params):
            moved = [self.feasible(start) for start in mean_starts(self.criterion)]
            firsts = [start for start in moved if _is_finite_at(self.criterion, start)] or firsts
        return self.run(firsts + others)

    def from_grid(self, guess: Array, near: Array | None) -> None:
        """Search from `near`, and from a grid with the mean and the shapes of `guess`."""
        if near is not None:
            self.run([self.feasible(near)])
        # The grid ignores constraints and penalties, and outliers mislead it. Then no start is cut.
        tries_all = (
            self.constraints.size or self.problem.added or len(outliers(self.problem.errors))
        )
        starts = grid_starts(self.criterion, guess, math.inf if tries_all else MARGIN)
        self.run(map(self.feasible, starts))
        if self.met_curved_limit and not tries_all:  # The best start led beyond a limit.
            others = grid_starts(self.criterion, guess, math.inf)
            self.run(self.feasible(x) for x in others if not (x == starts).all(axis=1).any())

    def feasible(self, start: Array) -> Array:
        """The start, moved to meet the linear constraints, and with w at the level that it had."""
        problem, space, omega = self.problem, self.space, self.problem.omega
        if not space.has_inside(start):
            start = problem.space.clip(start.copy(), [])
        if not self.constraints.fixed and space.equalities is None:
            return start
        moved = self.constraints.nearest(problem, start, 0.1 * space.slack(start))
        if moved is None:
            raise ValueError(
                "The constraints lie outside the parameter space. Choose other values."
            )
        if not space.loose[omega]:
            return moved
        if len(problem.x) and space.bounds and not _is_finite_at(self.criterion, moved):
            # The variance regressors have made an intercept negative, so ω is raised above that.
            lowest = problem.volatility.intercept(moved[problem.theta], problem.x).min()
            moved[omega] -= 1.1 * min(lowest, 0.0)
            return moved
        if np.array_equal(moved, start) or not _is_finite_at(self.criterion, start):
            return moved
        return self.with_level_restored(moved)

    def with_level_restored(self, params: Array) -> Array:
        """The parameters with the ω that gives w the typical size of the criterion's last value."""
        problem, space, theta = self.problem, self.space, params[self.problem.theta]
        innovations = innovations_at(self.criterion, normalize=False)
        dynamics = Dynamics(problem.volatility, theta, innovations)
        intercept = float(problem.volatility.intercept(theta, problem.x).mean())
        # The expected change of the recursion is linear in ω, so two values of it give its root.
        drift = dynamics.drift(intercept, innovations.typical_w)
        slope = dynamics.drift(intercept + 1, innovations.typical_w) - drift
        restored = params.copy()
        restored[problem.omega] -= drift / slope
        lowest = problem.volatility.intercept(restored[problem.theta], problem.x).min()
        is_inside = not space.bounds or min(lowest, *space.slack(restored)[: space.bounds]) > 0
        return restored if is_inside and np.isfinite(restored).all() else params

    def run(self, starts: Iterable[Array]) -> None:
        """Search from each start, and keep the maxima."""
        for start in starts:
            if self.is_unbounded:  # Other starts would go the same way.
                return
            if top := self.maximum(start):
                self.is_unbounded = fits_a_stretch(self.criterion)
                self.maxima.append(top._replace(is_admissible=False) if self.is_unbounded else top)

    def maximum(self, start: Array) -> Maximum | None:
        """Search from `start`, and again under any further limit that the result breaks.

        The result is None if the search is abandoned, or cannot meet the constraints.
        """
        top = self.below_ceiling(start)
        if top is None or (tighter := tightened(self.criterion)) is None:
            return top
        self.reset_value_to_beat()
        self.met_curved_limit |= tighter.on_curved_limit
        again = _Searches(Criterion(tighter), self.settings, self.constraints, self.holds_mean)
        # A result that breaks a nonlinear limit is close to that limit, and so is a good start.
        # One at which regressors have driven a row's variance to 0 is not.
        for point in [top.params, start] if tighter.on_curved_limit else [start]:
            if found := again.maximum(again.feasible(point)):
                self.criterion.value(found.params)
                return found._replace(iterations=top.iterations + found.iterations)
        return None

    def reset_value_to_beat(self) -> None:
        """The last maximum breaks a limit, so later searches need not beat it."""
        allowed = [found.value for found in self.maxima if found.is_admissible]
        for local in (self.local, self.at_ceiling):
            if isinstance(local, LocalSearch):
                local.highest = max(allowed, default=-math.inf)

    def below_ceiling(self, start: Array) -> Maximum | None:
        """The end of a search. If its persistence is too high, that is held at the ceiling."""
        if (top := self.local.maximum(start)) is None:
            return None
        ceiling, spent, at_ceiling = self.problem.ceiling, 0, False
        if ceiling is not None and self.constraints.persistence is None and top.value > -np.inf:
            at_ceiling = bool(Equalities(self.criterion, ceiling).curve.gaps(top.params)[-1] > 0)
        if at_ceiling:
            spent, top = top.iterations, self.at_ceiling.maximum(top.params)
            if not (top or self.maxima):  # That maximum was too far above the ceiling.
                top = self.at_ceiling.maximum(start)
            self.reset_value_to_beat()
            if top is None:
                return None
        forgets = top.value > -np.inf and self.criterion.filter.forgets()
        iterations = spent + top.iterations
        return Maximum(top.params, top.value, top.converged, iterations, at_ceiling, forgets)

    def best(self) -> Maximum:
        """The highest maximum. If every α is 0 there, β is not identified, and is set to 0."""
        if not self.maxima:
            raise ValueError(_unmet(self.problem, self.constraints))
        top = max(self.maxima, key=lambda top: top.rank)
        if not (self.has_stray_beta(top) and (constant := self.as_constant_variance(top))):
            return top
        others = [other for other in self.maxima if not self.has_stray_beta(other)]
        return max([constant, *others], key=lambda top: top.rank)

    def unidentified_betas(self, top: Maximum) -> list[int]:
        """The positions of the β's, if every α is 0 and they carry on only the presample."""
        theta = self.problem.theta
        idle = self.problem.volatility.unidentified(top.params[theta])
        return list(range(theta.start, theta.stop)[idle])

    def has_stray_beta(self, top: Maximum) -> bool:
        return any(top.params[at] for at in self.unidentified_betas(top))

    def as_constant_variance(self, top: Maximum) -> Maximum | None:
        """The best constant variance, written with β = 0, unless a constraint rules that out."""
        problem, start = self.problem, top.params.copy()
        start[problem.theta] = problem.volatility.without_memory(top.params[problem.theta])
        if self.constraints.persistence or not self.space.loose[start != top.params].all():
            return None
        # β is free at first, since an α may turn positive from here. If only β does, it is held.
        if found := self.without_stray_beta(start, self.constraints, top):
            return found
        held = {**self.constraints.fixed, **dict.fromkeys(self.unidentified_betas(top), 0.0)}
        found = self.without_stray_beta(start, self.constraints._replace(fixed=held), top)
        if found and not self.unidentified_betas(found):  # An α is positive, so β is free again.
            return self.without_stray_beta(found.params, self.constraints, found) or found
        return found

    def without_stray_beta(
        self, start: Array, constraints: Constraints, earlier: Maximum
    ) -> Maximum | None:
        """The end of one more search after the `earlier` one, unless it has a β and no α."""
        again = _Searches(self.criterion, self.settings, constraints, self.holds_mean)
        if (found := again.maximum(start)) is None or self.has_stray_beta(found):
            return None
        return found._replace(iterations=earlier.iterations + found.iterations)


def _unmet(problem: Problem, constraints: Constraints) -> str:
    """The message for a search that has found no maximum."""
    h = problem.h.with_shapes([shape.start for shape in problem.h.shapes])
    if not constraints.size and problem.zeros.many and not copes_with_zeros(h):
        return (
            f"There is no estimate: {problem.zeros.share:.0%} of the values are 0 or nearly so, "
            f"and under h = {problem.h.name} they pull the variance towards 0. Use "
            "h='laplace', which copes with zeros, or drop the days without trading."
        )
    persistence = constraints.persistence
    if persistence is None:
        persistence = problem.max_persistence
    needs = [] if persistence is None else [f"have a persistence of {persistence:g}"]
    reason = "The sum of the betas is below 1, and in some models that sum is the persistence."
    if problem.variance_targeting:
        needs.append("give the long-run variance that variance_targeting asks for")
        reason = "Targeting needs a persistence below 1."
    if constraints.fixed or constraints.restrictions is not None or not needs:
        needs.append("meet the constraints")
    return (
        f"No parameters of {problem.volatility.label} {' and '.join(needs)}. {reason} "
        "Ask for other values, or drop a constraint."
    )
