"""What known programs write around their data. Only a whole signature counts."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

Patterns = Sequence[str]


class Signature(NamedTuple):
    """Patterns for the names in a program's file, in their order."""

    program: str
    columns: Patterns = ()  # The first columns, which are no samples.
    key: int = 0  # Which of them names the rows.
    first_rows: Patterns = ()  # The first cells of rows that are no data.
    last_rows: Patterns = ()
    flags: str = ""  # What it writes into a cell beside the number, or in place of it.


_IMPORT_ID = r"""\{["']ImportId["']:.*"""
_COUNTERS = "no_feature ambiguous too_low_aQual not_aligned alignment_not_unique"
SIGNATURES = (
    Signature("FRED-MD", ["sasdate"], first_rows=["transform:?"]),
    Signature("FRED-QD", ["sasdate"], first_rows=["factors", "transform:?"]),
    Signature("Qualtrics", first_rows=[".*", _IMPORT_ID]),
    Signature("Qualtrics", first_rows=[_IMPORT_ID]),
    Signature("HTSeq", last_rows=[f"(__)?{counter}" for counter in _COUNTERS.split()]),
    Signature("featureCounts", ["Geneid", "Chr", "Start", "End", "Strand", "Length"]),
    Signature("MetaPhlAn", ["#?clade_name", "NCBI_tax_id|clade_taxid"]),
    Signature("PLINK", ["CHR", "SNP", r"\(C\)M", "POS", "COUNTED", "ALT"], key=1),
    Signature("Eurostat", [r"\w+(,\w+)*\\(time|time_period|geo)"], flags=r"^:.*| [a-zA-Z@]+$"),
)
MOST_ROWS = max(len(rows) for s in SIGNATURES for rows in (s.first_rows, s.last_rows))
# How GEO's lines around the table begin, and cBioPortal's line of the columns' types.
REMARK = re.compile(r'(?i)"?[!^](series|sample|platform|dataset|subset|database|annotation)[_ ]')
COLUMN_TYPES = ("#STRING", "#NUMBER", "#BOOLEAN")


def find_signature(
    columns: Sequence[Hashable],
    first_rows: Sequence[Hashable] = (),
    last_rows: Sequence[Hashable] = (),
) -> Signature:
    """Return the signature that these names fit in full, or else an empty one."""
    for known in SIGNATURES:
        if (
            _begins(columns, known.columns)
            and _begins(first_rows, known.first_rows)
            and _begins(last_rows[::-1], known.last_rows[::-1])
        ):
            return known
    return Signature("")


def _begins(names: Sequence[Hashable], patterns: Patterns) -> bool:
    return len(names) >= len(patterns) and all(
        re.fullmatch(pattern, str(name), re.IGNORECASE | re.DOTALL)
        for pattern, name in zip(patterns, names, strict=False)
    )
