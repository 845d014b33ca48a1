"""Choose the orders by an information criterion that is right for a quasi-likelihood."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Literal

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._typing import Table
from .alerts import warn
from .inference.information import kappa, penalties
from .inputs.options import ModelKeywords, check_keywords, one_of, whole_number
from .inputs.specification import specify
from .model import GARCHH
from .results.own_tables import OwnTables
from .storage import build
from .volatility.orders import MAX_ORDER
from .workflows.order import fit_largest, fit_nested
from .workflows.runner import Workers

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
    model : GARCHH
        The best model, ready to be fitted.
    penalty_factor : float
        The estimate of κ, by which the usual penalties were multiplied.
    """

    table: pd.DataFrame
    model: GARCHH
    penalty_factor: float

    def __repr__(self) -> str:
        return f"<OrderSelection: p={self.model.p}, q={self.model.q}, o={self.model.o}>"


def select_order(
    endog: Table,
    max_p: int,
    max_q: int,
    *,
    max_o: int = 0,
    ic: Literal["aic", "bic", "hqic"] = "bic",
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **model_options: "Unpack[ModelKeywords]",
) -> OrderSelection:
    """Fit every p from 1, q from 0 and o from 0 up to the limits, on the same rows.

    Parameters
    ----------
    endog : array_like
        Returns, oldest first.
    max_p, max_q, max_o : int
        The largest numbers of ARCH, GARCH and leverage lags.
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
    That model also settles ``h="auto"`` and a two-step mean for all.

    Examples
    --------
    >>> from sm_garch_h import datasets, select_order
    >>> select_order(datasets.load_wti()["ret"], 2, 2, h="laplace")
    <OrderSelection: p=1, q=1, o=0>
    """
    one_of("ic", ic, ("aic", "bic", "hqic"))
    if {"p", "q"} & set(model_options) or ("o" in model_options and max_o):
        raise TypeError("select_order chooses the orders. Give max_p, max_q and max_o instead.")
    options = check_keywords(model_options)
    p = whole_number("max_p", max_p, 1, MAX_ORDER)
    q = whole_number("max_q", max_q, 0, MAX_ORDER)
    o = whole_number("max_o", max_o, 0, MAX_ORDER) or options.o
    if (count := p * (q + 1) * (o - options.o + 1)) > _MAX_MODELS:
        raise ValueError(
            f"That would fit {count:,} models, and the limit is {_MAX_MODELS}. Lower max_p, max_q "
            "or max_o: orders above 3 are seldom chosen."
        )
    regressors = model_options.get("exog"), model_options.get("exog_var")
    spec = specify(endog, *regressors, options._replace(p=p, q=q, o=o))
    largest = fit_largest(spec.problem)
    orders = list(product(range(1, p + 1), range(q + 1), range(options.o, o + 1)))
    specs = [spec.with_options(p=p, q=q, o=o, h=largest.problem.h) for p, q, o in orders]
    models = [each.problem.volatility for each in specs]
    fits, factor = fit_nested(largest, models, Workers(n_jobs, progress)), kappa(largest)

    table = pd.DataFrame(orders, columns=["p", "q", "o"]).assign(llf=[fit.llf for fit in fits])
    for name, penalty in penalties(spec.nobs).items():
        table[name] = [factor * penalty * len(fit.params) - 2 * fit.llf for fit in fits]
    table["converged"] = [fit.converged for fit in fits]
    if failed := [order for order, fit in zip(orders, fits, strict=True) if not fit.converged]:
        warn(f"The fits with (p, q, o) in {failed} did not converge.", ConvergenceWarning)
    table = table.sort_values(ic, kind="stable")
    best = build(GARCHH, {"specification": specs[table.index[0]]})
    return OrderSelection(table.reset_index(drop=True), best, factor)
