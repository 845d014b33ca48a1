"""Choose the orders by an information criterion that is right for a quasi-likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Table
from ..alerts import warn
from ..engine.volatility import MAX_ORDER
from ..estimation.constraints import Constraints
from ..estimation.fit import Estimate, Fit, estimate
from ..estimation.problem import Problem
from ..inference.information import is_of_measure, kappa, penalties
from ..inputs.options import CommonKeywords, Options, check_keywords, one_of, whole_number
from ..inputs.specification import specify
from ..model import GARCHH
from ..models import NAMES, VolLike
from ..parallel.runner import Workers
from ..reporting.notes import zeros_message
from ..results.own_tables import OwnTables
from ..storage import build

if TYPE_CHECKING:
    from typing_extensions import Unpack

_MAX_MODELS = 250


@dataclass(frozen=True, repr=False)
class OrderSelection(OwnTables, kind="order selection"):
    """What `select_order` returns.

    Attributes
    ----------
    table : DataFrame
        ``p``, ``q``, ``o``, ``llf``, ``aic``, ``bic``, ``hqic`` and ``converged``, best first.
        If several models were compared, ``vol`` names each. If only some of them have a measure,
        ``llf`` is `GARCHHResults.llf_returns`.
    model : GARCHH
        The best model, ready to be fitted.
    penalty_factor : float
        The estimate of κ, by which the usual penalties were multiplied.
    """

    table: pd.DataFrame
    model: GARCHH
    penalty_factor: float

    def __repr__(self) -> str:
        kind = f"{self.model.vol.name}, " if "vol" in self.table else ""
        return f"<OrderSelection: {kind}p={self.model.p}, q={self.model.q}, o={self.model.o}>"


def select_order(
    endog: Table,
    max_p: int,
    max_q: int,
    *,
    max_o: int = 0,
    vol: VolLike | Sequence[VolLike] = "garch",
    ic: Literal["aic", "bic", "hqic"] = "bic",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **model_options: Unpack[CommonKeywords],
) -> OrderSelection:
    """Fit every p from 1, q from 0 and o from 0 up to the limits, and a constant variance.

    Parameters
    ----------
    endog : array_like
        Returns, oldest first.
    max_p, max_q, max_o : int
        The largest numbers of ARCH, GARCH and leverage lags. With ``max_o=0`` each model has its
        usual ``o``: 0 for GARCH, and p for the others.
    vol : str, VolatilityModel or list
        The volatility model, or several to choose among.
    ic : {"bic", "aic", "hqic"}
        The information criterion that ranks the models.
    n_jobs : int or None
        The number of joblib workers, or None for joblib's setting. The result is the same.
    progress : bool, optional
        Show a progress bar. By default there is one on long interactive runs.
    **model_options
        The options of `GARCHH`. An ``o`` among them is used in every model.

    Returns
    -------
    OrderSelection
        The table of all models, and the best one.

    Notes
    -----
    A needless parameter raises 2 llf by κ χ²(1), with κ = E g1² / −E g2. That is 1 only if h is
    the true density, so the penalties are multiplied by κ as the largest model estimates it.
    With several in `vol`, that is the largest of the first kind.
    That model also settles ``h="auto"`` and a two-step mean for all. The constant variance has
    p = q = o = 0, and means that there is no ARCH. It is left out if every model has a measure.
    One call fits at most 250 models.

    Examples
    --------
    >>> from sm_garch_h import datasets, select_order
    >>> select_order(datasets.load_wti()["ret"], 2, 2, h="laplace")
    <OrderSelection: p=1, q=1, o=0>
    """
    one_of("ic", ic, ("aic", "bic", "hqic"))
    if {"p", "q"} & set(model_options) or ("o" in model_options and max_o):
        raise TypeError("select_order chooses the orders. Give max_p, max_q and max_o instead.")
    several = isinstance(vol, list | tuple)
    kinds = [check_keywords({**model_options, "vol": one}) for one in (vol if several else [vol])]  # type: ignore[union-attr]
    if not kinds:
        raise ValueError("vol is an empty list. Name at least one model.")
    ps = range(1, 1 + whole_number("max_p", max_p, 1, MAX_ORDER))
    qs = range(1 + whole_number("max_q", max_q, 0, MAX_ORDER))
    os = (
        range(1 + whole_number("max_o", max_o, 0, MAX_ORDER)) if max_o else [model_options.get("o")]
    )
    models = [one for options in kinds for one in _with_orders(options, ps, qs, os)]
    if len(models) > _MAX_MODELS:
        raise ValueError(
            f"That would fit {len(models):,} models, and the limit is {_MAX_MODELS}. Lower max_p, "
            "max_q or max_o."
        )

    # The largest model of one kind settles h, the mean and the penalty for all. The data are read
    # for it, so it must be a kind with a measure if there is one.
    leading = max(kinds, key=lambda options: options.vol.has_measure)
    options = _with_orders(leading, ps, qs, os)[-1]
    if any(one.mean_method == "two-step" for one in kinds):
        options = options._replace(mean_method="two-step")
    spec = specify(endog, model_options, options, model_options.get("measure"))
    largest = estimate(spec.problem)
    if largest.estimate.pulled_by_zeros:
        raise ValueError(zeros_message(largest.problem, largest.h))

    have_measure = [one.vol.has_measure for one in kinds]
    if not all(have_measure):
        # Any model gives the same constant, so GARCH stands in for those that need an α.
        able = (one.vol for one in kinds if one.vol.effective_orders(0, 0, 0) == (0, 0, 0))
        models.insert(0, Options(vol=next(able, NAMES["garch"]), p=0, q=0, o=0))
    h = largest.problem.h
    specs = [spec.with_options(vol=one.vol, p=one.p, q=one.q, o=one.o, h=h) for one in models]
    fits = _fit_nested(largest, [each.problem for each in specs], Workers(n_jobs, progress))

    orders = [(one.vol.name, one.p, one.q, one.o) for one in models]
    table = pd.DataFrame(orders, columns=["vol", "p", "q", "o"])
    table["llf"] = [fit.llf for fit in fits]
    counts = np.array([fit.free_count + len(fit.fixed) for fit in fits])
    if any(have_measure) and not all(have_measure):  # Then only the returns can be compared.
        table["llf"] -= [fit.llf_measure for fit in fits]
        counts -= [sum(map(is_of_measure, each.names)) for each in specs]
    for name, penalty in penalties(spec.nobs).items():
        table[name] = kappa(largest) * penalty * counts - 2 * table["llf"]
    table["converged"] = [fit.converged for fit in fits]
    if failed := [order for order, fit in zip(orders, fits, strict=True) if not fit.converged]:
        warn(
            f"The fits with (vol, p, q, o) in {failed} did not converge, so they may rank too low. "
            "Fit them singly to see why.",
            ConvergenceWarning,
        )
    table = table.drop(columns=[] if several else "vol").sort_values(ic, kind="stable")
    best = build(GARCHH, {"specification": specs[table.index[0]]})
    return OrderSelection(table.reset_index(drop=True), best, kappa(largest))


def _with_orders(options: Options, ps: range, qs: range, os: Sequence[int | None]) -> list[Options]:
    """One kind of model with each of the orders, after all that it nests. An o of None is usual."""
    model = options.vol
    found = {
        model.effective_orders(p, model.usual_o(p) if o is None else o, q)
        for p, q, o in product(ps, qs, os)
    }
    ordered = sorted((p, q, o) for p, o, q in found)
    return [options._replace(p=p, q=q, o=o) for p, q, o in ordered]


def _fit_nested(largest: Fit, problems: list[Problem], workers: Workers) -> list[Estimate]:
    """Each problem's estimate. One that ends below an earlier one that it nests restarts there."""
    # Least squares does not maximise the criterion, so a larger model could lose by its own mean.
    means = largest.problem.means if largest.problem.two_step else 0
    held = Constraints(dict(enumerate(largest.params[:means])))
    fits = list(workers.run(_fit, ((one, held) for one in problems), len(problems), "model"))
    for i, large in enumerate(problems):
        nested = [j for j in range(i) if large.volatility.nests(problems[j].volatility)]
        best = max(nested, key=lambda j: fits[j].llf, default=i)
        if fits[best].llf > fits[i].llf:
            small, params = problems[best], fits[best].params
            theta = large.volatility.embed(small.volatility, params[small.theta])
            start = np.concatenate([params[: small.means], theta, params[small.theta.stop :]])
            fits[i] = estimate(large, constraints=held, start=start).estimate
    return fits


def _fit(problem: Problem, held: Constraints) -> list[Estimate]:
    return [estimate(problem, constraints=held).estimate]
