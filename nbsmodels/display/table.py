"""One table of a summary."""

from __future__ import annotations

import csv
import html
import io
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nbsmodels.design.inputs.table import label_text
from nbsmodels.display import latex, markup, text
from nbsmodels.files.writing import as_text as spreadsheet_text


@dataclass(frozen=True, repr=False)
class SummaryTable:
    """A table of a `Summary`. Print it, or call `to_frame` for its numbers.

    Attributes
    ----------
    title : str
    header : sequence of str
    rows : sequence of sequences of str
        The cells as they are printed.
    n_labels : int
        The first columns hold names and are aligned left.
    footer : str
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int
    footer: str
    _frame: pd.DataFrame = field(compare=False)

    @property
    def data(self) -> list[list[str]]:
        """The header and the rows, as in statsmodels."""
        return [list(row) for row in (self.header, *self.rows)]

    def to_frame(self) -> pd.DataFrame:
        """Return the table with whole names and unrounded numbers."""
        return self._frame.copy()

    def __iter__(self) -> Iterator[dict[Hashable, Any]]:
        # This is what lets pandas.DataFrame(table) work.
        return iter(self._frame.to_dict("records"))

    def lines(self) -> list[str]:
        """Return the header and the rows in aligned columns."""
        return [line for row in text.aligned(self.data, self.n_labels) for line in row]

    def as_text(self) -> str:
        """Return the table as plain text."""
        title = f"{text.one_line(self.title)} ".ljust(text.WIDTH, "-")
        return "\n".join([title, *self.lines(), *text.wrap(self.footer)])

    def as_html(self) -> str:
        """Return the table as an HTML fragment."""
        out = [f"<h4>{html.escape(self.title)}</h4>", "<table>"]
        out += [f"<thead>{markup.row(self.header, 'th', self.n_labels)}</thead>", "<tbody>"]
        out += [*(markup.row(row, "td", self.n_labels) for row in self.rows), "</tbody></table>"]
        return "\n".join(out + [f"<p>{markup.prose(self.footer)}</p>"] * bool(self.footer))

    def as_latex(self) -> str:
        """Return the table as a LaTeX fragment that needs no package."""
        out = [rf"\medskip\noindent {latex.escape(self.title)}\par\nopagebreak\smallskip"]
        out += latex.tabular(self.header, self.rows, self.n_labels)
        footer = rf"{{\footnotesize\raggedright {latex.prose(self.footer)}\par}}"
        return "\n".join(out + [footer] * bool(self.footer))

    def as_csv(self) -> str:
        """Return the header and the rows as CSV, with unrounded numbers."""
        values = self._frame.iloc[:, self.n_labels :].astype(object)
        values = values.where(values.notna(), None).to_numpy().tolist()
        pairs = zip(self.rows, values, strict=True)
        return csv_text([self.header, *([*row[: self.n_labels], *rest] for row, rest in pairs)])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def tabulate(
    title: str,
    frame: pd.DataFrame,
    labels: Sequence[str],
    formats: Mapping[str, Callable[[Any], str]],
    footer: str = "",
) -> SummaryTable:
    """Show a frame's columns under their own names: the `labels`, then those with `formats`."""
    writers = {**dict.fromkeys(labels, label_text), **formats}
    frame = frame[list(writers)].reset_index(drop=True)
    columns = [map(write, frame[name]) for name, write in writers.items()]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return SummaryTable(title, list(writers), rows, len(labels), footer, frame)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as CSV in which no text can run as a spreadsheet's formula."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [spreadsheet_text(text.one_line(c)) if isinstance(c, str) else c for c in row]
        for row in rows
    )
    return buffer.getvalue()
