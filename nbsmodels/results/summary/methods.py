"""A paragraph for the methods section of a paper."""

from nbsmodels._version import __version__
from nbsmodels.core.notes import as_note
from nbsmodels.design import Design
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.numbers import count_text
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.facts import data_words, family_words, random_words
from nbsmodels.results.summary.wording import estimate_words
from nbsmodels.selection.listing import rule_words, test_words

_PAPER = (
    "Liang and Yang, 'Non-zero block selector: A linear correlation coefficient measure for "
    "blocking-selection models'"
)
_CR2 = "Bell and McCaffrey (2002), with Satterthwaite's degrees of freedom"
_ADJUSTMENTS = {
    "bh": "Benjamini and Hochberg (1995)",
    "by": "Benjamini and Yekutieli (2001)",
    "holm": "Holm (1979)",
}


def methods_paragraph(state: FitState) -> str:
    """Return `Results.methods`."""
    design, (rows, responses, covariates) = state.design, data_words(state)
    adjusters = ", ".join(map(label_text, design.z.labels))
    sentences = [
        f"We related {responses} to {covariates}, on {rows}, with nbsmodels {__version__}, which "
        f"implements the non-zero block selector ({_PAPER}).",
        f"All models were adjusted for {adjusters}." * bool(adjusters),
        f"The model was a generalised linear one: {family_words(state)}." if state.has_link else "",
        *_rows(design),
        "It had an offset." * (design.laws.offset is not None),
        *(as_note(note).fact for note in design.notes),
        *_selection(state),
        *(_estimation(state) if state.mask.any() else ()),
    ]
    return " ".join(filter(None, sentences))


def _rows(design: Design) -> list[str]:
    lags = f"Each response's model had its own last {count_text(design.n_lags, 'value')}."
    how = "Laplace's approximation" if design.linked.any() else "REML"
    if design.linked.any() and not design.linked.all():
        how = f"REML, or for counts and classes by {how}"
    random = (
        f"The random terms were {random_words(design)}. Each response's variances were fitted "
        f"by {how} (Bates et al., 2015), and the degrees of freedom are Satterthwaite's."
    )
    return [lags * bool(design.n_lags), random * bool(design.random)]


def _selection(state: FitState) -> list[str]:
    selection, options, count = state.selection, state.selection.options, state.mask.sum()
    blocks = f"{count_text(state.mask.size, 'block')} (pairs of a covariate and a response group)"
    verb = "was" if count == 1 else "were"
    if state.selector.fixed:
        return [f"Of {blocks}, {count:,} {verb} taken as given.", *test_words(selection)]
    outcome = f"Of {blocks}, {count:,} {verb} selected {rule_words(selection)}"
    if selection.threshold is not None:
        return [f"{outcome}, at the threshold c = {selection.threshold:.3g} on the NBS score."]
    if not state.selector.by_pvalue:
        return [f"{outcome}."]
    test = "Each block was tested on its own"
    if selection.details is not None:
        test = f"Each block had {'an F' if options.random_terms else 'a score'} test"
        test += " given the other groups" * (len(selection.x_groups) > 1)
        test += " and a background of small effects" * (options.against == "background")
    if options.clusters is not None or options.run_length:
        units = "runs of rows" if options.run_length else "clusters"
        test += f", with {units} as the independent units"
    test += ", within strata" * (options.strata is not None)
    rule = f", by the rule of {_ADJUSTMENTS[options.error_control]}" * (selection.mask.size > 1)
    return [f"{test}.", f"{outcome}{rule}."]


def _estimation(state: FitState) -> list[str]:
    options, sentences = state.options, []
    if state.estimator.penalized:
        lasso = "lasso (Tibshirani, 1996)"
        lasso = lasso if options.l1_ratio == 1 else "elastic net (Zou and Hastie, 2005)"
        folds = f"chosen by {len(options.splits)}-fold cross-validation"
        rules: dict[object, str] = {
            "cv": f"a penalty for each response, {folds}",
            "cv1se": f"a penalty for each response, {folds} with the one-standard-error rule",
            "cv_shared": f"one penalty for all responses, {folds}",
            "ebic": "penalties chosen by the extended BIC (Chen and Chen, 2008)",
        }
        penalty = rules.get(options.lam, "a given penalty")
        refit = ", and then by a plain refit" * state.estimator.refits
        sentences.append(f"The blocks were fitted by the {lasso}, with {penalty}{refit}.")
    if state.coefficients.background is not None:
        sentences.append("Ridge regression on all covariates fitted a background of small effects.")
    if state.mode != "none":
        errors = state.inference.options
        sentences += [
            f"Estimates and intervals are from {estimate_words(state)}.",
            f"CR2 errors are those of {_CR2}." * (errors.cov_type == "CR2"),
            "Variances were moderated by empirical Bayes (Smyth, 2004)." * errors.moderate,
        ]
    elif not state.estimator.penalized:
        sentences.append("The blocks were fitted without a penalty.")
    return sentences
