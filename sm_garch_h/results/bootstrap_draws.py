"""The residual bootstrap, through the recursion."""

from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..engine.dynamics.simulation import check_size
from ..estimation.added import require_plain_criterion
from ..estimation.fit import Estimate, Fit
from ..estimation.problem import Problem
from ..forecasting.origin import Origin
from ..forecasting.regressors import known_future
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from ..inputs.options import whole_number
from ..parallel.attempt import attempt
from ..parallel.runner import Workers, spans

_DRAWS_PER_TASK = 32
_MAX_DRAWS = 1_000_000


def bootstrap(fit: Fit, names: list[str], nrep: int, rng: Seed, workers: Workers) -> Array:
    """The estimate from each resampled series, a row for each. It is NaN where a fit failed."""
    problem, nrep = fit.problem, whole_number("nrep", nrep, 2, _MAX_DRAWS)
    require_plain_criterion(problem.added, "The bootstrap")
    check_size(nrep * problem.size)
    key, eps = (
        int(np.random.default_rng(rng).integers(2**63)),
        fit.innovations.replaced(_centred(fit)),
    )
    tasks = ((problem, fit.estimate, eps, names, key, s) for s in spans(nrep, _DRAWS_PER_TASK))
    draws, reasons = np.full((nrep, problem.size), np.nan), []
    for row, outcome in enumerate(workers.run(_refit, tasks, nrep, "draw", partial=True)):
        if isinstance(outcome, str):
            reasons.append(outcome)
        else:
            draws[row] = outcome
    draws = draws[: (nrep := row + 1)]  # There are fewer after Ctrl-C.
    if len(reasons) > nrep - 2:
        raise ValueError(f"The bootstrap series could not be fitted: {reasons[0]}")
    if reasons:
        warn(
            f"{len(reasons)} of {nrep} draws failed and are left out. The first: {reasons[0]}",
            ConvergenceWarning,
        )
    return draws


def _refit(
    problem: Problem, estimate: Estimate, eps: Innovations, names: list[str], key: int, span: range
) -> list[Array | str]:
    origin = Origin(Fit(problem, estimate), 0, dist="empirical")
    theta = estimate.params[problem.theta]
    origin.dynamics = dynamics = Dynamics(problem.volatility, theta, eps)
    future = known_future(problem, 0, len(problem.y))
    m = origin.fit.multiplier(problem.multiplier)
    outcomes: list[Array | str] = []
    for draw in span:
        drawn = np.random.default_rng([key, draw]).choice(eps.sample, (1, len(problem.y)))
        (y,), (w,) = origin.paths_from(future, drawn.copy())
        log_measure = None if eps.u is None else dynamics.log_measure(drawn[0], w / m) + np.log(m)
        design, series = problem.design.copy(), np.concatenate([problem.before, y])
        for row, lag in enumerate(problem.lags, problem.ar.start):
            design[row] = series[len(problem.before) - lag : -lag]
        found = attempt(
            replace(problem, y=y, design=design, log_measure=log_measure),
            names,
            {problem.h: estimate.params},
            estimate.constraints,
        )
        outcomes.append(found if isinstance(found, str) else found.params)
    return outcomes


def _centred(fit: Fit) -> Array:
    """The residuals, moved so that the fitted mean and scale are those of the series drawn."""
    z, h, problem = fit.innovations.sample, fit.h, fit.problem
    for _ in range(3 if problem.means else 0):
        z = z - (z.mean() if problem.two_step else h.dlog_h(z).mean() / h.d2log_h(z).mean())
        z = z / solve_scale(h, Empirical(z))
    return z
