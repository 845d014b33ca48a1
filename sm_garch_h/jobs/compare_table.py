"""A table of several fits side by side, as papers print it."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from ..reporting.tables import Document, number

_STARS = (0.01, 0.05, 0.1)
_TOTALS = {"llf": "Log-likelihood", "aic": "AIC", "bic": "BIC", "hqic": "HQIC"}
_MEASURES = {"persistence": "Persistence", "tau2": "τ²"}
STATISTICS = ["nobs", *_TOTALS, *_MEASURES]
_LETTERS = {
    "const": "μ", "Intercept": "μ", "ar": "φ", "ma": "ψ", "omega": "ω", "alpha": "α", "beta": "β",
    "gamma": "γ", "delta": "δ", "theta": "θ", "kappa": "κ", "lambda": "λ", "phi": "φ", "df": "ν",
    "eta": "η", "rho": "ρ", "sigma": "σ", "xi": "ξ",
}  # fmt: skip
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Style(NamedTuple):
    stars: bool
    #: The number of decimals, or None for four significant digits.
    digits: int | None
    t_values: bool
    greek: bool

    def number(self, value: float) -> str:
        if self.digits is None:
            return number(value)
        vanishes = value and not round(value, self.digits)
        return f"{value:.{max(self.digits - 2, 1)}e}" if vanishes else f"{value:.{self.digits}f}"


def comparison_report(
    params: pd.DataFrame,
    bse: pd.DataFrame,
    pvalues: pd.DataFrame,
    statistics: pd.DataFrame,
    descriptions: pd.DataFrame,
    notes: list[str],
    style: Style,
) -> Document:
    """Each frame has a column for each fit."""
    paths = [key_parts(key) for key in params.columns]
    heads = max(map(len, paths))
    paths = [[""] * (heads - len(path)) + path for path in paths]
    rows = [["", *labels] for labels in zip(*paths, strict=True)]
    below, shown = (params / bse, "{:.2f}".format) if style.t_values else (bse, style.number)
    labels = _symbols(list(params.index)) if style.greek else params.index
    for label, (name, values) in zip(labels, params.iterrows(), strict=True):
        known, cells = values.notna(), values.map(style.number)
        if style.stars:
            cells += pvalues.loc[name].map(lambda p: "*" * sum(p < limit for limit in _STARS))
        errors = below.loc[name].map(lambda x: f"({shown(x)})" if x == x else "(-)")
        rows += [[str(label), *cells.where(known, "")], ["", *errors.where(known, "")]]
    rows.append([""] * len(rows[0]))
    rows += [[str(name), *values] for name, values in descriptions.iterrows()]
    rows.append(["Observations", *map("{:.0f}".format, statistics.loc["nobs"])])
    for titles, shown in ((_TOTALS, "{:.2f}".format), (_MEASURES, style.number)):
        rows += [[title, *map(shown, statistics.loc[key])] for key, title in titles.items()]
    first = "Estimates are on the unit-variance scale (E ε² = 1), with {} below them.".format(
        "t values" if style.t_values else "standard errors"
    )
    if (params.notna() & bse.isna()).any(axis=None):
        first += " (-) marks one that is fixed or not identified."
    if style.stars:
        first += " * p<0.1, ** p<0.05, *** p<0.01."
    return Document("", [], [("", rows)], [first, *notes], heads=heads)


def key_parts(key: Hashable) -> list[str]:
    """A column's groups, outermost first, and then its own name."""
    return list(map(str, key)) if isinstance(key, tuple) and key else [str(key)]


def _symbols(names: list[str]) -> list[str]:
    """A name stays if it has no letter, or would share one with another parameter."""

    def symbol(name: str) -> str:
        found = re.fullmatch(r"(\w+)(?:\[(\d+)\]|\.(long|short))?", name)
        if not found or found[1] not in _LETTERS:
            return name
        part = f" ({found[3]})" if found[3] else ""
        return _LETTERS[found[1]] + (found[2] or "").translate(_LOWERED) + part

    symbols = list(map(symbol, names))
    return [s if symbols.count(s) == 1 else name for name, s in zip(names, symbols, strict=True)]
