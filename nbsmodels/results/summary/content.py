"""What a summary shows, for a whole fit and for one block."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nbsmodels.errors import check_count, check_share, name_some
from nbsmodels.inference import Entries
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.block_table import LEGEND, block_table, leading_blocks
from nbsmodels.results.summary.numbers import number_text, pvalue_text
from nbsmodels.results.summary.render import Summary, SummaryTable
from nbsmodels.results.summary.wording import (
    background_words,
    estimator_words,
    inference_notes,
    inference_words,
)

_LEADING_GROUPS, _LISTED_RESPONSE_GROUPS = 4, 3


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _check_limits(alpha: float, **limits: int | None) -> None:
    check_share("alpha", alpha)
    for name, limit in limits.items():
        if limit is not None:
            check_count(name, limit, least=0)


def summarize(
    state: FitState, alpha: float, max_blocks: int | None, max_coefs: int | None
) -> Summary:
    """Summarise a fit in a screen or two."""
    _check_limits(alpha, max_blocks=max_blocks, max_coefs=max_coefs)
    design, selection = state.design, state.selection
    dropped, n_selected = len(design.kept) - design.nobs, int(selection.mask.sum())
    in_blocks = " in the blocks" * (state.coefficients.background is not None)
    rows = f"{design.nobs:,}" + (f" ({dropped:,} dropped)" if dropped else "")
    facts = [
        ("Formula", textwrap.shorten(design.formula or "", 200, placeholder=" ...")),
        ("Rows", rows + ", weighted" * (design.weights is not None)),
        ("Responses", f"{len(design.y.labels):,} in {_count(len(design.y_groups), 'group')}"),
        ("Covariates", f"{len(design.x.labels):,} in {_count(len(design.x_groups), 'group')}"),
        ("Adjusters", name_some(design.z.labels)),
        ("Selector", selection.description),
        ("Selected", f"{n_selected:,} of {_count(selection.mask.size, 'block')}"),
        ("Estimator", estimator_words(state)),
        ("Non-zero", _count(len(state.nonzero[0]), "coefficient") + in_blocks),
        ("R-squared", f"{np.nanmean(state.coefficients.r_squared):z.3f} (mean, on these rows)"),
        ("Inference", inference_words(state)),
    ]
    findings = [*selection.findings, *_leading_groups(state), *background_words(state)]
    if not n_selected:
        findings[0] += f" The fit is {estimator_words(state)}."

    tables = [leading_blocks(state, max_blocks)]
    if max_coefs != 0:
        tables.append(_coefficient_table(state, state.entries, alpha, max_coefs))
    notes = [LEGEND] if tables[0].rows else []
    if max_coefs != 0:
        notes += inference_notes(state, state.entries)
    notes += [*selection.notes, *state.coefficients.notes, *design.notes]
    facts, tables = [fact for fact in facts if fact[1]], [table for table in tables if table.rows]
    return Summary("Non-zero block selector results", facts, findings, tables, notes)


def summarize_block(
    state: FitState, k: int, j: int, entries: Entries, alpha: float, max_coefs: int | None
) -> Summary:
    """Summarise block (k, j), whose part of the inference table is `entries`."""
    _check_limits(alpha, max_coefs=max_coefs)
    x_groups, y_groups = state.design.x_groups, state.design.y_groups
    facts = [
        ("Covariates", f"{x_groups.names[k]} ({x_groups.sizes[k]})"),
        ("Responses", f"{y_groups.names[j]} ({y_groups.sizes[j]})"),
        ("Rows", f"{state.design.nobs:,}"),
        ("Selector", state.selection.description),
        ("Estimator", estimator_words(state)),
        ("Inference", inference_words(state)),
    ]
    tables = [replace(block_table(state, "Block", np.array([k]), np.array([j])), footer="")]
    if len(entries.term) and max_coefs != 0:
        tables.append(_coefficient_table(state, entries, alpha, max_coefs))
    findings = [] if state.selection.mask[k, j] else ["The block was not selected."]
    notes = [LEGEND, *inference_notes(state, entries)]
    return Summary(
        f"Block {x_groups.names[k]} -> {y_groups.names[j]}", facts, findings, tables, notes
    )


def _leading_groups(state: FitState) -> list[str]:
    """Name the covariate groups that carry most of the fit."""
    design, shares = state.design, state.block_statistics[1]
    columns = {f" of {name}": shares[:, j] for j, name in enumerate(design.y_groups.names)}
    if len(columns) > _LISTED_RESPONSE_GROUPS:
        columns = {"": shares @ design.y_groups.sizes / design.y_groups.sizes.sum()}
    findings = []
    for whose, share in columns.items():
        leading = [k for k in np.argsort(-share)[:_LEADING_GROUPS] if share[k] >= 5e-4]
        if leading:
            listed = ", ".join(f"{design.x_groups.names[k]} ({share[k]:.3f})" for k in leading)
            findings.append(f"Largest parts of the R-squared{whose}: {listed}.")
    return findings


def _coefficient_table(
    state: FitState, entries: Entries, alpha: float, most: int | None
) -> SummaryTable:
    if state.inference.options.mode == "none":
        return _bare_coefficient_table(state, most)
    title, footer, order = "Coefficients", "", np.arange(len(entries.term))
    if most is not None and len(entries.term) > most:
        covariates = entries.term >= state.first_covariate
        entries = entries.take(covariates) if covariates.any() else entries
        strongest = state.strongest(entries, most)
        if rest := len(entries.term) - len(strongest):
            footer = (
                f"... {rest:,} more; see `summary_frame()`. P-values are not adjusted for that."
            )
        entries, title = entries.take(np.sort(strongest)), "Strongest coefficients"
        order = np.argsort(np.argsort(strongest))
    table = state.tidy(entries, alpha).iloc[order]

    law = "t" if state.inference.options.use_t else "z"
    limits = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
    header = ["covariate", "response", "coef", "estimate", "std err", law, f"P>|{law}|", *limits]
    rows: list[Sequence[str]] = [
        [
            str(row.covariate),
            str(row.response),
            *map(number_text, (row.coef, row.estimate, row.std_err)),
            number_text(row.z, ".2f" if abs(row.z) < 1e5 else ".2g"),
            pvalue_text(row.p_value),
            *map(number_text, (row.ci_low, row.ci_high)),
        ]
        for row in table.itertuples()
    ]
    if state.inference.uses_own_errors:
        # The estimator's own errors surround its own coefficients: one column says it all.
        header, rows = header[:3] + header[4:], [[*row[:2], *row[3:]] for row in rows]
    return SummaryTable(title, header, rows, 2, footer)


def _bare_coefficient_table(state: FitState, most: int | None) -> SummaryTable:
    covariate, response, value = state.nonzero
    order = np.argsort(-np.abs(value), kind="stable")[:most]
    coef = state.coef_at(state.first_covariate + covariate[order], response[order])
    x_labels, y_labels = state.design.x.labels, state.design.y.labels
    rows = [
        [
            str(x_labels[covariate[i]]),
            str(y_labels[response[i]]),
            number_text(raw),
            number_text(value[i]),
        ]
        for i, raw in zip(order, coef, strict=True)
    ]
    rest = len(value) - len(order)
    footer = f"... {rest:,} more; see `params`." if rest else ""
    return SummaryTable(
        "Largest coefficients", ["covariate", "response", "coef", "in sds"], rows, 2, footer
    )
