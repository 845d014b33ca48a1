"""The content of a report: its numbers as text, its tables and its notes."""

from collections.abc import Sequence
from typing import NamedTuple

from ..inference.coefficients import Coefficients
from .formats import Grid, Rows, joined_text, text_notes, text_tables


def number(value: float) -> str:
    """Four significant digits at least, whatever the size."""
    if value != value:
        return "nan"
    if value == 0 or 0.1 <= abs(value) < 1e5:
        return f"{value:.4f}" if abs(value) < 1e3 else f"{value:.1f}"
    return f"{value:#.4g}" if 1e-3 <= abs(value) < 0.1 else f"{value:.3e}"


def parameter_table(coefficients: Coefficients, names: Sequence[str], alpha: float) -> Rows:
    letter, (lower, upper) = "t" if coefficients.use_t else "z", coefficients.intervals(alpha)
    ends = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
    head = ["", "coef", "std err", letter, f"P>|{letter}|", *ends]
    columns = [
        names,
        map(number, coefficients.values),
        map(number, coefficients.errors),
        (f"{t:.3f}" if not abs(t) > 1e5 else f"{t:.2e}" for t in coefficients.tvalues),
        (f"{p:.3f}" for p in coefficients.pvalues),
        map(number, lower),
        map(number, upper),
    ]
    return [head, *(list(map(str, row)) for row in zip(*columns, strict=True))]


class Document(NamedTuple):
    """Any header of labelled values in two halves, tables with optional captions, and notes."""

    title: str
    header: Rows
    tables: list[tuple[str, Rows]]
    notes: list[str]
    #: The user's own lines, which follow the notes and have no numbers.
    extra: tuple[str, ...] = ()
    #: The number of rows that name the columns of each table.
    heads: int = 1

    @property
    def grids(self) -> list[Grid]:
        header = Grid(self.title, self.header, 0, is_header=True)
        return [header] * bool(self.header) + [Grid(*table, self.heads) for table in self.tables]

    @property
    def numbered_notes(self) -> list[str]:
        return [f"[{i + 1}] {note}" for i, note in enumerate(self.notes)] + list(self.extra)

    @property
    def notes_text(self) -> str | None:
        """The notes, wrapped to the width of the tables."""
        return text_notes(self.numbered_notes, len(text_tables(self.grids)[0].splitlines()[-1]))

    def as_text(self) -> str:
        return joined_text(text_tables(self.grids), self.notes_text)
