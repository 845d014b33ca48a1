"""The specification of a fitted model on further rows, or on other ones."""

from typing import Any, Literal

import pandas as pd

from ..estimation.fit import Fit
from .dates import in_order
from .formula import Formulas
from .sample import Sample, appended, read_like
from .specification import Specification

How = Literal["append", "extend", "apply"]


def with_new_rows(
    old: Specification, fit: Fit, endog: Any, exog: Any, exog_var: Any, how: How, refit: bool
) -> Specification:
    continued = how != "apply"
    sample, formulas = _read(old, endog, exog, exog_var, continued)
    if refit:
        options = old.options._replace(h=None) if fit.estimate.h_was_chosen else old.options
        sample = sample.take(fit.problem.shown) if continued else sample
        return Specification(sample, options, formulas).checked()
    if not continued:
        return Specification(sample, old.options, formulas).checked()
    presample = fit.criterion.recursion.settled_presample()
    if how == "extend":
        presample = presample._replace(skip=len(fit.problem.y), skips_earlier_sample=True)
    return Specification(sample, old.options, formulas, presample)


def _read(
    old: Specification, endog: Any, exog: Any, exog_var: Any, continued: bool
) -> tuple[Sample, Formulas | None]:
    formulas = old.formulas
    if formulas is not None:
        if exog is not None or exog_var is not None:
            raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
        frame = formulas.named(endog, old.sample.index if continued else None)
        frame = frame if continued else in_order(frame)
        endog, exog, exog_var = formulas.evaluate(frame, response=True, continued=continued)
        formulas = formulas.on(pd.concat([formulas.frame, frame]) if continued else frame)
    read = appended if continued else read_like
    return read(old.sample, endog, exog, exog_var, old.options.missing), formulas
