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
from ..inference.information import is_of_measure, kappa, penalties
from ..inputs.options import CommonKeywords, Options, check_keywords, one_of, whole_number
from ..inputs.specification import specify
from ..model import GARCHH
from ..models import NAMES, VolLike
from ..parallel.runner import Workers
from ..results.own_tables import OwnTables
from ..storage import build
from .order_fits import fit_largest, fit_nested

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
        kind = f"{self.model.vol.name}, " * ("vol" in self.table)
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
    limits = (
        whole_number("max_p", max_p, 1, MAX_ORDER),
        whole_number("max_q", max_q, 0, MAX_ORDER),
        whole_number("max_o", max_o, 0, MAX_ORDER),
    )
    grids = [_grid(options, *limits, given_o=model_options.get("o")) for options in kinds]
    if (count := sum(map(len, grids))) > _MAX_MODELS:
        raise ValueError(
            f"That would fit {count:,} models, and the limit is {_MAX_MODELS}. Lower max_p, max_q "
            "or max_o: orders above 3 are seldom chosen."
        )
    first = max(grids, key=lambda grid: grid[-1].vol.has_measure)[-1]
    if any(options.mean_method == "two-step" for options in kinds):
        first = first._replace(mean_method="two-step")
    spec = specify(endog, model_options, first, model_options.get("measure"))
    largest = fit_largest(spec.problem)
    if not all(options.vol.has_measure for options in kinds):
        # Any model gives the same constant, so GARCH stands in for those that need an α.
        own = [one.vol for one in kinds if one.vol.effective_orders(0, 0, 0) == (0, 0, 0)]
        grids.insert(0, [first._replace(vol=[*own, NAMES["garch"]][0], p=0, q=0, o=0)])
    orders = [(one.vol.name, one.p, one.q, one.o) for grid in grids for one in grid]
    specs = [
        spec.with_options(vol=one.vol, p=one.p, q=one.q, o=one.o, h=largest.problem.h)
        for grid in grids
        for one in grid
    ]
    models = [each.problem.volatility for each in specs]
    fits, factor = fit_nested(largest, models, Workers(n_jobs, progress)), kappa(largest)

    llf, counts = np.array([[fit.llf, fit.free_count] for fit in fits]).T
    counts += [len(fit.fixed) for fit in fits]
    if len({options.vol.has_measure for options in kinds}) > 1:  # Only the returns are common.
        llf -= [fit.llf_measure for fit in fits]
        counts -= [sum(map(is_of_measure, each.names)) for each in specs]
    table = pd.DataFrame(orders, columns=["vol", "p", "q", "o"]).assign(llf=llf)
    for name, penalty in penalties(spec.nobs).items():
        table[name] = factor * penalty * counts - 2 * llf
    table["converged"] = [fit.converged for fit in fits]
    if failed := [order for order, fit in zip(orders, fits, strict=True) if not fit.converged]:
        warn(f"The fits with (vol, p, q, o) in {failed} did not converge.", ConvergenceWarning)
    table = table.drop(columns=[] if several else "vol").sort_values(ic, kind="stable")
    best = build(GARCHH, {"specification": specs[table.index[0]]})
    return OrderSelection(table.reset_index(drop=True), best, factor)


def _grid(
    options: Options, max_p: int, max_q: int, max_o: int, given_o: int | None
) -> list[Options]:
    """The orders of one kind of model. Each comes after all that it nests."""
    model, found = options.vol, set()
    for p, q in product(range(1, max_p + 1), range(max_q + 1)):
        lags = range(max_o + 1) if max_o else [model.usual_o(p) if given_o is None else given_o]
        found |= {model.effective_orders(p, o, q) for o in lags}
    ordered = sorted((p, q, o) for p, o, q in found)
    return [options._replace(p=p, q=q, o=o) for p, q, o in ordered]
