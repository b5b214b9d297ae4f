import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import nbsmodels as nbs

OLS = {"estimator": "ols", "joint": True, "selector": "none"}


@pytest.fixture(scope="module")
def expected(toy):
    return nbs.fit("y_u ~ x_a + x_b | age + site", toy, **OLS)


def parts(toy):
    return {name: toy.filter(like=name) for name in ("y_u", "x_a", "x_b")}


def test_a_dict_of_frames_is_a_set_of_groups(toy, expected, tmp_path):
    data = parts(toy) | {"age": toy["age"].to_numpy(), "site": toy["site"]}
    data["x_b"] = data["x_b"].iloc[::-1]
    res = nbs.fit("y_u ~ x_a + x_b | age + site", data, cluster=None, **OLS)
    np.testing.assert_allclose(res.params, expected.params)
    res.save(tmp_path / "fit.nbs")
    np.testing.assert_allclose(nbs.load(tmp_path / "fit.nbs").predict(data), expected.predict())

    X = {"first": pl.from_pandas(data["x_a"]), "second": data["x_b"].iloc[::-1].to_numpy()}
    res = nbs.NBS(data["y_u"], X, adjusters=toy[["age", "site"]]).fit(**OLS)
    assert list(res.selected.index) == ["first", "second"]
    np.testing.assert_allclose(res.params, expected.params)
    with pytest.raises(nbs.DataError, match="'second' has 5 rows"):
        nbs.NBS(data["y_u"], X | {"second": X["second"][:5]})


def test_xarray_keeps_its_names(toy, expected):
    xr = pytest.importorskip("xarray")
    arrays = {name: xr.DataArray(f, dims=("row", f"{name}_")) for name, f in parts(toy).items()}
    X = xr.DataArray(toy.filter(regex="x_[ab]").iloc[::-1])
    with pytest.warns(nbs.NBSWarning, match="Matched the rows"):
        res = nbs.NBS(arrays["y_u"], X, adjusters=toy[["age", "site"]]).fit(**OLS)
    pd.testing.assert_frame_equal(res.params, expected.params, check_names=False)

    coords = {name: ("row", toy[name].to_numpy()) for name in ("age", "site")}
    data = xr.Dataset(arrays | {"x_b": arrays["x_b"].T}, coords)
    res = nbs.fit("y_u ~ x_a + x_b | age + site", data, **OLS)
    np.testing.assert_allclose(res.params, expected.params)
    assert res.params.index[-1] == ("x_b", "x_b.2")
    assert list(res.predict(data).index) == list(toy.index)

    bare = nbs.NBS(toy["age"], xr.DataArray(X.to_numpy()))
    assert list(bare.x_groups)[:2] == ["x0", "x1"]


def test_anndata_keeps_its_names(toy, expected):
    anndata = pytest.importorskip("anndata")
    matrix = toy.filter(regex="y_u|x_[ab]")
    var = pd.DataFrame({"set": matrix.columns.str[:3]}, matrix.columns)
    data = anndata.AnnData(scipy.sparse.csr_matrix(matrix), toy[["age", "site"]], var)
    res = nbs.fit("y_u ~ x_a + x_b | age + site", data, **OLS)
    pd.testing.assert_frame_equal(res.params, expected.params)

    X = data[:, :7]
    res = nbs.NBS(data[:, 7:], X, x_groups=X.var["set"], adjusters=data.obs).fit(**OLS)
    assert list(res.selected.index) == ["x_a", "x_b"]
    pd.testing.assert_frame_equal(res.predict(X, data.obs), expected.predict())
