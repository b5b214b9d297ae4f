"""The blocks that the caller supplies."""

from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools
from nbsmodels.design import Design, Groups
from nbsmodels.errors import OptionError, name_some
from nbsmodels.selection.evidence import Decision, Evidence
from nbsmodels.selection.selectors.registry import SELECTORS, Selector


def given_blocks(selector: Any, design: Design) -> Bools:
    """Return the (K, J) mask of a frame, matched by name, or of an array."""
    shape = len(design.x_groups), len(design.y_groups)
    if isinstance(selector, pd.DataFrame):
        rows = _positions(selector.index, design.x_groups, "rows", "covariate")
        selector = selector.iloc[
            rows, _positions(selector.columns, design.y_groups, "columns", "response")
        ]
        selector = selector.astype(object).where(selector.notna(), np.nan)
    mask = np.asarray(selector)
    if mask.shape != shape or not np.isin(mask, (0, 1)).all():
        raise OptionError(
            "selector must be a name, a Selection, or a frame of True and False with "
            f"{shape[0]} covariate groups as rows and {shape[1]} response groups as columns."
        )
    return mask.astype(bool)


def _positions(labels: pd.Index, groups: Groups, axis: str, side: str) -> list[int]:
    place, known = {label: i for i, label in enumerate(labels)}, set(groups.names)
    absent = [name for name in groups.names if name not in place]
    unknown = [label for label in place if label not in known]
    if absent or unknown or len(place) < len(labels):
        faults = [f"it lacks {name_some(absent)}"] * bool(absent)
        faults += [f"it has {name_some(unknown)}"] * bool(unknown)
        raise OptionError(
            f"The {axis} of the given selection must be the model's {side} groups, each once; "
            f"{' and '.join(faults) or 'one is repeated'}."
        )
    return [place[name] for name in groups.names]


def _run(evidence: Evidence) -> Decision:
    assert evidence.options.given is not None
    return evidence.decide(evidence.existing & evidence.options.given)


SELECTORS.register(Selector(name="given", run=_run, by_name=False, fixed=True))
