"""Bringing an older file up to the current format, one version at a time, before it is decoded."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nbsmodels.results.storage.arrays import ArrayStore

Manifest = dict[str, Any]


def _to_version_2(manifest: Manifest, arrays: ArrayStore) -> None:
    """Version 1 knew no background, alternatives, weights or gaps."""
    for record in find_records(manifest, "select_options"):
        record |= {"background": False, "clusters": None, "maxlags": None, "uneven_rows": False}
    for record in find_records(manifest, "coefficients"):
        record |= {"background": None, "offset": None}
    for record in find_records(manifest, "columns"):
        record |= {"weights": None, "gaps": None}
    for record in find_records(manifest, "target"):
        record["background"] = False
    for record in find_records(manifest, "selection"):
        record |= {"details": None, "cautions": []}


def _to_version_3(manifest: Manifest, arrays: ArrayStore) -> None:
    """Version 2 made one test of each block, and did not ask apart whether it stands out."""
    for record in find_records(manifest, "select_options"):
        record["against"] = "zero"
    for record in find_records(manifest, "search_details"):
        record |= {"stands_out": None, "equal_variances": None}
    for record in find_records(manifest, "background"):
        record["automatic"] = False
    for record in find_records(manifest, "design"):
        record["outcomes"] = None
    for record in find_records(manifest, "coefficients"):
        record["dispersion"] = None
    for record in find_records(manifest, "target"):
        record["leading"] = None
    for record in find_records(manifest, "entries"):
        for key in ("bar", "inflation"):
            record[key] = arrays.add(np.zeros(record["term"]["shape"]))


def _to_version_4(manifest: Manifest, arrays: ArrayStore) -> None:
    """Version 3 had one offset for all responses, and left it in the Gaussian ones."""
    if (outcomes := manifest["design"]["outcomes"]) is None:
        return
    outcomes["offset_of"] = None
    if outcomes["offset"] is not None:
        offset = arrays.get(outcomes["offset"])[:, None]
        outcomes["offset"] = arrays.add(offset)
        outcomes["offset_of"] = arrays.add(np.zeros(len(outcomes["names"]), dtype=np.intp))
        gaussian = np.array(outcomes["names"]) == "gaussian"
        _subtract_offset(manifest, arrays, offset, gaussian)


def _subtract_offset(manifest: Manifest, arrays: ArrayStore, offset: Any, gaussian: Any) -> None:
    """Standardise the `gaussian` responses (Q,) less `offset`, and rescale their coefficients."""
    y, coefficients = manifest["design"]["y"], manifest["coefficients"]
    values, mean, scale = (arrays.get(y[key]) for key in ("values", "mean", "scale"))
    weights = np.ones(len(values)) if y["weights"] is None else arrays.get(y["weights"])
    has = np.ones(values.shape) if y["gaps"] is None else ~arrays.get(y["gaps"])
    root, moves = np.sqrt(weights / weights.mean())[:, None], gaussian & ~arrays.get(y["constant"])
    raw, mass = values / root * scale + mean - offset, root**2 * has
    later = np.where(moves, (mass * raw).sum(axis=0) / np.maximum(mass.sum(axis=0), 1e-300), mean)
    centred = (raw - later) * root * has
    spread = np.sqrt(np.square(centred).sum(axis=0) / np.maximum(mass.sum(axis=0), 1e-300))
    spread = np.where(moves & (spread > 0), spread, scale)
    values = np.asfortranarray(np.where(moves, centred / spread, values))
    y |= {"values": arrays.add(values), "mean": arrays.add(later), "scale": arrays.add(spread)}

    def rescale(record: Manifest | None, key: str, factor: Any, shift: Any = 0.0) -> None:
        if record is not None:
            record[key] = arrays.add(arrays.get(record[key]) * factor + shift)

    factor = scale / spread
    rescale(coefficients, "offset", factor, (mean - later) / spread)
    rescale(coefficients, "adjusters", factor)
    rescale(coefficients["background"], "right", factor)
    for piece in coefficients["pieces"]:
        own, lasso = factor[arrays.get(piece["cell"]["responses"])], piece["solution"]["lasso"]
        for record, key in ((piece["solution"], "coef"), (lasso, "coef"), (lasso, "penalty")):
            rescale(record, key, own)
        for key, power in (("penalties", 1), ("value", 2), ("std_err", 2)):
            rescale(lasso and lasso["curve"], key, own[:, None] ** power)


def _to_version_5(manifest: Manifest, arrays: ArrayStore) -> None:
    """Version 4 had one law for all entries, and took the groups that were not selected as zero."""
    options, entries = manifest["inference_options"], manifest["entries"]
    options |= {"moderate": False, "counts_all": False, "cluster_name": ""}
    df = arrays.get(entries["df"])
    entries["law"] = arrays.add(df if options["use_t"] else np.full(df.shape, np.inf))
    manifest["options"]["moderate"] = False
    manifest["selection"]["options"] |= {"robust": False, "random_terms": False}
    manifest["design"] |= {"random": [], "lags": None}
    manifest["coefficients"]["random"] = None
    manifest["selection"]["verdicts"]["terms"] = None
    for record in manifest["targets"]:
        record["beside"] = None


# The first step turns version 1 into version 2, and so on. A step edits the manifest in place and
# uses none of the package's classes, which go on changing; once released, it is never edited.
STEPS = [_to_version_2, _to_version_3, _to_version_4, _to_version_5]


def format_version() -> int:
    """Return the version that this release writes."""
    return 1 + len(STEPS)


def migrate(manifest: Manifest, arrays: ArrayStore) -> None:
    """Apply the steps that a manifest has not had."""
    if manifest["version"] < 1:
        raise ValueError("no such version")
    for step in STEPS[manifest["version"] - 1 :]:
        step(manifest, arrays)
        manifest["version"] += 1


def find_records(value: Any, name: str) -> Iterator[Manifest]:
    """Yield every record of one kind in a manifest, for a step to edit."""
    if isinstance(value, list):
        for item in value:
            yield from find_records(item, name)
    elif isinstance(value, dict):
        yield from find_records(list(value.values()), name)
        if value.get("record") == name:
            yield value
