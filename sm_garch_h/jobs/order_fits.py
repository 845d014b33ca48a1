"""Fits of nested models to the same rows, of which none ends below one that it nests."""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..engine.volatility import Volatility
from ..estimation.constraints import Constraints
from ..estimation.fit import Estimate, Fit, estimate
from ..estimation.problem import Problem
from ..parallel.runner import Workers
from ..reporting.notes import zeros_message


def fit_largest(problem: Problem) -> Fit:
    """The fit that settles the choice of h, a two-step mean and the penalty for all."""
    fit = estimate(problem)
    if fit.estimate.pulled_by_zeros:
        raise ValueError(zeros_message(fit.problem, fit.h.name))
    return fit


def fit_nested(largest: Fit, models: list[Volatility], workers: Workers) -> list[Estimate]:
    """The estimate under each of `models`, in which each comes after all that it nests."""
    problem, measure = largest.problem, largest.problem.log_measure
    problems = [
        replace(problem, volatility=v, log_measure=measure if v.model.has_measure else None)
        for v in models
    ]
    # Least squares does not maximise the criterion, so a larger model could lose by its own mean.
    means = largest.problem.means if largest.problem.two_step else 0
    held = Constraints(dict(enumerate(largest.params[:means])))
    tasks = ((problem, held, None) for problem in problems)
    fits = list(workers.run(_fit, tasks, len(problems), "model"))
    for i, problem in enumerate(problems):
        nested = [j for j in range(i) if models[i].nests(models[j])]
        best = max(nested, key=lambda j: fits[j].llf, default=i)
        if fits[best].llf > fits[i].llf:
            [fits[i]] = _fit(problem, held, _embedded(fits[best].params, problems[best], problem))
    return fits


def _fit(problem: Problem, held: Constraints, start: Array | None) -> list[Estimate]:
    return [estimate(problem, constraints=held, start=start).estimate]


def _embedded(params: Array, small: Problem, large: Problem) -> Array:
    theta = large.volatility.embed(small.volatility, params[small.theta])
    return np.concatenate([params[: small.means], theta, params[small.theta.stop :]])
