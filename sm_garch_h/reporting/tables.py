"""The content of a report, and its text, HTML, LaTeX and CSV. Names stay text in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from statsmodels.iolib.table import SimpleTable

from ..inference.coefficients import Coefficients

Rows = list[list[str]]

_WIDTH = 78
#: A value in the header that is longer than the first is wrapped to the second.
_LONG_VALUE, _VALUE_WIDTH = 32, 26
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "²": "$^2$",
    "ε": r"$\varepsilon$",
    "τ": r"$\tau$",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)$")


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

    def simple_tables(self) -> tuple[list[SimpleTable], str | None]:
        """The tables as statsmodels holds them, and the notes wrapped to their width."""
        # The tables share their columns, and the header has a gutter between its halves.
        shared = _widths([row for _, rows in self.tables for row in rows])
        header = [[*row[:2], "  " + row[2], row[3]] for row in _wrapped(self.header)]
        captions = [self.title, *(caption for caption, _ in self.tables)]
        width = max(
            _WIDTH, *map(len, captions), sum(_widths(header)) + 6, sum(shared) + 2 * len(shared)
        )
        tables = []
        if header:
            tables.append(_simple_table(self.title, header, _widths(header), width, is_header=True))
        tables += [_simple_table(*table, shared, width, is_header=False) for table in self.tables]
        lines = [textwrap.fill(note, width, subsequent_indent="    ") for note in self._numbered]
        return tables, "\n".join(["Notes:", *lines]) if lines else None

    def as_html(self) -> str:
        parts = []
        for i, (caption, rows) in enumerate(self._escaped(html.escape), not self.header):
            parts.append('<table class="simpletable">')
            parts += [f"<caption>{caption}</caption>"] * bool(caption)
            for r, row in enumerate(rows):
                labels = range(len(row)) if i and not r else (0,) if i else (0, 2)
                tags = ["th" if c in labels else "td" for c in range(len(row))]
                cells = (f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row, strict=True))
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in self._numbered])

    def as_latex(self) -> str:
        parts = [r"\begin{center}"]
        for i, (caption, rows) in enumerate(self._escaped(_latex), not self.header):
            columns = "l" + "r" * (len(rows[0]) - 1) if i else "lrlr"
            # The empty group stops \\ from reading a leading [ or * as its own argument.
            lines = [r"{}" + " & ".join(row) + r" \\" if any(row) else r"\midrule" for row in rows]
            lines[1:1] = [r"\midrule"] * bool(i)
            parts += [rf"\textbf{{{caption}}}\par"] * bool(caption)
            parts += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule"]
            parts.append(r"\end{tabular}\par\medskip")
        notes = (_latex(note) + r"\par" for note in self._numbered)
        return "\n".join([*parts, r"\end{center}", *notes])

    def as_csv(self) -> str:
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for caption, rows in self._escaped(_inert):
            writer.writerows([[caption]] * bool(caption) + rows)
        writer.writerows([_inert(note)] for note in self._numbered)
        return out.getvalue()

    @property
    def _numbered(self) -> list[str]:
        return [f"[{i + 1}] {note}" for i, note in enumerate(self.notes)] + list(self.extra)

    def _escaped(self, escape: Callable[[str], str]) -> list[tuple[str, Rows]]:
        return [
            (escape(caption), [[escape(cell) for cell in row] for row in rows])
            for caption, rows in [(self.title, self.header), *self.tables]
            if rows
        ]


def joined_text(tables: list[SimpleTable], notes: str | None) -> str:
    """The tables one below the other, with one rule between each two."""
    lines = tables[0].as_text().splitlines()
    for table in tables[1:]:
        more = table.as_text().splitlines()
        lines += more[1:] if more[0] == lines[-1] else more
    return "\n".join(lines + (["", notes] if notes else []))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _inert(text: str) -> str:
    """A leading quote stops a spreadsheet from running a cell as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.match(text)
    return "'" + text if runs else text


def _wrapped(header: Rows) -> Rows:
    """The header, with any long name continued in the rows below it."""
    halves: list[list[tuple[str, str]]] = [[], []]
    for row in header:
        for half, (name, value) in zip(halves, (row[:2], row[2:]), strict=True):
            short = len(value) <= _LONG_VALUE and value.isprintable()
            lines = [value] if short else textwrap.wrap(" ".join(value.split()), _VALUE_WIDTH)
            half += zip_longest([name], lines, fillvalue="")
    return [[*left, *right] for left, right in zip_longest(*halves, fillvalue=("", ""))]


def _widths(rows: Rows) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _simple_table(
    caption: str, rows: Rows, widths: list[int], width: int, is_header: bool
) -> SimpleTable:
    widths = list(widths)
    spare, columns = width - sum(widths) - 2 * (len(widths) - 1), len(widths)
    growing = [1, 3] if is_header else list(range(1, columns))
    for i in range(spare):
        widths[growing[i % len(growing)]] += 1
    return SimpleTable(
        rows if is_header else rows[1:],
        headers=None if is_header else rows[0],
        title=caption or None,
        txt_fmt={
            "data_fmts": ["%s"],
            "data_aligns": "lrlr" if is_header else "l" + "r" * (columns - 1),
            "header_align": "r",
            "colwidths": widths,
            "colsep": "  ",
            "table_dec_below": "=",
        },
    )
