"""The formats of other programs, whose columns have types. Each is read by its own library."""

import importlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbsmodels.errors import FileError, name_some
from nbsmodels.files.compression import SMALLER
from nbsmodels.runtime import require_memory


class _File(NamedTuple):
    content: bytes
    sheet: str | None
    encoding: str | None

    @property
    def stream(self) -> io.BytesIO:
        return io.BytesIO(self.content)

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Yield a path, for the libraries that take no stream."""
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(self.content)
            yield str(path)


def _read_arrow(file: _File) -> pd.DataFrame:
    import pyarrow.ipc

    if file.content.startswith(b"\xff"):
        return pyarrow.ipc.open_stream(file.content).read_pandas()
    return pd.read_feather(file.stream)


def _read_stata(file: _File) -> pd.DataFrame:
    frame = pd.read_stata(file.stream, convert_categoricals=False)
    try:
        labelled = pd.read_stata(file.stream)
    except ValueError:  # Two values share a label.
        return _without_empty_text(frame)
    for name in labelled.select_dtypes("category"):
        if all(isinstance(label, str) for label in labelled[name].cat.categories):
            frame[name] = labelled[name]
    return _without_empty_text(frame)


def _read_with_readstat(function: str, file: _File) -> pd.DataFrame:
    import pyreadstat

    with file.on_disk() as path:
        options = {"encoding": file.encoding} if file.encoding and function != "read_por" else {}
        frame, metadata = getattr(pyreadstat, function)(path, **options)
    for name, labels in metadata.variable_value_labels.items():
        # A measurement may have labels for a few special values.
        if frame[name].dropna().isin(list(labels)).all():
            frame[name] = pd.Categorical(
                frame[name].map(labels), list(dict.fromkeys(labels.values()))
            )
    return _without_empty_text(frame)


def _without_empty_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark empty text as missing, which is what it means in Stata, SPSS and SAS."""
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    return frame.assign(**{name: frame[name].mask(frame[name] == "") for name in text})


def _read_r(file: _File) -> pd.DataFrame:
    tables = {name: t for owner, stored in _r_objects(file) for name, t in _r_tables(stored, owner)}
    if not tables:
        raise FileError("it holds no data frame or matrix. In R, save as.data.frame() of it.")
    if isinstance(table := tables[_choose(list(tables), file.sheet)], Exception):
        raise table
    if not isinstance(table, pd.DataFrame):
        table = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
        table = table.rename_axis(index=None, columns=None)
        if isinstance(table.columns, pd.RangeIndex):
            table.columns = [f"V{i + 1}" for i in table.columns]
    if table.index.equals(pd.RangeIndex(1, len(table) + 1)):
        return table.reset_index(drop=True)
    return table.set_axis(pd.Index(table.index.tolist()))


def _r_objects(file: _File) -> Iterator[tuple[str, Any]]:
    """Yield each object or its error, so that one which rdata cannot convert hides no other."""
    import rdata

    is_workspace = file.content.startswith(b"RD")
    parsed = rdata.parser.parse_data(file.content, extension=".rda" if is_workspace else ".rds")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s"),
        "mts": lambda matrix, _: matrix,
    }
    encoding = file.encoding or parsed.extra.encoding or "utf-8"
    convert = partial(rdata.conversion.convert, constructor_dict=classes, default_encoding=encoding)
    node = parsed.object
    objects = [] if is_workspace else [("", node)]
    while is_workspace and node.tag is not None:
        objects.append((str(convert(node.tag)), node.value[0]))
        node = node.value[1]
    for name, stored in objects:
        if stored.info.type.name in ("CLO", "ENV", "LANG", "S4"):
            continue
        with warnings.catch_warnings():
            # A tibble or a data.table is read as the data frame that it also is.
            warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
            try:
                value = convert(stored)
            except Exception as error:
                value = error
        yield name, value


def _r_tables(stored: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the data frames and matrices, also those in lists, with their names in R."""
    if isinstance(stored, Mapping):
        for key, value in stored.items():
            yield from _r_tables(value, f"{name}${key}" if name else str(key))
    elif isinstance(stored, Exception) or getattr(stored, "ndim", 0) == 2:
        yield name, stored


def _read_h5ad(file: _File) -> pd.DataFrame:
    import anndata
    import h5py

    with h5py.File(file.stream) as store:
        if not {"obs", "var"} <= store.keys():
            raise FileError("it is an HDF5 file, but not h5ad. Save the table as h5ad or parquet.")
    with file.on_disk() as path, warnings.catch_warnings():
        # Repeated names get a warning of ours.
        warnings.filterwarnings("ignore", ".* names are not unique")
        data = anndata.read_h5ad(path)
    layers = {"X": data.X, **{name: data.layers[name] for name in data.layers if name}, "obs": None}
    matrix = layers[_choose(list(layers), file.sheet or "X")]
    if matrix is None:
        return data.obs
    require_memory(16.0 * data.n_obs * data.n_vars, "its matrix, made dense,", SMALLER)
    values = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    return pd.concat([pd.DataFrame(values, data.obs_names, data.var_names), data.obs], axis=1)


def _choose(names: list[str], wanted: str | None) -> str:
    if wanted in names or len(names) == 1:
        return wanted if wanted in names else names[0]
    problem = "has several tables" if wanted is None else f"has no table {wanted!r}"
    raise FileError(f"it {problem}. Choose one of {name_some(names, 20)} with sheet=.")


class _Format(NamedTuple):
    name: str
    magic: bytes
    read: Callable[[_File], pd.DataFrame]
    library: str = "pandas"
    extra: str = ""


def _readstat(name: str, magic: bytes, function: str) -> _Format:
    return _Format(name, magic, partial(_read_with_readstat, function), "pyreadstat", "readstat")


_FORMATS = (
    _Format("parquet", rb"PAR1.*\0", lambda f: pd.read_parquet(f.stream), "pyarrow", "parquet"),
    _Format("feather", rb"ARROW1\0|FEA1.*\0|\xff{4}..\0\0", _read_arrow, "pyarrow", "parquet"),
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0", _read_stata),
    _readstat("SPSS", rb"\$FL[23]@", "read_sav"),
    _readstat("SPSS", rb".{0,200}ASCII SPSS PORT FILE", "read_por"),
    _readstat("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    _readstat("SAS", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    _Format(
        "R",
        rb"(RD[ABX][23]\r?\n)?(X\n\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)",
        _read_r,
        "rdata",
        "r",
    ),
    _Format("h5ad", rb"\x89HDF\r\n", _read_h5ad, "anndata", "h5ad"),
)


def read_typed(content: bytes, sheet: str | None, encoding: str | None) -> pd.DataFrame | None:
    """Return the table, or None if `content` is in none of these formats."""
    head = content[:4096]
    found = next((f for f in _FORMATS if re.match(f.magic, head, re.DOTALL)), None)
    if found is None:
        return None
    try:
        importlib.import_module(found.library)
    except ImportError:
        raise FileError(
            f"{found.name} files need {found.library}: pip install 'nbsmodels[{found.extra}]'."
        ) from None
    try:
        frame = found.read(_File(content, sheet, encoding))
    except (FileError, MemoryError):
        raise
    except Exception as error:  # Each library passes on whatever its parser raises.
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise FileError(
            f"the {found.name} data is damaged, or of a kind that {found.library} does not read "
            f"({reason}). Write the file again, or save the table as CSV."
        ) from error
    if frame.empty:
        raise FileError("its table is empty.")
    return frame.rename(columns=lambda name: str(name).strip() if isinstance(name, str) else name)
