"""What a summary says of a fit under a family."""

import numpy as np
import pandas as pd

from nbsmodels.errors import name_some
from nbsmodels.inference import Entries
from nbsmodels.results.family.state import FamilyState

_ASSUMPTIONS = {
    "ols": "Errors are those of maximum likelihood, and take the selected blocks as given.",
    "blocks": (
        "estimate is a refit on the selected blocks, taken as given, with Firth's bias reduction."
    ),
    "background": (
        "With a background, or too few rows for a refit, estimate is a covariate's effect when the "
        "others' are taken as random. Its interval is approximate; large effects are understated."
    ),
}


def family_facts(state: FamilyState) -> list[tuple[str, str]]:
    """Name the families, the offset and how much of the deviance is explained."""
    outcomes, design, laws = state.outcomes, state.design, []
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
    offset = "" if outcomes.offset is None else "given values"
    if (layout := design.recipe.offset) is not None:
        offset = " + ".join(_without_wrapper(str(label)) for label in layout.labels)
    mean = "mean " * (len(design.y.labels) > 1)
    explained = f"{np.nanmean(state.coefficients.r_squared):z.3f} explained ({mean}on these rows)"
    return [("Deviance", explained), ("Family", "; ".join(laws)), ("Offset", offset)]


def _without_wrapper(label: str) -> str:
    return label[2:-1] if label.startswith("I(") else label


def family_findings(state: FamilyState) -> list[str]:
    """Say what a share of trials is, and which responses have a background."""
    design, findings = state.design, []
    if (trials := state.outcomes.trials) is not None:
        shares = name_some(design.y.labels[(trials != 1).any(axis=0)])
        findings.append(f"The fit is that of the chance of {shares} in each trial.")
    if (present := state.coefficients.has_background).any():
        pairs = zip(design.y_groups.names, design.y_groups.members, strict=True)
        having = name_some(name for name, members in pairs if present[members].any())
        findings.append(f"A background gives every covariate a small, shrunken effect on {having}.")
    return findings


def family_assumptions(state: FamilyState) -> list[str]:
    """Say what the intervals assume, and how to read the ratios."""
    fitted = [target for target in state.inference.targets if len(target.cell.columns)]
    kinds = dict.fromkeys("background" if t.background else t.method for t in fitted)
    sentences = [_ASSUMPTIONS[kind] for kind in kinds]
    if names := sorted({law.ratio_name for law in state.outcomes.by_family if law.ratio_name}):
        sentences.append(
            f"estimate is on the scale of the link; {' or '.join(names)} is exp(estimate), the "
            "factor for one more unit of the covariate, with the limits ratio_low and ratio_high."
        )
    return sentences


def ratios(state: FamilyState, entries: Entries, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the columns of odds or rate ratios that go with a tidy table of `entries`."""
    names = np.array([family.ratio_name or "" for family in state.outcomes.families])
    if not (kinds := sorted(set(names) - {""})):
        return {}
    headings = kinds[0] if len(kinds) == 1 else "ratio", "ratio_low", "ratio_high"
    has_ratio = names[entries.response] != ""
    with np.errstate(over="ignore"):
        values = np.exp(table[["estimate", "ci_low", "ci_high"]].to_numpy().T)
    return dict(zip(headings, np.where(has_ratio, values, np.nan), strict=True))
