"""The records of a saved fit, to JSON and back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nbsmodels.core.notes import Note
from nbsmodels.design import Columns, Design, Groups, Recipe, decode_labels, encode_labels
from nbsmodels.design.outcomes import Outcomes
from nbsmodels.design.random_terms import RandomTerm
from nbsmodels.estimation import Cell, Coefficients, FitOptions, Piece
from nbsmodels.estimation.background.record import Background
from nbsmodels.estimation.coefficients import RandomEffects, Solution
from nbsmodels.inference import Entries, InferenceOptions
from nbsmodels.inference.targets import Target
from nbsmodels.results.storage.arrays import ArrayStore
from nbsmodels.results.storage.shapes import check_types, field_types
from nbsmodels.selection import Selection, SelectOptions
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import SearchDetails, TermTests, Verdicts
from nbsmodels.solvers.tuning import Curve, PenalizedFit

# The format's records. All their fields are saved, so a change needs a new version and a migration.
RECORDS: dict[str, Any] = {
    "design": Design,
    "random_term": RandomTerm,
    "random_effects": RandomEffects,
    "outcomes": Outcomes,
    "columns": Columns,
    "groups": Groups,
    "select_options": SelectOptions,
    "selection": Selection,
    "search_details": SearchDetails,
    "note": Note,
    "marginal": Marginal,
    "verdicts": Verdicts,
    "term_tests": TermTests,
    "fit_options": FitOptions,
    "coefficients": Coefficients,
    "background": Background,
    "piece": Piece,
    "cell": Cell,
    "solution": Solution,
    "lasso": PenalizedFit,
    "curve": Curve,
    "inference_options": InferenceOptions,
    "target": Target,
    "entries": Entries,
}
_RECORD_NAMES = {kind: name for name, kind in RECORDS.items()}
# The keys in the file, where they differ from the fields' names.
_KEYS = {
    "sole_responses": "carriers",
    "sparse_column": "lone_column",
    "sparse_response": "lone_response",
    "sparse_value": "lone_value",
}


def encode(value: Any, arrays: ArrayStore) -> Any:
    """Return `value` as JSON; its arrays go to `arrays`."""
    if isinstance(value, np.ndarray):
        return arrays.add(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple | list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, Recipe):
        return {"recipe": value.to_state()}
    if isinstance(value, Groups):
        names = {"names": encode_labels(value.names)}
        return {"record": "groups", "names": names, "members": encode(value.members, arrays)}
    if name := _RECORD_NAMES.get(type(value)):
        saved = {_KEYS.get(f, f): getattr(value, f) for f in field_types(type(value))}
        return {"record": name, **{key: encode(item, arrays) for key, item in saved.items()}}
    if value is None or isinstance(value, str | int | float):
        return value
    return {"labels": encode_labels(value)}


def decode(value: Any, arrays: ArrayStore, read_recipe: Callable[[Any], Recipe]) -> Any:
    """Return what `encode` was given, with tuples for lists."""
    if isinstance(value, list):
        return tuple(decode(item, arrays, read_recipe) for item in value)
    if not isinstance(value, dict):
        return value
    if "record" in value:
        kind = RECORDS[value["record"]]
        saved = {field: value[_KEYS.get(field, field)] for field in field_types(kind)}
        record = kind(**{field: decode(item, arrays, read_recipe) for field, item in saved.items()})
        check_types(record)
        return record
    if "array" in value:
        return arrays.get(value)
    if "recipe" in value:
        return read_recipe(value["recipe"])
    if "names" in value:
        return tuple(decode_labels(value["names"]))
    return decode_labels(value["labels"])
