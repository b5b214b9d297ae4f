"""``family=`` and ``offset=`` as a user meets them. All data is simulated."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nbsmodels as nbs
from nbsmodels.cli import main

MIXED = "ill + cbind(cases, non) + reads + level ~ x_* + offset(log(depth)) | age"
LAWS = {"ill": "binomial", "cbind(cases, non)": "binomial", "reads": "negative_binomial"}


def words(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture(scope="module")
def mixed(study):
    return nbs.fit(MIXED, study, family=LAWS)


def test_each_group_has_its_family_and_the_true_block_is_found(mixed):
    assert mixed.family.tolist() == ["binomial", "binomial", "negative_binomial", "gaussian"]
    assert mixed.selected.loc["x_a"].all()
    assert mixed.selected.to_numpy().sum() <= 5
    assert 0.35 < mixed.dispersion["reads"] < 0.75
    assert mixed.predict()[["ill", "cases"]].stack().between(0, 1).all()
    assert "Offset: log(depth) for 'ill', 'cases', 'reads'" in words(mixed)
    assert "There is no offset for 'level'" in words(mixed)


def test_a_saved_or_pickled_fit_gives_the_same(mixed, study, tmp_path):
    mixed.save(tmp_path / "fit.nbs")
    for other in (nbs.load(tmp_path / "fit.nbs"), pickle.loads(pickle.dumps(mixed))):
        assert words(other) == words(mixed)
        pd.testing.assert_frame_equal(other.predict(study[:4]), mixed.predict(study[:4]))
        pd.testing.assert_frame_equal(other.cov_params("reads"), mixed.cov_params("reads"))
        assert other.model.select().pvalues.equals(mixed.selection.pvalues)


def test_the_report_and_the_plots(mixed, tmp_path):
    mixed.report(tmp_path / "report.html")
    assert "rate ratio" in (tmp_path / "report.html").read_text("utf-8")
    points = mixed.plot_residuals("reads")[0].collections[0].get_offsets()
    assert_allclose(np.sort(points[:, 1]), np.sort(mixed.resid_deviance["reads"]))
    lam, path = mixed.plot_path("ill")[0].get_lines()[0].get_data()
    coef = mixed.params["ill"].filter(like="x_") * mixed.model.exog[:, 2:].std(axis=0)
    assert path[np.argmin(abs(lam - mixed.lam["ill"]))] == pytest.approx(max(coef, key=abs), 1e-3)
    plt.close("all")


def test_the_summary_has_odds_ratios_and_names_the_event(study):
    frame = study.assign(state=np.where(study["ill"], "sick", "fine"))
    coded, text = (nbs.fit(f"{y} ~ x_*", frame, family="binomial") for y in ("ill", "state"))
    assert_allclose(text.params, coded.params)
    assert "the event is 'sick', as against 'fine'" in words(text)
    table = coded.summary().tables[-1]
    shown = float(table.rows[1][table.header.index("odds_ratio")])
    assert shown == pytest.approx(np.exp(coded.estimates.iloc[1, 0]), rel=1e-3)
    frame["state"] = pd.Categorical(frame["state"], ["sick", "fine"])
    assert_allclose(nbs.fit("state ~ x_*", frame, family="binomial").params, -coded.params, 1e-5)
    assert frame["state"].dtype == "category"


def test_every_way_to_give_a_family_and_an_offset_agrees(study):
    frame = study.assign(size=np.log(study["depth"]))
    first = nbs.fit("visits ~ x_* + offset(log(depth))", frame, family="poisson")
    built = nbs.NBS.from_formula("visits ~ x_*", frame, family=sm.families.Poisson())
    plain = nbs.NBS.from_formula("visits ~ x_*", frame)
    for other in (built.fit(offset="size"), plain.fit(family="poisson", offset="size")):
        assert_allclose(other.predict(frame[:3]), first.predict(frame[:3]))
    by_values = nbs.fit("visits ~ x_*", frame, family="poisson", offset=frame["size"].to_numpy())
    with pytest.raises(nbs.OptionError, match="Pass the new rows' offset="):
        by_values.predict(frame[:3])
    assert_allclose(by_values.predict(frame[:3], offset="size"), first.predict(frame[:3]))
    assert type(plain.fit(family=sm.families.Gaussian())) is nbs.Results


def deeper_cases(rng, mean, effect=0.0):
    case = np.arange(60) % 2
    depth = np.where(case, 1.5, 1.0) * rng.lognormal(0, 0.2, 60)
    rates = mean * rng.gamma(2, 0.5, (60, 20)) * np.exp(effect * np.outer(case, np.arange(20) < 4))
    counts = pd.DataFrame(rng.poisson(rates * depth[:, None])).add_prefix("Y_taxa.")
    return counts.assign(case=case, depth=depth)


@pytest.mark.parametrize("mean", [1, 50])
def test_deeper_sequencing_is_no_effect_once_the_offset_is_given(rng, mean):
    def selected(effect):
        frame, formula = deeper_cases(rng, mean, effect), "Y_* ~ case + offset(log(depth))"
        return nbs.select(formula, frame, family="negative_binomial").mask.any()

    assert sum(selected(0) for _ in range(40)) <= 5
    assert sum(selected(1) for _ in range(5)) == 5


def test_without_a_family_the_summary_gives_the_spelling(rng, study, toy):
    counts = deeper_cases(rng, 50)
    assert "totals follow case" in words(nbs.fit("Y_* ~ case", counts))
    taxa = counts.filter(like="Y_")
    shares = taxa.div(taxa.sum(axis=1), axis=0).round(4).assign(case=counts["case"])
    assert "sum to 1 in every row" in words(nbs.fit("Y_* ~ case", shares))
    assert "successes and failures, pass family=" in words(
        nbs.fit("cbind(cases, non) ~ x_*", study)
    )
    even = counts.assign(case=np.arange(60) // 2 % 2)
    for formula, frame in (("Y_* ~ case", even), ("clr(Y_*) ~ case", counts), ("y_* ~ x_*", toy)):
        assert not nbs.select(formula, frame).cautions


def test_overdispersed_counts_are_said(study):
    fits = (
        nbs.fit(f"{y} ~ x_* + offset(log(depth))", study, family="poisson")
        for y in ("reads", "visits")
    )
    assert ["Use family='negative_binomial'" in words(fit) for fit in fits] == [True, False]


def test_cross_validation_is_by_the_deviance_of_its_predictions(study):
    model = nbs.NBS.from_formula("visits ~ x_* + offset(log(depth))", study, family="poisson")
    folds = np.arange(240) % 3
    found = model.cross_validate(folds, estimator="ols")
    deviance = sm.families.Poisson().deviance(study["visits"], found.predictions["visits"])
    assert found.test_deviance == pytest.approx(deviance / 240)
    first = model.fit("ols", subset=folds != 0).predict(study[folds == 0])
    assert_allclose(found.predictions[folds == 0], first, rtol=1e-6)
    assert model.stability(6).iloc[0, 0] == 1


def test_a_background_is_a_ridge_term_that_predicts_better(rng):
    x = rng.standard_normal((600, 100))
    y = rng.poisson(np.exp(1 + x @ rng.normal(0, 0.08, (100, 6))))
    model, deviances = nbs.NBS(y[:150], x[:150], [0] * 6, np.arange(100) // 2, family="poisson"), []
    for background in ("auto", False):
        fit = model.fit(background=background, inference="none")
        assert fit.background_params.any().any() == bool(background)
        deviances.append(sm.families.Poisson().deviance(y[150:], fit.predict(x[150:]).to_numpy()))
    assert deviances[0] < 0.8 * deviances[1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("level ~ x_*", {"family": "poisson"}, "'level' has the values"),
        ("visits ~ x_*", {"family": "binomial"}, "'visits' has the values '2', '3'"),
        ("cbind(cases, level) ~ x_*", {"family": "binomial"}, "'level' must hold counts"),
        ("kind ~ x_*", {"family": "binomial"}, "'kind' has 3 classes"),
        ("state ~ x_*", {}, "pass family='binomial'"),
        ("state ~ x_*", {"family": "poisson"}, "Responses must be numeric"),
        ("ill ~ x_*", {"family": "multinomial"}, "must be one of"),
        ("ill ~ x_*", {"family": {"il": "binomial"}}, "Did you mean 'ill'"),
        ("ill ~ x_*", {"family": sm.families.Binomial(sm.families.links.Probit())}, "logit link"),
        ("visits ~ x_* + offset(100 * depth)", {"family": "poisson"}, r"offset\(log\(depth\)\)"),
        ("visits ~ x_* + offset(x_a)", {"family": "poisson"}, "one value for each row"),
        ("visits ~ x_a:offset(depth)", {"family": "poisson"}, "cannot stand in an interaction"),
        ("visits ~ x_* + (age|site)", {"family": "poisson"}, "one random intercept"),
    ],
)
def test_what_cannot_be_fitted_is_refused(study, formula, options, message):
    frame = study.assign(state=study["ill"].map({0: "no", 1: "yes"}), kind=list("abc") * 80)
    with pytest.raises(nbs.NBSError, match=message):
        nbs.fit(formula, frame, **options)


@pytest.mark.parametrize(
    "name",
    ["rsquared", "rsquared_held_out", "ssr", "resid_cov", "background"],
)
def test_what_is_gaussian_only_is_refused_by_name(mixed, name):
    with pytest.raises(nbs.OptionError, match=f"{name}.* has no meaning"):
        getattr(mixed, name)()


def test_the_command_line_fits_and_predicts(study, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study.to_csv("data.csv", index=False)
    formula = "visits ~ x_* + offset(log(depth))"
    assert not main(["fit", "data.csv", formula, "--family", "poisson", "--save", "fit.nbs"])
    assert "rate_ratio" in capsys.readouterr().out
    assert not main(["predict", "fit.nbs", "data.csv", "--which", "linear", "--out", "eta.csv"])
    expected = nbs.fit(formula, study, family="poisson").predict()
    assert_allclose(np.exp(pd.read_csv("eta.csv")["visits"]), expected["visits"], rtol=1e-6)


def test_an_adjuster_that_separates_leaves_a_penalised_fit_moderate(study):
    frame = study.assign(ward=np.arange(240) % 4, ill=study["ill"].where(np.arange(240) % 4 > 0, 1))
    with pytest.warns(nbs.NBSWarning, match="Separation in 'ill'"):
        fit = nbs.fit("ill ~ x_* | C(ward)", frame, family="binomial")
    assert fit.converged and fit.params.abs().max().item() < 10


def test_sparse_and_widely_spread_counts_get_finite_intervals(rng):
    x = rng.standard_normal((28, 5))
    y = rng.poisson(rng.gamma(0.1, 10, (28, 6)) * np.exp(x[:, :1]))
    fit = nbs.NBS(y, x, family="negative_binomial").fit(selector="none")
    assert np.isfinite(fit.conf_int()).all().all()


def test_no_error_of_a_close_fit_is_below_what_the_information_allows(rng):
    x = rng.standard_normal((120, 300))
    y = rng.random(120) < 1 / (1 + np.exp(-x[:, :3] @ [2, -2, 2]))
    fit = nbs.NBS(y, x, family="binomial").fit(selector="none")
    mu = fit.fittedvalues.to_numpy()[:, 0]
    assert (fit.bse.to_numpy()[1:, 0] >= (mu * (1 - mu) @ x**2) ** -0.5).all()


def test_copies_on_a_counts_own_rows_share_their_coefficient(rng):
    x = rng.standard_normal((150, 2))
    y = np.where(np.arange(150) < 20, np.nan, rng.poisson(np.exp(x @ [0.6, -0.4])))
    y = np.column_stack([y, rng.poisson(2, 150)])
    copy = np.r_[x[:20, 0][::-1], x[20:, 0]]
    options = {"family": "poisson", "missing": "available"}
    both, one = (
        nbs.NBS(y, columns, **options).fit(selector="none", lam=0.02).params.to_numpy()[:, 0]
        for columns in (np.column_stack([x, copy]), x)
    )
    assert_allclose(both, [one[0], one[1] / 2, one[2], one[1] / 2], rtol=1e-6)
