"""Tables and their notes as text, HTML, LaTeX and CSV. Names stay text in every format."""

import html
import textwrap
from collections.abc import Sequence
from itertools import groupby, zip_longest
from typing import NamedTuple

from .escapes import checked_latex, csv_cell, latex, one_line

Rows = list[list[str]]

_WIDTH, _GAP = 78, "  "
#: A value in the header that is longer than the first is wrapped to the second.
_LONG_VALUE, _VALUE_WIDTH = 32, 26


class Grid(NamedTuple):
    """One table. A row that is all blank is a rule."""

    caption: str
    rows: Rows
    #: The number of rows that name the columns. All but the last of them name groups of columns.
    heads: int = 1
    #: Whether it is a header, which has a label and a value, and again a label and a value.
    is_header: bool = False

    def groups(self, level: int) -> list[tuple[str, range]]:
        """Each label in this row of the heads, with the columns that it spans."""
        found = []
        paths = enumerate(zip(*self.rows[: level + 1], strict=True))
        for path, members in groupby(paths, lambda member: member[1]):
            columns = [column for column, _ in members]
            found.append((path[-1], range(columns[0], columns[-1] + 1)))
        return found


def text_tables(grids: Sequence[Grid]) -> list[str]:
    """Each table as text. All are of one width, and those of one shape share their columns."""
    grids = [_for_text(grid) for grid in grids]
    needs = [_widths(grid) for grid in grids]
    shapes = [(grid.is_header, len(own)) for grid, own in zip(grids, needs, strict=True)]
    alike = [[w for w, other in zip(needs, shapes, strict=True) if other == s] for s in shapes]
    shared = [[max(column) for column in zip(*widths, strict=True)] for widths in alike]
    width = max(
        [_WIDTH]
        + [len(grid.caption) for grid in grids]
        + [_span(w) + len(_GAP) * (not g.is_header) for g, w in zip(grids, shared, strict=True)]
    )
    return [_text(grid, widths, width) for grid, widths in zip(grids, shared, strict=True)]


def text_notes(notes: Sequence[str], width: int) -> str | None:
    lines = [textwrap.fill(note, width, subsequent_indent="    ") for note in notes]
    return "\n".join(["Notes:", *lines]) if lines else None


def joined_text(tables: Sequence[str], notes: str | None) -> str:
    """The tables one below the other, with one rule between each two."""
    lines: list[str] = []
    for table in tables:
        more = table.splitlines()
        lines += more[1:] if more[:1] == lines[-1:] else more
    return "\n".join(lines + (["", notes] if notes else []))


def as_html(grids: Sequence[Grid], notes: Sequence[str] = ()) -> str:
    parts = []
    for grid in grids:
        parts.append('<table class="simpletable">')
        parts += [f"<caption>{html.escape(grid.caption)}</caption>"] * bool(grid.caption)
        for r, row in enumerate(grid.rows):
            labels = range(len(row)) if r < grid.heads else (0, 2) if grid.is_header else (0,)
            tags = ["th" if c in labels else "td" for c in range(len(row))]
            cells = [f"<{t}>{html.escape(cell)}</{t}>" for t, cell in zip(tags, row, strict=True)]
            if r < grid.heads - 1:
                cells = [
                    f'<th colspan="{len(span)}" style="text-align:center">{html.escape(name)}</th>'
                    for name, span in grid.groups(r)
                ]
            parts.append(f"<tr>{''.join(cells)}</tr>")
        parts.append("</table>")
    return "\n".join(parts + [f"<p>{html.escape(note)}</p>" for note in notes])


def as_latex(grids: Sequence[Grid], notes: Sequence[str] = (), center: bool = True) -> str:
    parts = [r"\begin{center}"] * center
    for grid in grids:
        count = max(map(len, grid.rows))
        columns = "lrlr" if grid.is_header and count == 4 else "l" + "r" * (count - 1)
        lines = [_latex_row(list(map(latex, row))) for row in grid.rows]
        for level in range(grid.heads - 1):
            lines[level] = _latex_groups(grid.groups(level))
        lines[grid.heads : grid.heads] = [r"\midrule"] * bool(grid.heads)
        parts += [rf"\textbf{{{latex(grid.caption)}}}\par"] * bool(grid.caption)
        parts += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule"]
        parts.append(r"\end{tabular}\par\medskip")
    parts += [r"\end{center}"] * center + [latex(note) + r"\par" for note in notes]
    return checked_latex("\n".join(parts))


def as_csv(grids: Sequence[Grid], notes: Sequence[str] = ()) -> str:
    rows = [row for grid in grids for row in [[grid.caption]] * bool(grid.caption) + grid.rows]
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in rows + [[n] for n in notes])


def _latex_row(cells: list[str]) -> str:
    # The empty group stops \\ from reading a leading [ or * as its own argument.
    return "{}" + " & ".join(cells) + r" \\" if any(cells) else r"\midrule"


def _latex_groups(groups: list[tuple[str, range]]) -> str:
    cells = (rf"\multicolumn{{{len(span)}}}{{c}}{{{latex(name)}}}" for name, span in groups)
    rules = (rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for name, span in groups if name)
    return " & ".join(cells) + r" \\ " + " ".join(rules)


def _for_text(grid: Grid) -> Grid:
    count = max(map(len, grid.rows))
    rows = [[*map(one_line, row), *[""] * (count - len(row))] for row in grid.rows]
    if is_header := grid.is_header and count == 4:  # It has a gutter between its halves.
        rows = [[*row[:2], _GAP + row[2], row[3]] for row in _wrapped(rows)]
    return Grid(one_line(grid.caption), rows, grid.heads, is_header)


def _wrapped(header: Rows) -> Rows:
    """The header, with any long name continued in the rows below it."""
    halves: list[list[tuple[str, str]]] = [[], []]
    for row in header:
        for half, (name, value) in zip(halves, (row[:2], row[2:]), strict=True):
            lines = [value] if len(value) <= _LONG_VALUE else textwrap.wrap(value, _VALUE_WIDTH)
            half += zip_longest([name], lines, fillvalue="")
    return [[*left, *right] for left, right in zip_longest(*halves, fillvalue=("", ""))]


def _widths(grid: Grid) -> list[int]:
    body = grid.rows[max(grid.heads - 1, 0) :]
    widths = [max(map(len, column)) for column in zip(*body, strict=True)]
    for level in range(grid.heads - 1):
        for name, span in grid.groups(level):
            _widen(widths, span, len(name) - _span(widths[span.start : span.stop]))
    return widths


def _widen(widths: list[int], columns: Sequence[int], by: int) -> None:
    for i in range(by):
        widths[columns[i % len(columns)]] += 1


def _span(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _text(grid: Grid, widths: list[int], width: int) -> str:
    widths, left = list(widths), (0, 2) if grid.is_header else (0,)
    _widen(widths, [c for c in range(len(widths)) if c not in left] or [0], width - _span(widths))
    lines = [grid.caption.center(width)] * bool(grid.caption) + ["=" * width]
    for r, row in enumerate(grid.rows):
        if r < grid.heads - 1:
            groups = [(name, _span(widths[s.start : s.stop])) for name, s in grid.groups(r)]
            lines.append(_GAP.join(name.center(room) for name, room in groups))
            lines.append(_GAP.join(("-" if name else " ") * room for name, room in groups))
            continue
        cells = enumerate(zip(row, widths, strict=True))
        lines.append(_GAP.join(x.ljust(w) if c in left else x.rjust(w) for c, (x, w) in cells))
        lines += ["-" * width] * (r == grid.heads - 1)
    return "\n".join([*lines, "=" * width])
