"""The search for the highest maximum: start values, the choice of h, and the persistence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..hfunctions.base import HFunction
from ..hfunctions.families import Laplace, StudentT
from ..hfunctions.learning import learn
from ..hfunctions.selection import ranked
from ..hfunctions.zeros import copes_with_zeros
from ..volatility.general import all_starts, at_level, constant_starts, memory_gap, vanishing_starts
from ..volatility.starts import has_giant
from .arma import mean_starts
from .constraints import NO_CONSTRAINTS, Constraints
from .criterion import Criterion
from .innovations import innovations_at
from .local import LocalSearch
from .optimize.newton import Settings
from .problem import Problem
from .ties import Ties
from .two_step import TwoStep

_ROUGH = Settings(tol=1e-2)
_SAME_MAXIMUM = 0.3  # in log(1 − β)
_HOPELESS = 60.0  # A start this far below the top, in the criterion, is not climbed from.

#: The last estimate from similar data under each h. It stands in for the start that is next to it.
Memory = dict[HFunction, Array]


class Optimum(NamedTuple):
    params: Array
    value: float
    converged: bool
    iterations: int
    repeats: bool = False
    #: Whether the persistence is held at its ceiling.
    at_ceiling: bool = False
    #: Whether the filter forgets its start there.
    forgets: bool = True


def search(
    problem: Problem,
    settings: Settings,
    start: Array | None,
    memory: Memory,
    constraints: Constraints,
) -> tuple[Criterion, Optimum]:
    """The highest maximum found, and the criterion there. Its problem has the h that was used."""
    with np.errstate(all="ignore"):
        if problem.choose_h:
            problem, start = _with_chosen_h(problem, memory)
        climber = _Search(problem, settings, constraints)
        top = (
            climber.everywhere(memory.get(problem.h))
            if start is None
            else climber.best([problem.space.clip(start, [])])
        )
        criterion = climber.criterion
        if criterion.params is not top.params:
            top = top._replace(value=criterion.value(top.params))
        if top.value == -np.inf and not criterion.recursion.w.min() > 0:
            raise ValueError(
                f"{problem.volatility.model.name} gives a w that is not a positive number at the "
                "start values. Check any start_params, and note that with omega = 0 a truncated "
                "presample starts w at 0. In a model of your own, keep the news from "
                "going negative, or let it model log w, with power = 0."
            )
        # An h that fails just beyond the residuals has been shaping the fit like a wall.
        if top.value == -np.inf or not criterion.h.power_form:
            z = criterion.recursion.z
            criterion.h.require_positive(1.1 * np.array([z.min(), z.max()]))
        if top.value == -np.inf:
            criterion.h.require_positive(criterion.recursion.z)
            raise ValueError("The criterion overflows. Check the data and any start_params.")
    if top.converged and start is None:
        memory[problem.h] = top.params
    return criterion, top


def _with_chosen_h(problem: Problem, memory: Memory) -> tuple[Problem, Array | None]:
    """The problem under the h that a pilot fit's residuals call for, and any start to use."""
    choice, zeros, smooth = (
        problem.choose_h,
        problem.zeros.many,
        bool(problem.means) and not problem.two_step,
    )
    settings = _ROUGH if problem.volatility.is_garch else Settings(tol=1e-6)
    pilot, _ = search(
        problem.with_h(Laplace() if zeros else StudentT(5)), settings, None, memory, NO_CONSTRAINTS
    )
    # The final fit need not work out again what the pilot knows about the data.
    problem = pilot.problem
    h = ranked(pilot.z, zeros, smooth)[0]
    if choice == "adaptive":  # It is learned on the pilot's scale.
        return problem.with_h(learn(pilot.z, h, zeros)), pilot.params
    return problem.with_h(h), None


def _unmet(problem: Problem, persistence: float | None) -> str:
    needs = [] if persistence is None else [f"have a persistence of {persistence:g}"]
    needs += [
        "give the long-run variance that variance_targeting asks for"
    ] * problem.variance_targeting
    needs += ["meet the model's own restrictions"] * bool(problem.volatility.ties)
    reason = (
        "Targeting needs a persistence below 1."
        if problem.variance_targeting
        else "The sum of the betas is below 1, and in EGARCH, Beta-t-EGARCH and VGARCH that sum is "
        "the persistence."
    )
    return (
        f"No parameters of {problem.volatility.label} {', '.join(needs)} and meet the other "
        f"constraints. {reason} Ask for other values, or hold less."
    )


class _Search:
    def __init__(self, problem: Problem, settings: Settings, constraints: Constraints) -> None:
        self.problem, self.settings, self.constraints = problem, settings, constraints
        self.criterion, self.space = Criterion(problem), constraints.space(problem)
        self.kind = TwoStep if problem.two_step and problem.means else LocalSearch
        self.local = self.kind(self.criterion, self.space, settings, constraints.persistence)
        #: The θ of the maxima found so far.
        self.thetas: list[Array] = []

    def everywhere(self, near: Array | None) -> Optimum:
        problem, volatility = self.problem, self.problem.volatility
        guess = np.zeros(problem.size)
        guess[: len(problem.design)] = problem.least_squares
        guess[problem.shape] = (
            [shape.start for shape in problem.h.shapes] if near is None else near[problem.shape]
        )
        for position, value in self.constraints.fixed.items():
            guess[position] = value
        h = problem.h_at(guess)
        starts: Iterable[Array] = self.scan(guess, h)
        if near is not None:
            starts = self.with_stand_in(starts, self.with_theta(near, near[problem.theta]))
        if problem.lags and problem.feedback.ma:
            starts = self.with_arma_means(list(starts))
        top = self.best(starts)
        if not copes_with_zeros(h) and problem.zeros.in_a_run:
            top = self.best(
                [self.with_theta(guess, t) for t in vanishing_starts(volatility, h)], top
            )
        if top.value == -np.inf:
            level = float(np.mean(problem.errors**2)) / h.width**2
            constant = constant_starts(volatility, top.params[problem.theta], level)
            return self.best([self.with_theta(guess, theta) for theta in constant], top)
        if self.shape_has_moved(guess, top.params):
            # The scan saw another h. See whether this one has local maxima elsewhere.
            theta = top.params[problem.theta]
            others = [
                start
                for start in self.scan(top.params, problem.h_at(top.params))
                if memory_gap(volatility, start[problem.theta], theta) > _SAME_MAXIMUM
            ]
            top = self.best(others, top)
        return top

    def shape_has_moved(self, guess: Array, params: Array) -> bool:
        shapes = enumerate(self.problem.h.shapes, self.problem.shape.start)
        return any(shape.inverse and not 0.5 < params[at] / guess[at] < 2 for at, shape in shapes)

    def scan(self, guess: Array, h: HFunction) -> Iterator[Array]:
        """Start values for the mean and the shape in `guess`."""
        problem, e = self.problem, self.problem.errors
        if not problem.feedback.size and len(problem.design):
            e = problem.y - guess[: problem.means].dot(problem.design)
        data = e, problem.x, h, problem.presample, problem.typical_square
        return (
            self.with_theta(guess, t)
            for t in all_starts(problem.volatility, *data, self.thetas, problem.log_measure)
        )

    def with_stand_in(self, starts: Iterable[Array], near: Array) -> Iterator[Array]:
        """The starts, with `near` in place of the first that is next to it."""
        theta, volatility, used = self.problem.theta, self.problem.volatility, False
        reach = _SAME_MAXIMUM * (1 if volatility.system.depth > 1 else 2)
        for start in starts:
            replaces = not used and memory_gap(volatility, start[theta], near[theta]) < reach
            used |= replaces
            yield near if replaces else start

    def with_theta(self, params: Array, theta: Array) -> Array:
        problem, start = self.problem, params.copy()
        start[problem.theta] = theta
        return start if problem.space.has_inside(start) else problem.space.clip(start, [])

    def with_arma_means(self, starts: list[Array]) -> list[Array]:
        """The best variance at the first mean, with each ARMA mean that may be the best."""
        problem, criterion = self.problem, self.criterion
        space, means = problem.space.fixing(slice(problem.means)), problem.means
        held = LocalSearch(criterion, space, _ROUGH, None)
        top = max((held.maximum(start) for start in starts), key=lambda top: top.value)
        if criterion.value(top.params) == -np.inf:
            return starts
        z, weights = criterion.recursion.z, 1 / criterion.recursion.w
        if not problem.two_step:  # These weights make least squares climb h's criterion.
            weights = weights * np.abs(criterion.h.dlog_h(z) / np.where(z == 0, 1.0, z)).clip(
                0, 10 / criterion.h.width**2
            )
        return [np.append(mean, top.params[means:]) for mean in mean_starts(problem, weights)]

    def best(self, candidates: Iterable[Array], top: Optimum | None = None) -> Optimum:
        """The highest of `top` and the ends of a climb from each candidate."""
        for start in candidates:
            if top and self.is_hopeless(start, top):
                continue
            other = self.climb(start)
            if other is None:
                continue
            if other.converged:
                self.thetas.append(other.params[self.problem.theta])
            if top is None or self.is_better(other, top):
                top = other
        if top is None:
            raise ValueError(_unmet(self.problem, self.constraints.persistence))
        return self.identified(top)

    def is_hopeless(self, start: Array, top: Optimum) -> bool:
        """Whether a start on other lags is so far below the top that it will only lead back."""
        problem, e = self.problem, self.problem.errors
        if problem.volatility.system.depth == 1 or self.constraints.size or not top.converged:
            return False
        start = np.concatenate(
            [top.params[: problem.means], start[problem.theta], top.params[problem.shape]]
        )
        is_low = self.criterion.value(start) < top.value - _HOPELESS
        return is_low and not has_giant(e)

    def is_better(self, one: Optimum, other: Optimum) -> bool:
        if one.repeats:
            return False
        if one.forgets != other.forgets:  # A filter that keeps its start has spurious maxima.
            return one.forgets
        return one.value > other.value + (1e-7 if other.converged else -1e-7)

    def feasible(self, start: Array) -> Array:
        fixed, space = self.constraints.fixed, self.space
        if not fixed and space.equalities is None:
            return start
        entered = self.constraints.nearest(self.problem, start, 0.1 * space.slack(start))
        if entered is None:
            raise ValueError("The constraints lie outside the parameter space. Hold other values.")
        return self.at_same_level(entered, start)

    def at_same_level(self, moved: Array, start: Array) -> Array:
        """Unless x is w itself, a move of β or of a power changes the level with the units."""
        problem, criterion, tied = self.problem, self.criterion, self.space.equalities
        is_loose = self.space.free[problem.omega] and (
            tied is None or not tied[:, problem.omega].any()
        )
        if problem.volatility.is_garch or not is_loose or criterion.value(start) == -np.inf:
            return moved
        innovations = innovations_at(criterion, normalize=False)
        theta = at_level(problem.volatility, moved[problem.theta], innovations, problem.x)
        moved = moved.copy()
        moved[problem.omega] = theta[0]
        return self.space.clip(moved, [])

    def identified(self, top: Optimum) -> Optimum:
        """A constant variance is the same at every β, so report it with β = 0."""
        volatility, where = self.problem.volatility, self.problem.theta
        theta = top.params[where]
        if not (top.converged and theta[volatility.unidentified(theta)].any()):
            return top
        if not self.problem.presample.at_steady_state or not self.space.free[where].all():
            return top
        start = top.params.copy()
        start[where] = volatility.without_memory(theta)
        again = self.climb(start)
        return (
            top
            if again is None or again.repeats
            else again._replace(iterations=top.iterations + again.iterations)
        )

    def climb(self, start: Array) -> Optimum | None:
        start, problem, criterion = self.feasible(start), self.problem, self.criterion
        top = self.climb_with(self.local, start, self.constraints.persistence is not None)
        ceiling = problem.ceiling
        if top is None or ceiling is None or top.repeats or top.value == -np.inf:
            return top
        if self.constraints.persistence or Ties(criterion, ceiling).curve.gaps(top.params)[-1] <= 0:
            return top
        again = self.climb_with(
            self.kind(criterion, self.space, self.settings, ceiling), top.params, True
        )
        return again and again._replace(
            iterations=top.iterations + again.iterations, at_ceiling=True
        )

    def climb_with(self, local: LocalSearch | TwoStep, start: Array, moves: bool) -> Optimum | None:
        criterion = self.criterion
        if moves or self.problem.is_tied:
            if criterion.value(start) == -np.inf:
                return Optimum(start, -np.inf, False, 0)
            if (entered := local.onto_ties(start)) is None:
                return None
            start = entered
        top = Optimum(*local.maximum(start))
        if top.repeats or (top.value > -np.inf and criterion.recursion.forgets()):
            return top
        return top._replace(forgets=False)
