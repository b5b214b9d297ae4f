"""The words in which a summary describes a fit's methods and what its intervals assume."""

import numpy as np

from nbsmodels.core.notes import remark
from nbsmodels.display.numbers import count_text
from nbsmodels.results.state import FitState
from nbsmodels.validation.leave_out import uses_folds

_RULE = "Benjamini and Hochberg's rule"
_FIRTH = " with Firth's bias reduction"
_SMALL = "small effects of the other covariates"
_ALL = "Interactions that were not selected are taken as zero."
# By method: what an estimate is, and what its interval assumes.
_GAUSSIAN = {
    "ols": ("least squares", "Errors are those of least squares, with the blocks taken as given."),
    "blocks": ("least squares on the selected blocks", "The selected blocks are taken as given."),
    "support": (
        "least squares on the covariates that were kept, as if those were known beforehand",
        "Intervals assume that exactly the true covariates were kept, as the paper's theorems do. "
        "For the others they are much too narrow.",
    ),
    "debiased": (
        "the lasso with its shrinkage undone",
        "The debiased lasso's intervals are approximate, and assume that few covariates matter to "
        "each response. The intercept and adjusters get none.",
    ),
    "background": (
        f"least squares, allowing for {_SMALL}",
        "Groups that were not selected are fitted too if they resemble a selected one and the rows "
        "suffice. The effects of the rest count as random.",
    ),
    "all": ("least squares on all the groups, selected or not", _ALL),
    "random": (
        "a model that allows for small effects of all the other covariates",
        "With too few rows for a plain fit, estimate is a covariate's effect when all the others' "
        "are taken as random. Intervals hold on average over a block's entries, not for each, and "
        "large effects are understated. The intercept and adjusters get none.",
    ),
}
# For counts and classes.
_LINKED = _GAUSSIAN | {
    "ols": ("maximum likelihood", "Errors are those of maximum likelihood, given the blocks."),
    "blocks": (f"a refit on the selected blocks{_FIRTH}", _GAUSSIAN["blocks"][1]),
    "support": ("a refit on the covariates that were kept", _GAUSSIAN["support"][1]),
    "background": (f"a refit that allows for {_SMALL}", _GAUSSIAN["background"][1]),
    "all": (f"a refit on all the groups, selected or not,{_FIRTH}", _ALL),
}
_LINK_TEST = (
    "Counts and classes have a score test on the scale of the link. For 0 and 1, or where few rows "
    "or events carry a group, it takes the variances as the family's, times a factor."
)


def _methods(state: FitState) -> list[tuple[str, str]]:
    found = []
    for target in (t for t in state.inference.targets if len(t.cell.columns)):
        kind = target.method
        words = _LINKED if state.design.linked[target.cell.responses[0]] else _GAUSSIAN
        if target.has_random_effects(state.design):
            kind = "random" if kind == "debiased" else "background"
        elif target.beside is not None:
            kind = "all"
        estimate, assumption = words[kind]
        if state.design.random:
            estimate = estimate.replace("least squares", "a mixed model", 1)
            estimate = estimate.removesuffix(_FIRTH).rstrip(",")
        found.append((estimate, assumption))
    return list(dict.fromkeys(found))


def estimate_words(state: FitState) -> str:
    """Say in plain words what the estimates and their errors are."""
    inference, options = state.inference, state.inference.options
    words = ", or ".join(dict.fromkeys(what for what, _ in _methods(state)))
    words = words or ("a mixed model" if state.design.random else "least squares")
    words += ", for each block apart" * any(target.block >= 0 for target in inference.targets)
    if options.mode == "split":
        words += f", on the {inference.design.nobs:,} rows that took no part in the selection"
    words += ", corrected for the selection" * (options.mode == "conditional")
    kinds = {"nonrobust": "classical", "cluster": "clustered", "CR2": "clustered (CR2)"}
    errors = "moderated" if options.moderate else kinds.get(options.cov_type, options.cov_type)
    return f"{words}, with {errors} errors and {law_words(state)}"


def prediction_words(state: FitState) -> str:
    """Say why the coefficients that predict are not the estimates."""
    estimator, mode = state.estimator, state.mode
    is_shrunken = estimator.penalized and not estimator.refits
    reasons = {
        "are shrunken to vary less": is_shrunken or state.coefficients.has_background.any(),
        "come from the covariates that the lasso kept": estimator.refits,
        "come from all the rows": mode == "split",
        "are not corrected for the selection": mode == "conditional",
        "come from a plain fit of the selected blocks alone": True,
    }
    why = next(words for words, holds in reasons.items() if holds)
    return f"Predictions use the values in `params`, which {why}."


def verb_for(state: FitState) -> str:
    """Return the word for a block in the model; "selected" would suggest that it was tested."""
    return "included" if state.selector.fixed else "selected"


def uses_t(state: FitState) -> bool:
    """Tell whether the t law was asked for, or serves some coefficient."""
    asked = state.inference.options.use_t
    return bool(np.isfinite(state.entries.law).any()) if asked is None else asked


def law_words(state: FitState) -> str:
    """Name the law of the intervals, with its degrees of freedom."""
    laws = state.entries.law[np.isfinite(state.entries.std_err)]
    if not len(df := laws[np.isfinite(laws)]):
        return f"the {'t' if uses_t(state) else 'normal'} law"
    ends = dict.fromkeys(f"{round(value, 1):,g}" for value in (df.min(), df.max()))
    words = f"the t law on {' to '.join(ends)} degree{'s' * (list(ends) != ['1'])} of freedom"
    return words + " (or the normal law)" * (len(df) < len(laws))


def assumptions(state: FitState) -> list[str]:
    """Say what the tests of a family, the held-out R² and the intervals assume."""
    notes = [_LINK_TEST] * (state.has_link and state.selection.details is not None)
    if not state.has_link:
        given = "covariates" if state.estimator.refits else "blocks"
        how = "cross-validation, or with a background " * uses_folds(state.options)
        notes.append(
            f"The held-out R-squared comes from {how}leaving out one row, cluster or run at a "
            f"time. It takes the {given} as given."
        )
    if state.mode == "none" or not state.mask.any():
        return notes
    sentences = list(dict.fromkeys(assumed for _, assumed in _methods(state)))
    if state.mode == "split":
        sentences.append("The selection cannot bias an estimate; a block that was missed can.")
    if state.mode == "conditional":
        sentences.append(
            "estimate, its interval and its p-value allow for the block's having passed its test; "
            "std_err and Wald tests do not."
        )
    if any(target.block >= 0 for target in state.inference.targets):
        sentences.append(
            "A block that is fitted apart also carries the effects of correlated groups, and its "
            "errors count the other blocks as noise."
        )
    if names := sorted({law.ratio_name for law in state.design.laws.by_family if law.ratio_name}):
        sentences.append(
            f"estimate and share are on the scale of the link; {' or '.join(names)} is "
            "exp(estimate), the factor for one more unit of the covariate."
        )
    counted = ", selected or not" * state.inference.options.counts_all
    adjusted = f"p_adjusted allows for the number of coefficients{counted}, by {_RULE}."
    notes.append(" ".join([*sentences, adjusted]))
    if state.estimator.penalized or state.coefficients.background is not None:
        fact = "The coefficients that predict are shrunken, and can lie outside the intervals."
        notes.append(remark(fact, "They are in `params`."))
    return notes


def estimator_words(state: FitState) -> str:
    """Describe the estimator and its penalty."""
    options, coefficients, words = state.options, state.coefficients, str(state.options.estimator)
    if not coefficients.pieces:
        if coefficients.background is not None:
            return "ridge regression on all covariates: a background only"
        return "intercept and adjusters only" if state.first_covariate > 1 else "intercept only"
    if state.has_link and not state.estimator.penalized:
        words += " (maximum likelihood)"
    if coefficients.background is not None:
        own = sum(int(np.count_nonzero(piece.coef)) for piece in coefficients.pieces)
        if not own:
            return f"ridge regression on all covariates, as {words} kept no coefficient beyond it"
        words += f" for {count_text(own, 'coefficient')}, on a background of ridge regression"
    if state.estimator.by_block:
        words += ", each block apart" if state.blockwise else ", blocks together"
    lassos = [p.solution.lasso for p in state.coefficients.pieces if p.solution.lasso is not None]
    if not lassos:
        return words
    if isinstance(options.lam, str):
        folds = f"{len(options.splits)}-fold CV"
        rule = {"cv1se": f"{folds} + 1 s.e.", "ebic": "EBIC"}.get(options.lam, folds)
        median = np.median(np.concatenate([lasso.penalty for lasso in lassos]))
        which = "the same for all responses:" if options.lam == "cv_shared" else "median"
        words += f", lambda by {rule} ({which} {median:.3g})"
    elif isinstance(options.lam, tuple):
        words += ", lambda given for each response"
    else:
        words += f", lambda = {options.lam:g}"
    ratios = sorted({lasso.l1_ratio for lasso in lassos})
    return words if ratios == [1] else f"{words}, l1_ratio {', '.join(map('{:g}'.format, ratios))}"


def inference_name(state: FitState) -> str:
    """Name the method in use: "auto" resolved."""
    mode = state.mode
    return mode if mode in ("split", "conditional", "none") else "+".join(state.inference.methods)


def inference_words(state: FitState) -> str:
    """Describe the method, the covariance and the reference law."""
    options, words = state.inference.options, inference_name(state)
    if options.mode == "none":
        return words
    if options.mode in ("split", "conditional"):
        rows = f" on {state.inference.design.nobs} rows" * (options.mode == "split")
        words += f" ({'+'.join(state.inference.methods)}{rows})"
    counts = " by ".join(map(str, options.cluster_counts))
    lags = f" ({options.maxlags} lags)" * (options.cov_type == "HAC")
    detail = f" ({counts} clusters)" if counts else lags
    errors = "moderated" if options.moderate else options.cov_type
    return f"{words}, {errors}{detail} errors, {'t' if uses_t(state) else 'normal'} law"
