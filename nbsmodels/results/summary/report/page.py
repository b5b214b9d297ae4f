"""The page: one file that needs no network and runs no script."""

from collections.abc import Callable
from os import PathLike

import pandas as pd

from nbsmodels._version import __version__
from nbsmodels.core.notes import as_note
from nbsmodels.display.markup import bullets, name, paragraph, plain, table
from nbsmodels.files import atomic_write
from nbsmodels.results.plots import canvas
from nbsmodels.results.random_effects import spread_table
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.content import summarize
from nbsmodels.results.summary.methods import methods_paragraph
from nbsmodels.results.summary.report.appendix import analyst_section, glossary_section
from nbsmodels.results.summary.report.blocks import blocks_section
from nbsmodels.results.summary.report.coefficients import coefficients_section
from nbsmodels.results.summary.report.findings import cautions_section, findings_section
from nbsmodels.results.summary.report.shares import shares_section

TITLE = "Block selection report"

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.55 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; }
h1 { line-height: 1.2; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
p, li, dd, figcaption { max-width: 50rem; overflow-wrap: anywhere; }
li, dd { margin-bottom: 0.45rem; }
dt { font-weight: 600; }
dd { margin-left: 1.5rem; }
p bdi, li bdi { color: #004f7c; }
figure { margin: 1.6rem 0; break-inside: avoid; }
figcaption { margin-bottom: 0.5rem; }
figure div, .table { overflow-x: auto; }
img { max-width: 100%; }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.6rem; vertical-align: top; }
.table th { position: sticky; top: 0; background: #fff; box-shadow: inset 0 -1px #555;
            vertical-align: bottom; text-align: right; white-space: nowrap; }
.table td { text-align: right; white-space: nowrap; }
.table .words { text-align: left; white-space: normal; min-width: 5rem; }
.long { max-height: 42rem; border-bottom: 1px solid #555; }
tbody tr:nth-child(even) { background: #f3f6f9; }
.hint, footer, #analyst li { color: #444; font-size: 13.5px; }
#doubts, #cautions { background: #fdf6e7; padding: 0.1rem 1rem; margin-top: 1.5rem;
                     max-width: 52rem; }
#doubts h2, #cautions h2 { margin-top: 0.8rem; border: 0; font-size: 1.15rem; }
#analyst td + td { overflow-wrap: anywhere; }
footer { margin-top: 2rem; }
@media screen and (max-width: 44rem) { img { max-width: 44rem; } }
@media print { .long { max-height: none; } .table { overflow: visible; } .hint { display: none; } }
"""


def write_report(
    state: FitState,
    path: str | PathLike[str],
    title: str,
    alpha: float,
    stability: pd.DataFrame | None,
    reword: Callable[[str], str] = str,
) -> None:
    """Write the report; `Results.report` describes the arguments.

    `reword` rewrites the advice to the analyst, as the command line does to name its flags.
    """
    canvas.require_matplotlib()
    # Opening the file first refuses a bad path before the drawing.
    with atomic_write(path) as stream:
        summary, cautions = summarize(state, alpha, 0, 1, explain=True)
        doubts = bullets(plain(as_note(doubt).fact) for doubt in summary.findings[1:])
        sections = [
            ("doubts", "Read this first: the p-values are in doubt", [doubts]),
            ("findings", "Findings", findings_section(state, alpha)),
            ("cautions", "Keep in mind", cautions_section(state, cautions)),
            ("shares", "How much is explained", shares_section(state, alpha)),
            ("blocks", "The blocks and their evidence", blocks_section(state, alpha, stability)),
            ("coefficients", "Single covariates", coefficients_section(state, alpha)),
            ("random", "Rows that belong together", _random_section(state)),
            ("methods", "Methods", [paragraph(plain(methods_paragraph(state)))]),
            ("terms", "Terms used", glossary_section(state, alpha)),
            ("analyst", "For the analyst", analyst_section(state, summary, reword)),
        ]
        heading = plain(str(title))
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{heading}</h1>",
        ]
        for anchor, caption, parts in sections:
            if any(parts):
                lines += [f'<section id="{anchor}">\n<h2>{caption}</h2>', *parts, "</section>"]
        lines.append(f"<footer>Written by nbsmodels {__version__}.</footer>\n</body>\n</html>\n")
        stream.write("\n".join(filter(None, lines)).encode("utf-8", "xmlcharrefreplace"))


def _random_section(state: FitState) -> list[str]:
    if not state.design.random:
        return []
    guide = (
        "Rows of one level, such as one subject, share effects that vary from level to level. The "
        "table gives their standard deviations and correlations. The residual is what varies from "
        "row to row."
    )
    (_, *terms), *numbers = zip(*spread_table(state).printed, strict=True)
    columns = {"Term": list(map(name, terms))} | {name(label): cells for label, *cells in numbers}
    return [paragraph(guide), table(columns, ["Term"])]
