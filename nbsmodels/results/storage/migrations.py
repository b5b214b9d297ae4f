"""Bringing an older file up to the current format, one version at a time, before it is decoded."""

from collections.abc import Callable, Iterator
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
        record |= {
            key: arrays.add(np.zeros(record["term"]["shape"])) for key in ("bar", "inflation")
        }


# The first step turns version 1 into version 2, and so on. A step edits the manifest in place and
# uses none of the package's classes, which go on changing; once released, it is never edited.
STEPS: list[Callable[[Manifest, ArrayStore], None]] = [_to_version_2, _to_version_3]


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
