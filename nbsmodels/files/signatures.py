"""What known programs write around their data. Only a whole signature counts."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

Patterns = Sequence[str]


class Signature(NamedTuple):
    """Patterns for the names in a program's file, in their order.

    Attributes
    ----------
    program : str
    keys, annotations : list of str
        The first columns: those that name the rows, and then those that are no samples.
    first_rows, last_rows : list of str
        The first cells of rows that are no data.
    remarks : str
        How the lines around the table begin.
    """

    program: str
    keys: Patterns = ()
    annotations: Patterns = ()
    first_rows: Patterns = ()
    last_rows: Patterns = ()
    remarks: str = ""


_IMPORT_ID = r"""\{["']ImportId["']:.*"""
_COUNTERS = "no_feature ambiguous too_low_aQual not_aligned alignment_not_unique"
SIGNATURES = (
    Signature("FRED-MD", ["sasdate"], first_rows=["transform:?"]),
    Signature("FRED-QD", ["sasdate"], first_rows=["factors", "transform:?"]),
    Signature("Qualtrics", first_rows=[".*", _IMPORT_ID]),
    Signature("Qualtrics", first_rows=[_IMPORT_ID]),
    Signature("HTSeq", last_rows=[f"(__)?{counter}" for counter in _COUNTERS.split()]),
    Signature("featureCounts", ["Geneid"], ["Chr", "Start", "End", "Strand", "Length"]),
    Signature("MetaPhlAn", ["#?clade_name"], ["NCBI_tax_id|clade_taxid"]),
    Signature("GEO", remarks="[!^](series|sample|platform|dataset|subset|database|annotation)[_ ]"),
)
MOST_ROWS = max(len(rows) for s in SIGNATURES for rows in (s.first_rows, s.last_rows))
REMARK = re.compile("|".join(f'"?{s.remarks}' for s in SIGNATURES if s.remarks), re.IGNORECASE)


def find_signature(
    columns: Sequence[Hashable], first_rows: Sequence[Hashable], last_rows: Sequence[Hashable] = ()
) -> Signature:
    """Return the signature that these names fit in full, or else an empty one."""
    for known in SIGNATURES:
        if (
            not known.remarks
            and _begins(columns, [*known.keys, *known.annotations])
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
