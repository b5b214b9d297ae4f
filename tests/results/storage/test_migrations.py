import json
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import nbsmodels as nbs
from nbsmodels.estimation import Cell
from nbsmodels.results.storage import migrations, records
from nbsmodels.results.storage.migrations import find_records, format_version
from nbsmodels.results.storage.shapes import field_types

FIXTURES = Path(__file__).parent / "fixtures"
OLD = FIXTURES / "version_1" / "simulated_nbslasso_auto.nbs"


@dataclass(frozen=True, eq=False)
class WeightedCell(Cell):
    weights: np.ndarray
    unit: str


def add_weights(manifest, arrays):
    for cell in find_records(manifest, "cell"):
        cell["weights"] = arrays.add(arrays.get(cell["columns"]) + 0.5)


def double_weights(manifest, arrays):
    for cell in find_records(manifest, "cell"):
        cell |= {"weights": arrays.add(2 * arrays.get(cell["weights"])), "unit": "halves"}


@pytest.fixture
def two_versions_on(monkeypatch):
    """Pretend that two later formats have added an array and a word to each cell."""
    version = format_version() + 2
    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, add_weights, double_weights])
    monkeypatch.setitem(records.RECORDS, "cell", WeightedCell)
    monkeypatch.setitem(records._RECORD_NAMES, WeightedCell, "cell")
    return version


def test_steps_add_fields_to_an_old_file_in_order_and_only_once(two_versions_on, tmp_path):
    nbs.load(OLD).save(tmp_path / "new.nbs")
    with zipfile.ZipFile(tmp_path / "new.nbs") as archive:
        assert json.loads(archive.read("fit.json"))["version"] == two_versions_on
    expected = json.loads(OLD.with_suffix(".json").read_text())["frames"]["params"]["data"]
    for res in map(nbs.load, (OLD, tmp_path / "new.nbs")):
        np.testing.assert_allclose(res.params, expected)
        owners = [*res.state.coefficients.pieces, *res.state.inference.targets]
        assert {owner.cell.unit for owner in owners} == {"halves"}
        for owner in owners:
            np.testing.assert_array_equal(owner.cell.weights, 2 * owner.cell.columns + 1)


def test_every_record_has_exactly_the_fields_that_the_newest_fixtures_hold():
    """A record that gains or loses a field needs a new format version."""
    manifests = []
    for path in (FIXTURES / f"version_{format_version()}").glob("*.nbs"):
        with zipfile.ZipFile(path) as archive:
            manifests.append(json.loads(archive.read("fit.json")))
    for name, kind in records.RECORDS.items():
        keys = {"record", *(records._KEYS.get(field, field) for field in field_types(kind))}
        assert {frozenset(saved) for saved in find_records(manifests, name)} == {frozenset(keys)}


def test_every_format_version_has_fixtures():
    folders = {path.parent.name for path in FIXTURES.glob("version_*/*.nbs")}
    assert folders == {f"version_{v}" for v in range(1, format_version() + 1)}


def test_version_3_keeps_its_one_offset_on_the_gaussian_responses_too():
    """The fit has weights, gaps and a background, and was written by release 0.3.0."""
    path = FIXTURES / "simulated_v3_offset.nbs"
    res, expected = nbs.load(path), json.loads(path.with_suffix(".json").read_text())
    found = {name: getattr(res, name) for name in ("params", "bse", "deviance", "null_deviance")}
    found |= {"predict": res.predict(expected["newdata"]), "endog": res.model.endog[6:]}
    found["cov_params"] = res.cov_params("y_u.2", estimated_only=True)
    for name, values in found.items():
        np.testing.assert_allclose(np.nan_to_num(values), expected[name], 1e-6, 1e-9, err_msg=name)
    assert "Offset: log(age)" in " ".join(str(res.summary()).split())
