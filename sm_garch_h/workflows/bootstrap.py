"""The residual bootstrap, through the recursion."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..criteria.efficiency import solve_scale
from ..criteria.laws import SampleLaw
from ..estimation.criterion import Criterion
from ..estimation.problem import Problem
from ..forecasting.origin import Innovations, Origin, known_future
from ..inputs.options import check_alpha, one_of, whole_number
from ..results.fitted import Fitted
from ..volatility.simulation import check_size
from .attempt import attempt
from .runner import run, spans

_DRAWS_PER_TASK = 32


@dataclass(frozen=True, repr=False)
class Bootstrap:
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
        return self.draws.std()

    def cov_params(self) -> pd.DataFrame:
        """Their covariance."""
        return self.draws.cov()

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """``"percentile"`` intervals, or ``"basic"`` ones, which reflect them in the estimate."""
        lower, upper = (self.draws.quantile(q) for q in (check_alpha(alpha) / 2, 1 - alpha / 2))
        if one_of("method", method, ("percentile", "basic")) == "basic":
            lower, upper = 2 * self.params - upper, 2 * self.params - lower
        return pd.DataFrame({0: lower, 1: upper})

    def __repr__(self) -> str:
        table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table = pd.concat([self.params.rename("coef"), self.bse.rename("std err"), table], axis=1)
        return f"Residual bootstrap, {len(self.draws)} draws\n{table}"


def bootstrap(fit: Fitted, nrep: int, rng: Seed, n_jobs: int, progress: bool | None) -> Bootstrap:
    problem, names, nrep = fit.model._problem, fit.model.param_names, whole_number("nrep", nrep, 2)
    check_size(nrep * problem.size)
    key = int(np.random.default_rng(rng).integers(2**63))
    tasks = (
        (problem, names, fit._values, fit._held, key, span) for span in spans(nrep, _DRAWS_PER_TASK)
    )
    draws, reasons = np.full((nrep, problem.size), np.nan), []
    for row, outcome in enumerate(run(_refit, tasks, nrep, n_jobs, progress, "draw")):
        if isinstance(outcome, str):
            reasons.append(outcome)
        else:
            draws[row] = outcome
    if len(reasons) > nrep - 2:
        raise ValueError(f"The bootstrap series could not be fitted: {reasons[0]}")
    if reasons:
        warn(
            f"{len(reasons)} of {nrep} draws failed and are left out. The first: {reasons[0]}",
            ConvergenceWarning,
        )
    return Bootstrap(fit.params.copy(), pd.DataFrame(draws, columns=names).dropna(), len(reasons))


def _refit(
    problem: Problem,
    names: list[str],
    params: Array,
    fixed: dict[int, float],
    key: int,
    span: range,
) -> list[Array | str]:
    criterion = Criterion.at(problem, params)
    origin = Origin(criterion, 0, Innovations(_centred(criterion)))
    future = known_future(criterion, 0, len(problem.y))
    outcomes: list[Array | str] = []
    for draw in span:
        y = origin.paths(future, 1, np.random.default_rng([key, draw]))[0]
        design, series = problem.design.copy(), np.concatenate([problem.before, y])
        for row, lag in enumerate(problem.lags, problem.first_ar):
            design[row] = series[len(problem.before) - lag : -lag]
        found = attempt(replace(problem, y=y, design=design), names, params, fixed)
        outcomes.append(found if isinstance(found, str) else found.params)
    return outcomes


def _centred(criterion: Criterion) -> Array:
    """The residuals, moved so that the fitted mean and scale are those of the series drawn."""
    z, h, problem = criterion.z, criterion.h, criterion.problem
    for _ in range(3 if problem.means else 0):
        z = z - (z.mean() if problem.two_step else h.dlog_h(z).mean() / h.d2log_h(z).mean())
        z = z / solve_scale(h, SampleLaw(z))
    return z
