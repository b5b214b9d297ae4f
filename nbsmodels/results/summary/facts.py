"""The header of a fit's summary."""

import numpy as np

from nbsmodels.design import Design
from nbsmodels.design.inputs.table import label_text
from nbsmodels.display.numbers import count_text
from nbsmodels.errors import name_some
from nbsmodels.estimation import FitOptions
from nbsmodels.results.state import FitState
from nbsmodels.results.summary.wording import estimator_words, inference_words
from nbsmodels.selection.listing import rows_words, rule_facts

_CHOICES = "estimator", "lam", "l1_ratio"


def fit_facts(state: FitState, explain: bool) -> list[tuple[str, str]]:
    """Return the header's lines; default settings come only with `explain`."""
    design = state.design
    facts = [
        ("Formula", " ".join((design.formula or "").split())),
        ("Data", "; ".join(data_words(state))),
        ("Adjusters", name_some(map(label_text, design.z.labels))),
        ("Random", random_words(design)),
        ("Family", family_words(state) if state.has_link else ""),
        ("Offset", _offset_words(design)),
        *rule_facts(state.selection),
        ("Deviance" if state.has_link else "R-squared", _goodness_words(state)),
    ]
    is_chosen = any(getattr(state.options, name) != getattr(FitOptions, name) for name in _CHOICES)
    facts += settings(state) if explain else [("Estimator", estimator_words(state))] * is_chosen
    return [fact for fact in facts if fact[1]]


def settings(state: FitState) -> list[tuple[str, str]]:
    """Name the method of each stage, as the keywords do."""
    return [
        ("Selector", state.selection.description),
        ("Estimator", estimator_words(state)),
        ("Inference", inference_words(state)),
    ]


def data_words(state: FitState) -> tuple[str, str, str]:
    """Count the rows, the responses and the covariates."""
    design = state.design
    rows = rows_words(state.selection, design.nobs) + ", weighted" * (design.weights is not None)
    if dropped := len(design.kept) - design.nobs:
        rows += f" ({dropped:,} dropped)"
    responses = _side_words(len(design.y.labels), "response", len(design.y_groups))
    return rows, responses, _side_words(len(design.x.labels), "covariate", len(design.x_groups))


def _side_words(count: int, noun: str, n_groups: int) -> str:
    return count_text(count, noun) + f" in {count_text(n_groups, 'group')}" * (count > 1)


def _goodness_words(state: FitState) -> str:
    """Give the mean R² on the fit's own rows, and on held-out ones."""
    mean = " (mean over the responses)" * (len(state.design.y.labels) > 1)
    own = np.nanmean(state.coefficients.r_squared)
    mean = ", with the random effects" * bool(state.design.random) + mean
    if state.has_link:
        return f"{own:z.2f} explained on these rows{mean}"
    if state.blockwise and own < -1e-9:
        return "none, as blocks that are fitted apart do not add up to one fit"
    words = f"{own:z.2f} on these rows"
    has_background = state.coefficients.background is not None
    if not state.design.random and (not has_background or state.has_quick_shares):
        held_out = state.held_out_r_squared[~state.design.y.constant].mean()
        words += f", {held_out:z.2f} held out" * bool(held_out > -1)
        words += ", below -1 held out" * bool(held_out <= -1)
    return words + mean


def random_words(design: Design) -> str:
    """Name the random terms, with their numbers of levels."""
    return "; ".join(f"{term.text}, {term.n_levels:,} levels" for term in design.random)


def family_words(state: FitState) -> str:
    """Name the families."""
    outcomes, design, laws = state.design.laws, state.design, []
    for family, responses in outcomes.by_family.items():
        words = f"{family.name}, {family.link_name} link"
        if family.has_dispersion:
            alphas = np.asarray(state.coefficients.dispersion)[responses]
            words += f", {'median ' * (len(alphas) > 1)}dispersion {np.median(alphas):.3g}"
        if len(outcomes.by_family) > 1:
            pairs = zip(design.y_groups.names, design.y_groups.members, strict=True)
            groups = (name for name, own in pairs if np.isin(own, responses).any())
            words += f" for {name_some(groups)}"
        laws.append(words)
    return "; ".join(laws)


def _offset_words(design: Design) -> str:
    """Name the offsets, and their responses unless all have the same."""
    laws, layout = design.laws, design.recipe.offset
    if laws.offset is None or laws.offset_of is None:
        return ""
    names = [] if layout is None else list(map(str, layout.labels))
    names = [name[2:-1] if name.startswith("I(") else name for name in names]
    if not laws.offset_of.any():
        return " + ".join(names) or "given values"
    if laws.offset.shape[1] == 1 or not names:
        owners = name_some(design.y.labels[laws.offset_of >= 0])
        return f"{' + '.join(names) or 'given values'} for {owners}"
    each = (name_some(design.y.labels[laws.offset_of == c]) for c in range(len(names)))
    return "; ".join(map("{} for {}".format, names, each))
