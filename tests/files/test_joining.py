import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import nbsmodels as nbs

pytestmark = pytest.mark.filterwarnings("error::nbsmodels.errors.NBSWarning")

Y = pd.DataFrame({"sample_id": [103, 101, 102], "y": [3.5, 1.5, 2.5]})
X = pd.DataFrame({"sample_id": [101, 102, 103], "x": [1.0, 2.0, 3.0]})
JOINED = Y.assign(x=[3.0, 1.0, 2.0]).set_index("sample_id")


@pytest.mark.parametrize(
    ("other", "on"),
    [
        (X, None),
        (X, "sample_id"),
        (X.astype({"sample_id": str}), None),
        (X.astype({"sample_id": float}), None),
        (X.rename(columns={"sample_id": "Sample ID"}), None),
        (X.rename(columns={"sample_id": "subject"}), None),
        (X.rename(columns={"sample_id": "tube"}), ["sample_id", "tube"]),
        (X.set_index("sample_id").rename_axis(None), None),
        (X.set_index("sample_id"), "sample_id"),
        (X.set_axis([1, 2, 3]), None),
        (X.assign(y=[1.5, np.nan, 3.5]), None),
    ],
)
def test_rows_are_matched_by_id(other, on):
    before = other.copy()
    assert_frame_equal(nbs.join_tables(Y, other, on=on), JOINED)
    assert_frame_equal(other, before)


def test_those_left_out_are_named_with_the_file_that_lacks_them(saved):
    sheet = saved("sample_id,site\n104,a\n102,b\n103,c\n", "sheet.csv")
    message = r"2 of 4 samples.*table 1 lacks 1 \('104'\).*sheet\.csv' lacks 1 \('101'\)"
    with pytest.warns(nbs.NBSWarning, match=f"Left out {message}"):
        assert nbs.join_tables(Y, X, sheet).site.to_dict() == {103: "c", 102: "b"}
    with pytest.warns(nbs.NBSWarning, match=f"gaps for {message}"):
        assert nbs.join_tables(Y, X, sheet, how="outer").x.isna().tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (X[["x"]], "which column of table 2.*index_col="),
        (X.assign(sample_id=[101, 101, 103]), "'101' stands more than once"),
        (X.assign(sample_id=["X101", "X102", "X103"]), "No sample.*'103'.*'X101'"),
        (X.assign(y=0.5), "'y' has different values"),
    ],
)
def test_nothing_is_paired_by_guesswork(other, cause):
    with pytest.raises(nbs.DataError, match=cause):
        nbs.join_tables(Y, other)


@pytest.mark.parametrize("first", [0, 1, 500])
@pytest.mark.parametrize("heading", ["", "Unnamed: 0", "X"])
def test_old_row_numbers_pair_nothing(saved, first, heading):
    def table(names, rows):
        lines = (f"{first + i},{row}\n" for i, row in zip((2, 1, 0), rows, strict=True))
        return saved(f"{heading},{names}\n{''.join(lines)}", f"{names[0]}.csv")

    paths = (
        table("pnr,y", ["13,3.5", "12,2.5", "11,1.5"]),
        table("tube,x", ["11,1.5", "12,2.5", "13,3.5"]),
    )
    for on in (None, "pnr"):
        with pytest.raises(nbs.DataError, match="with on="):
            nbs.join_tables(*paths, on=on)
    tables = [nbs.read_table(path, drop_columns=heading or ()) for path in paths]
    joined = nbs.join_tables(tables, on=["pnr", "tube"])
    assert joined.x.tolist() == joined.y.tolist() == [3.5, 2.5, 1.5]


@pytest.mark.parametrize("index", [[2, 3, 1], ["2", "3", "1"], [2, 3, 4]])
def test_unnamed_numbers_are_ids_if_the_user_says_so(advised, index):
    y, x = pd.DataFrame({"id": index[::-1], "y": [3, 2, 1]}), X[["x"]].set_axis(index)
    with pytest.raises(nbs.DataError, match=r"table 2.*old row numbers") as caught:
        nbs.join_tables(y, x)
    joined = nbs.join_tables(y, x, **advised(caught.value, "on"))
    assert joined.x.tolist() == joined.y.tolist() == [3, 2, 1]


def test_unnamed_months_are_no_row_numbers():
    months = [200101, 200102, 200103]
    joined = nbs.join_tables(X[["x"]].set_axis(months), Y[["y"]].set_axis(months[::-1]))
    assert joined.y.tolist() == [2.5, 1.5, 3.5]


@pytest.fixture
def apart(rng):
    """Simulated, with y = 2 a: the responses are in another order than the covariates."""
    x = pd.DataFrame(
        {"id": np.arange(101, 131), "a": rng.normal(size=30), "b": rng.normal(size=30)}
    )
    y = pd.DataFrame({"id": x.id, "y": 2 * x.a + 0.01 * rng.normal(size=30)})
    return y.sample(frac=1, random_state=0).reset_index(drop=True), x


@pytest.mark.parametrize("name", ["id", "ID", "subject"])
@pytest.mark.parametrize("x_groups", [None, ["g", "g"], [None, "g", "g"]])
def test_a_model_pairs_frames_by_their_shared_id(apart, name, x_groups):
    y, x = apart
    with pytest.warns(nbs.NBSWarning, match="Matched the rows of Y to those of X by 'id'"):
        res = nbs.NBS(y.rename(columns={"id": name}), x, x_groups=x_groups).fit(estimator="ols")
    assert (list(res.params), list(res.params.index)) == (["y"], ["Intercept", "a", "b"])
    assert res.params.loc["a", "y"] == pytest.approx(2, abs=0.02)
    assert np.allclose(res.predict(x).y, 2 * x.a, atol=0.05)


def test_a_model_refuses_ids_that_it_cannot_pair(apart):
    y, x = apart
    unknown = [frame.rename(columns={"id": "tube"}) for frame in apart]
    for frames in (
        unknown,
        (y.assign(id=y.id + 1), x),
        (y.assign(id=y.id // 2), x.assign(id=x.id // 2)),
    ):
        with pytest.raises(nbs.DataError, match="index_col="):
            nbs.NBS(*frames)


def test_a_lagged_count_is_no_id(rng):
    counts = pd.DataFrame({"sales": rng.permutation(500)[:31]})
    assert nbs.NBS(counts[1:].reset_index(drop=True), counts[:-1]).fit(estimator="ols").nobs == 30
