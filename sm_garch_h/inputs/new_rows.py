"""The specification of a fitted model on further rows, or on other ones."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from ..forecasting.check import breakdown_message, check_volatilities
from .formula import Formulas
from .formula_data import formula_table
from .measure import measure_in, warn_if_doubtful
from .options import Regressors, by_keyword
from .sample import Sample, appended, matched, read, refuse_backward_returns
from .specification import Specification
from .table import as_pandas, with_rows

How = Literal["append", "extend", "apply"]

#: In volatilities. The crash of October 1987 is about 10.
_FAR_OUT = 50
#: Values are taken to be in other units if this many in a row differ by this factor from the
#: values before them. A row or two can be a crash, or close to 0, in any units.
_RUN, _OTHER_UNITS = 5, 30
_CHECK_UNITS = "Check that the new values are returns, not prices, and in the sample's units."


def with_new_rows(
    old: Specification,
    fit: Fit,
    endog: Any,
    regressors: Regressors,
    measure: Any,
    how: How,
    refit: bool,
) -> Specification:
    sample, formulas = read_new_rows(old, endog, regressors, measure, how)
    if how == "apply":
        spec = Specification(sample, old.options, formulas)
        if not refit:
            if old.formulas is not None:
                old.formulas.require_no_hindsight()
            warn_of_new_rows(old.sample, spec.checked(), fit, 0)
    else:
        presample = fit.criterion.filter.settled_presample()
        if how == "extend":
            presample = presample._replace(skip=len(fit.problem.y), skips_earlier_sample=True)
        spec = Specification(sample, old.options, formulas, presample)
        warn_of_new_rows(old.sample, spec, fit, len(old.sample.y))
        sample = sample.take(fit.problem.shown)
    if not refit:
        return spec
    options = old.options._replace(h=fit.estimate.choice) if fit.estimate.choice else old.options
    return Specification(sample, options, formulas).checked()


def read_new_rows(
    old: Specification, endog: Any, regressors: Regressors, measure: Any, how: How
) -> tuple[Sample, Formulas | None]:
    """The sample and the formulas with the new rows, or for "apply" on those alone."""
    formulas = old.formulas
    if formulas is not None:
        if any(data is not None for data in regressors.values()):
            raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
        formulas, (endog, *matrices), measure = _evaluated(old, endog, measure, how)
        regressors = by_keyword(*matrices)
    data = endog, regressors, old.options.missing, measure
    if how == "apply":
        return matched(read(*data), old.sample), formulas
    return appended(old.sample, *data), formulas


def _evaluated(
    old: Specification, data: Any, measure: Any, how: How
) -> tuple[Formulas, list[Any], Any]:
    """The formulas with the new rows, and the matrices and the measure of those rows."""
    formulas: Any = old.formulas
    frame, is_labelled = as_pandas(data, "endog")
    is_bare = not isinstance(frame, pd.DataFrame) or (
        hasattr(data, "dtype") and frame.shape[1] == 1
    )
    if is_bare and list(formulas.frame.columns) == [formulas.response]:
        frame = pd.DataFrame(frame).set_axis([formulas.response], axis=1)
        data = frame if is_labelled else {formulas.response: frame.to_numpy()[:, 0]}
    measure = old.sample.measure_name if measure is None else measure
    table, backwards = formula_table(data, None if how == "apply" else old.sample.rows, measure)
    matrices = formulas.evaluate(table, response=True, continued=how != "apply")
    refuse_backward_returns(matrices.endog.to_numpy(float)[:, 0], backwards, is_awaited=True)
    matrices = [with_rows(matrix, table.rows) for matrix in matrices]
    return formulas.on(table, continued=how != "apply"), matrices, measure_in(table, None)


def warn_of_new_rows(old: Sample, spec: Specification, fit: Fit, first: int) -> None:
    """Check the rows from `first` on. Each is judged by the rows before it, whenever those came."""
    new = spec.sample
    if new.measure is not None and old.measure is not None:
        if ratio := _change_of_units(np.sqrt(old.measure), np.sqrt(new.measure[first:]), first):
            warn(
                f"The new measure is about {ratio**2:.2g} times the size of the sample's. Give it "
                "in the units that the model was fitted with.",
                ValueWarning,
            )
        elif first:
            warn_if_doubtful(new.measure, new.y, new.index, first)
    if ratio := _change_of_units(old.y, new.y[first:], first):
        warn(
            f"The new values are about {ratio:.2g} times the size of the sample's. {_CHECK_UNITS}",
            ValueWarning,
        )
        return
    carried, first = fit.on(spec.problem), max(first - len(spec.problem.before), 0)
    distance = np.abs(carried.path.e[first:]) / carried.volatility[first:]
    if (broke_at := carried.criterion.filter.broke_at) is not None:
        warn(breakdown_message(spec.place(broke_at)), EstimationWarning)
    elif (far := distance > _FAR_OUT).any():
        row = first + int(far.argmax())
        warn(
            f"The new value {spec.problem.y[row]:.6g} at {spec.place(row)} is "
            f"{distance[row - first]:,.0f} volatilities from its mean, and will raise the "
            f"volatility after it. {_CHECK_UNITS}",
            ValueWarning,
        )
    else:
        check_volatilities(carried, first)


def _change_of_units(old: Array, new: Array, first: int) -> float | None:
    """The ratio of the new values' size to the old ones', if it is too far from 1."""
    before, after = (np.log(np.abs(values[np.abs(values) > 0])) for values in (old, new))
    if min(len(before), len(after) + (_RUN if first else 0)) < _RUN or not len(after):
        return None
    if first:
        logs = pd.Series(np.append(before[-11 * _RUN :], after))
        usual = logs.rolling(10 * _RUN, _RUN).median().shift(_RUN)
        changes = (logs.rolling(_RUN).mean() - usual).to_numpy()[-len(after) :]
    else:
        changes = np.array([np.median(after) - np.median(before)])
    far = changes[np.abs(changes) > np.log(_OTHER_UNITS)]
    return float(np.exp(far[np.abs(far).argmax()])) if len(far) else None
