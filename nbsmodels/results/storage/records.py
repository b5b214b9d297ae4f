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
from nbsmodels.results.storage.shapes import check_types
from nbsmodels.selection import Selection, SelectOptions
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import SearchDetails, TermTests, Verdicts
from nbsmodels.solvers.tuning import Curve, PenalizedFit

# The format's records and their fields. Changing one needs a new version and a migration.
_FIELDS: dict[tuple[str, Any], str] = {
    ("design", Design): "y x z y_groups x_groups index kept recipe formula notes outcomes random "
    "lags",
    ("random_term", RandomTerm): "grouping levels codes effects values correlated matrix",
    ("random_effects", RandomEffects): "covariances noise effects",
    ("outcomes", Outcomes): "names dispersions offset offset_of trials",
    ("columns", Columns): "values labels mean scale constant weights gaps",
    ("groups", Groups): "names members",
    ("select_options", SelectOptions): "selector alpha threshold given error_control screen "
    "max_groups null n_permutations strata block_length random_state background clusters maxlags "
    "uneven_rows against robust random_terms",
    ("selection", Selection): "x_groups y_groups options nobs ranks marginal verdicts qvalue "
    "threshold n_permutations design_notes fingerprint details cautions",
    ("search_details", SearchDetails): "alternatives sole_responses background joint_pvalue "
    "stands_out equal_variances",
    ("note", Note): "fact remedy gravity",
    ("marginal", Marginal): "share score pvalue z",
    ("verdicts", Verdicts): "selected conditional pvalue z step terms",
    ("term_tests", TermTests): "test df statistic",
    ("fit_options", FitOptions): "estimator joint lam l1_ratio splits moderate",
    ("coefficients", Coefficients): "pieces adjusters r_squared notes background offset dispersion "
    "random",
    ("background", Background): "present left right sparse_column sparse_response sparse_value "
    "weights ratio automatic",
    ("piece", Piece): "cell solution",
    ("cell", Cell): "responses groups columns",
    ("solution", Solution): "coef used lasso",
    ("lasso", PenalizedFit): "coef penalty l1_ratio curve converged fold_constant",
    ("curve", Curve): "penalties value std_err",
    ("inference_options", InferenceOptions): "mode cov_type use_t maxlags kernel clusters "
    "use_correction df_correction moderate counts_all cluster_name",
    ("target", Target): "method cell block background leading beside",
    ("entries", Entries): "term response block method estimate std_err df law aliased fragile bar "
    "inflation",
}
RECORDS = {name: (kind, fields) for (name, kind), fields in _FIELDS.items()}
_RECORD_NAMES = {kind: name for name, kind in _FIELDS}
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
        saved = {_KEYS.get(f, f): getattr(value, f) for f in RECORDS[name][1].split()}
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
        kind, fields = RECORDS[value["record"]]
        saved = {field: value[_KEYS.get(field, field)] for field in fields.split()}
        record = kind(**{field: decode(item, arrays, read_recipe) for field, item in saved.items()})
        check_types(record, saved)
        return record
    if "array" in value:
        return arrays.get(value)
    if "recipe" in value:
        return read_recipe(value["recipe"])
    if "names" in value:
        return tuple(decode_labels(value["names"]))
    return decode_labels(value["labels"])
