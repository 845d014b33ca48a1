"""The specification of a fitted model on further rows, or on other ones."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from ..forecasting.check import breakdown_message, check_volatilities
from .formula import Formulas
from .formula_data import frame_table, oldest_first
from .measure import measure_in, warn_if_doubtful
from .options import Regressors, any_given
from .sample import Sample, appended, matched, read, refuse_backward_returns
from .specification import Specification
from .table import as_one_row, without_polars

How = Literal["append", "extend", "apply"]

#: A new value is doubtful beyond this many volatilities. The crash of October 1987 is about 10.
_FAR_OUT = 50
#: Values are taken to be in other units if this many in a row differ by this factor from the
#: values before them. A row or two can be a crash, or close to 0, in any units.
_RUN, _OTHER_UNITS = 5, 30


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
    if how != "apply":
        presample = fit.criterion.filter.settled_presample()
        if how == "extend":
            presample = presample._replace(skip=len(fit.problem.y), skips_earlier_sample=True)
        spec = Specification(sample, old.options, formulas, presample)
        warn_of_new_rows(old.sample, spec, fit, len(old.sample.y))
        sample = sample.take(fit.problem.shown)
    elif not refit:
        if old.formulas:
            old.formulas.require_no_hindsight()
        spec = Specification(sample, old.options, formulas).checked()
        warn_of_new_rows(old.sample, spec, fit, 0)
    if not refit:
        return spec
    options = old.options._replace(h=fit.estimate.choice or old.options.h)
    return Specification(sample, options, formulas).checked()


def read_new_rows(
    old: Specification, endog: Any, regressors: Regressors, measure: Any, how: How
) -> tuple[Sample, Formulas | None]:
    """The sample and the formulas with the new rows, or for "apply" on those alone."""
    continued = how != "apply"
    columns = old.formulas.frame.columns if old.formulas else [old.sample.name]
    is_named = isinstance(endog, pd.Series) and endog.index.inferred_type == "string"
    if is_named and endog.index.isin(columns).any():
        endog = as_one_row(endog) if old.formulas else as_one_row(endog)[old.sample.name]
    if formulas := old.formulas:
        if any_given(regressors):
            raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
        if list(formulas.frame.columns) == [name := formulas.response]:  # Bare values will do.
            if isinstance(endog, pd.Series):
                endog = endog.rename(name)
            elif isinstance(
                values := without_polars(endog), list | tuple | int | float | np.ndarray
            ):
                endog = {name: np.reshape(values, len(np.atleast_1d(values)))}
        table = frame_table(endog, old.sample.rows if continued else None)
        measure = measure_in(table, old.sample.measure_name if measure is None else measure)
        table, is_reversed = oldest_first(table)
        regressors = formulas.evaluate(table, formulas.texts, continued)
        endog, formulas = regressors["endog"], formulas.on(table, continued)
        refuse_backward_returns(endog.to_numpy(float)[:, 0], is_reversed, is_awaited=True)
    data = endog, regressors, old.options.missing, measure
    return appended(old.sample, *data) if continued else matched(read(*data), old.sample), formulas


def warn_of_new_rows(old: Sample, spec: Specification, fit: Fit, first: int) -> None:
    """Check the rows from `first` on. Each is judged by the rows before it, whenever those came."""
    new, doubt = spec.sample, None
    if new.measure is not None and old.measure is not None:
        if ratio := _change_of_units(np.sqrt(old.measure), np.sqrt(new.measure[first:]), first):
            doubt = f"measure is about {ratio**2:.2g} times the size of the sample's"
        elif first:
            warn_if_doubtful(new.measure, new.y, new.index, first)
    if ratio := _change_of_units(old.y, new.y[first:], first):
        doubt = f"values are about {ratio:.2g} times the size of the sample's"
    if not doubt:
        carried, first = fit.on(spec.problem), max(first - len(spec.problem.before), 0)
        distances = np.abs(carried.path.e) / carried.volatility
        if (row := carried.criterion.filter.broke_at) is not None:
            warn(breakdown_message(spec.place(row)), EstimationWarning)
        elif (is_far := distances[first:] > _FAR_OUT).any():
            row = first + int(is_far.argmax())
            doubt = (
                f"value {spec.problem.y[row]:.6g} at {spec.place(row)} is {distances[row]:,.0f} "
                "volatilities from its mean"
            )
        else:
            check_volatilities(carried, first)
    if doubt:
        warn(
            f"The new {doubt}. Check that the new data are not prices, and that they have the "
            "sample's units."
        )


def _change_of_units(old: Array, new: Array, first: int) -> float | None:
    """The ratio of the new values' size to the old ones', if it is too far from 1.

    Where the new values follow the old ones, each run is compared with the 10 runs before it.
    """
    before, after = (np.log(np.abs(values[np.abs(values) > 0])) for values in (old, new))
    if len(before) < _RUN or len(after) < (1 if first else _RUN):
        return None
    changes = np.array([np.median(after) - np.median(before)])
    if first:
        logs = pd.Series(np.append(before[-11 * _RUN :], after))
        usual = logs.rolling(10 * _RUN, _RUN).median().shift(_RUN)
        changes = (logs.rolling(_RUN).mean() - usual).fillna(0).to_numpy()[-len(after) :]
    largest = max(changes, key=abs)
    return float(np.exp(largest)) if abs(largest) > np.log(_OTHER_UNITS) else None
