"""The summary that users print."""

from collections.abc import Iterable

from statsmodels.iolib import summary

from ..reporting.tables import Document, joined_text
from ..storage import Saved, State


class Summary(Saved, summary.Summary, kind="summary"):
    """A statsmodels summary, in which names stay text in every format.

    Attributes
    ----------
    tables : list of SimpleTable
        The header, and then the tables of estimates.
    extra_txt : str or None
        The notes below them.
    """

    def __init__(self, report: Document) -> None:
        super().__init__()
        self._report = report
        self.tables, self.extra_txt = report.simple_tables()
        self._own_tables, self._own_text = list(self.tables), self.extra_txt or ""

    def __getstate__(self) -> State:
        return {"report": self._report, "extra_txt": self.extra_txt}

    def __setstate__(self, state: State) -> None:
        Summary.__init__(self, state["report"])
        self.extra_txt = state["extra_txt"]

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
    def _shown(self) -> Document:
        """The report, with the tables and the text that the user has added or put in its place."""
        report, text = self._report, self.extra_txt or ""
        added = [table for table in self.tables if not any(table is t for t in self._own_tables)]
        more = [(t.title or "", [[str(cell.data) for cell in row] for row in t]) for t in added]
        notes = report.notes if text.startswith(self._own_text) else []
        lines = [line for line in text.removeprefix(self._own_text).splitlines() if line.strip()]
        return report._replace(tables=[*report.tables, *more], notes=notes, extra=tuple(lines))

    def as_text(self) -> str:
        """Format the summary as plain text.

        Returns
        -------
        str
            What ``print`` shows.
        """
        return joined_text(self.tables, self.extra_txt)

    def as_html(self) -> str:
        """Format the summary as HTML.

        Returns
        -------
        str
            A table element for each table, and a paragraph for each note.
        """
        return self._shown.as_html()

    def as_latex(self) -> str:
        """Format the summary as LaTeX.

        Returns
        -------
        str
            Tables that need the booktabs package, and then the notes.
        """
        return self._shown.as_latex()

    def as_csv(self) -> str:
        """Format the summary as comma-separated values.

        Returns
        -------
        str
            The tables one below the other, and then the notes.
        """
        return self._shown.as_csv()
