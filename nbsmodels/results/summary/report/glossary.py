"""The meanings of the terms that this fit's report uses."""

from nbsmodels.core import fit_constants
from nbsmodels.display.numbers import level_text
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.report.shares import has_background


def glossary_section(state: FitState, alpha: float) -> list[str]:
    """Define the terms that apply."""
    selection, selector, is_any = state.selection, state.selector, bool(state.selection.mask.any())
    has_tests = is_any and state.inference.options.mode != "none"
    terms = [
        (
            True,
            "Block",
            "One covariate group paired with one response group, such as the genes of a pathway "
            "with a set of metabolites. It is judged as a whole, so a selected block can hold "
            "covariates that do not matter.",
        ),
        (
            has_background(state),
            "Background",
            "What the covariate groups outside the blocks of the model explain together. It "
            "arises when many groups each have a small effect, or when they all reflect something "
            "that was not measured.",
        ),
        (
            selection.has_background and is_any,
            "Stands out",
            "The block passes a harder test: its effect is not only different from zero, but "
            "stronger than the small effects that any group of its size may have.",
        ),
        (
            selector.by_pvalue,
            "q-value",
            "A block's p-value, adjusted for the number of blocks tested. A small one means that "
            "chance alone would rarely give so clear an association. It does not say how large "
            "the association is.",
        ),
        (
            selector.by_pvalue and is_any,
            "Strong and moderate evidence",
            "The evidence is called strong if the block's p-value is at least "
            f"{fit_constants.BORDERLINE_FACTOR} times smaller than it needed to be, and moderate "
            "otherwise.",
        ),
        (
            selector.needs_score,
            "Score",
            "It is about 0 if a covariate group, on its own, explains what chance would, and near "
            "1 if it explains far more. It is not a share of the variation.",
        ),
        (
            state.has_quick_shares,
            "Share",
            "The part of the responses' variation (their variance) that goes with a covariate "
            "group, averaged over the responses of a group. It is an estimate for the population "
            "that the rows come from. Groups that resemble each other divide what they have in "
            "common.",
        ),
        (
            state.has_quick_shares or has_tests,
            f"{level_text(1 - alpha)} confidence interval",
            "The range of values that agree with the data. It is built to contain the true value "
            f"in about {level_text(1 - alpha)} of studies like this one.",
        ),
        (
            has_tests,
            "Adjusted p-value",
            "A coefficient's p-value, raised to allow for the number of coefficients tested, by "
            "the method of Benjamini and Hochberg.",
        ),
    ]
    entries = (f"<dt>{term}</dt><dd>{meaning}</dd>" for used, term, meaning in terms if used)
    return ["<dl>", *entries, "</dl>"]
