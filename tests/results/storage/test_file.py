import json
import pickle
import re
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs

FORMULA = "y_* ~ x_* + bs(age, df=4) | C(site)"


def assert_same_fit(one, other, data):
    assert str(one.summary()) == str(other.summary())
    for name in ("params", "bse", "blocks", "resid"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    pd.testing.assert_frame_equal(one.predict(data), other.predict(data), check_exact=True)
    if one.inference != "none":
        pd.testing.assert_frame_equal(one.cov_params("y_u"), other.cov_params("y_u"))


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["fit.json"] = change(members["fit.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.fixture(scope="module")
def fitted(toy):
    return nbs.fit("y_* ~ x_* | log(age)", toy)


@pytest.fixture
def saved(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nbs")
    return tmp_path / "fit.nbs"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "ols", "cov_type": "cluster", "cov_kwds": {"groups": "firm"}},
        {"estimator": "lasso_subset", "inference": "support", "selector": "stepwise"},
        {"estimator": "relaxed", "inference": "split", "strata": "site"},
        {"inference": "debiased", "lam": 0.1, "selector": np.ones((5, 2))},
        {"inference": "none", "l1_ratio": "cv", "threshold": 0.9},
        {"threshold": 0.99999},
    ],
)
def test_a_saved_or_pickled_fit_is_identical(toy, tmp_path, options):
    res = nbs.fit(FORMULA, toy, **options)
    assert_same_fit(res, pickle.loads(pickle.dumps(res)), toy[::4])
    res.save(tmp_path / "fit.nbs")
    assert_same_fit(res, nbs.load(tmp_path / "fit.nbs"), toy[::4])
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nbs"]


def test_labels_keep_their_types(toy, tmp_path):
    frame = toy.set_axis(pd.date_range("2020-01-01", periods=90, tz="Europe/Paris"))
    x = frame.filter(like="x_").set_axis(pd.MultiIndex.from_product([[1], range(13)]), axis=1)
    res = nbs.NBS(frame.filter(like="y_u"), x, ["y_u"] * 3).fit()
    res.save(tmp_path / "fit.nbs")
    assert_same_fit(res, nbs.load(tmp_path / "fit.nbs"), x)


def test_a_truncated_or_corrupted_file_gets_a_clear_error(saved):
    whole = saved.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:100], whole[:middle], whole[:-5], flipped, pickle.dumps({})):
        saved.write_bytes(content)
        with pytest.raises(nbs.FileError, match="truncated, damaged or another kind"):
            nbs.load(saved)
    with pytest.raises(nbs.FileError, match="No such file"):
        nbs.load(saved.with_name("absent.nbs"))


def test_a_newer_file_asks_for_an_upgrade(saved):
    rewrite(saved, lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(nbs.FileError, match=r"version 99.*upgrade"):
        nbs.load(saved)


@pytest.mark.parametrize("version", [0, "1", None])
def test_a_version_that_never_was_is_damage(saved, version):
    rewrite(saved, lambda text: json.dumps(json.loads(text) | {"version": version}))
    with pytest.raises(nbs.FileError, match="damaged"):
        nbs.load(saved)


def test_a_stored_formula_calls_other_functions_only_on_request(toy, tmp_path):
    def half(values):
        return values / 2

    res = nbs.fit("y_* ~ x_* | half(age)", toy)
    res.save(tmp_path / "fit.nbs")
    with pytest.raises(nbs.NBSError, match="allow_code"):
        nbs.load(tmp_path / "fit.nbs")
    assert_same_fit(
        res, nbs.load(tmp_path / "fit.nbs", allow_code=True, context={"half": half}), toy
    )


def test_the_home_folder_is_expanded_both_ways(saved, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(saved.parent))
    nbs.load("~/fit.nbs").save("~/again.nbs")
    assert nbs.load(saved.with_name("again.nbs")).params.equals(nbs.load(saved).params)


def references(node):
    """Yield (holder, key) for each array in a manifest."""
    items = node.items() if isinstance(node, dict) else enumerate(node)
    for key, value in items:
        if isinstance(value, dict) and "array" in value:
            yield node, key
        elif isinstance(value, dict | list):
            yield from references(value)


@pytest.mark.parametrize("damage", ["shorter", "gone", "text"])
def test_parts_that_disagree_are_refused_on_loading(saved, damage):
    with zipfile.ZipFile(saved) as archive:
        manifest = json.loads(archive.read("fit.json"))
    chosen = {}
    for holder, key in references(manifest):
        chosen.setdefault((holder["record"] if isinstance(key, str) else "", key), (holder, key))
    names = "values mean kept coef adjusters r_squared qvalue selected term std_err columns penalty"
    parts = [(holder, key) for holder, key in chosen.values() if key in names.split()]
    assert len(parts) >= 12
    for holder, key in parts:
        whole = holder[key]
        shorter = whole | {"shape": [whole["shape"][0] - 1, *whole["shape"][1:]]}
        holder[key] = {"shorter": shorter, "gone": None, "text": "x"}[damage]
        rewrite(saved, lambda _: json.dumps(manifest))
        with pytest.raises(nbs.FileError, match="damaged"):
            nbs.load(saved)
        holder[key] = whole


@pytest.mark.parametrize("term", ["poly(age, 4)", "poly(age, 4, raw=True)", "bs(age, degree=4)"])
def test_a_stored_degree_must_match_the_stored_columns(toy, tmp_path, term):
    res = nbs.fit(f"y_* ~ x_* | {term}", toy, estimator="ols", joint=True)
    for degree in ("50", "10**9", "np.power(10, 9)"):
        res.save(path := tmp_path / "fit.nbs")
        assert len(nbs.load(path).predict(toy)) == 90
        rewrite(path, partial(re.sub, r"(\(_0, (degree=)?)4", rf"\g<1>{degree}"))
        with pytest.raises(nbs.FileError, match="does not match its columns"):
            nbs.load(path)
