"""The summary that users print."""

from collections.abc import Callable, Iterable
from html import escape
from itertools import takewhile
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ..alerts import collect
from ..reporting import escapes, formats
from ..reporting.formats import Grid
from ..reporting.tables import Document
from ..storage import Saved, State


class Table(Saved, SimpleTable, kind="table"):
    """One table of a summary. Its formats are the summary's, or statsmodels' if given options."""

    def __init__(self, grid: Grid) -> None:
        aligns = "lrlr" if grid.is_header else "l" + "r" * (len(grid.rows[0]) - 1)
        style = {"data_aligns": aligns, "header_align": "r", "colsep": "  ", "table_dec_below": "="}
        SimpleTable.__init__(
            self, grid.rows[grid.heads :], title=grid.caption or None, txt_fmt=style
        )
        for row in reversed(grid.rows[: grid.heads]):
            self.insert_header_row(0, list(row))
        self.is_header = grid.is_header

    def __getstate__(self) -> State:
        return _grid(self)._asdict()

    def __setstate__(self, state: State) -> None:
        Table.__init__(self, Grid(**state))

    def _escaped(self, escape: Callable[[str], str]) -> "Table":
        grid = _grid(self)
        rows = [list(map(escape, row)) for row in grid.rows]
        return Table(grid._replace(caption=escape(grid.caption), rows=rows))

    def as_text(self, **options: Any) -> str:
        return super().as_text(**options) if options else formats.text_tables([_grid(self)])[0]

    def as_html(self, **options: Any) -> str:
        if options:
            return SimpleTable.as_html(self._escaped(escape), **options)
        return formats.as_html([_grid(self)])

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        if options:
            options = {"replacements": {}, **options}
            return SimpleTable.as_latex_tabular(self._escaped(escapes.latex), center, **options)
        return formats.as_latex([_grid(self)], center=center)

    def as_csv(self, **options: Any) -> str:
        if options:
            options = {**self._get_fmt("csv"), **options}
            return SimpleTable.as_text(self._escaped(escapes.csv_cell), **options)
        return formats.as_csv([_grid(self)]).removesuffix("\n")


def _grid(table: SimpleTable) -> Grid:
    """What a table holds now, whether it is the summary's own or one that the user has added."""
    heads = takewhile(lambda row: row.datatype == "header", table)
    rows = [[_shown(cell, isinstance(table, Table)) for cell in row] for row in table]
    return Grid(str(table.title or ""), rows, len(list(heads)), getattr(table, "is_header", False))


def _shown(cell: Any, is_own: bool) -> str:
    return str(cell.data) if is_own else cell.format(0, "txt").strip()


class Summary(Saved, summary.Summary, kind="summary"):
    """A statsmodels summary, in which names stay text in every format.

    Attributes
    ----------
    tables : list of SimpleTable
        The header, and then the tables of estimates. Every format shows them as they stand.
    extra_txt : str or None
        The notes below them.
    """

    def __init__(self, report: Document) -> None:
        super().__init__()
        self._report = report
        self.tables, self.extra_txt = list(map(Table, report.grids)), report.notes_text

    def __getstate__(self) -> State:
        tables = None if self._grids == self._report.grids else self.tables
        return {"report": self._report, "extra_txt": self.extra_txt, "tables": tables}

    def __setstate__(self, state: State) -> None:
        Summary.__init__(self, state["report"])
        self.extra_txt = state["extra_txt"]
        if state.get("tables") is not None:
            self.tables = list(state["tables"])

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines of text below the notes, in every format.

        Parameters
        ----------
        etext : list of str
            The lines.
        """
        lines = [etext] if isinstance(etext, str) else list(etext)
        self.extra_txt = "\n".join([self.extra_txt, *lines] if self.extra_txt else lines)

    @property
    def _grids(self) -> list[Grid]:
        return [_grid(table) for table in self.tables if len(table)]

    @property
    def _notes(self) -> list[str]:
        """The notes unwrapped, and the text that the user has added or put in their place."""
        text, own = self.extra_txt or "", self._report.notes_text or ""
        notes = self._report.numbered_notes if text.startswith(own) else []
        return notes + [line for line in text.removeprefix(own).splitlines() if line.strip()]

    def _repr_latex_(self) -> str:
        with collect():  # A notebook asks for every format, and shows the HTML.
            return self.as_latex()

    def as_text(self) -> str:
        """Format the summary as plain text.

        Returns
        -------
        str
            What ``print`` shows.
        """
        tables = [table for table in self.tables if len(table)]
        own = iter(formats.text_tables([_grid(t) for t in tables if isinstance(t, Table)]))
        texts = [next(own) if isinstance(table, Table) else table.as_text() for table in tables]
        return formats.joined_text(texts, self.extra_txt)

    def as_html(self) -> str:
        """Format the summary as HTML.

        Returns
        -------
        str
            A table element for each table, and a paragraph for each note.
        """
        return formats.as_html(self._grids, self._notes)

    def as_latex(self) -> str:
        """Format the summary as LaTeX.

        Returns
        -------
        str
            Tables that need the booktabs package, and then the notes.
        """
        return formats.as_latex(self._grids, self._notes)

    def as_csv(self) -> str:
        """Format the summary as comma-separated values.

        Returns
        -------
        str
            The tables one below the other, and then the notes.
        """
        return formats.as_csv(self._grids, self._notes)
