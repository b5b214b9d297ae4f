"""The formats of other programs, whose columns have types. Each is read by its own library."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from nbsmodels.errors import FileError, name_some
from nbsmodels.files.r_data import RFile
from nbsmodels.files.source import SMALLER, require_library
from nbsmodels.files.text_rows import as_option
from nbsmodels.files.values import as_categories, text_columns, warn_of_shared_label
from nbsmodels.runtime.memory import require_memory

_MOST_UNREAD = 50


class File(NamedTuple):
    """A file's content, and the options of `read_table` that bear on it."""

    content: bytes
    sheet: str | None
    encoding: str | None
    dropped: Sequence[str] = ()
    value_labels: bool = True
    columns: list[str] | None = None

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Yield a path, for the libraries that take no stream."""
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "table")).write_bytes(self.content)
            yield str(path)

    def require_dropped(self, unread: list[str]) -> None:
        """Raise unless the columns that cannot be read are to be left out anyway."""
        if left := [name for name in unread if name not in self.dropped]:
            raise FileError(
                f"column {name_some(left)} holds values that cannot be read. Pass "
                f"{as_option('drop_columns', [*self.dropped, *left])}, or save it as plain numbers "
                "or text."
            )


def _read_arrow(file: File) -> pd.DataFrame:
    import pyarrow.ipc

    if file.content.startswith(b"\xff"):
        return pyarrow.ipc.open_stream(file.content).read_pandas()
    read = pd.read_parquet if file.content.startswith(b"PAR1") else pd.read_feather
    frame = read(io.BytesIO(file.content), columns=file.columns)
    # A gap makes floats of whole numbers, and long ids would then merge.
    if (is_long := frame.select_dtypes(float).max() >= 2**53).any():
        exact = read(io.BytesIO(file.content), columns=file.columns, dtype_backend="numpy_nullable")
        for name, column in exact[is_long.index[is_long]].select_dtypes("integer").items():
            frame[name] = column.array
    return frame


def _arrow_names(file: File) -> list[str]:
    import pyarrow.parquet

    if file.content.startswith(b"PAR1"):
        return list(pyarrow.parquet.read_schema(io.BytesIO(file.content)).names)
    return list(pyarrow.ipc.open_file(file.content).schema.names)


def _read_stata(file: File) -> pd.DataFrame:
    def read(names: list[str] | None, **options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(file.content), columns=names, **options)

    frame = read(file.columns, convert_categoricals=False)
    if not file.value_labels:
        return _without_empty_text(frame)
    try:
        labelled = read(list(frame))
    except ValueError:  # pandas refuses a variable in which two values share a label.
        for name in (shared := list(_failing(read, list(frame)))):
            warn_of_shared_label(name)
        labelled = read([name for name in frame if name not in shared])
    for name in labelled.select_dtypes("category"):
        if all(isinstance(label, str) for label in labelled[name].cat.categories):
            frame[name] = labelled[name]
    return _without_empty_text(frame)


def _stata_names(file: File) -> list[str]:
    with pd.read_stata(io.BytesIO(file.content), iterator=True) as reader:
        return list(reader.variable_labels())


def _without_empty_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Mark empty text as missing, which is what it means in Stata, SPSS and SAS."""
    for name in frame.columns[text_columns(frame)]:
        frame[name] = frame[name].mask(frame[name] == "")
    return frame


def _read_r(file: File) -> pd.DataFrame:
    stored = RFile(file.content, file.encoding, file.value_labels)
    if not (tables := stored.tables()):
        raise FileError("it holds no data frame or matrix. In R, save as.data.frame() of it.")
    frame = stored.frame(tables[_choose(list(tables), file.sheet)])
    file.require_dropped(stored.unread)
    return frame


def _read_h5ad(file: File) -> pd.DataFrame:
    import anndata
    import h5py

    with h5py.File(io.BytesIO(file.content)) as store:
        if not {"obs", "var"} <= store.keys():
            raise FileError("it is an HDF5 file, but not h5ad. Save the table as h5ad or parquet.")
    with file.on_disk() as path, warnings.catch_warnings():
        # Repeated names get a warning of ours.
        warnings.filterwarnings("ignore", ".* names are not unique")
        data = anndata.read_h5ad(path)
    layers = {"X": data.X, **{name: data.layers[name] for name in data.layers if name}}
    layers["raw"] = layers.get("raw", None if data.raw is None else data.raw.X)
    names = [name for name, matrix in layers.items() if matrix is not None]
    if file.sheet == "obs" or not names:
        return data.obs
    usual = "X" if "X" in names else None
    name = _choose([*names, "obs"], file.sheet) if file.sheet else _choose(names, usual)
    matrix, is_raw = layers[name], name == "raw" and name not in data.layers
    genes = (data.raw if is_raw else data).var_names
    require_memory(16.0 * data.n_obs * len(genes), "its matrix, made dense,", SMALLER)
    values = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    return pd.concat([pd.DataFrame(values, data.obs_names, genes), data.obs], axis=1)


def _choose(names: list[str], wanted: str | None) -> str:
    if wanted in names or len(names) == 1:
        return wanted if wanted in names else names[0]
    problem = "has several tables" if wanted is None else f"has no table {wanted!r}"
    raise FileError(f"it {problem}. Choose one of {name_some(names, 20)} with sheet=.")


class _Format(NamedTuple):
    name: str
    magic: bytes
    read: Callable[[File], pd.DataFrame]
    library: str = "pandas"
    extra: str = ""
    # For a library that can read some of the columns: the names of them all.
    names: Callable[[File], list[str]] | None = None


def _readstat(name: str, magic: bytes, function: str) -> _Format:
    def call(file: File, **options: Any) -> Any:
        import pyreadstat

        if file.encoding and function != "read_por":
            options["encoding"] = file.encoding
        with file.on_disk() as path:
            return getattr(pyreadstat, function)(path, **options)

    def read(file: File) -> pd.DataFrame:
        frame, metadata = call(file, usecols=file.columns)
        for column, labels in metadata.variable_value_labels.items() if file.value_labels else ():
            frame[column] = as_categories(column, frame[column], labels)
        return _without_empty_text(frame)

    def names(file: File) -> list[str]:
        return list(call(file, metadataonly=True)[1].column_names)

    return _Format(name, magic, read, "pyreadstat", "readstat", names)


_FEATHER_MAGIC = rb"ARROW1\0|FEA1.*\0|\xff{4}..\0\0"
_R_MAGIC = rb"(RD[ABX][23]\r?\n)?(X\n\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)"
_FORMATS = (
    _Format("parquet", rb"PAR1.*\0", _read_arrow, "pyarrow", "parquet", _arrow_names),
    _Format("feather", _FEATHER_MAGIC, _read_arrow, "pyarrow", "parquet", _arrow_names),
    _Format("Stata", rb"<stata_dta>|[\x66-\x73][\0-\2]\x01\0", _read_stata, names=_stata_names),
    _readstat("SPSS", rb"\$FL[23]@", "read_sav"),
    _readstat("SPSS", rb".{0,200}ASCII SPSS PORT FILE", "read_por"),
    _readstat("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat"),
    _readstat("SAS", rb"HEADER RECORD\*{7}LIB", "read_xport"),
    _Format("R", _R_MAGIC, _read_r, "rdata", "r"),
    _Format("h5ad", rb"\x89HDF\r\n", _read_h5ad, "anndata", "h5ad"),
)


def _failing(read: Callable[[list[str]], object], names: list[str]) -> Iterator[str]:
    """Yield the columns that cannot be read, found by halving."""
    try:
        read(names)
    except MemoryError:
        raise
    except Exception:
        half = len(names) // 2
        parts = _failing(read, names[:half]), _failing(read, names[half:])
        yield from chain(*parts) if half else names


def _read_or_name_columns(found: _Format, file: File) -> pd.DataFrame:
    """Read the file. If only a few columns fail, they are to blame, and it is not damaged."""
    try:
        return found.read(file)
    except (FileError, MemoryError):
        raise
    except Exception:
        if found.names is None:
            raise
        names, plain = found.names(file), file._replace(value_labels=False)
        failing = _failing(lambda some: found.read(plain._replace(columns=some)), names)
        unread = list(islice(failing, _MOST_UNREAD))
        if not 0 < len(unread) < min(len(names), _MOST_UNREAD):
            raise
    file.require_dropped(unread)
    frame = found.read(file._replace(columns=[name for name in names if name not in unread]))
    return frame.reindex(columns=[*frame, *unread])


def read_typed(file: File) -> pd.DataFrame | None:
    """Return the table, or None if the file is in none of these formats."""
    found = next((f for f in _FORMATS if re.match(f.magic, file.content[:4096], re.DOTALL)), None)
    if found is None:
        return None
    require_library(found.name, found.library, found.extra)
    try:
        frame = _read_or_name_columns(found, file)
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
