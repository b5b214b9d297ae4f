import datetime
import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nbsmodels.errors import FileError
from nbsmodels.files import read_table

ROWS = [["a", "b"], [1.234, 2], [3.456, 4]]
FRAME = pd.DataFrame({"a": [1.234, 3.456], "b": [2, 4]})


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
@pytest.mark.parametrize("transpose", [False, True])
def test_round_trip(tmp_path, pathways, suffix, transpose):
    path = tmp_path / f"data.{suffix}"
    frame = pathways.head(5).add_prefix("s", axis=0)
    frame = frame.filter(like="Y_") if transpose else frame
    stored = frame.T if transpose else frame
    (stored.to_excel if suffix == "xlsx" else stored.to_parquet)(path)
    assert_frame_equal(read_table(path, transpose=transpose), frame, check_exact=True)


def test_table_is_found_below_a_title_and_beside_notes(workbook):
    rows = [["Results"], [], *([None, *row] for row in ROWS)]
    assert_frame_equal(read_table(workbook(notes=[["Read me"]], empty=[], data=rows)), FRAME)


def test_two_tables_need_a_choice(workbook):
    path = workbook(first=[["x", "y"], [1, 2]], second=ROWS)
    with pytest.raises(FileError, match=r"'first', 'second'.*sheet="):
        read_table(path)
    with pytest.raises(FileError, match="no sheet 'third'"):
        read_table(path, sheet="third")
    assert_frame_equal(read_table(path, sheet="second"), FRAME)


def test_decimal_applies_to_text_cells_only(workbook):
    path = workbook(data=[["a", "b", "day"], [1.234, "2,5", datetime.date(2024, 1, 31)]])
    with pytest.raises(FileError, match="decimal="):
        read_table(path)
    assert read_table(path, decimal=",").iloc[0].tolist() == [1.234, 2.5, "2024-01-31"]


def test_an_uncalculated_formula_is_not_a_missing_value(workbook):
    with pytest.raises(FileError, match="B4 has a formula"):
        read_table(workbook(data=[*ROWS, [1, "=A4*2"]]))


def test_parquet_with_genes_in_rows(tmp_path):
    path = tmp_path / "genes.parquet"
    pd.DataFrame({"gene": ["a", "b"], "note": ["x", "y"], " s1": [1.0, 2.0]}).to_parquet(path)
    with pytest.raises(FileError, match=r"'note'.*drop_columns="):
        read_table(path, transpose=True)
    with pytest.raises(FileError, match="Did you mean 'note'"):
        read_table(path, drop_columns="notes")
    frame = read_table(path, transpose=True, drop_columns=["note"])
    assert frame.to_dict() == {"a": {"s1": 1.0}, "b": {"s1": 2.0}}


def test_truncated_files(saved, workbook):
    for content in (workbook(data=ROWS).read_bytes(), FRAME.to_parquet()):
        with pytest.raises(FileError, match="damaged"):
            read_table(saved(content[:-40]))


def test_missing_extra_is_named(workbook, monkeypatch):
    path = workbook(data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(FileError, match=r"nbsmodels\[excel\]"):
        read_table(path)
