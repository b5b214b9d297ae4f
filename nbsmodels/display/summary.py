"""A whole summary, and how its parts are laid out."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

from nbsmodels.display import latex, markup, text
from nbsmodels.display.table import SummaryTable, csv_text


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
        The blocks, and then any coefficients.
    notes : sequence of str
    """

    title: str
    facts: Sequence[tuple[str, str]]
    findings: Sequence[str]
    tables: Sequence[SummaryTable]
    notes: Sequence[str]

    def as_text(self) -> str:
        """Return the summary as plain text, at most 100 columns wide."""
        title = text.shorten(text.one_line(self.title), text.WIDTH - 2)
        out = [f" {title} ".center(text.WIDTH - text.width_of(title) + len(title), "=")]
        out += [*self._fact_lines(), "=" * text.WIDTH]
        for finding in self.findings:
            out += text.wrap(finding, "* ")
        for table in self.tables:
            out += ["", table.as_text()]
        out += ["", "Notes ".ljust(text.WIDTH, "-")] * bool(self.notes)
        for number, note in enumerate(self.notes, 1):
            out += text.wrap(note, f"[{number}] ")
        return "\n".join(out)

    def _fact_lines(self) -> list[str]:
        """Set neighbouring figures side by side."""
        indent, half = max(len(name) for name, _ in self.facts) + 3, text.WIDTH // 2
        lines: list[str] = []
        has_room = False
        for name, value in self.facts:
            new = text.wrap(value, f"{name}:".ljust(indent))
            is_short = value[:1].isdigit() and len(new) == 1 and text.width_of(new[0]) < half - 1
            if is_short and has_room:
                lines[-1] += " " * (half - text.width_of(lines[-1])) + new[0]
            else:
                lines += new
            has_room = is_short and not has_room
        return lines

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        out = ['<div class="nbs-summary">', f"<h3>{html.escape(self.title)}</h3>", "<table>"]
        out += [*(markup.row(fact, "td", 2) for fact in self.facts), "</table>"]
        out += [markup.items("ul", self.findings), *(table.as_html() for table in self.tables)]
        return "\n".join([*out, markup.items("ol", self.notes), "</div>"])

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no package and fits an article."""
        out = [rf"{{\raggedright\textbf{{{latex.escape(self.title)}}}\par}}\smallskip"]
        out += [*latex.tabular((), self.facts, 2), *latex.items("itemize", self.findings)]
        out += [table.as_latex() for table in self.tables]
        return "\n".join([*out, r"{\footnotesize", *latex.items("enumerate", self.notes), "}"])

    def as_csv(self) -> str:
        """Return the summary as CSV for a spreadsheet: its parts, with empty lines between."""
        parts = [csv_text([[self.title], *self.facts]), csv_text([s] for s in self.findings)]
        for table in self.tables:
            footer = csv_text([[table.footer]] * bool(table.footer))
            parts.append(csv_text([[table.title]]) + table.as_csv() + footer)
        return "\n".join(filter(None, [*parts, csv_text([note] for note in self.notes)]))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
