"""The summary that users print."""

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

    def __getstate__(self) -> State:
        return {"report": self._report, "extra_txt": self.extra_txt}

    def __setstate__(self, state: State) -> None:
        Summary.__init__(self, state["report"])
        self.extra_txt = state["extra_txt"]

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
        return self._report.as_html()

    def as_latex(self) -> str:
        """Format the summary as LaTeX.

        Returns
        -------
        str
            Tables that need the booktabs package, and then the notes.
        """
        return self._report.as_latex()

    def as_csv(self) -> str:
        """Format the summary as comma-separated values.

        Returns
        -------
        str
            The tables one below the other, and then the notes.
        """
        return self._report.as_csv()
