"""Fits that earlier releases saved give the values that those releases recorded."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs

FIXTURES = Path(__file__).parent / "fixtures"
FILES = sorted(FIXTURES.glob("version_*/*.nbs"))
BLOCK = ["covariate_group", "response_group"]


def recorded(path):
    return json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))


def assert_holds(found, expected, limits_rtol=1e-8):
    """Later releases may add columns, and may rank the blocks otherwise."""
    expected = pd.DataFrame(**expected)
    if BLOCK[0] in expected:
        found, expected = (frame.set_index(BLOCK).sort_index() for frame in (found, expected))
    assert list(found.index) == list(expected.index)
    for name, values in expected.items():
        if pd.api.types.infer_dtype(values) in ("string", "boolean"):
            assert found[name].tolist() == values.tolist(), name
        elif any(isinstance(value, list) for value in values):
            assert [list(value) for value in found[name]] == values.tolist(), name
        else:
            ours, theirs = found[name].astype(float), values.astype(float)
            floor = 0 if name.endswith("_value") else 1e-12
            # Older SciPy finds t quantiles to about nine digits only.
            rtol = limits_rtol if "_ci_" in name else 1e-9
            np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=floor, err_msg=name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_old_file_gives_its_recorded_values_also_when_saved_again(path, tmp_path):
    expected = recorded(path)
    new = pd.DataFrame(expected["newdata"])
    nbs.load(path).save(tmp_path / "again.nbs")
    for res in map(nbs.load, (path, tmp_path / "again.nbs")):
        found = {"params": res.params, "bse": res.bse, "blocks": res.blocks}
        found["block_params"] = res.block_params
        if "background" in expected["frames"]:
            found["background"] = res.background.to_frame()
        found["predict"] = res.predict(new)
        if "intervals" in expected["frames"]:
            found["intervals"] = res.get_prediction(new).summary_frame().reset_index(drop=True)
        for name, frame in expected["frames"].items():
            # Satterthwaite's degrees of freedom rest on second differences, good to seven digits.
            is_mixed = name == "intervals" and "random_terms" in path.stem
            assert_holds(found[name], frame, 1e-6 if is_mixed else 1e-8)
        assert (res.estimator, res.inference) == (expected["estimator"], expected["inference"])
    assert res.formula in str(res.summary())


def test_version_1_is_covered_for_each_estimator_and_inference_method():
    fits = [recorded(path) for path in FILES if path.parent.name == "version_1"]
    assert {fit["estimator"] for fit in fits} == {"nbslasso", "ols", "lasso_subset", "relaxed"}
    methods = {"ols", "blocks", "support", "debiased", "split", "none"}
    assert {fit["inference"] for fit in fits} == methods


def test_a_version_1_file_with_computed_terms_opens_whole():
    path = FIXTURES / "simulated_v1.nbs"
    res, expected = nbs.load(path), recorded(path)
    new = pd.DataFrame(expected["newdata"])
    found = {"predict": res.predict(new), "se_mean": res.get_prediction(new).se_mean}
    found |= {name: getattr(res, name) for name in ("params", "bse", "scores")}
    for name, frame in found.items():
        pd.testing.assert_frame_equal(
            frame, pd.DataFrame(expected[name]), rtol=1e-9, check_names=False
        )
    assert res.cov_type == "HC1"
