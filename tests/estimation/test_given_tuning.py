import numpy as np
import pytest
from sklearn.linear_model import ElasticNet
from sklearn.model_selection import KFold

import nbsmodels as nbs

FORMULA = "y_* ~ x_*"


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_each_response_gets_its_own_penalty(toy, l1_ratio):
    X, Y = toy.filter(like="x_"), toy.filter(like="y_")
    lam = dict(zip(Y.columns[::-1], [0.01, 0.3, 0.1, 0.02, 0.2], strict=True))
    res = nbs.fit(FORMULA, toy, selector="none", lam=lam, l1_ratio=l1_ratio)
    for name, penalty in lam.items():
        theirs = ElasticNet(alpha=penalty, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5)
        theirs.fit(X / X.std(ddof=0), Y[name] / Y[name].std(ddof=0))
        expected = theirs.coef_ * Y[name].std(ddof=0) / X.std(ddof=0)
        np.testing.assert_allclose(res.params[name][1:], expected, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "relaxed"}, {"background": True, "selector": np.eye(3, 2) * [1, 0]}],
)
def test_a_fits_own_penalties_repeat_it(toy, tmp_path, options):
    formula = "y_* ~ x_a + x_b + x_d"
    first = nbs.fit(formula, toy, **options)
    assert 0 < first.lam.isna().sum() < 5
    for lam in (first.lam, first.lam.to_numpy()):
        again = nbs.fit(formula, toy, lam=lam, l1_ratio=first.l1_ratio, **options)
        np.testing.assert_allclose(again.params, first.params, atol=1e-7)
    again.save(tmp_path / "fit.nbs")
    assert str(nbs.load(tmp_path / "fit.nbs").summary()) == str(again.summary())
    with pytest.raises(nbs.OptionError, match=r"no value for .*'y_v\.0'"):
        nbs.fit(formula, toy, lam=first.lam, selector="none")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_pairs_are_positions_in_the_data_as_given(toy):
    gappy = toy.assign(**{"x_a.0": toy["x_a.0"].mask(np.arange(90) % 11 == 0)})
    model, labels = nbs.NBS.from_formula(FORMULA, gappy), np.arange(90) // 30
    expected = model.fit(cv=labels).lam
    masks = [(labels != fold, labels == fold) for fold in range(3)]
    for pairs in (list(KFold(3).split(toy)), KFold(3).split(toy), masks):
        np.testing.assert_allclose(model.fit(cv=pairs).lam, expected)
    nested = model.cross_validate(masks, cv=masks).test_mse
    assert nested == pytest.approx(model.cross_validate(labels, cv=labels).test_mse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": [0.1, 0.2]}, "not a grid"),
        ({"lam": {"y_u.0": 0.1}}, "no entry for"),
        ({"lam": [0.1, -1, 1, 1, 1]}, "0 or more"),
        ({"cv": [(range(50), range(40, 90))]}, "both train and test"),
        ({"cv": [(range(50), range(50, 99))]}, "among the 90 rows"),
    ],
)
def test_bad_penalties_and_pairs_are_refused(toy, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(FORMULA, toy, **options)
