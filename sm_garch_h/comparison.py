"""Several fits side by side, on one scale."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .inference.nesting import is_same_h
from .reporting.comparison import STATISTICS, comparison_report
from .reporting.tables import Document, joined_text
from .results import GARCHHResults
from .results.own_tables import OwnTables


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
        return joined_text(*self._report.simple_tables())

    def as_html(self) -> str:
        """Format the table as HTML.

        Returns
        -------
        str
            A table element, and a paragraph for each note.
        """
        return self._report.as_html()

    def as_latex(self) -> str:
        """Format the table as LaTeX.

        Returns
        -------
        str
            A table that needs the booktabs package, and then the notes.
        """
        return self._report.as_latex()

    def as_csv(self) -> str:
        """Format the table as comma-separated values.

        Returns
        -------
        str
            The table as it is printed. For the numbers in full, use `to_frame`.
        """
        return self._report.as_csv()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def compare(
    fits: Mapping[Hashable, GARCHHResults] | Sequence[GARCHHResults], *, stars: bool = False
) -> Comparison:
    """Set fits side by side on the unit-variance scale, whatever h each one used.

    Parameters
    ----------
    fits : dict or list of GARCHHResults
        The fits by the names of their columns. A list is numbered (1), (2) and so on.
    stars : bool
        Mark the estimates whose p-values are below 0.1, 0.05 and 0.01.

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
    if not (results := list(fits.values())):
        raise ValueError("fits is empty. Pass at least one fit.")
    columns, usual = pd.Index(list(fits), tupleize_cols=False), []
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
    described = {
        "Model": [res.model.data.specification.label for res in results],
        "h": [getattr(res.model.h, "name", res.h.name).removesuffix("()") for res in results],
        "Covariance": [one.cov_type for one in usual],
    }
    parts = params, bse, pvalues if stars else None, statistics, pd.DataFrame(described).T
    report = comparison_report(*parts, _notes(dict(zip(map(str, columns), results, strict=True))))
    return Comparison(params, bse, pvalues, statistics, report)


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


def _notes(fits: dict[str, GARCHHResults]) -> list[str]:
    first, notes = next(iter(fits.values())), []

    def has_same_rows(res: GARCHHResults) -> bool:
        ours, theirs = first.model.endog, res.model.endog
        if res.nobs != first.nobs or ours is None or theirs is None:
            return bool(res.nobs == first.nobs)
        return np.array_equal(ours[-res.nobs :], theirs[-res.nobs :])

    criteria = "log-likelihoods and information criteria cannot be compared"
    if not all(map(has_same_rows, fits.values())):
        notes.append(f"The fits differ in their data, so their {criteria}.")
    elif not all(is_same_h(res.h, first.h) for res in fits.values()) and not all(
        res.h.is_density for res in fits.values()
    ):
        notes.append(f"Not every h integrates to 1, so across different h the {criteria}.")
    for name, res in fits.items():
        if not res.mle_retvals.get("converged", True):
            notes.append(f"{name}: the fit did not converge.")
        if edge := ", ".join(res.params.index[res.on_boundary]):
            notes.append(f"{name}: on the boundary, where the errors are only rough: {edge}.")
    return notes
