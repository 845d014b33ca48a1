"""The residual bootstrap, through the recursion."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..engine.dynamics.simulation import check_size
from ..estimation.added import require_plain_criterion
from ..estimation.fit import Estimate, Fit
from ..estimation.problem import Problem
from ..forecasting.origin import Origin, known_future
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from ..inputs.options import check_alpha, one_of, whole_number
from ..parallel.attempt import attempt
from ..parallel.runner import Workers, spans
from .own_tables import OwnTables

_DRAWS_PER_TASK = 32
_MAX_DRAWS = 1_000_000


@dataclass(frozen=True, repr=False)
class Bootstrap(OwnTables, kind="bootstrap"):
    """What `GARCHHResults.bootstrap` returns.

    Attributes
    ----------
    params : Series
        The original estimate.
    draws : DataFrame
        The estimate from each series that could be fitted, a row for each.
    failed : int
        The number that could not.
    """

    params: pd.Series
    draws: pd.DataFrame
    failed: int

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the draws."""
        return self._kept("draws").std()

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the draws.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        return self._kept("draws").cov()

    def conf_int(
        self, alpha: float = 0.05, method: Literal["percentile", "basic"] = "percentile"
    ) -> pd.DataFrame:
        """Give confidence intervals from the quantiles of the draws.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.
        method : {"percentile", "basic"}
            The quantiles themselves, or their reflection in the estimate.

        Returns
        -------
        DataFrame
            The lower and the upper ends, in the columns 0 and 1.
        """
        draws, tail = self._kept("draws"), check_alpha(alpha) / 2
        lower, upper = draws.quantile(tail), draws.quantile(1 - tail)
        if one_of("method", method, ("percentile", "basic")) == "basic":
            lower, upper = 2 * self.params - upper, 2 * self.params - lower
        return pd.DataFrame({0: lower, 1: upper})

    def __repr__(self) -> str:
        table = pd.concat([self.params, self.bse, self.conf_int()], axis=1)
        table.columns = ["coef", "std err", "[0.025", "0.975]"]
        return f"Residual bootstrap, {len(self.draws)} draws\n{table}"


def bootstrap(fit: Fit, names: list[str], nrep: int, rng: Seed, workers: Workers) -> Array:
    """The estimate from each resampled series, a row for each. It is NaN where a fit failed."""
    problem, nrep = fit.problem, whole_number("nrep", nrep, 2, _MAX_DRAWS)
    require_plain_criterion(problem.added, "The bootstrap")
    check_size(nrep * problem.size)
    # Each draw has its own generator, so that it does not depend on the worker that makes it.
    key = int(np.random.default_rng(rng).integers(2**63))
    eps = fit.innovations.replaced(_centred(fit))
    tasks = ((problem, fit.estimate, eps, names, key, s) for s in spans(nrep, _DRAWS_PER_TASK))
    outcomes = list(workers.run(_refit, tasks, nrep, "draw", partial=True))
    if reasons := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        message = (
            f"{len(reasons)} of {len(outcomes)} draws failed. The first failure was: {reasons[0]}"
        )
        if len(outcomes) - len(reasons) < 2:
            raise ValueError(message)
        warn(message, ConvergenceWarning)
    failed = np.full(problem.size, np.nan)
    return np.array([failed if isinstance(outcome, str) else outcome for outcome in outcomes])


def _refit(
    problem: Problem, estimate: Estimate, eps: Innovations, names: list[str], key: int, span: range
) -> list[Array | str]:
    """The estimate from each draw in `span`, or the reason why it has none."""
    future = known_future(problem, 0, len(problem.y))
    origin = Origin(Fit(problem, estimate), future, "empirical", 0)
    theta = estimate.params[problem.theta]
    origin.dynamics = dynamics = Dynamics(problem.volatility, theta, eps)
    m = origin.fit.multiplier(problem.multiplier)
    outcomes = []
    for draw in span:
        drawn = np.random.default_rng([key, draw]).choice(eps.sample, (1, len(problem.y)))
        (y,), (w,) = origin.paths_from(drawn.copy())
        log_measure = None if eps.u is None else dynamics.log_measure(drawn[0], w / m) + np.log(m)
        design, series = problem.design.copy(), np.concatenate([problem.before, y])
        for row, lag in enumerate(problem.lags, problem.ar.start):
            design[row] = series[len(problem.before) - lag : -lag]
        resampled = replace(problem, y=y, design=design, log_measure=log_measure)
        found = attempt(resampled, names, {problem.h: estimate.params}, estimate.constraints)
        outcomes.append(found if isinstance(found, str) else found.params)
    return outcomes


def _centred(fit: Fit) -> Array:
    """The residuals, moved so that the fitted mean and scale are those of the series drawn."""
    z, h, problem = fit.innovations.sample, fit.h, fit.problem
    # Moving them changes their scale, and the reverse. Three rounds settle both.
    for _ in range(3 if problem.means else 0):
        z = z - (z.mean() if problem.two_step else h.dlog_h(z).mean() / h.d2log_h(z).mean())
        z = z / solve_scale(h, Empirical(z))
    return z
