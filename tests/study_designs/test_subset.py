"""``subset=``, and the note on binary responses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nbsmodels as nbs

FORMULA = "y_* ~ x_* | age"


@pytest.mark.parametrize(
    "spell",
    [
        lambda mask: mask,
        lambda mask: mask[::-1],
        lambda mask: mask.to_numpy(),
        lambda mask: mask.tolist(),
        lambda mask: mask.index[mask][::-1],
        lambda mask: set(mask.index[mask]),
        lambda mask: "flag",
    ],
)
def test_a_subset_is_the_fit_of_those_rows(toy, spell):
    mask = toy["site"] != "B"
    data = toy.assign(flag=mask.astype(int), w=np.where(mask, toy["age"], -1))
    data.loc[data.index[~mask][0], "y_u.0"] = np.nan
    options = {"weights": "w", "cluster": "firm", "lam": 0.02}
    expected = nbs.fit(FORMULA, data[mask], **options)
    with pytest.warns(nbs.NBSWarning, match="Dropped 1 of 90"):
        model = nbs.NBS.from_formula(FORMULA, data)
    for ours in (
        nbs.fit(FORMULA, data, subset=spell(mask), missing="raise", **options),
        model.fit(subset=spell(mask), **options),
    ):
        assert ours.resid.index.equals(expected.resid.index)
        assert_allclose(ours.params, expected.params, atol=1e-8)
        assert_allclose(ours.bse, expected.bse, rtol=1e-8)
    assert model.design.nobs == 89


def test_transforms_are_learnt_on_the_subset(toy):
    formula, mask = "y_v ~ x_c + log(x_d.0) | site", (toy["site"] != "A") & (toy["x_d.0"] > 0)
    ours, expected = nbs.fit(formula, toy, subset=mask), nbs.fit(formula, toy[mask])
    pd.testing.assert_frame_equal(ours.params, expected.params)
    assert f"The subset holds {mask.sum()} of 90 rows." in ours.summary().notes


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (np.zeros(90, dtype=bool), "none of the rows"),
        (np.ones(80, dtype=bool), "80 values"),
        (np.arange(90) % 2, "True and False, not 1 and 0"),
        (["row1", "nowhere"], "lacks: 'nowhere'"),
        ([True, None] * 45, "missing in the rows 'row1'"),
        ("age", "must name a column of True and False"),
        (True, "one True or False for each row"),
    ],
)
def test_a_bad_subset_is_refused(toy, subset, message):
    with pytest.raises(nbs.NBSError, match=message):
        nbs.select(FORMULA, toy, subset=subset)


@pytest.mark.parametrize("weights", [None, "age"])
def test_a_binary_response_is_called_a_linear_probability_model(toy, weights):
    data = toy.assign(ill=toy["y_u.0"] > 5, grade=toy["firm"] % 3)
    notes = nbs.fit("ill + grade + y_v ~ x_*", data, weights=weights).summary().notes
    (note,) = (note for note in notes if "linear probability model" in note)
    assert "1 binary response ('ill')" in note
