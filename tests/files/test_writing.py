import csv
import io
import os
import zipfile

import numpy as np
import pandas as pd
import pytest

from nbsmodels.errors import FileError, NBSWarning
from nbsmodels.files import atomic_write, write_csv

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


def cells(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def test_formulas_are_written_as_text(tmp_path):
    frame = pd.DataFrame(
        {"=a": ["+1", " @x"], "b": pd.Categorical(["-c", "é\r=1"]), "n": [-1.5, np.nan]},
        pd.MultiIndex.from_tuples([("=r", -1), ("s", 2)], names=["@i", "j"]),
    )
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv")
    assert cells(tmp_path / "out.csv") == [
        ["'@i", "j", "'=a", "b", "n"],
        ["'=r", "-1", "'+1", "'-c", "-1.5"],
        ["s", "2", "' @x", "é\r=1", ""],
    ]
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    pd.testing.assert_frame_equal(frame, before)


def test_every_digit_is_written(tmp_path):
    values = np.random.default_rng(0).normal(size=(50, 2)) * [1e-300, 1e9]
    write_csv(pd.DataFrame(values, columns=["a", "a"]), tmp_path / "out.csv", index=False)
    header, *rows = cells(tmp_path / "out.csv")
    assert header == ["a", "a"]
    np.testing.assert_array_equal(np.array(rows, dtype=float), values)


def test_a_failure_leaves_the_old_file_and_no_litter(saved, tmp_path):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@posix_only
def test_permissions_and_links_are_as_for_an_ordinary_write(saved, tmp_path):
    private, link, new = saved("old"), tmp_path / "link", tmp_path / "new"
    ordinary_mode = private.stat().st_mode
    private.chmod(0o600)
    link.symlink_to(private)
    for path in (link, new):
        with atomic_write(path) as stream:
            stream.write(b"new")
    assert (link.is_symlink(), private.read_text()) == (True, "new")
    assert (private.stat().st_mode & 0o777, new.stat().st_mode) == (0o600, ordinary_mode)


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(pipe) as stream:
            stream.write(b"data")
        assert reader.read() == b"data"


@pytest.mark.parametrize(("name", "cause"), [("absent/out", "folder does not"), (".", "")])
def test_unwritable_paths_are_named(tmp_path, name, cause):
    with pytest.raises(FileError, match=f"Cannot write.*{cause}"), atomic_write(tmp_path / name):
        pass


@posix_only
def test_an_open_stream_is_appended_to_also_by_a_writer_that_would_seek(saved):
    with open(log := saved("earlier\n"), "ab") as stream:
        with (
            atomic_write(f"/dev/fd/{stream.fileno()}") as out,
            zipfile.ZipFile(out, "w") as archive,
        ):
            archive.writestr("a", "text")
        stream.write(b"later")
    content = log.read_bytes()
    assert (content[:8], content[-5:]) == (b"earlier\n", b"later")
    assert zipfile.ZipFile(io.BytesIO(content[8:-5])).read("a") == b"text"


@pytest.mark.parametrize("name", ["a.xlsx", "a.TSV", "a.csv.gz", "a.parquet"])
def test_csv_under_the_name_of_another_format_is_written_with_a_warning(tmp_path, name):
    with pytest.warns(NBSWarning, match="written as plain CSV.*End the name in .csv"):
        write_csv(pd.DataFrame({"a": [1], "b": [2]}), tmp_path / name, index=False)
    assert (tmp_path / name).read_bytes() == b"a,b\r\n1,2\r\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.CSV", "a.txt", "a", "a.xlsx.csv"])
def test_csv_under_any_other_name_gives_no_warning(tmp_path, name):
    write_csv(pd.DataFrame({"a": [1]}), tmp_path / name, index=False)
    assert (tmp_path / name).read_bytes() == b"a\r\n1\r\n"


def test_a_series_is_written_as_one_column(tmp_path):
    write_csv(pd.Series({"=y": 0.5}, name="r2"), tmp_path / "out.csv")
    assert cells(tmp_path / "out.csv") == [["", "r2"], ["'=y", "0.5"]]
