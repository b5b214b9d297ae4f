"""A summary as text, HTML and LaTeX. Whatever a cell holds stays text."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

_MIN_WIDTH, _PROSE_WIDTH, _LONGEST_CELL = 88, 110, 64
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


@dataclass(frozen=True)
class SummaryTable:
    """Formatted cells.

    Attributes
    ----------
    title : str
    header : sequence of str
    rows : sequence of sequences of str
    n_labels : int
        The first columns hold names and are aligned left.
    footer : str
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int
    footer: str = ""

    def lines(self) -> list[str]:
        """Return the header and the rows in aligned columns."""
        cells = [[_shorten(_one_line(c)) for c in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return [
            "  ".join(
                cell.ljust(width) if i < self.n_labels else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in cells
        ]


@dataclass(frozen=True, repr=False)
class Summary:
    """A printable summary; notebooks show it as HTML.

    Attributes
    ----------
    title : str
    facts : sequence of (str, str)
        The header.
    findings : sequence of str
        What to know before reading the tables.
    tables : sequence of SummaryTable
    notes : sequence of str
    """

    title: str
    facts: Sequence[tuple[str, str]]
    findings: Sequence[str]
    tables: Sequence[SummaryTable]
    notes: Sequence[str]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        tables = [table.lines() for table in self.tables]
        width = max([_MIN_WIDTH, *(len(line) for lines in tables for line in lines)])
        indent = max(len(name) for name, _ in self.facts) + 3

        def wrap(text: str, lead: str = "") -> list[str]:
            return textwrap.wrap(
                _one_line(text),
                min(width, _PROSE_WIDTH),
                initial_indent=lead,
                subsequent_indent=" " * len(lead),
                break_on_hyphens=False,
            )

        out = [_one_line(self.title).center(width).rstrip(), "=" * width]
        for name, value in self.facts:
            out += wrap(value, f"{name}:".ljust(indent))
        out.append("=" * width)
        for finding in self.findings:
            out += wrap(finding, "* ")
        for table, (header, *rows) in zip(self.tables, tables, strict=True):
            out += ["", table.title, "-" * width, header, "-" * width, *rows, *wrap(table.footer)]
        if self.notes:
            out += ["=" * width, "Notes:"]
        for number, note in enumerate(self.notes, 1):
            out += wrap(note, f"[{number}] ")
        return "\n".join(out)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""

        def row(cells: Sequence[str], tag: str, n_labels: int) -> str:
            sides = ["left"] * n_labels + ["right"] * len(cells)
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=False)
                )
            )

        def items(tag: str, texts: Sequence[str]) -> str:
            listed = "".join(f"<li>{html.escape(text)}</li>" for text in texts)
            return f"<{tag}>{listed}</{tag}>" if texts else ""

        out = ['<div class="nbs-summary">', f"<h3>{html.escape(self.title)}</h3>", "<table>"]
        out += [
            *(row(fact, "td", 2) for fact in self.facts),
            "</table>",
            items("ul", self.findings),
        ]
        for table in self.tables:
            out += [f"<h4>{html.escape(table.title)}</h4>", "<table>"]
            out += [f"<thead>{row(table.header, 'th', table.n_labels)}</thead>", "<tbody>"]
            out += [*(row(cells, "td", table.n_labels) for cells in table.rows), "</tbody></table>"]
            if table.footer:
                out.append(f"<p>{html.escape(table.footer)}</p>")
        return "\n".join([*out, items("ol", self.notes), "</div>"])

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no package."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        def items(kind: str, texts: Sequence[str]) -> list[str]:
            listed = [rf"\item {_latex(text)}" for text in texts]
            return [rf"\begin{{{kind}}}", *listed, rf"\end{{{kind}}}"] if texts else []

        out = [rf"\noindent\textbf{{{_latex(self.title)}}}", ""]
        out += [r"\noindent\begin{tabular}{lp{0.7\linewidth}}", *map(row, self.facts)]
        out += [r"\end{tabular}", *items("itemize", self.findings)]
        for table in self.tables:
            sides = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
            out += ["", rf"\medskip\noindent {_latex(table.title)}", ""]
            out += [rf"\noindent{{\scriptsize\begin{{tabular}}{{{sides}}}", r"\hline"]
            out += [row(table.header), r"\hline", *map(row, table.rows), r"\hline"]
            out += [r"\end{tabular}}", "", _latex(table.footer)]
        return "\n".join([*out, *items("enumerate", self.notes)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _shorten(text: str) -> str:
    half = _LONGEST_CELL // 2
    return text if len(text) <= _LONGEST_CELL else f"{text[: half - 3]}...{text[-half:]}"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))
