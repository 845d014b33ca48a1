"""The summary that users print."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import Any

from statsmodels.iolib import summary

from ..alerts import collect
from ..reporting import formats, latex
from ..reporting.formats import Grid, GridTable, grid_of
from ..reporting.tables import Document
from ..storage import Saved, State

#: What starts each line of a note but its first.
_INDENT = "    "


class Table(Saved, GridTable, kind="table"):
    """One table of a summary. Its formats take statsmodels' options, and escape the names."""

    def __getstate__(self) -> State:
        return grid_of(self)._asdict()

    def __setstate__(self, state: State) -> None:
        Table.__init__(self, Grid(**state))

    def as_text(self, **options: Any) -> str:
        return super().as_text(**options) if options else formats.as_text([grid_of(self)])

    def as_html(self, **options: Any) -> str:
        return formats.as_html(grid_of(self), **options)

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        return latex.checked(formats.as_latex(grid_of(self), center, **options))

    def as_csv(self, **options: Any) -> str:
        return formats.as_csv(grid_of(self), **options)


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
        self.tables = [Table(Grid(caption, rows, report.heads)) for caption, rows in report.tables]
        if report.header:
            self.tables.insert(0, Table(Grid(report.title, report.header, 0, is_header=True)))
        if report.notes:
            width = len(self.as_text().rpartition("\n")[2])
            wrapper = textwrap.TextWrapper(width, subsequent_indent=_INDENT, break_on_hyphens=False)
            notes = [wrapper.fill(f"[{i}] {note}") for i, note in enumerate(report.notes, 1)]
            self.extra_txt = "\n".join(["Notes:", *notes])

    def __getstate__(self) -> State:
        return {"report": self._report, "extra_txt": self.extra_txt, "tables": self.tables}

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
        return [grid_of(table) for table in self.tables if len(table)]

    @property
    def _notes(self) -> list[str]:
        """Each note, and each line that the user has added, without its line breaks."""
        text = (self.extra_txt or "").removeprefix("Notes:").replace("\n" + _INDENT, " ")
        return [line for line in text.splitlines() if line]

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
        text = formats.as_text(self._grids)
        return f"{text}\n\n{self.extra_txt}" if self.extra_txt else text

    def as_html(self) -> str:
        """Format the summary as HTML.

        Returns
        -------
        str
            A table element for each table, and a paragraph for each note.
        """
        notes = [f"<p>{escape(note)}</p>" for note in self._notes]
        return "\n".join([*map(formats.as_html, self._grids), *notes])

    def as_latex(self) -> str:
        """Format the summary as LaTeX.

        Returns
        -------
        str
            Tables that need the booktabs package, and then the notes. Greek and accented letters
            become commands. Other scripts stay, with a warning, and need XeLaTeX or LuaLaTeX.
        """
        lines = [r"\begin{center}"]
        for grid in self._grids:
            if grid.caption:  # statsmodels would make a comment of it.
                lines.append(rf"\textbf{{{latex.escape(grid.caption)}}}\par")
            lines.append(formats.as_latex(grid._replace(caption=""), False) + r"\par\medskip")
        lines += [r"\end{center}", *(latex.escape(note) + r"\par" for note in self._notes)]
        return latex.checked("\n".join(lines))

    def as_csv(self) -> str:
        """Format the summary as comma-separated values.

        Returns
        -------
        str
            The tables one below the other, and then the notes.
        """
        lines = [*map(formats.as_csv, self._grids), *map(formats.csv_cell, self._notes)]
        return "\n".join(lines) + "\n"
