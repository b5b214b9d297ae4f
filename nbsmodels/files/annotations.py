"""Columns that describe the variables of a table that is to be transposed."""

import re

import numpy as np
import pandas as pd

from nbsmodels.errors import FileError, name_some, warn
from nbsmodels.files.identifiers import plain_name
from nbsmodels.files.text_rows import looks_numeric
from nbsmodels.files.values import is_missing

_SAMPLE_ROWS = 50
_OF_GENE = r"(gene|tx|transcript|cds|exon|feature|probe|peak|chrom|chr|effective|eff)?"
_POSITION = re.compile(rf"{_OF_GENE}(start|end|stop)(pos(ition)?)?(bp)?")
_ANNOTATION = re.compile(
    rf"{_OF_GENE}(chr|chrom|chromosome(name)?|seqnames?|strand|len(gth)?|width|pos(ition)?|tss"
    r"|mapinfo|gc(content|percent)?)(bp)?|bp|cm|entrez(gene)?(id)?|(ncbi)?geneid|description"
)


def without_annotations(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that describe each variable, which must not become observations."""
    keys = list(map(plain_name, frame.columns.get_level_values(-1)))
    known = [i for i, key in enumerate(keys) if _ANNOTATION.fullmatch(key)]
    positions = [i for i, key in enumerate(keys) if _POSITION.fullmatch(key)]
    if known or _are_coordinates(frame.iloc[:, positions]):
        known = sorted(known + positions)
    if known and len(known) < len(keys):
        warn(
            f"Column {name_some(frame.columns[known], 8)} describes the variables, and was left "
            "out before transposing. List such columns in drop_columns=; rename an observation."
        )
        frame = frame.iloc[:, np.delete(np.arange(len(keys)), known)]
    is_text = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes])
    for i in np.flatnonzero(is_text):
        is_text[i] = _holds_words(frame.iloc[:, i])
    if is_text.any() and not is_text.all():
        raise FileError(
            f"column {name_some(frame.columns[is_text])} holds text, so it cannot become an "
            "observation. List it, and any other annotation, in drop_columns=, or take the names "
            "from it with index_col=."
        )
    _warn_of_unlike_columns(frame)
    return frame


def _are_coordinates(columns: pd.DataFrame) -> bool:
    """Tell a start and an end on a chromosome from the start and end of an experiment."""
    values = columns.apply(pd.to_numeric, errors="coerce").dropna().to_numpy(float)
    if not values.size or (values % 1).any():
        return False
    is_ordered = values.shape[1] > 1 and (values[:, 0] <= values[:, 1]).all()
    return bool(is_ordered or np.median(values) > 1e5)


def _holds_words(column: pd.Series) -> bool:
    cells = map(str, column.iloc[:: len(column) // _SAMPLE_ROWS + 1].dropna())
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and not any(map(looks_numeric, present))


def _warn_of_unlike_columns(frame: pd.DataFrame) -> None:
    """Warn of columns that are unlike the numbered samples in both name and size."""
    is_numbered = np.array([bool(re.search(r"\d", str(name))) for name in frame.columns])
    if not 0.5 < is_numbered.mean() < 1 or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return
    size = frame.iloc[:: len(frame) // 1000 + 1].abs().mean().to_numpy(float, na_value=np.nan)
    usual = size[is_numbered]
    is_unlike = (size > 5 * np.fmax.reduce(usual)) | (5 * size < np.fmin.reduce(usual))
    if is_unlike.any():
        warn(
            f"Column {name_some(frame.columns[is_unlike])} is unlike the others in name and size, "
            "but became an observation. If it is an annotation, list it in drop_columns=."
        )
