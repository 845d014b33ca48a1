"""Choose the orders by an information criterion that is right for a quasi-likelihood."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import estimate
from ..estimation.inference import pulled_by_zeros
from ..estimation.problem import Problem
from ..inputs.options import one_of, whole_number
from ..model import GARCHH
from ..reporting.notes import zeros_message
from ..volatility.garch import MAX_ORDER
from .runner import run

Fit = tuple[Array, float, bool]


@dataclass(frozen=True, repr=False)
class OrderSelection:
    """What `select_order` returns.

    Attributes
    ----------
    table : DataFrame
        ``p``, ``q``, ``o``, ``llf``, ``aic``, ``bic``, ``hqic`` and ``converged``, best first.
    model : GARCHH
        The best model, ready to be fitted.
    penalty_factor : float
        mean(g1²) / −mean(g2), by which the usual penalties were multiplied.
    """

    table: pd.DataFrame
    model: GARCHH
    penalty_factor: float

    def __repr__(self) -> str:
        return f"<OrderSelection: p={self.model.p}, q={self.model.q}, o={self.model.o}>"


def select_order(
    endog: Any,
    max_p: int,
    max_q: int,
    *,
    max_o: int = 0,
    ic: str = "bic",
    n_jobs: int = 1,
    progress: bool | None = None,
    **model_options: Any,
) -> OrderSelection:
    """Fit every p from 1, q from 0 and o from 0 up to the limits, on the same rows.

    A needless parameter raises 2 llf by κ χ²(1), with κ = E g1² / −E g2. That is 1 only if h is
    the true density, so the penalties of `ic` (``"aic"``, ``"bic"`` or ``"hqic"``) are
    multiplied by κ as the largest model estimates it. That model also settles ``h="auto"`` and a
    two-step mean for all.

    `model_options` are those of `GARCHH`; an ``o`` among them is used in every model. `n_jobs`
    and `progress` are those of `rolling_forecast`.
    """
    one_of("ic", ic, ("aic", "bic", "hqic"))
    if {"p", "q"} & set(model_options) or ("o" in model_options and max_o):
        raise TypeError("select_order chooses the orders. Give max_p, max_q and max_o instead.")
    least_o = model_options.pop("o", 0)
    p, q, o = (
        whole_number(name, value, int(name == "max_p"), MAX_ORDER)
        for name, value in (("max_p", max_p), ("max_q", max_q), ("max_o", max_o or least_o))
    )
    largest = GARCHH(endog, p=p, q=q, o=o, **model_options)
    pilot = estimate(largest._problem).criterion
    if pulled_by_zeros(pilot):
        raise ValueError(zeros_message(pilot.problem, pilot.h.name))
    factor = float(pilot.g1 @ pilot.g1 / -pilot.g2.sum())
    # Least squares does not maximise the criterion, so a larger model could lose by its own mean.
    held = dict(enumerate(pilot.params[: pilot.problem.means])) if pilot.problem.two_step else {}
    orders = list(product(range(1, p + 1), range(q + 1), range(least_o, o + 1)))
    models = {k: largest._variant(p=k[0], q=k[1], o=k[2], h=pilot.problem.h) for k in orders}

    tasks = ((models[order]._problem, held, None) for order in orders)
    fits = dict(
        zip(orders, list(run(_fit, tasks, len(orders), n_jobs, progress, "model")), strict=True)
    )
    for order in orders:  # Each comes after all that it nests.
        problem = models[order]._problem
        nested = [k for k in orders if k != order and all(np.less_equal(k, order))]
        best = max(nested, key=lambda k: fits[k][1], default=order)
        if fits[best][1] > fits[order][1]:
            start = _embedded(fits[best][0], models[best]._problem, problem)
            fits[order] = _fit(problem, held, start)[0]

    table = pd.DataFrame(orders, columns=["p", "q", "o"]).assign(llf=[fits[k][1] for k in orders])
    size, n = np.array([models[k].nparams for k in orders]), largest.nobs
    for name, penalty in (("aic", 2), ("bic", math.log(n)), ("hqic", 2 * math.log(math.log(n)))):
        table[name] = -2 * table["llf"] + factor * penalty * size
    table["converged"] = [fits[k][2] for k in orders]
    if failed := [k for k in orders if not fits[k][2]]:
        warn(f"The fits with (p, q, o) in {failed} did not converge.", ConvergenceWarning)
    table = table.sort_values(ic, kind="stable")
    return OrderSelection(table.reset_index(drop=True), models[orders[table.index[0]]], factor)


def _fit(problem: Problem, held: dict[int, float], start: Array | None) -> list[Fit]:
    found = estimate(problem, fixed=held, start=start)
    return [(found.params, found.value, found.converged)]


def _embedded(params: Array, small: Problem, large: Problem) -> Array:
    theta = large.garch.embed(small.garch, params[small.variance])
    return np.concatenate([params[: small.means], theta, params[small.variance.stop :]])
