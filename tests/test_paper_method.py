"""``method="paper"``, beside the paper's formulas worked by hand. The data is simulated."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso
from sklearn.model_selection import KFold

import nbsmodels as nbs
from nbsmodels import cli

pytestmark = pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
FORMULA = "Y_* ~ pathway_*"


@pytest.fixture(scope="module")
def sim():
    return nbs.datasets.make_blocks(n=100, p=40, q=20, x_sizes=5, y_sizes=5, n_blocks=2)


@pytest.mark.parametrize("estimator", ["nbslasso", "ols", "lasso_subset"])
def test_one_keyword_gives_algorithm_1_one_penalty_and_normal_intervals(sim, estimator):
    res = nbs.fit(sim.formula, sim.data, method="paper", estimator=estimator)
    scores = res.selection.scores.to_numpy()
    errors = {
        c: (scores < 2 * c / (c - 1)).sum() / (scores > c).sum()
        for c in np.sort(scores[scores > 0])[:-1]
    }
    c = next(c for c, error in errors.items() if error <= 0.05)
    assert (res.selected.to_numpy() == (scores > c)).all()
    assert estimator == "ols" or res.lam.nunique() == 1

    summary = res.summary()
    text = " ".join(str(summary).split())
    for words in ("Algorithm 1", f"c = {c:.4g}", f"= {1 - c:.4g}", f"ER(c) = {errors[c]:.3g}"):
        assert words in text
    assert "q_value" not in text and text.count("does not control") == 1
    assert summary.tables[0].to_frame()["score"].is_monotonic_decreasing

    frame = res.summary_frame().dropna(subset="covariate_group")
    keys = ["response"] + ["covariate_group"] * (estimator != "nbslasso")
    (response, *_), own = next(iter(frame.groupby(keys)))
    theirs = sm.OLS(sim.data[response], sm.add_constant(sim.data[own.covariate])).fit(use_t=False)
    assert_allclose(own[["ci_low", "ci_high"]], theirs.conf_int()[1:], rtol=1e-6)


def test_the_shared_penalty_has_the_least_total_error_of_scikit_learns_lassos(pathways):
    folds = KFold(5)
    res = nbs.fit(FORMULA, pathways, lam="cv_shared", cv=folds, background=False)
    data, model = pathways.select_dtypes("number"), res.model
    data = (data - data.mean()) / data.std(ddof=0)

    def error(lam):
        total = 0.0
        for group, responses in model.y_groups.items():
            chosen = res.selected.index[res.selected[group]]
            x = data[[c for k in chosen for c in model.x_groups[k]]].to_numpy(float)
            y = data[responses].to_numpy(float)
            for train, test in folds.split(x):
                total += np.square(
                    Lasso(lam).fit(x[train], y[train]).predict(x[test]) - y[test]
                ).sum()
        return total

    (lam,) = res.lam.unique()
    assert error(lam) <= 1.002 * min(map(error, np.geomspace(0.005, 0.3, 15)))
    fixed = nbs.fit(FORMULA, pathways, lam=lam, background=False)
    assert_allclose(res.params, fixed.params)


def test_other_keywords_override_its_parts_even_with_their_defaults(pathways):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    res = model.fit(method="paper", selector="calibrated", lam="cv", inference="auto")
    assert_allclose(res.params, model.fit(background=False).params)
    assert res.inference == "blocks"
    assert model.select("marginal", method="paper").threshold is None


def test_gamma_and_the_selectors_names(pathways):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    mirror = model.select("mirror")
    for other in (model.select("nbs"), model.select("paper"), model.select(method="paper")):
        assert other.threshold == mirror.threshold and other.description == mirror.description
    assert model.select(gamma=0.25).selected.equals(mirror.scores > 0.75)
    assert nbs.fit(FORMULA, pathways, method="paper", gamma=0.25).selection.threshold == 0.75
    assert model.stability(2, method="paper").equals(model.stability(2, selector="mirror"))
    for options in ({"gamma": 0}, {"gamma": 0.2, "threshold": 0.5}):
        with pytest.raises(nbs.OptionError, match="gamma"):
            model.select(**options)
    with pytest.raises(nbs.OptionError, match="estimator='ols'"):
        model.fit(method="ols")


def test_the_command_has_it_too(pathways, tmp_path, capsys):
    pathways.to_csv(path := tmp_path / "a.csv", index=False)
    assert cli.main(["fit", str(path), FORMULA, "--method", "paper", "--explain"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Algorithm 1" in text and "--selector calibrated" in text and "Definitions" in text
