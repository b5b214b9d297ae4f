"""What a summary says of a fit under a family."""

import numpy as np
import pandas as pd

from nbsmodels.design import Design
from nbsmodels.errors import name_some
from nbsmodels.inference import Entries
from nbsmodels.results.state import FitState

_ASSUMPTIONS = {
    "ols": "Errors are those of maximum likelihood, and take the selected blocks as given.",
    "blocks": (
        "estimate is a refit on the selected blocks, taken as given, with Firth's bias reduction."
    ),
    "support": (
        "estimate is a refit on the covariates that the estimator kept. It ignores their choice, "
        "so the intervals are too narrow."
    ),
    "background": (
        "With a background, or too few rows for a refit, estimate is a covariate's effect when the "
        "others' are taken as random. Its interval is approximate; large effects are understated."
    ),
}


def family_facts(state: FitState) -> list[tuple[str, str]]:
    """Name the families, and say how much of the deviance is explained."""
    outcomes, design, laws = state.design.laws, state.design, []
    for family, responses in outcomes.by_family.items():
        words = f"{family.name}, {family.link_name} link"
        if family.has_dispersion:
            alphas = np.asarray(state.coefficients.dispersion)[responses]
            words += f", {'median ' * (len(alphas) > 1)}dispersion {np.median(alphas):.3g}"
        if len(outcomes.by_family) > 1:
            pairs = zip(design.y_groups.names, design.y_groups.members, strict=True)
            words += (
                f" for {name_some(name for name, own in pairs if np.isin(own, responses).any())}"
            )
        laws.append(words)
    mean = "mean " * (len(design.y.labels) > 1)
    explained = f"{np.nanmean(state.coefficients.r_squared):z.3f} explained ({mean}on these rows)"
    return [("Deviance", explained), ("Family", "; ".join(laws))]


def offset_words(design: Design) -> str:
    """Name the offsets, and their responses unless all have the same."""
    laws, layout = design.laws, design.recipe.offset
    if laws.offset is None or laws.offset_of is None:
        return ""
    names = [] if layout is None else [_without_wrapper(str(label)) for label in layout.labels]
    if not laws.offset_of.any():
        return " + ".join(names) or "given values"
    if laws.offset.shape[1] == 1 or not names:
        owners = name_some(design.y.labels[laws.offset_of >= 0])
        return f"{' + '.join(names) or 'given values'} for {owners}"
    return "; ".join(
        f"{name} for {name_some(design.y.labels[laws.offset_of == c])}"
        for c, name in enumerate(names)
    )


def _without_wrapper(label: str) -> str:
    return label[2:-1] if label.startswith("I(") else label


def family_findings(state: FitState) -> list[str]:
    """Say what a share of trials is, and which responses have no offset."""
    design, laws, findings = state.design, state.design.laws, []
    if laws.trials is not None:
        shares = name_some(design.y.labels[(laws.trials != 1).any(axis=0)])
        findings.append(f"The fit is that of the chance of {shares} in each trial.")
    if laws.offset_of is not None and len(bare := design.y.labels[laws.offset_of < 0]):
        findings.append(
            f"There is no offset for {name_some(bare)}. A dict by response group, as offset=, says "
            "which responses have one."
        )
    return findings


def family_assumptions(state: FitState) -> list[str]:
    """Say what the intervals of counts and classes assume, and how to read the ratios."""
    fitted = [target for target in state.inference.targets if len(target.cell.columns)]
    fitted = [target for target in fitted if state.design.linked[target.cell.responses[0]]]
    kinds = dict.fromkeys("background" if t.background else t.method for t in fitted)
    sentences = [_ASSUMPTIONS[kind] for kind in kinds]
    if sentences and not state.design.linked.all():
        sentences[0] = f"For counts and classes: {sentences[0]}"
    if names := sorted({law.ratio_name for law in state.design.laws.by_family if law.ratio_name}):
        sentences.append(
            f"estimate and share are on the scale of the link; {' or '.join(names)} is "
            "exp(estimate), the factor for one more unit of the covariate, with the limits "
            "ratio_low and ratio_high."
        )
    return sentences


def ratios(state: FitState, entries: Entries, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the columns of odds or rate ratios that go with a tidy table of `entries`."""
    names = np.array([family.ratio_name or "" for family in state.design.laws.families])
    if not (kinds := sorted(set(names) - {""})):
        return {}
    headings = kinds[0] if len(kinds) == 1 else "ratio", "ratio_low", "ratio_high"
    has_ratio = names[entries.response] != ""
    with np.errstate(over="ignore"):
        values = np.exp(table[["estimate", "ci_low", "ci_high"]].to_numpy().T)
    return dict(zip(headings, np.where(has_ratio, values, np.nan), strict=True))
