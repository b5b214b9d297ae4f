"""Saving and loading a fit. docs/saving.md describes the format, which every release must read."""

import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from nbsmodels._version import __version__
from nbsmodels.design import Columns, Design, Groups, Recipe, decode_labels, encode_labels
from nbsmodels.design.encoding.label_json import DAMAGE
from nbsmodels.errors import FileError, NBSError, OptionError
from nbsmodels.estimation import Cell, Coefficients, FitOptions, Piece
from nbsmodels.estimation.coefficients import Solution
from nbsmodels.files import atomic_write
from nbsmodels.inference import Entries, Inference, InferenceOptions
from nbsmodels.inference.plan import Target
from nbsmodels.results.state import FitState
from nbsmodels.runtime import Execution, require_memory
from nbsmodels.selection import Selection, SelectOptions
from nbsmodels.selection.testing.marginal_pass import Marginal
from nbsmodels.selection.verdicts import Verdicts
from nbsmodels.solvers.tuning import Curve, PenalizedFit

FORMAT_VERSION = 1

_FORMAT_NAME, _MANIFEST = "nbsmodels fit", "fit.json"
_DTYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}

# The format's records and their fields. Renaming one needs a new version and a migration.
_RECORDS: dict[str, tuple[Any, str]] = {
    "design": (Design, "y x z y_groups x_groups index kept recipe formula notes"),
    "columns": (Columns, "values labels mean scale constant"),
    "groups": (Groups, "names members"),
    "select_options": (
        SelectOptions,
        "selector alpha threshold given error_control screen max_groups null n_permutations "
        "strata block_length random_state",
    ),
    "selection": (
        Selection,
        "x_groups y_groups options nobs ranks marginal verdicts qvalue threshold n_permutations "
        "design_notes fingerprint",
    ),
    "marginal": (Marginal, "share score pvalue z"),
    "verdicts": (Verdicts, "selected conditional pvalue z step"),
    "fit_options": (FitOptions, "estimator joint lam l1_ratio splits"),
    "coefficients": (Coefficients, "pieces adjusters r_squared notes"),
    "piece": (Piece, "cell solution"),
    "cell": (Cell, "responses groups columns"),
    "solution": (Solution, "coef used lasso"),
    "lasso": (PenalizedFit, "coef penalty l1_ratio curve converged fold_constant"),
    "curve": (Curve, "penalties value std_err"),
    "inference_options": (
        InferenceOptions,
        "mode cov_type use_t maxlags kernel clusters use_correction df_correction",
    ),
    "target": (Target, "method cell block"),
    "entries": (Entries, "term response block method estimate std_err df aliased fragile"),
}
_RECORD_NAMES = {kind: name for name, (kind, _) in _RECORDS.items()}


class _Encoder:
    """Turns records into JSON, and sets their arrays aside for one binary member."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._size = 0

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, Recipe):
            return {"recipe": value.to_state()}
        if isinstance(value, Groups):
            names = {"names": encode_labels(value.names)}
            return {"record": "groups", "names": names, "members": self.encode(value.members)}
        if name := _RECORD_NAMES.get(type(value)):
            fields = _RECORDS[name][1].split()
            return {"record": name, **{key: self.encode(getattr(value, key)) for key in fields}}
        if value is None or isinstance(value, str | int | float):
            return value
        return {"labels": encode_labels(value)}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        # Keeping the memory order keeps the rounding of every later product.
        order = "F" if array.flags.f_contiguous else "C"
        flat = array.astype(_DTYPES[array.dtype.kind], copy=False).ravel(order)  # type: ignore[arg-type]
        self.arrays.append(flat)
        start, self._size = self._size, self._size + flat.nbytes
        return {"array": start, "dtype": flat.dtype.str, "shape": array.shape, "order": order}


def _decode(value: Any, data: bytes, recipe_options: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, data, recipe_options) for item in value)
    if not isinstance(value, dict):
        return value
    if "record" in value:
        kind, fields = _RECORDS[value["record"]]
        return kind(**{key: _decode(value[key], data, recipe_options) for key in fields.split()})
    if "array" in value:
        if value["dtype"] not in _DTYPES.values():
            raise ValueError(f"array type {value['dtype']!r}")
        count = int(np.prod(value["shape"]))
        flat = np.frombuffer(data, value["dtype"], count, value["array"])
        return flat.reshape(value["shape"], order=value["order"]).copy("K")
    if "recipe" in value:
        return Recipe.from_state(value["recipe"], **recipe_options)
    return (
        tuple(decode_labels(value["names"])) if "names" in value else decode_labels(value["labels"])
    )


def write_fit(state: FitState, path: str | PathLike[str]) -> None:
    """Write `state` atomically. Standard errors are stored, so no later release changes them."""
    inference, encoder = state.inference, _Encoder()
    parts = {
        "design": state.design,
        "selection": state.selection,
        "coefficients": state.coefficients,
        "options": state.options,
        "inference_rows": state.inference_rows,
        "inference_options": inference.options,
        "entries": inference.entries,
        "targets": inference.targets,
        "lassos": [inference.lassos.get(target) for target in inference.targets],
    }
    manifest = {"format": _FORMAT_NAME, "version": FORMAT_VERSION, "written_by": __version__}
    manifest |= {name: encoder.encode(part) for name, part in parts.items()}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        with archive.open(zipfile.ZipInfo("arrays.bin"), "w", force_zip64=True) as member:
            for array in encoder.arrays:
                member.write(array.data)


def read_fit(
    path: str | PathLike[str], allow_code: bool, context: Mapping[str, Any] | None
) -> FitState:
    """Read what `write_fit` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_memory(2.0 * size, f"Loading '{path}'", "Use a larger machine.")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != _FORMAT_NAME:
                raise ValueError("another format")
            if manifest["version"] > FORMAT_VERSION:
                raise FileError(
                    f"'{path}' has format version {manifest['version']}, written by nbsmodels "
                    f"{manifest.get('written_by')}. This release reads up to {FORMAT_VERSION}; "
                    "upgrade nbsmodels."
                )
            data = archive.read("arrays.bin")
        options = {"allow_code": allow_code, "context": context}
        return _assemble({key: _decode(value, data, options) for key, value in manifest.items()})
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise FileError(f"Cannot read '{path}': {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *DAMAGE) as error:
        if isinstance(error, NBSError) and not isinstance(error, OptionError):
            raise
        raise FileError(
            f"'{path}' is not a whole nbsmodels fit: it is truncated, damaged or another kind of "
            "file. Save the fit again."
        ) from error


def _assemble(parts: dict[str, Any]) -> FitState:
    design, rows, options = parts["design"], parts["inference_rows"], parts["options"]
    targets: Sequence[Target] = parts["targets"]
    lassos = {t: lasso for t, lasso in zip(targets, parts["lassos"], strict=True) if lasso}
    inference = Inference(
        design if rows is None else design.take(rows),
        parts["inference_options"],
        list(targets),
        (),
        Execution(),
        lassos,
    )
    inference.entries = parts["entries"]
    return FitState(design, parts["selection"], parts["coefficients"], options, inference, rows)
