import csv
import hashlib
import math
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest

from nbsmodels.datasets import isoprenoid as loader
from nbsmodels.datasets import load_isoprenoid
from nbsmodels.errors import FileError


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("NBSMODELS_DATA", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def lookalikes(tmp_path):
    """A folder of simulated files in the layout of the real ones."""
    folder = tmp_path / "source"
    folder.mkdir()
    rng = np.random.default_rng(0)
    for name, gene_column, count, pathway_names in [
        ("file1used.csv", "Genename", 39, ["Non-Mevalonatepathway", "Mevalonatepathway"]),
        ("file2used.csv", "AGI", 795, ["One"]),
    ]:
        table = pd.DataFrame(rng.integers(1, 99, (count, 118)), columns=range(1, 119))
        table = table.add_prefix("c")
        table.insert(0, gene_column, [f"g{number}" for number in range(count)])
        table.insert(0, "Pathwayname", np.resize(pathway_names, count))
        table.to_csv(folder / name, index=False)
    return folder


@pytest.fixture
def requests_seen(lookalikes, monkeypatch):
    """Serve the simulated files on loopback as the mirror, and list the paths asked for."""
    seen = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            seen.append(self.path)

    checksums = {f.name: hashlib.sha256(f.read_bytes()).hexdigest() for f in lookalikes.iterdir()}
    monkeypatch.setattr(loader, "_SHA256", dict(sorted(checksums.items())))
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=lookalikes)) as server:
        monkeypatch.setenv("NBSMODELS_DATA_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield seen
        server.shutdown()


def test_real_data_layout(isoprenoid):
    groups = isoprenoid.columns.str.split(".").str[0].value_counts()
    assert isoprenoid.shape == (118, 834)
    assert isoprenoid.columns.is_unique
    assert (groups["Y_meva"], groups["Y_nonmeva"], len(groups)) == (21, 18, 58)
    assert {"Y_meva.AACT1", "pathway_Calvincycle.AT3G55800"} <= set(isoprenoid)
    assert isoprenoid.filter(like="pathway_").T.duplicated().sum() == 56


def test_real_values_and_checksums(isoprenoid, isoprenoid_folder):
    for name, checksum in loader._SHA256.items():
        content = (isoprenoid_folder / name).read_bytes()
        assert hashlib.sha256(content).hexdigest() == checksum
        for row in csv.DictReader(content.decode().splitlines()):
            if "Genename" in row:
                group = "Y_nonmeva" if row["Pathwayname"].startswith("Non") else "Y_meva"
                column = f"{group}.{row['Genename']}"
            else:
                column = f"pathway_{row['Pathwayname']}.{row['AGI']}"
            expected = [math.log(float(row[array])) for array in isoprenoid.index]
            np.testing.assert_allclose(isoprenoid[column], expected, rtol=1e-14)


def test_log_is_optional(lookalikes):
    raw = load_isoprenoid(lookalikes, log=False)
    pd.testing.assert_frame_equal(np.log(raw), load_isoprenoid(str(lookalikes)))


def test_downloads_once(lookalikes, requests_seen):
    for _ in range(2):
        pd.testing.assert_frame_equal(load_isoprenoid(), load_isoprenoid(lookalikes))
    assert requests_seen == ["/file1used.csv", "/file2used.csv"]


def test_the_configured_folder_comes_first(lookalikes, requests_seen, monkeypatch):
    monkeypatch.setenv("NBSMODELS_DATA", str(lookalikes))
    assert load_isoprenoid().shape == (118, 834)
    assert requests_seen == []


def test_a_changed_download_is_refused(lookalikes, requests_seen, cache):
    (lookalikes / "file1used.csv").write_text("something else")
    with pytest.raises(FileError, match="wrong checksum"):
        load_isoprenoid()
    assert not list(cache.iterdir())


def test_a_failed_download_says_what_to_put_where(lookalikes, requests_seen, cache):
    (lookalikes / "file1used.csv").unlink()
    with pytest.raises(FileError, match=r"'file1used\.csv', 'file2used\.csv'") as caught:
        load_isoprenoid()
    assert str(cache) in str(caught.value)


def test_a_given_folder_never_downloads(tmp_path, requests_seen):
    with pytest.raises(FileError, match="not a folder that holds"):
        load_isoprenoid(tmp_path)
    assert requests_seen == []


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda table: table.iloc[:-1], "38 genes"),
        (lambda table: table.drop(columns="c7"), "lacks column 'c7'"),
        (lambda table: table.assign(c9=0), "'c9' is not all positive"),
        (lambda table: table.assign(Genename="same"), "repeated"),
        (lambda table: table.assign(Pathwayname="Other"), "pathway 'Other'"),
    ],
)
def test_damaged_files_are_named(lookalikes, damage, message):
    file = lookalikes / "file1used.csv"
    damage(pd.read_csv(file)).to_csv(file, index=False)
    with pytest.raises(FileError, match=rf"file1used.*{message}"):
        load_isoprenoid(lookalikes)
