"""Columns that describe the variables of a table that is to be transposed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nbsmodels.core.types import Bools, Floats
from nbsmodels.errors import FileError, name_some, warn
from nbsmodels.files.identifiers import plain_name
from nbsmodels.files.signatures import Signature
from nbsmodels.files.text_rows import KEEP_ALL, as_option
from nbsmodels.files.values import is_word, looks_numeric

_SAMPLE_ROWS = 50
_OF_GENE = r"(gene|tx|transcript|cds|exon|feature|probe|peak|chrom|chr|effective|eff)?"
_POSITION = re.compile(rf"{_OF_GENE}(start|end|stop)(pos(ition)?)?(bp)?")
_LENGTH = re.compile(rf"{_OF_GENE}(len(gth)?|width)(bp)?")
_CHROMOSOME = re.compile(rf"{_OF_GENE}(chr|chrom|chromosome(name)?|seqnames?|strand)")
_OTHER = re.compile(
    rf"{_OF_GENE}(pos(ition)?|tss|mapinfo|gc(content|percent)?)(bp)?|bp|cm|entrez(gene)?(id)?"
    r"|(ncbi)?geneid|description|(ncbi|clade)?taxid"
)


def without_annotations(
    frame: pd.DataFrame, signature: Signature, dropped: Sequence[str], keep_all: bool
) -> pd.DataFrame:
    """Leave out the columns that are proved to be no samples, and warn of those that look so."""
    names = frame.columns.get_level_values(-1).map(str)
    keys = list(map(plain_name, names))
    is_position, is_length, is_chromosome, is_named = (
        np.array([bool(pattern.fullmatch(key)) for key in keys])
        for pattern in (_POSITION, _LENGTH, _CHROMOSOME, _OTHER)
    )
    is_signed = names.str.fullmatch("|".join(signature.columns), case=False) & (names != "")
    is_named |= is_length | is_chromosome | is_signed
    if is_named.any() or _are_coordinates(frame.loc[:, is_position]):
        is_named |= is_position
    kinds = enumerate(dtype.kind for dtype in frame.dtypes)
    is_text = np.array([k not in "biuf" and _holds_words(frame.iloc[:, i]) for i, k in kinds])

    def option(chosen: Bools) -> str:
        return as_option("drop_columns", [*dropped, *names[chosen]])

    are_samples_numbers = not is_text[~is_named].all()
    if are_samples_numbers and (is_stray := is_text & ~is_named).any():
        raise FileError(
            f"column {name_some(names[is_stray])} holds text, so it cannot become an observation. "
            f"Pass index_col={names[is_stray][0]!r} if it names the rows, or else "
            f"{option(is_stray)}."
        )
    if keep_all:
        return frame
    is_proved, proof = is_named & is_text & are_samples_numbers, "it holds no numbers"
    if is_signed.any():
        is_proved |= is_signed
        proof = f"{signature.program} writes it beside the samples"
    elif (spans := _are_spans(frame, is_position, is_length)).any():
        is_proved |= is_position | is_chromosome | spans
        proof = "the end less the start gives the length"
    if is_proved.any() and not is_proved.all():
        gone = name_some(names[is_proved], 8)
        warn(f"Column {gone} was left out before transposing, as {proof}. {KEEP_ALL}")
        frame, names, is_named = frame.loc[:, ~is_proved], names[~is_proved], is_named[~is_proved]
    for caution, chosen in (
        ("is named like an annotation", is_named),
        ("is unlike the others in name and size", _are_unlike_samples(frame) & ~is_named),
    ):
        if chosen.any():
            warn(
                f"Column {name_some(names[chosen], 8)} {caution}, but became an observation. If it "
                f"is none, pass {option(chosen)}."
            )
    return frame


def _are_coordinates(columns: pd.DataFrame) -> bool:
    """Tell a start and an end on a chromosome from the start and end of an experiment."""
    values = _numbers(columns.dropna())
    if not values.size or (values % 1).any():
        return False
    is_ordered = values.shape[1] > 1 and (values[:, 0] <= values[:, 1]).all()
    return bool(is_ordered or np.median(values) > 1e5)


def _are_spans(frame: pd.DataFrame, is_position: Bools, is_length: Bools) -> Bools:
    """Flag the lengths that are the end less the start in every row, with both ends or one."""
    if is_position.sum() != 2:
        return np.zeros_like(is_length)
    ends, lengths = (_numbers(frame.loc[:, chosen]) for chosen in (is_position, is_length))
    extra = lengths - np.abs(np.diff(ends))
    spans = is_length.copy()
    spans[is_length] = ((extra == 0).all(axis=0) | (extra == 1).all(axis=0)) & lengths.any(axis=0)
    return spans


def _numbers(columns: pd.DataFrame) -> Floats:
    return columns.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)


def _holds_words(column: pd.Series) -> bool:
    cells = list(map(str, column.iloc[:: len(column) // _SAMPLE_ROWS + 1].dropna()))
    return any(map(is_word, cells)) and not any(map(looks_numeric, cells))


def _are_unlike_samples(frame: pd.DataFrame) -> Bools:
    """Flag the columns that are unlike the numbered samples in both name and size."""
    is_numbered = np.array([bool(re.search(r"\d", str(name))) for name in frame.columns])
    if not 0.5 < is_numbered.mean() < 1 or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return np.zeros_like(is_numbered)
    size = frame.iloc[:: len(frame) // 1000 + 1].abs().mean().to_numpy(float, na_value=np.nan)
    usual = size[is_numbered]
    return np.asarray((size > 5 * np.fmax.reduce(usual)) | (5 * size < np.fmin.reduce(usual)))
