"""The content of a report: its numbers as text, its tables and its notes."""

from collections.abc import Container, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ..inference.coefficients import Coefficients
from ..inputs.options import check_alpha

Rows = list[list[str]]


class Document(NamedTuple):
    """Any header of labelled values in two halves, tables with optional captions, and notes."""

    title: str
    header: Rows
    tables: list[tuple[str, Rows]]
    notes: list[str]
    #: This is not used, but saved files have it.
    extra: tuple[str, ...] = ()
    #: The number of rows that name the columns of each table.
    heads: int = 1


def number(value: float) -> str:
    """Four significant digits at least, whatever the size."""
    if value == 0 or 0.1 <= abs(value) < 1e5:
        return f"{value:.4f}" if abs(value) < 1e3 else f"{value:.1f}"
    return f"{value:#.4g}" if 1e-3 <= abs(value) < 0.1 else f"{value:.3e}"


def header(left: Mapping[str, object], right: Mapping[str, object]) -> Rows:
    """The rows of a header, from the values in each half by their labels."""
    pairs = zip_longest(left.items(), right.items(), fillvalue=("", ""))
    return [[a and f"{a}:", str(x), b and f"{b}:", str(y)] for (a, x), (b, y) in pairs]


def parameter_table(
    coefficients: Coefficients, names: Sequence[str], alpha: float, on_boundary: Container[int] = ()
) -> Rows:
    """An estimate on the boundary is not normal, so its row says so in place of a test."""
    letter = "t" if coefficients.use_t else "z"
    limits = f"[{check_alpha(alpha) / 2:g}", f"{1 - alpha / 2:g}]"
    rows = [["", "coef", "std err", letter, f"P>|{letter}|", *limits]]
    columns = coefficients.values, coefficients.errors, coefficients.tvalues, coefficients.pvalues
    table = zip(*columns, *coefficients.intervals(alpha), strict=True)
    for at, (value, error, t, p, *ends) in enumerate(table):
        test = [f"{t:.2e}" if abs(t) > 1e5 else f"{t:.3f}", f"{p:.3f}", *map(number, ends)]
        if at in on_boundary:
            test = ["-", "boundary", "-", "-"]
        rows.append([str(names[at]), number(value), number(error), *test])
    return rows
