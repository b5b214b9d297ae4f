import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

import nbsmodels as nbs


@pytest.fixture(scope="module")
def res(pathways):
    return nbs.fit("Y_* ~ pathway_*", pathways)


def test_tables_are_the_leading_rows_of_the_frames_with_every_released_column(res):
    blocks, coefficients = res.summary().tables
    frame = res.summary_frame(adjust="bh").sort_values("p_value", ignore_index=True)
    shares = res.blocks.merge(res.anova(), how="left")
    for table, whole in ((blocks, shares), (coefficients, frame)):
        expected = whole[table.header].head(len(table.rows))
        pd.testing.assert_frame_equal(table.to_frame(), expected)
        pd.testing.assert_frame_equal(pd.DataFrame(table), expected, check_dtype=False)
        assert str(table) in str(res.summary())
    assert {"score", "r_squared", "share_low", "p_value", "q_value", "selected"} < {*blocks.header}
    assert {"coef", "estimate", "ci_low", "z", "p_value", "p_adjusted"} < {*coefficients.header}
    first = frame.iloc[0]
    name = " on ".join(first[side].rpartition(".")[2] for side in ("covariate", "response"))
    heading, line = coefficients.lines()[1:3]
    assert heading == f"{first.covariate_group} on {first.response_group}"
    printed = [
        float(number) for number in re.findall(r"-?\d+\.\d+", line.removeprefix(f"  {name}"))
    ]
    expected = first[["estimate", "std_err", "ci_low", "ci_high"]].tolist()
    np.testing.assert_allclose(printed, expected, rtol=1e-3)


@pytest.mark.parametrize("selector", ["calibrated", "stepwise", "marginal"])
def test_there_is_one_ranking_on_the_real_data(isoprenoid, selector):
    res = nbs.fit("Y_* ~ pathway_*", isoprenoid, selector=selector, lam=0.3, inference="none")
    ranked = res.blocks[["covariate_group", "response_group"]].to_numpy().tolist()
    for summary in (res.summary(), res.selection.summary()):
        rows = summary.tables[0].rows
        assert [row[:2] for row in rows] == ranked[: min(res.selection.mask.sum(), 40)]
        assert " on ".join(ranked[0]) in summary.findings[0]


def test_few_blocks_are_all_listed_and_of_many_every_selected_one(res):
    assert len(res.summary().tables[0].rows) == 16
    sim = nbs.datasets.make_blocks()
    many = nbs.fit(sim.formula, sim.data)
    table, count = many.summary().tables[0], many.selected.to_numpy().sum()
    listed, group = set(), None
    for line in table.lines()[1:]:
        name = line.lstrip("* ").split()[0]
        group = name if name.startswith("Y_") else group
        listed.add((name, group))
    assert set(many.selected.stack().loc[lambda s: s].index) < listed
    short = many.summary(max_blocks=15, max_coefs=10)
    assert [len(t.rows) for t in short.tables] == [15, 10]
    assert f"{count - 15} more selected blocks" in str(short) and str(short).isascii()
    assert len(many.summary(max_blocks=None).tables[0].rows) == 100


def test_definitions_come_on_request_and_survivors_are_counted(res):
    text, explained = (" ".join(str(res.summary(0.1, explain=e)).split()) for e in (False, True))
    for definition in ("score is the NBS score of Liang", "q_value is the p-value", "Inference:"):
        assert definition in explained and definition not in text
    pvalues = res.pvalues.drop("Intercept").to_numpy().ravel()
    passed = multipletests(np.nan_to_num(pvalues, nan=1), 0.1, "fdr_bh")[0][~np.isnan(pvalues)]
    assert f"{passed.sum()} of {len(passed)} are significant at 10%" in text


def test_one_line_says_where_params_differ(res, pathways):
    assert str(res.summary()).count("`params`") == 1
    plain = nbs.fit("Y_meva ~ pathway_sterol", pathways, estimator="ols")
    assert "params" not in str(plain.summary())


def test_odds_ratios_are_those_of_statsmodels(rng):
    frame = pd.DataFrame({"dose": rng.standard_normal(200)})
    frame["ill"] = 1 * (rng.logistic(size=200) < frame.dose)
    table = nbs.fit("ill ~ dose", frame, family="binomial", estimator="ols").summary().tables[1]
    theirs = smf.logit("ill ~ dose", frame).fit(disp=0)
    printed = [float(number) for number in re.findall(r"\d+\.\d+", table.lines()[-1])]
    expected = np.exp([theirs.params["dose"], *theirs.conf_int().loc["dose"]])
    np.testing.assert_allclose(printed[2:5], expected, rtol=1e-3)


def test_gene_sets_lead_with_their_direction_and_leading_genes(rng, tmp_path):
    arm, y = np.arange(40) % 2, rng.standard_normal((40, 200))
    effects = np.r_[5, np.full(9, 1.5), np.full(10, -1.5), np.resize([2, -2], 10)]
    y[:, :30] += np.outer(arm, effects)
    sets = [f"set{i // 10}" for i in range(200)]
    res = nbs.NBS(pd.DataFrame(y).add_prefix("g"), pd.DataFrame({"arm": arm}), sets).fit(alpha=1e-3)
    found = res.blocks.set_index("response_group")["direction"]
    assert found[["set0", "set1", "set2", "set3"]].tolist() == ["up", "down", "mixed", ""]
    summary = res.summary()
    assert re.search(r"set0 .* up  g0, ", str(summary))
    assert "not to say that it is enriched" in summary.tables[0].footer
    assert "background" not in str(summary)
    res.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8").partition('id="analyst"')[0]
    assert "</b> rises with <bdi>arm" in page and "has no selected block" not in page
    assert "background" not in page.partition("<body>")[2].lower()


def test_methods_say_what_was_done_to_these_data(res, toy):
    text = res.methods()
    for words in (nbs.__version__, "120 rows", "16 blocks", "4 were selected", "Liang and Yang"):
        assert words in text
    other = nbs.fit("y_v ~ x_c | age", toy, estimator="ols", cluster="site", selector="none")
    assert "lasso" in text and "lasso" not in other.methods()
    assert all(words in other.methods() for words in ("adjusted for age", "clustered (CR2) errors"))


def test_a_small_model_is_shown_whole_and_an_empty_one_has_no_coefficients(toy):
    small = nbs.fit("y_v ~ x_c | age + site", toy)
    table = small.summary().tables[1].to_frame()
    assert table["covariate"].tolist() == 2 * small.params.index.tolist()
    np.testing.assert_allclose(table["estimate"], small.estimates.T.to_numpy().ravel())
    cut = nbs.fit("y_u.0 ~ x_a + x_b | age", toy).summary(max_coefs=2).tables[1]
    assert [row[0] for row in cut.rows[:2]] == ["Intercept", "age"]
    assert "other 5" in cut.footer
    with pytest.warns(nbs.NBSWarning, match="apart"):
        apart = nbs.fit("y_u.0 ~ x_a + x_b | age", toy, estimator="ols")
    shown = apart.summary().tables[1].to_frame()
    np.testing.assert_allclose(shown["coef"], apart.params["y_u.0"])
    assert shown["estimate"].isna().tolist() == [True] * 2 + [False] * 7
    assert len(nbs.fit("y_v ~ x_d | age", toy, alpha=1e-9).summary().tables) == 1


def test_one_block_has_a_summary(res):
    assert "pathway_sterol.g2" in str(res.block("pathway_sterol", "Y_meva").summary())
    assert "not selected" in str(res.block("pathway_auxin", "Y_meva").summary())


def test_notebooks_show_a_fit_and_a_selection_without_computing_errors(pathways):
    res = nbs.fit("Y_* ~ pathway_*", pathways)
    for thing in (res, res.selection):
        assert " pathway_sterol</td>" in thing._repr_html_()
    assert "entries" not in vars(res.state.inference)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({}, "are shrunken"),
        ({"estimator": "relaxed", "background": False}, "come from the covariates that the lasso"),
        ({"estimator": "ols", "joint": True, "inference": "split"}, "come from all the rows"),
    ],
)
def test_the_footer_says_why_predictions_use_other_values(toy, options, why):
    summary = nbs.fit("y_* ~ x_*", toy, **options).summary()
    assert f"Predictions use the values in `params`, which {why}" in summary.tables[1].footer
