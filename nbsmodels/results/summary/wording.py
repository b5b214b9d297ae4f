"""The plain words in which a summary describes a fit and what its intervals assume."""

import numpy as np

from nbsmodels.display.numbers import count_text
from nbsmodels.errors import name_some
from nbsmodels.inference import Entries
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.family_words import family_assumptions

_FEW_DF, _FEW_CLUSTERS = 30, 30
_HIGH_LEVERAGE = 0.15

_ASSUMPTIONS = {
    "ols": "Errors are those of least squares and take the selected blocks as given.",
    "blocks": "estimate is least squares on the selected blocks, taken as given.",
    "support": (
        "estimate is least squares on the covariates that the estimator kept. Intervals assume "
        "that exactly the true ones were kept; for the others they are much too narrow."
    ),
    "debiased": (
        "estimate is the debiased lasso. Its intervals are approximate, and assume that few "
        "covariates matter to each response. The intercept and adjusters get none."
    ),
}
_GENERALIZED = "With a background, the other covariates' effects count as random noise."
_DEBIASED_RIDGE = (
    "With a background and too few rows for least squares, estimate is a covariate's effect when "
    "all the others' are taken as random. Intervals hold on average over a block's entries, not "
    "for each. The intercept and adjusters get none."
)
_SHRUNKEN = "coef (`params`) is shrunken to predict well, and can lie outside the interval."
_CONDITIONAL = (
    "estimate, its interval and its p-value allow for the block's having passed its test; std_err "
    "and Wald tests do not."
)


def estimator_words(state: FitState) -> str:
    """Describe the estimator and its penalty."""
    options, words = state.options, str(state.options.estimator)
    if not state.coefficients.pieces:
        if state.coefficients.background is not None:
            return "ridge regression on all covariates: a background only"
        return "intercept and adjusters only" if state.first_covariate > 1 else "intercept only"
    coefficients = state.coefficients
    if state.has_link and not state.estimator.penalized:
        words += " (maximum likelihood)"
    if coefficients.background is not None:
        own = sum(int(np.count_nonzero(piece.coef)) for piece in coefficients.pieces)
        if not own:
            return f"ridge regression on all covariates; {words} adds nothing to it"
        words += f" for {count_text(own, 'coefficient')}, on a background of ridge regression"
    if state.estimator.by_block:
        words += ", each block apart" if state.blockwise else ", blocks together"
    lassos = [p.solution.lasso for p in state.coefficients.pieces if p.solution.lasso is not None]
    if not lassos:
        return words
    if isinstance(options.lam, str):
        folds = f"{len(options.splits)}-fold CV"
        rule = {"cv": folds, "cv1se": f"{folds} + 1 s.e.", "ebic": "EBIC"}[options.lam]
        median = np.median(np.concatenate([lasso.penalty for lasso in lassos]))
        words += f", lambda by {rule} (median {median:.3g})"
    elif isinstance(options.lam, tuple):
        words += ", lambda given for each response"
    else:
        words += f", lambda = {options.lam:g}"
    ratios = sorted({lasso.l1_ratio for lasso in lassos})
    return words if ratios == [1] else f"{words}, l1_ratio {', '.join(map('{:g}'.format, ratios))}"


def parts_words(state: FitState) -> list[str]:
    """Say how to read the parts of interactions, and why those that were not selected are there."""
    design, fitted = state.design, np.unique(state.nonzero[0])
    if not len(parts := design.parts_of(fitted)) or not np.isin(parts, fitted).all():
        return []
    members, names = design.x_groups.members, design.x_groups.names
    groups = np.unique(np.concatenate(state.parts_kept)).tolist()
    kept = name_some(names[k] for k in groups if np.isin(members[k], fitted).any())
    return [
        "An interaction or a power keeps its lower-order terms in the fit"
        f"{f', selected or not: {kept}' if kept else ''}. Their coefficients are effects where the "
        "other covariate is 0 or at its reference level, and their blocks test the average effect."
    ]


def inference_name(state: FitState) -> str:
    """Name the method in use: "auto" resolved."""
    mode = state.inference.options.mode
    return mode if mode in ("split", "conditional", "none") else "+".join(state.inference.methods)


def inference_words(state: FitState) -> str:
    """Describe the method, the covariance and the reference law."""
    options, words = state.inference.options, inference_name(state)
    if options.mode == "none":
        return words
    if options.mode == "split":
        words += f" ({'+'.join(state.inference.methods)} on {state.inference.design.nobs} rows)"
    if options.mode == "conditional":
        words += f" ({'+'.join(state.inference.methods)})"
    counts = " by ".join(map(str, options.cluster_counts))
    detail = {"HAC": f" ({options.maxlags} lags)", "cluster": f" ({counts} clusters)"}
    law = "t" if options.use_t else "normal"
    return f"{words}, {options.cov_type}{detail.get(options.cov_type, '')} errors, {law} law"


def inference_notes(state: FitState, entries: Entries) -> list[str]:
    """Say what the intervals in `entries` assume, and where they are missing."""
    inference, options = state.inference, state.inference.options
    notes: list[str] = []
    if options.mode == "none" or not state.selection.mask.any():
        return notes
    if options.mode == "split":
        notes.append(
            f"{state.selection.nobs} rows selected the blocks and the other "
            f"{inference.design.nobs} give estimate and its interval, which the selection "
            "therefore cannot bias; a block that was missed still can. `params` uses all rows."
        )
    skipped = ("blocks", "ols") if options.mode in ("split", "conditional") else ()
    gaussian = [t for t in inference.targets if not state.design.linked[t.cell.responses[0]]]
    fitted = [target for target in gaussian if len(target.cell.columns)]
    plain = {target.method for target in fitted if not target.background}
    mixed = {target.method for target in fitted if target.background}
    sentences = [_CONDITIONAL] * (options.mode == "conditional")
    for method in sorted(dict.fromkeys(t.method for t in fitted), key="debiased".__eq__):
        if method not in skipped and (method != "debiased" or method in plain):
            sentences.append(_ASSUMPTIONS[method])
        if method in mixed:
            sentences.append(_DEBIASED_RIDGE if method == "debiased" else _GENERALIZED)
    sentences += family_assumptions(state)
    if state.estimator.penalized or mixed:
        sentences.append(_SHRUNKEN)
    if any(target.block >= 0 for target in inference.targets):
        sentences.append(
            "Each block is fitted apart: its coefficients also carry the effects of correlated "
            "groups, and its errors count the other blocks as noise. joint=True changes both."
        )
    notes += [" ".join(sentences)] * bool(sentences)
    positions = np.unique(entries.term[entries.aliased])
    aliased = state.terms[positions]
    if len(aliased):
        notes.append(
            f"{len(aliased)} columns are aliased (copies or combinations of others); they share "
            f"their effect and have no interval of their own: {name_some(aliased)}. "
            "See `aliased`."
        )
        if sum(_is_dummy(state, term) for term in positions) > 1:
            notes[-1] += (
                " In place of a full set of dummies, write C(column): it leaves out one level, "
                "and the others get intervals."
            )
    return notes + interval_cautions(state, entries)


def interval_cautions(state: FitState, entries: Entries) -> list[str]:
    """Say why intervals in `entries` are missing, or may be too narrow or too wide."""
    return state.inference.cautions(entries) + _small_sample_notes(state, entries)


def _is_dummy(state: FitState, term: int) -> bool:
    design, first = state.design, state.first_covariate
    side, column = (design.x, term - first) if term >= first else (design.z, term - 1)
    return term > 0 and len(np.unique((side.values[:, column] / side.root).round(9))) == 2


def _small_sample_notes(state: FitState, entries: Entries) -> list[str]:
    inference, options = state.inference, state.inference.options
    notes: list[str] = []
    if not len(entries.df):
        return notes
    has_scale = not state.design.linked.all() or options.cov_type != "nonrobust"
    if has_scale and not options.use_t and entries.df.min() < _FEW_DF:
        notes.append(
            f"As few as {entries.df.min():g} degrees of freedom remain, where normal intervals "
            "are too narrow; use_t=True widens them."
        )
    if inference.design.weights is not None and options.cov_type == "nonrobust":
        meaning = "as precisions: a row of twice the weight has half the variance"
        if state.has_link:
            meaning = "of counts and classes as repeats: a row of weight 2 counts as two rows"
        notes.append(
            f"These errors take the weights {meaning}. Sampling weights need robust errors, such "
            "as cov_type='HC3'."
        )
    if 0 < options.n_clusters < _FEW_CLUSTERS:
        notes.append(f"With {options.n_clusters} clusters, clustered errors tend to be too small.")
    widths = [len(t.cell.columns) for t in inference.targets if t.method != "debiased"]
    leverage = (max(widths, default=0) + state.first_covariate) / inference.design.nobs
    uncorrected = options.cov_type == "HAC" and not options.use_correction
    if leverage > _HIGH_LEVERAGE and (uncorrected or options.cov_type in ("HC0", "HC3")):
        error, remedy = "large" if options.cov_type == "HC3" else "small", "HC2"
        if uncorrected:
            remedy = "cov_kwds['use_correction']"
        notes.append(
            f"With this many covariates for each row, {options.cov_type} errors are too {error}; "
            f"{remedy} is closer."
        )
    selection = state.selection.options
    assumes_independence = state.selector.by_pvalue and not selection.has_dependent_rows
    if assumes_independence and options.cov_type in ("HAC", "cluster"):
        notes.append(
            f"cov_type='{options.cov_type}' did not reach the block selection, which was made "
            "earlier and took the rows as independent; select again with cluster= or block_length=."
        )
    return notes
