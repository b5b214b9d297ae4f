"""One table of a summary."""

import csv
import html
import io
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import latex, markup, text
from nbsmodels.display.numbers import number_text, pvalue_text
from nbsmodels.files.writing import as_text as spreadsheet_text

_NAMES = "covariate", "response", "covariate_group", "response_group"
_PVALUES = "p_value", "q_value", "p_adjusted"


@dataclass(frozen=True, repr=False)
class SummaryTable:
    """A table of a `Summary`. Print it, or call `to_frame` for its numbers.

    Attributes
    ----------
    title, footer : str
    n_labels : int
        The first columns of `to_frame` hold names.
    """

    title: str
    footer: str
    n_labels: int
    _frame: pd.DataFrame = field(compare=False)
    # A header, then rows of a name, numbers and `_n_words` texts. A row of one cell is a heading.
    printed: Sequence[Sequence[str]]
    _n_words: int = 0

    @property
    def _words(self) -> list[int]:
        """The positions of the printed columns that hold text."""
        return [0, *range(len(self.printed[0]) - self._n_words, len(self.printed[0]))]

    @property
    def header(self) -> list[str]:
        """The columns of `to_frame`."""
        return self._frame.columns.tolist()

    @property
    def rows(self) -> list[list[str]]:
        """Its rows, as text."""
        columns = (map(partial(_cell_text, str(name)), c) for name, c in self._frame.items())
        return [list(row) for row in zip(*columns, strict=True)]

    @property
    def data(self) -> list[list[str]]:
        """The header and the rows, as in statsmodels."""
        return [self.header, *self.rows]

    def to_frame(self) -> pd.DataFrame:
        """Return the table with whole names, unrounded numbers and further columns."""
        return self._frame.reset_index(drop=True)

    def __iter__(self) -> Iterator[dict[Hashable, Any]]:
        # This is what lets pandas.DataFrame(table) work.
        return iter(self._frame.to_dict("records"))

    def lines(self) -> list[str]:
        """Return the header and the rows in aligned columns."""
        return text.aligned(self.printed, self._n_words)

    def as_text(self) -> str:
        """Return the table as plain text."""
        title = f"{text.one_line(self.title)} ".ljust(text.WIDTH, "-")
        return "\n".join([title, *self.lines(), *text.wrap(self.footer)])

    def as_html(self) -> str:
        """Return the table as an HTML fragment."""
        (header, *rows), words = self.printed, self._words
        out = [f"<h4>{html.escape(self.title)}</h4>", "<table>"]
        out += [f"<thead>{markup.row(header, 'th', words)}</thead>", "<tbody>"]
        for row in rows:
            tag, span = ("td", 1) if len(row) > 1 else ("th", len(header))
            out.append(markup.row(row, tag, words, span))
        footer = [f"<p>{markup.prose(self.footer)}</p>"] * bool(self.footer)
        return "\n".join([*out, "</tbody></table>", *footer])

    def as_latex(self) -> str:
        """Return the table as a LaTeX fragment that needs no package."""
        out = [rf"\medskip\noindent {latex.escape(self.title)}\par\nopagebreak\smallskip"]
        out += latex.tabular(self.printed[0], self.printed[1:], self._words)
        footer = rf"\smallskip{{\footnotesize\raggedright {latex.prose(self.footer)}\par}}"
        return "\n".join(out + [footer] * bool(self.footer))

    def as_csv(self) -> str:
        """Return `to_frame` as CSV."""
        values = self._frame.iloc[:, self.n_labels :].astype(object)
        values = values.where(values.notna(), None).to_numpy().tolist()
        pairs = zip(self.rows, values, strict=True)
        return csv_text([self.header, *([*row[: self.n_labels], *rest] for row, rest in pairs)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _cell_text(column: str, value: Any) -> str:
    if column in _NAMES or isinstance(value, str):
        return label_text(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value) or isinstance(value, Integral):
        return "-" if pd.isna(value) else f"{value:,}"
    return pvalue_text(value) if column in _PVALUES else number_text(value)


def cells(frame: pd.DataFrame, column: str) -> list[str]:
    """Return a frame's column as text."""
    return [_cell_text(column, value) for value in frame[column].tolist()]


def under_headings(rows: Iterable[Sequence[str]]) -> list[list[str]]:
    """Gather rows under their first cells, in the order in which those come; "" is no heading."""
    sections: dict[str, list[list[str]]] = {}
    for heading, *row in rows:
        sections.setdefault(heading, [[heading]] if heading else []).append(row)
    return [row for section in sections.values() for row in section]


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as CSV in which no text can run as a spreadsheet's formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [spreadsheet_text(text.one_line(c)) if isinstance(c, str) else c for c in row]
        for row in rows
    )
    return buffer.getvalue()
