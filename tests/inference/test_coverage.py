import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels.inference import plan


def coverage(res, truth):
    table = res.summary_frame()
    true = truth.stack()[list(zip(table.covariate, table.response, strict=True))].to_numpy()
    covered = (table.ci_low <= true) & (true <= table.ci_high)
    np.testing.assert_allclose((table.ci_low + table.ci_high) / 2, table.estimate, atol=1e-12)
    return covered[true != 0].mean(), covered[true == 0].mean()


def sparse_model(x, x_groups, rng, q=150):
    truth = pd.DataFrame(0.0, x.columns, [f"y{i}" for i in range(q)])
    for response in range(q):
        truth.iloc[rng.choice(len(truth), 4, replace=False), response] = rng.choice([-2, 1, 3], 4)
    truth = truth.div(x.std(), axis=0)
    return nbs.NBS(x @ truth + rng.standard_normal((len(x), q)), x, [0] * q, x_groups), truth


@pytest.fixture(scope="module")
def studies():
    """Three of the paper's simulated studies, each with its model and its selection."""
    sims = [nbs.datasets.make_blocks(zeros=0.6, random_state=seed) for seed in range(3)]
    models = [nbs.NBS.from_formula(sim.formula, sim.data) for sim in sims]
    return [(model, model.select(), sim.coef) for model, sim in zip(models, sims, strict=True)]


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({}, 0.935, 0.965),
        ({"estimator": "ols", "joint": True}, 0.935, 0.965),
        ({"cov_type": "HC2", "lam": 0.05}, 0.935, 0.965),
        ({"inference": "split", "selector": "calibrated", "lam": 0.05}, 0.93, 0.965),
    ],
)
def test_coverage_in_the_papers_design(studies, options, low, high):
    fits = ((model.fit(**{"selector": found} | options), truth) for model, found, truth in studies)
    shares = np.mean([coverage(res, truth) for res, truth in fits], axis=0)
    assert (low <= shares).all()
    assert (shares <= high).all()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_debiased_covers_with_more_columns_than_rows(rng, cov_type):
    x = pd.DataFrame(rng.standard_normal((90, 150)) + rng.standard_normal((90, 1))).add_prefix("x")
    model, truth = sparse_model(x * np.arange(1, 151), np.arange(150) // 10, rng)
    res = model.fit(selector="none", cov_type=cov_type)
    non_zero, zero = coverage(res, truth)
    assert res.inference == "debiased"
    assert non_zero >= 0.90
    assert 0.93 <= zero <= 0.97
    np.testing.assert_allclose(np.sqrt(np.diag(res.cov_params("y3"))), res.bse["y3"])
    assert res.wald_test("x7 = 0", "y3").pvalue == pytest.approx(res.pvalues.loc["x7", "y3"])
    assert res.block(2, 0).summary_frame().shape[0] == 1500
    with pytest.raises(nbs.OptionError, match="inference='debiased'"):
        model.fit(selector="none", inference="blocks", lam=0.1)


def test_debiased_covers_on_the_real_covariates(isoprenoid, rng):
    x = isoprenoid.filter(like="pathway_").T.drop_duplicates().T
    model, truth = sparse_model(x, [name.split(".")[0] for name in x], rng)
    non_zero, zero = coverage(model.fit(selector="none"), truth)
    assert non_zero >= 0.90
    assert zero >= 0.93


@pytest.mark.parametrize("cause", ["gaps", "adjusters"])
def test_many_response_groups_are_debiased_as_each_is_alone(rng, cause):
    # The covariates are few for all the rows, but too many for the degrees of freedom.
    x, z = rng.standard_normal((100, 40)), rng.standard_normal((100, 50))
    y = x[:, :3] @ rng.standard_normal((3, 40)) + rng.standard_normal((100, 40))
    data = pd.concat(
        [pd.DataFrame(v).add_prefix(name) for name, v in (("x.", x), ("y", y), ("z.", z))], axis=1
    )
    side = "x | z" if cause == "adjusters" else "x"
    if cause == "gaps":
        data.loc[45:, "y1":"y39"] = np.nan
    options = {"selector": "none", "missing": "available", "cv": np.arange(100) % 5}
    res = nbs.fit(f"{' + '.join(f'y{r}' for r in range(40))} ~ {side}", data, **options)
    alone = nbs.fit(f"y0 + y39 ~ {side}", data, **options)
    assert "debiased" in res.inference
    np.testing.assert_allclose(res.estimates["y39"], alone.estimates["y39"], atol=1e-8)
    np.testing.assert_allclose(res.bse["y39"], alone.bse["y39"], atol=1e-8)


def test_nodewise_work_is_lazy_and_shared(rng, monkeypatch):
    calls, real = [], plan.nodewise
    monkeypatch.setattr(plan, "nodewise", lambda *a, **k: calls.append(1) or real(*a, **k))
    y, x = rng.standard_normal((40, 80)), rng.standard_normal((40, 60))
    res = nbs.NBS(y, x, np.arange(80) // 40, np.arange(60) // 5).fit(selector="none")
    res.predict(x)
    assert not calls
    assert res.bse.iloc[1:].notna().all().all()
    assert len(calls) == 1
