"""Saving and loading a fit. docs/saving.md describes the format, which every release must read."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from functools import partial
from os import PathLike
from typing import Any

from nbsmodels._version import __version__
from nbsmodels.design import Recipe
from nbsmodels.design.encoding.label_json import DAMAGE
from nbsmodels.errors import FileError, NBSError, OptionError, TooLargeError
from nbsmodels.estimation.estimators import ESTIMATORS
from nbsmodels.files import atomic_write
from nbsmodels.files.source import as_path
from nbsmodels.inference import Inference
from nbsmodels.inference.linked import LinearPredictors
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.results.state import FitState
from nbsmodels.results.storage.arrays import ArrayStore
from nbsmodels.results.storage.migrations import format_version, migrate
from nbsmodels.results.storage.records import decode, encode
from nbsmodels.results.storage.shapes import check_parts
from nbsmodels.runtime.memory import require_memory
from nbsmodels.runtime.tasks import Execution
from nbsmodels.selection.selectors import SELECTORS

_FORMAT_NAME, _MANIFEST = "nbsmodels fit", "fit.json"


def write_fit(state: FitState, path: str | PathLike[str]) -> None:
    """Write `state` atomically. Standard errors are stored, so no later release changes them."""
    inference, arrays = state.inference, ArrayStore()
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
    manifest = {"format": _FORMAT_NAME, "version": format_version(), "written_by": __version__}
    manifest |= {name: encode(part, arrays) for name, part in parts.items()}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest), zipfile.ZIP_DEFLATED)
        with archive.open(zipfile.ZipInfo("arrays.bin"), "w", force_zip64=True) as member:
            for chunk in arrays.chunks():
                member.write(chunk)


def read_fit(
    path: str | PathLike[str], allow_code: bool, context: Mapping[str, Any] | None
) -> FitState:
    """Read what `write_fit` wrote."""
    file = as_path(path) if isinstance(path, str | PathLike) else path
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_memory(2.0 * size, f"Loading '{path}'", "Use a larger machine.")
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != _FORMAT_NAME:
                raise ValueError("another format")
            if manifest["version"] > format_version():
                raise FileError(
                    f"'{path}' has format version {manifest['version']}, written by nbsmodels "
                    f"{manifest.get('written_by')}. This release reads up to {format_version()}; "
                    "upgrade nbsmodels."
                )
            arrays = ArrayStore(archive.read("arrays.bin"))
        migrate(manifest, arrays)
        read_recipe = partial(Recipe.from_state, allow_code=allow_code, context=context)
        parts = {key: decode(part, arrays, read_recipe) for key, part in manifest.items()}
        return _assemble(parts, path)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise FileError(f"Cannot read '{path}': {error.strerror}.") from error
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"'{path}' does not fit in memory. Use a larger machine.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *DAMAGE) as error:
        if isinstance(error, NBSError) and not isinstance(error, OptionError):
            raise
        raise FileError(
            f"'{path}' is not a whole nbsmodels fit: it is truncated, damaged or another kind of "
            "file. Save the fit again."
        ) from error


def _assemble(parts: dict[str, Any], path: str | PathLike[str]) -> FitState:
    check_parts(parts)
    design, selection, coefficients = parts["design"], parts["selection"], parts["coefficients"]
    rows, options, targets = parts["inference_rows"], parts["options"], list(parts["targets"])
    for kind, name, registry in (
        ("selector", selection.options.selector, SELECTORS),
        ("estimator", options.estimator, ESTIMATORS),
    ):
        if name not in registry:
            raise FileError(
                f"'{path}' was fitted with the {kind} {name!r}, which is not registered. Upgrade "
                "nbsmodels, or first import the module that registers it."
            )
    lassos = {t: lasso for t, lasso in zip(targets, parts["lassos"], strict=True) if lasso}
    shared = SharedBasis(design if rows is None else design.take(rows), Execution())
    inference = Inference(shared, parts["inference_options"], targets, (), lassos)
    inference.entries = parts["entries"]
    inference.link_fit = LinearPredictors.of(design, coefficients, rows)
    return FitState(design, selection, coefficients, options, inference, rows)
