"""What is pickled: plain values under a format version, so that later releases can read it.

A pickle names the two `restore` functions, `GARCHH`, `GARCHHResults`, `Formula` and the classes
of h. Those must stay importable where they are. So must the small classes that methods and
workflows return, which are pickled by their attributes.
"""

from typing import Any

import numpy as np
import pandas as pd

from .estimation.inference import Precision
from .inputs.options import Options
from .inputs.sample import Sample
from .volatility.presample import Presample

FORMAT = 1

State = dict[str, Any]
_KEPT_WITHOUT_DATA = ("persistence", "half_life", "unconditional_variance", "_findings")


def model_state(model: Any, remove_data: bool = False) -> State:
    sample, formula, presample = model._sample, model._formula, None
    if remove_data or model._arrays is None:
        # Enough placeholder rows to build the model again, with its names.
        rows = 2 + max(model._options.lags, default=0)
        exog, exog_var = (np.eye(len(a), rows) for a in (sample.exog, sample.exog_var))
        sample = sample._replace(y=np.ones(rows), exog=exog, exog_var=exog_var, index=None)
        formula = formula and formula.without_data()
        presample = Presample(1.0, True, exog_var[:, 0])._asdict()
    elif isinstance(model._problem.rule, Presample):
        presample = model._problem.rule._asdict()
    return {
        "format": FORMAT,
        "sample": sample._asdict(),
        "options": model._options._asdict(),
        "presample": presample,
        "formula": formula,
        "nobs": model.nobs,
    }


def restore_model(cls: Any, state: State) -> Any:
    _check(state)
    sample, presample = Sample(**state["sample"]), state["presample"]
    model = cls._assemble(
        sample, Options(**state["options"]), presample and Presample(**presample), state["formula"]
    )
    if not isinstance(sample.index, pd.Index):
        model._arrays = model.endog = model.exog = model.data.endog = model.data.exog = None
        model.nobs, model.df_resid = state["nobs"], state["nobs"] - model.nparams
    return model


def results_state(results: Any, remove_data: bool = False) -> State:
    record, model = results._record, results.model
    state = {
        "format": FORMAT,
        "model": model,
        "record": {**record._asdict(), "precision": record.precision._asdict()},
        "source": results._carried_from,
        "kept": {"df_resid": results.df_resid, "use_t": results.use_t},
    }
    if remove_data or model._arrays is None:
        state["kept"].update({name: getattr(results, name) for name in _KEPT_WITHOUT_DATA})
        state.update(model=restore_model(type(model), model_state(model, True)), source=None)
    return state


def restore_results(cls: Any, state: State) -> Any:
    from .results.fitted import Record  # The results classes import this module.

    _check(state)
    record = Record(**{**state["record"], "precision": Precision(**state["record"]["precision"])})
    results = cls(state["model"], record, state["source"])
    for name, value in state["kept"].items():
        setattr(results, name, value)
    return results


def _check(state: State) -> None:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This was saved in format {state['format']} by a later release, and this one reads "
            f"formats up to {FORMAT}. Upgrade sm_garch_h."
        )
