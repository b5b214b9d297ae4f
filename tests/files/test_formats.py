"""Other programs' formats and compressed files, written by their own libraries."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from nbsmodels.errors import FileError, NBSWarning, TooLargeError
from nbsmodels.files import read_table
from nbsmodels.runtime import memory

pytestmark = pytest.mark.filterwarnings("error::nbsmodels.errors.NBSWarning")

FRAME = pd.DataFrame({"id": ["a", "b", "c"], "x": [0.0, np.nan, 2.25], "y": [1.5, -2.0, 3.0]})
CSV = FRAME.to_csv(index=False).encode()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def by(library, function):
    return lambda frame, path: getattr(pytest.importorskip(library), function)(frame, str(path))


def write_rds(frame, path):
    pytest.importorskip("rdata").write_rds(path, frame.astype({"id": object}))


def write_rdata(frame, path):
    pytest.importorskip("rdata").write_rda(path, {"d": frame.astype({"id": object}), "n": 3})


def write_h5ad(frame, path):
    anndata = pytest.importorskip("anndata")
    names = [pd.Index(list(labels), dtype=object) for labels in (frame.id, "xy")]
    obs = pd.DataFrame({"age": [3, 4, 5]}, names[0])
    values = frame[["x", "y"]].to_numpy()
    data = anndata.AnnData(sparse.csr_matrix(values), obs, pd.DataFrame(index=names[1]))
    data.layers["double"] = 2 * values
    data.write_h5ad(path)


WRITERS = {
    "feather": ("pyarrow", "parquet", pd.DataFrame.to_feather),
    "dta": (None, None, lambda frame, path: frame.to_stata(path, write_index=False)),
    "new.dta": (None, None, lambda f, path: f.to_stata(path, write_index=False, version=118)),
    "sav": ("pyreadstat", "readstat", by("pyreadstat", "write_sav")),
    "por": ("pyreadstat", "readstat", by("pyreadstat", "write_por")),
    "xpt": ("pyreadstat", "readstat", by("pyreadstat", "write_xport")),
    "rds": ("rdata", "r", write_rds),
    "RData": ("rdata", "r", write_rdata),
    "h5ad": ("anndata", "h5ad", write_h5ad),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_is_read_or_its_trouble_named(tmp_path, saved, monkeypatch, suffix):
    library, extra, write = WRITERS[suffix]
    write(FRAME, path := tmp_path / f"data.{suffix}")
    frame = read_table(saved(path.read_bytes(), "unnamed")).rename(columns=str.lower)
    if suffix == "h5ad":
        assert frame.pop("age").tolist() == [3, 4, 5]
        frame = frame.reset_index(names="id")
    assert_frame_equal(frame, FRAME, check_dtype=False, check_column_type=False, check_exact=True)
    with pytest.raises(FileError, match="damaged"):
        read_table(saved(path.read_bytes()[: path.stat().st_size // 2]))
    if library:
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(FileError, match=rf"need {library}.*nbsmodels\[{extra}\]"):
            read_table(path)


@pytest.mark.parametrize("function", ["write_sav", "write_dta"])
def test_value_labels_make_categories_only_if_all_values_have_one(tmp_path, function):
    frame = pd.DataFrame({"sex": [1, 2, 1], "age": [30, 41, 0], "note": ["a", "", "b"]})
    labels = {"sex": {1: "m", 2: "f"}, "age": {0: "newborn"}}
    write = getattr(pytest.importorskip("pyreadstat"), function)
    write(frame, path := str(tmp_path / "data"), variable_value_labels=labels)
    found = read_table(path)
    assert (found.sex.tolist(), list(found.sex.cat.categories)) == (["m", "f", "m"], ["m", "f"])
    assert (found.age.tolist(), found.note.isna().tolist()) == ([30, 41, 0], [False, True, False])


def test_sheet_chooses_an_r_object_a_layer_or_a_member(tmp_path, saved):
    numbers = FRAME[["x", "y"]]
    pytest.importorskip("rdata").write_rda(tmp_path / "r", {"one": numbers, "two": 2 * numbers})
    archive = saved(zipped(one=CSV, two=(2 * numbers).to_csv(index=False)))
    for path in (tmp_path / "r", archive):
        with pytest.raises(FileError, match=r"'one', 'two'.*sheet="):
            read_table(path)
        assert read_table(path, sheet="two").y.tolist() == [3, -4, 6]
    write_h5ad(FRAME, tmp_path / "a.h5ad")
    assert read_table(tmp_path / "a.h5ad", sheet="double").y.tolist() == [3, -4, 6]


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped(**{"d/t.csv": content, "__MACOSX/._t": "x", "README.txt": "x"}),
}


@pytest.mark.parametrize("name", PACKERS)
def test_compressed_files(saved, name):
    assert_frame_equal(read_table(saved(PACKERS[name](CSV))), FRAME)
    with pytest.raises(FileError, match=f"{name} data is damaged"):
        read_table(saved(PACKERS[name](CSV)[:-12]))


def test_a_file_that_expands_past_the_memory_is_refused(saved, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    rows = b"1,2\n" * 2**18
    endless = gzip.compress(b"a,b\n") + gzip.compress(rows) * 5000
    for content in (
        endless,
        zipped(t=b"a,b\n" + rows * 40),
        gzip.compress(b"a,b\n" + rows * 20, 1),
    ):
        with pytest.raises(TooLargeError, match=r"table\.csv.*GB of memory"):
            read_table(saved(content))


@pytest.mark.parametrize("function", ["write_sav", "write_dta"])
def test_a_shared_label_costs_only_its_variable_and_numbers_can_be_kept(tmp_path, function):
    frame = pd.DataFrame({"g": [1, 2, 3], "sex": [1, 2, 1], "x": [0.5, 1.5, 2.5]})
    labels = {"g": {1: "low", 2: "other", 3: "other"}, "sex": {1: "m", 2: "f"}}
    write = getattr(pytest.importorskip("pyreadstat"), function)
    write(frame, path := str(tmp_path / "data"), variable_value_labels=labels)
    with pytest.warns(NBSWarning, match="'g' keeps its numbers"):
        found = read_table(path)
    assert (found.g.tolist(), found.sex.tolist()) == ([1, 2, 3], ["m", "f", "m"])
    assert_frame_equal(read_table(path, value_labels=False), frame, check_dtype=False)


def test_a_column_that_cannot_be_read_is_named(tmp_path, advised):
    frame, path = FRAME.assign(day=[0, 1e15, 2]), str(tmp_path / "data")
    pytest.importorskip("pyreadstat").write_sav(frame, path, variable_format={"day": "DATE11"})
    with pytest.raises(FileError, match="column 'day' holds values") as caught:
        read_table(path)
    assert_frame_equal(read_table(path, **advised(caught.value, "drop_columns")), FRAME)


def test_long_ids_with_a_gap_stay_apart_in_parquet(tmp_path):
    arrow, parquet = (pytest.importorskip(name) for name in ("pyarrow", "pyarrow.parquet"))
    ids = [2**53, 2**53 + 1, None]
    parquet.write_table(arrow.table({"id": ids, "x": [1.5, 1e19, 2.5]}), tmp_path / "t")
    assert read_table(tmp_path / "t").id.dropna().tolist() == ids[:2]


def test_an_h5ad_file_without_x_gives_its_layer(tmp_path):
    anndata = pytest.importorskip("anndata")
    write_h5ad(FRAME, path := tmp_path / "a.h5ad")
    data = anndata.read_h5ad(path)
    data.X = None
    data.write_h5ad(path)
    assert read_table(path).y.tolist() == [3, -4, 6]
    assert list(read_table(path, sheet="obs")) == ["age"]
    data.layers["half"] = data.layers["double"] / 4
    data.write_h5ad(path)
    with pytest.raises(FileError, match=r"'double', 'half' with sheet="):
        read_table(path)


def test_a_biom_table_in_hdf5_is_named_even_without_anndata(tmp_path, monkeypatch):
    with pytest.importorskip("h5py").File(path := tmp_path / "table.biom", "w") as store:
        store.attrs.update({"id": "simulated", "format-url": "the format's page"})
        store["observation/matrix/data"] = [1.0, 2.0]
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(FileError, match=r"BIOM.*biom convert.*transpose=True"):
        read_table(path)


def test_a_column_of_text_may_be_called_self(tmp_path):
    pd.DataFrame({"self": ["a", "", "b"]}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read_table(tmp_path / "t.dta")["self"].fillna("gap").tolist() == ["a", "gap", "b"]
