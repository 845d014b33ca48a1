"""A table of several fits side by side, as papers print it."""

import pandas as pd

from .tables import Document, number

_STARS = (0.01, 0.05, 0.1)
_STATISTICS = {
    "nobs": ("Observations", "{:.0f}".format),
    "llf": ("Log-likelihood", "{:.2f}".format),
    "aic": ("AIC", "{:.2f}".format),
    "bic": ("BIC", "{:.2f}".format),
    "hqic": ("HQIC", "{:.2f}".format),
    "persistence": ("Persistence", number),
    "tau2": ("τ²", number),
}
STATISTICS = list(_STATISTICS)


def comparison_report(
    params: pd.DataFrame,
    bse: pd.DataFrame,
    pvalues: pd.DataFrame | None,
    statistics: pd.DataFrame,
    descriptions: pd.DataFrame,
    notes: list[str],
) -> Document:
    """Each frame has a column for each fit. With `pvalues`, the estimates get stars."""
    rows = [["", *map(str, params.columns)]]
    for name, values in params.iterrows():
        known = values.notna()
        cells = values.map(number)
        if pvalues is not None:
            cells += pvalues.loc[name].map(lambda p: "*" * sum(p < limit for limit in _STARS))
        errors = bse.loc[name].map(lambda error: f"({number(error)})" if error == error else "(-)")
        rows += [[str(name), *cells.where(known, "")], ["", *errors.where(known, "")]]
    rows.append([""] * len(rows[0]))  # LaTeX draws it as a rule.
    rows += [[str(name), *values] for name, values in descriptions.iterrows()]
    rows += [
        [title, *map(shown, statistics.loc[key])] for key, (title, shown) in _STATISTICS.items()
    ]
    first = "Estimates are on the unit-variance scale (E ε² = 1), with standard errors below them."
    if (params.notna() & bse.isna()).any(axis=None):
        first += " (-) marks one that is fixed or not identified."
    if pvalues is not None:
        first += " * p<0.1, ** p<0.05, *** p<0.01."
    return Document("", [], [("", rows)], [first, *notes])
