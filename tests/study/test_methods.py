import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from nbsmodels import study
from nbsmodels.errors import NBSWarning
from nbsmodels.study.methods import FITTERS
from nbsmodels.study.metrics import measure
from nbsmodels.study.settings import draw_replicate

SPARSE = {"p": 200, "grouping": 2, "blocks": "2-4", "zeros": 0.9}
SPLIT = {"scale": "log", "n_train": 70}


@pytest.fixture
def split(intensities):
    return draw_replicate(SPLIT, 0, 0, 1.0, intensities)


def test_the_truth_is_on_the_standardised_scale():
    replicate = draw_replicate(SPARSE, 0, 0, 1e-9, None)
    driven = replicate.truth.any(axis=0)
    predicted = replicate.x.test @ replicate.truth
    assert_allclose(predicted[:, driven], replicate.y.test[:, driven], atol=1e-7)
    assert [len(group) for group in replicate.x.groups.values()] == [20, 30] * 4


def test_raw_and_log_share_their_splits(intensities, split):
    raw = draw_replicate(SPLIT | {"scale": "raw"}, 0, 0, 1.0, intensities)
    assert_allclose(np.log(raw.data), split.data)
    assert (len(raw.y.train), len(raw.y.test)) == (70, 48)


def test_the_oracle_is_least_squares_on_the_true_support():
    replicate = draw_replicate(SPARSE, 0, 0, 1.0, None)
    coef = FITTERS["oracle"](replicate).coef
    assert np.array_equal(coef != 0, replicate.truth != 0)
    for response in np.flatnonzero(replicate.truth.any(axis=0))[::40]:
        rows, data = replicate.truth[:, response] != 0, replicate.data
        x, y = data[replicate.x.labels[rows]], data[replicate.y.labels[response]]
        expected = sm.OLS(y, sm.add_constant(x)).fit().params[1:] * x.std() / y.std()
        assert_allclose(coef[rows, response], expected)


def test_the_oracle_says_when_the_rows_are_too_few():
    replicate = draw_replicate(SPARSE | {"blocks": "8", "zeros": 0.1}, 0, 0, 1.0, None)
    with pytest.warns(NBSWarning, match="200 responses"):
        coef = FITTERS["oracle"](replicate).coef
    rows = replicate.truth[:, 0] != 0
    inverse = np.linalg.pinv(replicate.x.train[:, rows], 1e-10)
    assert_allclose(coef[rows, 0], inverse @ replicate.y.train[:, 0], atol=1e-9)


def test_the_test_error_is_that_of_the_models_own_predictions(intensities, split):
    from nbsmodels.shortcuts import fit

    test = np.log(intensities.drop(split.data.index))
    results = fit(split.formula, data=split.data, random_state=split.method_seed)
    errors = (test[split.y.labels] - results.predict(test)) / split.data[split.y.labels].std(ddof=0)
    metrics = measure(FITTERS["nbslasso"](split), split)
    assert metrics["TestMSE"] == pytest.approx((errors**2).to_numpy().mean())
    assert metrics["NNB"] == results.selected.to_numpy().sum()


@pytest.mark.parametrize(("method", "l1_ratio"), [("lasso", 1.0), ("enet", 0.5)])
def test_the_plain_rivals_match_scikit_learn_at_their_penalty(split, method, l1_ratio):
    from sklearn.linear_model import ElasticNet

    estimate, x = FITTERS[method](split), split.x.train
    assert estimate.selected is None
    for coef, y in zip(estimate.coef.T, split.y.train.T, strict=True):
        # The optimality condition of the largest coefficient reveals the penalty.
        top = np.abs(coef).argmax()
        slope = l1_ratio * np.sign(coef[top]) + (1 - l1_ratio) * coef[top]
        lam = x[:, top] @ (y - x @ coef) / len(x) / slope
        expected = ElasticNet(lam, l1_ratio=l1_ratio, tol=1e-10).fit(x, y).coef_
        assert_allclose(coef, expected, atol=1e-3)


def test_every_method_runs_and_predicts(small_real_study):
    frame = study.run("real", replicates=1, where={"scale": "log", "n_train": 80}, n_jobs=1)
    assert frame["method"].tolist() == [name for name in study.METHODS if name != "oracle"]
    assert (frame["TestMSE"] < 0.7).all()
