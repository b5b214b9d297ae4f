"""What a summary says of how much is explained, and by which covariates."""

import numpy as np

from nbsmodels import constants
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.numbers import count_text
from nbsmodels.display.text import shorten
from nbsmodels.inference.conditional import borderline_blocks
from nbsmodels.inference.leave_out import uses_folds
from nbsmodels.results.covariates import covariate_table
from nbsmodels.results.state import FitState

_LISTED, _LONGEST_NAME = 3, 40


def r_squared_words(state: FitState) -> str:
    """Give the mean R² on the fit's own rows, and on held-out ones."""
    mean = "mean " * (len(state.design.y.labels) > 1)
    words = f"{np.nanmean(state.coefficients.r_squared):z.3f} ({mean}on these rows)"
    if state.coefficients.background is not None and not state.has_quick_shares:
        return words
    held_out = state.held_out_r_squared[~state.design.y.constant].mean()
    if np.isnan(held_out):
        return f"{words}; too few rows to hold any out"
    present, ways = state.coefficients.has_background[~state.design.y.constant], []
    by_folds = uses_folds(state.options) and any(
        not state.coefficients.has_background[piece.cell.responses[0]]
        for piece in state.coefficients.pieces
    )
    if present.any() or not by_folds:
        options = state.selection.options
        unit = "run" if options.run_length else "cluster" if state.units is not None else "one"
        ways.append(f"leave-{unit}-out")
    ways += ["cross-validated"] * by_folds
    given = "covariates" if state.estimator.refits else "blocks"
    return f"{words}; {held_out:z.3f} {' or '.join(ways)}, taking the {given} as given"


def background_words(state: FitState, alpha: float) -> list[str]:
    """Say how much lies outside the selected blocks, where the data show anything there."""
    if not state.has_quick_shares:
        return ["Shares of variance take a while on data of this size; `anova()` computes them."]
    design, mask, shares = state.design, state.selection.mask, state.shares
    found = {j: shares.of_group(j, alpha)[-2] for j in np.flatnonzero(shares.shown).tolist()}
    having = sorted((j for j in found if found[j][2] > 0), key=lambda j: -found[j][0])
    if not having:
        return []
    first, *others = (
        (_percent(found[j][0]), *map(_percent, found[j][1:]), label_text(design.y_groups.names[j]))
        for j in having[:_LISTED]
    )
    amounts = ["{} ({} to {}) of the variance of {}".format(*first)]
    amounts += ["{} ({} to {}) of {}".format(*other) for other in others]
    rest = f"; and {len(having) - _LISTED:,} more in `anova()`" * (len(having) > _LISTED)
    subject = "The groups that are not selected together carry"
    if (design.x_groups.sizes @ ~mask)[having].min() >= constants.MANY_COVARIATES:
        subject = "A background of small effects outside the selected blocks carries"
    words = f"{subject} {'; '.join(amounts)}{rest}."
    if state.coefficients.background is None:
        words += " The coefficients leave that out; background=True fits it."
    return [words]


def _percent(share: float) -> str:
    return f"{share:.0%}"


def leading_covariates(state: FitState, alpha: float) -> list[str]:
    """Name the covariates that matter most in the leading blocks."""
    if state.inference.options.mode in ("none", "support"):
        return []
    table = covariate_table(state)
    parts: list[str] = []
    sizes = state.selection.x_groups.sizes[state.selection.ranking()[0]]
    ends = sizes[: state.selection.mask.sum()].cumsum()
    for end, size in zip(ends, sizes, strict=False):
        block = table.iloc[end - size : end].dropna(subset="p_value")
        passed = int((block["q_value"] <= alpha).sum())
        # The first block is named in any case, and the others if a covariate passes.
        if size < 2 or block.empty or (parts and not passed):
            continue
        names = [shorten(label_text(name), _LONGEST_NAME) for name in block["covariate"][:_LISTED]]
        listed = ", ".join(names[:passed]) + f" and {passed - _LISTED:,} more" * (passed > _LISTED)
        where = label_text(block["response_group"].iloc[0])
        if not names[0].startswith(group := label_text(block["covariate_group"].iloc[0])):
            where = f"{group} on {where}"
        parts.append(f"{listed or names[0]} ({where}{'' if passed else '; not significant'})")
        if len(parts) == _LISTED:
            break
    return [f"Leading covariates, from `covariate_tests()`: {'; '.join(parts)}."] * bool(parts)


def borderline_words(state: FitState) -> list[str]:
    """Point to conditional intervals, if a block passed its test narrowly."""
    if not state.selector.by_pvalue or state.inference.options.mode in ("split", "conditional"):
        return []
    if not (count := int(borderline_blocks(state.selection).sum())):
        return []
    return [
        f"{count_text(count, 'block')} passed narrowly, which inflates "
        f"{'its' if count == 1 else 'their'} estimates; inference='conditional' allows for that."
    ]
