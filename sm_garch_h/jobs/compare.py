"""Several fits side by side, on one scale."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..alerts import shortened
from ..inference.information import information_criteria, is_of_measure
from ..inference.nesting import is_same_h
from ..inputs.options import whole_number
from ..reporting import formats
from ..reporting.tables import Document
from ..results import GARCHHResults
from ..results.own_tables import OwnTables
from .compare_table import STATISTICS, Style, comparison_report, key_parts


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
        rows = {
            (name, k): part.loc[name] for name in parts["coef"].index for k, part in parts.items()
        }
        rows.update({(name, ""): row for name, row in self._kept("statistics").iterrows()})
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)))

    def as_text(self) -> str:
        """Format the table as plain text.

        Returns
        -------
        str
            What ``print`` shows.
        """
        return self._report.as_text()

    def as_html(self) -> str:
        """Format the table as HTML.

        Returns
        -------
        str
            A table element, and a paragraph for each note.
        """
        return formats.as_html(self._report.grids, self._report.numbered_notes)

    def as_latex(self) -> str:
        """Format the table as LaTeX.

        Returns
        -------
        str
            A table that needs the booktabs package, and then the notes.
        """
        return formats.as_latex(self._report.grids, self._report.numbered_notes)

    def as_csv(self) -> str:
        """Format the table as comma-separated values.

        Returns
        -------
        str
            The table as it is printed. For the numbers in full, use `to_frame`.
        """
        return formats.as_csv(self._report.grids, self._report.numbered_notes)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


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
    if not isinstance(fits, Mapping) or not all(
        isinstance(f, GARCHHResults) for f in fits.values()
    ):
        raise TypeError("fits must be a dict or a list of results, such as {'a': model.fit()}.")
    if not fits:
        raise ValueError("fits is empty. Pass at least one fit.")
    digits = None if digits is None else whole_number("digits", digits, 0, 15)
    fits = {key: fits[key] for key in _grouped(list(fits))}
    depths = {len(key) if isinstance(key, tuple) else 0 for key in fits}
    columns = pd.Index(list(fits), tupleize_cols=len(depths) == 1 and min(depths) > 1)
    results, usual = list(fits.values()), []
    for name, res in zip(columns, results, strict=True):
        try:
            usual.append(res.rescale())
        except ValueError as error:
            raise ValueError(f"The fit {name!r} has no unit-variance scale: {error}") from error
    names = _merged([list(res.params.index) for res in results])
    params, bse, pvalues = (
        pd.DataFrame(np.array([getattr(u, part).reindex(names) for u in usual]).T, names, columns)
        for part in ("params", "bse", "pvalues")
    )
    values = [[getattr(res, name) for res in results] for name in STATISTICS]
    statistics = pd.DataFrame(values, STATISTICS, columns, float)
    if _differ_in_measure(results):
        for key, res in zip(columns, results, strict=True):
            count = res.df_model - sum(map(is_of_measure, res.params.index))
            totals = {
                "llf": res.llf_returns,
                **information_criteria(res.llf_returns, count, res.nobs),
            }
            statistics.loc[list(totals), [key]] = np.array([*totals.values()])[:, None]
    described = {
        "Model": [res.model.data.specification.label for res in results],
        "h": [getattr(res.model.h, "name", res.h.name).removesuffix("()") for res in results],
        "Covariance": [one.cov_type for one in usual],
    }
    parts = params, bse, pvalues, statistics, pd.DataFrame(described).T, _notes(fits)
    report = comparison_report(*parts, Style(stars, digits, t_values, greek))
    return Comparison(params, bse, pvalues, statistics, report)


def _grouped(keys: list[Hashable]) -> list[Hashable]:
    """The keys in their order, except that each joins the first one of its group."""
    first: dict[tuple[str, ...], int] = {}

    def place(at: int) -> list[int]:
        parts = tuple(key_parts(keys[at]))
        return [first.setdefault(parts[:depth], at) for depth in range(1, len(parts))] + [at]

    return [keys[at] for at in sorted(range(len(keys)), key=place)]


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


def _has_same_rows(one: GARCHHResults, other: GARCHHResults) -> bool:
    ours, theirs = one.model.endog, other.model.endog
    if one.nobs != other.nobs or ours is None or theirs is None:
        return bool(one.nobs == other.nobs)
    return np.array_equal(ours[-one.nobs :], theirs[-one.nobs :])


def _differ_in_measure(results: list[GARCHHResults]) -> bool:
    """Whether their criteria hold the densities of different measures, or only some hold one."""
    first, *others = (res.model.data.specification.sample.measure for res in results)
    if first is None or any(measure is None for measure in others):
        return any(measure is not None for measure in (first, *others))
    return not (len(first) or not others) or not all(np.array_equal(first, x, True) for x in others)


def _notes(fits: Mapping[Hashable, GARCHHResults]) -> list[str]:
    first, notes = next(iter(fits.values())), []
    criteria = "log-likelihoods and information criteria cannot be compared"
    if not all(_has_same_rows(first, res) for res in fits.values()):
        leaders: dict[tuple[str, ...], GARCHHResults] = {}
        by_group = all(
            _has_same_rows(leaders.setdefault(tuple(key_parts(key)[:-1]), res), res)
            for key, res in fits.items()
        )
        notes.append(
            f"The {'groups' if by_group else 'fits'} differ in their data, so their {criteria}."
        )
    if not all(is_same_h(res.h, first.h) for res in fits.values()) and not all(
        res.h.is_density for res in fits.values()
    ):
        notes.append(f"Not every h integrates to 1, so across different h the {criteria}.")
    if _differ_in_measure(list(fits.values())):
        notes.append(
            "The log-likelihoods and information criteria are those of the returns alone, without "
            "the equation of any measure."
        )
    for key, res in fits.items():
        name = ", ".join(key_parts(key))
        if not res.mle_retvals.get("converged", True):
            notes.append(f"{name}: the fit did not converge.")
        if edge := shortened(", ".join(res.params.index[res.on_boundary])):
            notes.append(f"{name}: on the boundary, where the errors are only rough: {edge}.")
    return notes
