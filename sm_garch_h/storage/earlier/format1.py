"""Read what release 0.1 saved. Nothing else in the package knows format 1.

Today's values are made by their tags and the names of their fields, which are the saved format, so
nothing here depends on where a class is defined.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.options import check_keywords
from .. import KINDS, State, build
from ..plain import make
from . import format3

# A panel pickled these two by position.
Precision = namedtuple("Precision", "matrix tau2 a_matrix on_boundary")
Record = namedtuple(
    "Record", "params llf precision cov_type cov_kwds use_t fixed end search chosen"
)


def _model(cls: Any, old: State) -> Any:
    options = make("options", **old["options"] | {"h": old["options"]["h"] or "auto"})
    fields = {"options": options, "formulas": old["formula"]}
    if (sample := old["sample"])["index"] is None:  # The rows only held the removed data's place.
        sample["index"] = pd.RangeIndex(len(sample["y"]))
        fields.update(sample=format3.sample(**sample).take(slice(0)), removed_nobs=old["nobs"])
    else:
        fields["sample"] = format3.sample(**sample)
        if given := old["presample"]:
            given.update(
                at_steady_state=given.pop("steady"), skips_earlier_sample=given.pop("hides")
            )
            fields["presample"] = make("presample", **given)
    return build(cls, {"specification": make("specification", **fields)})


def _fit(old: Record, h: Any) -> State:
    """The estimate and the covariance, by those names."""
    convergence = None
    if old.end:
        search = old.search | old.end
        convergence = make("convergence", method=search.pop("optimizer"), **search)
    h = h.with_shapes([float(old.params[-1])]) if h.shapes else h
    found = {"params": old.params, "llf": old.llf, "h": h, "convergence": convergence}
    cov_type = make("covariance type", name=old.cov_type, **old.cov_kwds)
    return {
        "estimate": make("estimate", **found, fixed=tuple(old.fixed), h_was_chosen=old.chosen),
        "covariance": make("covariance", cov_type=cov_type, **old.precision._asdict()),
    }


def _results(cls: Any, old: State) -> Any:
    record, kept, data = Record(*old["record"].values()), old["kept"], None
    record = record._replace(precision=Precision(*record.precision.values()))
    if found := kept.get("_findings"):  # This was kept for the summary when the data were removed.
        # The earliest files lack the half-life, which was then that of the persistence.
        rate, variance = kept["persistence"], kept["unconditional_variance"]
        half_life = kept.get("half_life", np.log(0.5) / np.log(rate) if 0 < rate < 1 else np.inf)
        long_run = make("long run", persistence=rate, half_life=half_life, variance=variance)
        if found["unit_variance"]:
            params, cov, _ = found["unit_variance"]
            found["unit_variance"] = _rescaling(params, cov, record.cov_type, np.nan)
        data = make("summary data", long_run=long_run, **found)
    state = {"model": old["model"], "earlier": old["source"], "summary_data": data}
    state.update(_fit(record, old["model"].h), use_t=kept["use_t"], df_resid=kept["df_resid"])
    return build(cls, state)


def _rescaling(params: Any, cov: Any, cov_type: str, factor: float) -> Any:
    return make("rescaling", params=params, cov=cov, cov_type=cov_type, factor=factor)


def _formula(old: State) -> Any:
    fields = {name: old[name] for name in ("mean", "variance", "drop_cols", "terms", "frame")}
    return format3.formulas(learned_from=old["_learned_from"], **fields)


def _rescaled(old: State) -> Any:
    cov, factor = old["normalized_cov_params"], old["scale_factor"]
    rescaling = _rescaling(old["_values"], cov, old["cov_type"], factor)
    return build(KINDS["rescaled"], {"fitted": old["_fit"], "h": old["h"], "rescaling": rescaling})


def _panel(old: State) -> Any:
    keywords, outcomes = old["_options"], dict(old["errors"])
    options = check_keywords(keywords)._replace(mean_method=keywords.get("mean_method", "auto"))
    for column, (record, names, chosen_h) in old["_fits"].items():
        outcomes[column] = make("column fit", names=names, **_fit(record, chosen_h or options.h))
    panel = format3.panel(old["_frame"], options, keywords.get("exog"), keywords.get("exog_var"))
    return build(KINDS["panel"], {"panel": panel, "outcomes": outcomes})


def _rolling(old: State) -> Any:
    return build(KINDS["rolling"], {name.lstrip("_"): value for name, value in old.items()})


def _prediction(old: State) -> Any:
    outcomes = make("outcomes", first=old["_first"], paths=old["_paths"])
    return build(KINDS["prediction"], {"frame": old["_frame"], "outcomes": outcomes})


def _summary(old: State) -> Any:
    (title, header), *tables = old["_blocks"]
    notes = [note.partition("] ")[2] for note in old["_notes"]]
    report = make("report", title=title, header=header, tables=tables, notes=notes)
    return build(KINDS["summary"], {"report": report, "extra_txt": old["extra_txt"]})


def _reader(convert: Callable[[State], Any]) -> type:
    """A class whose instance, once it is given its old attributes, becomes today's object."""

    class Reader:
        def __setstate__(self, old: State) -> None:
            new = convert(old)
            vars(self).update(vars(new))
            self.__class__ = type(new)

    return Reader


#: What stands in for each function and class that those files name, by its address in the package.
READERS = {
    "storage.restore_model": _model,
    "storage.restore_results": _results,
    "results.fitted.Record": Record,
    "estimation.inference.Precision": Precision,
    "inputs.formula.Formula": _reader(_formula),
    "results.rescaled.Rescaled": _reader(_rescaled),
    "workflows.panel.PanelResults": _reader(_panel),
    "workflows.rolling.RollingForecast": _reader(_rolling),
    "reporting.tables.Report": _reader(_summary),
    "forecasting.prediction.Prediction": _reader(_prediction),
}
