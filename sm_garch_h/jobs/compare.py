"""Several fits side by side, on one scale."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from ..alerts import naming, shortened
from ..inference.information import information_criteria, is_of_measure
from ..inference.nesting import is_same_h
from ..inputs.options import whole_number
from ..reporting.tables import Document, Rows, number
from ..results import GARCHHResults
from ..results.own_tables import OwnTables
from ..results.summary import Summary

_STARS = (0.01, 0.05, 0.1)
_CRITERIA = {"llf": "Log-likelihood", "aic": "AIC", "bic": "BIC", "hqic": "HQIC"}
_LETTERS = {
    "const": "μ", "Intercept": "μ", "ar": "φ", "ma": "ψ", "omega": "ω", "alpha": "α", "beta": "β",
    "gamma": "γ", "delta": "δ", "theta": "θ", "kappa": "κ", "lambda": "λ", "phi": "φ", "df": "ν",
    "eta": "η", "rho": "ρ", "sigma": "σ", "xi": "ξ",
}  # fmt: skip
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(OwnTables, kind="comparison"):
    """What `compare` returns. Each table has a column for each fit, and printing shows them all.

    Attributes
    ----------
    params, bse, pvalues : DataFrame
        The estimates on the unit-variance scale, their standard errors and their p-values. A
        parameter that a model lacks is NaN.
    statistics : DataFrame
        ``nobs``, ``llf``, ``aic``, ``bic``, ``hqic``, ``persistence`` and ``tau2``.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    pvalues: pd.DataFrame
    statistics: pd.DataFrame
    _report: Document

    def to_frame(self) -> pd.DataFrame:
        """Put the numbers into one table.

        Returns
        -------
        DataFrame
            The rows ``(name, "coef")`` and ``(name, "std err")`` for each parameter, and then
            ``(name, "")`` for each statistic.
        """
        parts = {"coef": self._kept("params"), "std err": self._kept("bse")}
        rows = {(name, k): parts[k].loc[name] for name in parts["coef"].index for k in parts}
        rows.update({(name, ""): row for name, row in self._kept("statistics").iterrows()})
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)))

    def as_text(self) -> str:
        """Format the table as plain text.

        Returns
        -------
        str
            What ``print`` shows.
        """
        return Summary(self._report).as_text()

    def as_html(self) -> str:
        """Format the table as HTML.

        Returns
        -------
        str
            A table element, and a paragraph for each note.
        """
        return Summary(self._report).as_html()

    def as_latex(self) -> str:
        """Format the table as LaTeX.

        Returns
        -------
        str
            A table that needs the booktabs package, and then the notes. Greek and accented letters
            become commands. Other scripts stay, with a warning, and need XeLaTeX or LuaLaTeX.
        """
        return Summary(self._report).as_latex()

    def as_csv(self) -> str:
        """Format the table as comma-separated values.

        Returns
        -------
        str
            The table as it is printed. For the numbers in full, use `to_frame`.
        """
        return Summary(self._report).as_csv()

    __repr__ = as_text
    _repr_html_ = as_html


def compare(
    fits: Mapping[Hashable, GARCHHResults] | Sequence[GARCHHResults],
    *,
    stars: bool = False,
    digits: int | None = None,
    t_values: bool = False,
    greek: bool = False,
) -> Comparison:
    """Set fits side by side on the unit-variance scale, whatever h each one used.

    Parameters
    ----------
    fits : dict or list of GARCHHResults
        The fits by the names of their columns. A list is numbered (1), (2) and so on. Tuples such
        as ``("DAX", "GJR")`` group the columns under their first parts.
    stars : bool
        Mark the estimates whose p-values are below 0.1, 0.05 and 0.01.
    digits : int, optional
        The number of decimals. A number that would then show as 0 gets an exponent. By default
        each has at least four significant digits.
    t_values : bool
        Show t values below the estimates, in place of standard errors.
    greek : bool
        Show symbols such as ω and α₁, in place of the parameters' names.

    Returns
    -------
    Comparison
        It has ``to_frame``, ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, compare, datasets
    >>> ret = datasets.load_wti()["ret"]
    >>> table = compare({h: GARCHH(ret, h=h).fit() for h in ("gaussian", "laplace")})
    >>> table.params.loc["alpha[1]"].round(3).to_dict()
    {'gaussian': 0.085, 'laplace': 0.067}
    """
    if isinstance(fits, Sequence):
        fits = {f"({i})": fit for i, fit in enumerate(fits, 1)}
    if not isinstance(fits, Mapping) or any(not isinstance(fits[k], GARCHHResults) for k in fits):
        raise TypeError("fits must be a dict or a list of results, such as {'a': model.fit()}.")
    if not fits:
        raise ValueError("fits is empty. Pass at least one fit.")
    digits = None if digits is None else whole_number("digits", digits, 0, 15)
    groups = [_path(key)[0] for key in fits]  # Each fit joins the first one of its group.
    fits = {key: fits[key] for key in sorted(fits, key=lambda key: groups.index(_path(key)[0]))}
    results, usual = list(fits.values()), []
    for key, res in fits.items():
        with naming(key):
            usual.append(res.rescale())
    depths = {len(_path(key)) for key in fits}
    columns = pd.Index(list(fits), tupleize_cols=len(depths) == 1 and depths != {1})
    names = _merged([list(res.params.index) for res in results])
    params, bse, pvalues = (
        pd.DataFrame([getattr(res, part) for res in usual], columns).T.reindex(names)
        for part in ("params", "bse", "pvalues")
    )
    returns_only = _differ_in_measure(results)
    statistics = pd.DataFrame([_statistics(res, returns_only) for res in results], columns).T

    def shown(value: float) -> str:
        if digits is None:
            return number(value)
        vanishes = value and not round(value, digits)
        return f"{value:.{max(digits - 2, 1)}e}" if vanishes else f"{value:.{digits}f}"

    rows = _heads(list(fits))
    heads = len(rows)
    below, shown_below = (
        (params / bse.where(pvalues.notna()), "{:.2f}".format) if t_values else (bse, shown)
    )
    for name, label in zip(names, _symbols(names) if greek else names, strict=True):
        has, cells = params.loc[name].notna(), params.loc[name].map(shown)
        if stars:
            cells += pvalues.loc[name].map(lambda p: "*" * sum(p < limit for limit in _STARS))
        errors = below.loc[name].map(lambda x: "(-)" if np.isnan(x) else f"({shown_below(x)})")
        rows += [[str(label), *cells.where(has, "")], ["", *errors.where(has, "")]]
    rows += [
        [""] * (1 + len(fits)),
        ["Model", *(res.model.data.specification.label for res in results)],
        ["h", *(getattr(res.model.h, "name", res.h.name).removesuffix("()") for res in results)],
        ["Covariance", *(res.cov_type for res in usual)],
        ["Observations", *(str(res.nobs) for res in results)],
        *([title, *map("{:.2f}".format, statistics.loc[key])] for key, title in _CRITERIA.items()),
        ["Persistence", *map(shown, statistics.loc["persistence"])],
        ["τ²", *map(shown, statistics.loc["tau2"])],
    ]
    errors_name = "t values" if t_values else "standard errors"
    legend = f"Estimates are on the unit-variance scale (E ε² = 1), with {errors_name} below them."
    if (params.notna() & bse.isna()).any(axis=None):
        legend += " (-) marks one that is fixed or not identified."
    if stars:
        legend += " * p<0.1, ** p<0.05, *** p<0.01."
    report = Document("", [], [("", rows)], [legend, *_notes(fits)], heads=heads)
    return Comparison(params, bse, pvalues, statistics, report)


def _statistics(res: GARCHHResults, returns_only: bool) -> dict[str, float]:
    """With `returns_only`, the criteria leave out the equation of any measure."""
    llf, count = res.llf, res.df_model
    if returns_only:
        llf, count = res.llf_returns, count - sum(map(is_of_measure, res.params.index))
    criteria = {"nobs": res.nobs, "llf": llf, **information_criteria(llf, count, res.nobs)}
    return {**criteria, "persistence": res.persistence, "tau2": res.tau2}


def _path(key: Hashable) -> list[str]:
    """A column's groups, outermost first, and then its own name."""
    return list(map(str, key)) if isinstance(key, tuple) and key else [str(key)]


def _heads(keys: list[Hashable]) -> Rows:
    """The rows that name the groups and the columns. A short path starts with blanks."""
    upwards = zip_longest([], *(_path(key)[::-1] for key in keys), fillvalue="")
    return list(map(list, upwards))[::-1]


def _merged(lists: list[list[str]]) -> list[str]:
    """All names. Each new one goes before the next name of its own list that is there already."""
    merged: list[str] = []
    for names in lists:
        at = len(merged)
        for name in reversed(names):
            if name not in merged:
                merged.insert(at, name)
            at = merged.index(name)
    return merged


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


def _have_same_rows(one: GARCHHResults, other: GARCHHResults) -> bool:
    """Of results without their data, only the number of rows is known."""
    ours, theirs = one.model.endog, other.model.endog
    if one.nobs != other.nobs or ours is None or theirs is None:
        return bool(one.nobs == other.nobs)
    return np.array_equal(ours[-one.nobs :], theirs[-one.nobs :])


def _differ_in_measure(results: list[GARCHHResults]) -> bool:
    """Whether their criteria hold the densities of different measures, or only some hold one."""
    first, *others = (res.model.data.specification.sample.measure for res in results)
    if first is None or any(measure is None for measure in others):
        return any(measure is not None for measure in (first, *others))
    # A measure is empty once the data are removed, and then it is not known to be the same.
    return not all(len(first) and np.array_equal(first, other, equal_nan=True) for other in others)


def _notes(fits: Mapping[Hashable, GARCHHResults]) -> Iterator[str]:
    results, criteria = list(fits.values()), "log-likelihoods and information criteria"
    if not all(_have_same_rows(results[0], res) for res in results):
        yield f"The fits differ in their data. Compare {criteria} only on the same rows."
    has_one_h = all(is_same_h(res.h, results[0].h) for res in results)
    if not (has_one_h or all(res.h.is_density for res in results)):
        yield f"Not every h integrates to 1. Compare {criteria} only under the same h."
    if _differ_in_measure(results):
        yield f"The {criteria} are those of the returns alone, without any measure."
    for key, res in fits.items():
        name = ", ".join(_path(key))
        if not res.mle_retvals.get("converged", True):
            yield f"{name}: the fit did not converge."
        if names := shortened(", ".join(res.params.index[res.on_boundary])):
            yield (
                f"{name}: the standard errors are only rough for {names}, on the boundary of the "
                "parameter space."
            )
