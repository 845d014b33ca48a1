"""Read what release 0.1 saved. Nothing else in the package knows format 1.

Those pickles name functions and classes by the modules that held them, and pickle imports them
before any code of ours runs. So `install` puts a reader at each of those addresses.
"""

import sys
from collections import namedtuple
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...engine.filter.presample import Presample
from ...estimation.covariance import Covariance, CovType
from ...estimation.fit import Convergence, Estimate
from ...forecasting.intervals import Outcomes
from ...forecasting.long_run import LongRun
from ...inference.rescaling import Rescaling
from ...inputs.formula import Formulas
from ...inputs.options import Options, check_keywords
from ...inputs.specification import Specification
from ...jobs.order import OrderSelection
from ...jobs.rolling.forecast import RollingForecast
from ...portfolio.fitting import ColumnFit
from ...portfolio.panel import PanelResults
from ...reporting.summary import SummaryData
from ...reporting.tables import Document
from ...results.bootstrap import Bootstrap
from ...results.prediction import Prediction
from ...results.rescaled import RescaledResults
from ...results.stationarity import Stationarity
from ...results.summary import Summary
from .. import State, build
from . import format3

# A panel pickled these two by position.
Precision = namedtuple("Precision", "cov tau2 a_matrix on_boundary")
Record = namedtuple(
    "Record", "params llf precision cov_type cov_kwds use_t fixed mle_retvals mle_settings chosen"
)


def _model(cls: Any, old: State) -> Any:
    fields, presample = old["sample"], old["presample"]
    options, formulas, removed_nobs = (
        Options(**{**old["options"], "h": old["options"]["h"] or "auto"}),
        old["formula"],
        None,
    )
    if fields["index"] is None:  # The data were removed, and these rows only held their place.
        sample = format3.sample(**{**fields, "index": pd.RangeIndex(len(fields["y"]))})
        sample, presample, removed_nobs = sample.take(slice(0)), None, old["nobs"]
    else:
        sample = format3.sample(**fields)
    if presample:
        presample = Presample(*(presample[k] for k in ("square", "steady", "x", "skip", "hides")))
    spec = Specification(sample, options, formulas, presample, removed_nobs)
    return build(cls, {"specification": spec})


def _fit(old: Record, h: Any) -> tuple[Estimate, Covariance]:
    ended, settings, convergence = old.mle_retvals, old.mle_settings, None
    if ended:
        how = settings["optimizer"], settings["maxiter"], settings["tol"]
        outcome = ended["converged"], ended["iterations"], ended["pulled_by_zeros"]
        convergence = Convergence(*how, *outcome)
    h = h.with_shapes([float(old.params[-1])]) if h.shapes else h
    cov, tau2, a_matrix, on_boundary = old.precision
    return (
        Estimate(old.params, old.llf, h, convergence, tuple(old.fixed), old.chosen),
        Covariance(cov, CovType(old.cov_type, **old.cov_kwds), tau2, a_matrix, on_boundary),
    )


def _results(cls: Any, old: State) -> Any:
    record = Record(**{**old["record"], "precision": Precision(**old["record"]["precision"])})
    (estimate, covariance), kept, data = _fit(record, old["model"].h), old["kept"], None
    if found := kept.get("_findings"):
        # The earliest files lack the half-life, which was then that of the persistence.
        rate = kept["persistence"]
        half_life = kept.get("half_life", np.log(0.5) / np.log(rate) if 0 < rate < 1 else np.inf)
        long_run = LongRun(rate, half_life, kept["unconditional_variance"])
        usual = None
        if found["unit_variance"]:
            params, cov, _ = found["unit_variance"]
            usual = Rescaling(params, cov, record.cov_type, factor=np.nan)
        data = SummaryData(found["span"], found["notes"], long_run, usual)
    state = {"model": old["model"], "estimate": estimate, "covariance": covariance}
    state.update(use_t=kept["use_t"], df_resid=kept["df_resid"])
    return build(cls, {**state, "earlier": old["source"], "summary_data": data})


def _formula(old: State) -> Formulas:
    fields = ("mean", "variance", "drop_cols", "terms", "frame", "_learned_from")
    return format3.formulas(*(old[name] for name in fields))


def _rescaled(old: State) -> RescaledResults:
    fields = ("_values", "normalized_cov_params", "cov_type", "scale_factor")
    return RescaledResults(old["_fit"], old["h"], Rescaling(*(old[name] for name in fields)))


def _panel(old: State) -> PanelResults:
    keywords, outcomes = old["_options"], dict(old["errors"])
    options = check_keywords(keywords)._replace(mean_method=keywords.get("mean_method", "auto"))
    for column, (record, names, chosen_h) in old["_fits"].items():
        outcomes[column] = ColumnFit(*_fit(record, chosen_h or options.h), names)
    panel = format3.panel(old["_frame"], options, keywords.get("exog"), keywords.get("exog_var"))
    return PanelResults(panel, outcomes)


def _rolling(old: State) -> RollingForecast:
    fields = ("forecasts", "params", "h", "errors", "level", "_name")
    return RollingForecast(*(old[name] for name in fields))


def _prediction(old: State) -> Prediction:
    return Prediction(old["_frame"], Outcomes(old["_first"], old["_paths"]))


def _summary(old: State) -> Summary:
    (title, header), *tables = old["_blocks"]
    notes = [note.partition("] ")[2] for note in old["_notes"]]
    report = Document(title, header, tables, notes)
    return build(Summary, {"report": report, "extra_txt": old["extra_txt"]})


def _by_attributes(convert: Callable[[State], Any]) -> type:
    """A class whose instance, once it is given its old attributes, becomes today's object."""

    class Reader:
        def __setstate__(self, old: State) -> None:
            new = convert(old)
            vars(self).update(vars(new))
            self.__class__ = type(new)

    return Reader


def install() -> None:
    readers = {
        "storage.restore_model": _model,
        "storage.restore_results": _results,
        "results.fitted.Record": Record,
        "estimation.inference.Precision": Precision,
        "inputs.formula.Formula": _by_attributes(_formula),
        "results.rescaled.Rescaled": _by_attributes(_rescaled),
        "workflows.panel.PanelResults": _by_attributes(_panel),
        "workflows.rolling.RollingForecast": _by_attributes(_rolling),
        "workflows.bootstrap.Bootstrap": Bootstrap,
        "workflows.order.OrderSelection": OrderSelection,
        "reporting.stationarity.Stationarity": Stationarity,
        "reporting.tables.Report": _by_attributes(_summary),
        "forecasting.prediction.Prediction": _by_attributes(_prediction),
    }
    for address, reader in readers.items():
        module, _, name = f"sm_garch_h.{address}".rpartition(".")
        setattr(sys.modules.setdefault(module, ModuleType(module)), name, reader)
