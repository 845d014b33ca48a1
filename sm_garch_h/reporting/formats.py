"""Tables and their notes as text, HTML, LaTeX and CSV. Names stay text in every format.

statsmodels' `SimpleTable` writes them. This module escapes the cells, gives printed tables one
width, and adds the headings that span several columns.
"""

import html
import re
import textwrap
from collections.abc import Callable
from itertools import groupby, zip_longest
from typing import Any, NamedTuple

from statsmodels.iolib.table import SimpleTable

from . import latex
from .tables import Rows

#: The least width of a printed table, in characters, which is that of statsmodels' summaries.
_WIDTH = 78
_GAP = "  "
#: A value in the header with more characters than the first is wrapped to the second.
_LONG_VALUE, _VALUE_WIDTH = 32, 26


class Grid(NamedTuple):
    """The cells of one table. A row that is all blank separates two parts of it."""

    caption: str
    rows: Rows
    #: The number of rows that name the columns. All but the last of them name groups of columns.
    heads: int = 1
    #: Whether it is a header, which has a label and a value, and again a label and a value.
    is_header: bool = False

    @property
    def aligns(self) -> str:
        """The letter l for each column of labels, and r for each column of values."""
        return "lrlr" if self.is_header else "l" + "r" * (len(self.rows[0]) - 1)

    @property
    def groups(self) -> list[list[tuple[str, range]]]:
        """For each row that names groups, each name with the columns that it spans."""
        levels = []
        for depth in range(1, self.heads):
            start, level = 0, []
            for path, members in groupby(zip(*self.rows[:depth], strict=True)):
                level.append((path[-1], range(start, start := start + len(list(members)))))
            levels.append(level)
        return levels

    @property
    def body(self) -> Rows:
        """The rows below those that name groups."""
        return self.rows[max(self.heads - 1, 0) :]


class GridTable(SimpleTable):
    """A grid as statsmodels' table, whose cells can be edited."""

    def __init__(self, grid: Grid) -> None:
        cells = ["<th>%s</th>" if align == "l" else "<td>%s</td>" for align in grid.aligns]
        style = {"data_aligns": grid.aligns, "html_fmt": {"data_fmts": cells}}
        super().__init__(grid.rows, title=grid.caption or None, **style)
        self.is_header = grid.is_header
        for row in self[: grid.heads]:
            row.datatype, row.dec_below = "header", "header_dec_below"
            row.add_format("html", data_fmts=["<th>%s</th>"])


def grid_of(table: SimpleTable) -> Grid:
    """What a table holds now, whether it is the summary's own or one that the user has added."""
    width = max(map(len, table))
    rows = [[cell.format(0, "txt") for cell in row] + [""] * (width - len(row)) for row in table]
    heads = sum(row.datatype == "header" for row in table)
    is_header = getattr(table, "is_header", False) and width == 4
    return Grid(str(table.title or ""), rows, heads, is_header)


def _body(grid: Grid, escape: Callable[[str], str] = str) -> GridTable:
    rows = [list(map(escape, row)) for row in grid.body]
    return GridTable(Grid(escape(grid.caption), rows, min(grid.heads, 1), grid.is_header))


def as_text(grids: list[Grid]) -> str:
    """The tables one below the other and of one width. Those of one shape share their columns."""
    grids = [_printable(grid) for grid in grids]
    least = [_least_widths(grid, grids) for grid in grids]
    total = _WIDTH
    for grid, widths in zip(grids, least, strict=True):
        total = max(total, len(grid.caption), _span(widths) + (0 if grid.is_header else len(_GAP)))
    lines: list[str] = []
    for grid, widths in zip(grids, least, strict=True):
        values = [column for column, align in enumerate(grid.aligns) if align == "r"]
        _widen(widths, values or [0], total - _span(widths))
        more = _body(grid).as_text(colwidths=widths, colsep=_GAP, table_dec_below="=").split("\n")
        for level in reversed(grid.groups):
            spans = [(name, _span([widths[c] for c in columns])) for name, columns in level]
            more.insert(1, _GAP.join(("-" if name else " ") * span for name, span in spans))
            more.insert(1, _GAP.join(name.center(span) for name, span in spans))
        lines += more[1:] if lines and not grid.caption else more  # One rule parts two tables.
    return "\n".join(lines)


def _printable(grid: Grid) -> Grid:
    """The table with each cell on one line. A header's long values go on in the rows below."""
    rows = [list(map(_one_line, row)) for row in grid.rows]
    if grid.is_header:
        left = [pair for row in rows for pair in _wrapped(*row[:2])]
        right = [pair for row in rows for pair in _wrapped(_GAP + row[2], row[3])]
        rows = [[*first, *second] for first, second in zip_longest(left, right, fillvalue=("", ""))]
    return grid._replace(caption=_one_line(grid.caption), rows=rows)


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _wrapped(label: str, value: str) -> list[tuple[str, str]]:
    lines = [value] if len(value) <= _LONG_VALUE else textwrap.wrap(value, _VALUE_WIDTH)
    return list(zip_longest([label], lines, fillvalue=""))


def _least_widths(grid: Grid, grids: list[Grid]) -> list[int]:
    rows = [row for other in grids if other.aligns == grid.aligns for row in other.body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for level in grid.groups:
        for name, columns in level:
            _widen(widths, list(columns), len(name) - _span([widths[c] for c in columns]))
    return widths


def _widen(widths: list[int], columns: list[int], by: int) -> None:
    for i in range(by):
        widths[columns[i % len(columns)]] += 1


def _span(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def as_html(grid: Grid, **options: Any) -> str:
    cell, groups = '<th colspan="{}" style="text-align:center">{}</th>', ""
    for level in grid.groups:
        cells = (cell.format(len(columns), html.escape(name)) for name, columns in level)
        groups += f"<tr>{''.join(cells)}</tr>\n"
    style = {"colwidths": 0, "colsep": "", "row_pre": "<tr>", "row_post": "</tr>"}
    return _body(grid, html.escape).as_html(**style | options).replace("<tr>", groups + "<tr>", 1)


def as_latex(grid: Grid, center: bool, **options: Any) -> str:
    top = "\n".join([r"\toprule", *map(_latex_groups, grid.groups)])
    # The empty group stops the \\ before it from reading a leading [ or * as its own argument.
    style = {"colwidths": 0, "replacements": {}, "row_pre": "{}", "row_post": r" \\"}
    table = _body(grid, latex.escape)
    source = table.as_latex_tabular(center, **style | {"table_dec_above": top} | options)
    return re.sub(r"(?m)^\{\}( & )+ \\\\$", r"\\midrule", source)  # A blank row is a rule.


def _latex_groups(level: list[tuple[str, range]]) -> str:
    cells = (rf"\multicolumn{{{len(span)}}}{{c}}{{{latex.escape(name)}}}" for name, span in level)
    rules = (rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for name, span in level if name)
    return " & ".join(cells) + r" \\ " + " ".join(rules)


def as_csv(grid: Grid, **options: Any) -> str:
    table = _body(grid._replace(caption="", heads=0), csv_cell)
    rows = table.as_csv(**{"colwidths": 0} | options)
    return f"{csv_cell(grid.caption)}\n{rows}" if grid.caption else rows


def csv_cell(text: str) -> str:
    """An apostrophe stops a spreadsheet from running a cell, unless that is a starred number."""
    is_number = re.fullmatch(r"\s*[-+]([\d.]+(e[-+]?\d+)?|inf)[*%\s]*", text, re.IGNORECASE)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not is_number:
        text = "'" + text
    # The csv module would leave a carriage return unquoted, since these rows do not end with one.
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
