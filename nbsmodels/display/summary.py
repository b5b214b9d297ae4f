"""A whole summary, and how its parts are laid out."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from nbsmodels.core.notes import respelled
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
        The answer in a line, then whatever makes the p-values doubtful.
    tables : sequence of SummaryTable
        The blocks, and then any coefficients.
    notes : sequence of str
        The other cautions about these data, the gravest first.
    definitions : sequence of str
        Under ``explain=True``, what the headings mean and what the numbers assume.
    """

    title: str
    facts: Sequence[tuple[str, str]]
    findings: Sequence[str]
    tables: Sequence[SummaryTable]
    notes: Sequence[str]
    definitions: Sequence[str] = ()

    @property
    def _lead(self) -> list[str]:
        return [*self.findings[:1], *(f"Caution: {doubt}" for doubt in self.findings[1:])]

    @property
    def _lists(self) -> dict[str, Sequence[str]]:
        lists = {"Cautions": self.notes, "Definitions": self.definitions}
        return {heading: texts for heading, texts in lists.items() if texts}

    def as_text(self) -> str:
        """Return the summary as plain text, at most 100 columns wide."""
        title = text.one_line(self.title)
        out = text.fold(f" {title} ".center(text.WIDTH - text.width_of(title) + len(title), "="))
        indent = max(len(name) for name, _ in self.facts) + 3
        for name, value in self.facts:
            out += text.wrap(value, f"{name}:".ljust(indent))
        out += ["=" * text.WIDTH, *(line for words in self._lead for line in text.wrap(words))]
        for table in self.tables:
            out += ["", table.as_text()]
        for heading, texts in self._lists.items():
            out += ["", f"{heading} ".ljust(text.WIDTH, "-")]
            for i, words in enumerate(texts, 1):
                out += text.wrap(words, f"[{i}] ")
        return "\n".join(out)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""
        out = ['<div class="nbs-summary">', f"<h3>{html.escape(self.title)}</h3>", "<table>"]
        out += [*(markup.row(fact, "td", (0, 1)) for fact in self.facts), "</table>"]
        out += [f"<p>{markup.prose(words)}</p>" for words in self._lead]
        out += [table.as_html() for table in self.tables]
        for heading, texts in self._lists.items():
            out.append(f"<h4>{heading}</h4>{markup.bullets(map(markup.prose, texts), 'ol')}")
        return "\n".join([*out, "</div>"])

    def as_latex(self) -> str:
        """Return the summary as a LaTeX fragment that needs no package and fits an article."""
        out = [rf"{{\raggedright\textbf{{{latex.escape(self.title)}}}\par}}\smallskip"]
        out += latex.tabular((), self.facts, (0, 1))
        for words in self._lead:
            out.append(rf"\smallskip{{\small\raggedright {latex.prose(words)}\par}}")
        out += [table.as_latex() for table in self.tables]
        for heading, texts in self._lists.items():
            out.append(rf"\medskip\noindent {heading}{{\footnotesize")
            items = (rf"\item {latex.prose(words)}" for words in texts)
            out += [r"\begin{enumerate}\raggedright", *items, r"\end{enumerate}", "}"]
        return "\n".join(out)

    def as_csv(self) -> str:
        """Return the summary as CSV for a spreadsheet: its parts, with empty lines between."""
        parts = [csv_text([[self.title], *self.facts]), csv_text([s] for s in self.findings)]
        for table in self.tables:
            footer = csv_text([[table.footer]] * bool(table.footer))
            parts.append(csv_text([[table.title]]) + table.as_csv() + footer)
        parts += [csv_text([words] for words in texts) for texts in self._lists.values()]
        return "\n".join(filter(None, parts))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def with_spelling(summary: Summary, spell: Callable[[str], str]) -> Summary:
    """Return the summary with each remedy written for another interface."""
    parts = summary.findings, summary.notes, summary.definitions
    findings, notes, definitions = ([respelled(words, spell) for words in part] for part in parts)
    tables = [replace(table, footer=respelled(table.footer, spell)) for table in summary.tables]
    return replace(summary, findings=findings, tables=tables, notes=notes, definitions=definitions)
