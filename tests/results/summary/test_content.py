import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import nbsmodels as nbs


@pytest.fixture(scope="module")
def res(pathways):
    return nbs.fit("Y_* ~ pathway_*", pathways)


def test_tables_are_the_leading_rows_of_the_frames_under_their_headings(res):
    blocks, coefficients = res.summary().tables
    frame = res.summary_frame(adjust="bh").sort_values("p_value", ignore_index=True)
    shares = res.blocks.merge(res.anova(), how="left")
    for table, whole in ((blocks, shares), (coefficients, frame)):
        expected = whole[table.header].head(len(table.rows))
        pd.testing.assert_frame_equal(table.to_frame(), expected)
        pd.testing.assert_frame_equal(pd.DataFrame(table), expected, check_dtype=False)
        assert str(table).splitlines()[1].split() == table.header
        assert str(table) in str(res.summary())
    shown = [float(cell) for cell in coefficients.rows[0][2:6]]
    np.testing.assert_allclose(shown, frame.loc[0, coefficients.header[2:6]].tolist(), rtol=1e-3)


@pytest.mark.parametrize("selector", ["calibrated", "stepwise", "marginal"])
def test_there_is_one_ranking_on_the_real_data(isoprenoid, selector):
    res = nbs.fit("Y_* ~ pathway_*", isoprenoid, selector=selector, lam=0.3, inference="none")
    ranked = res.blocks[["covariate_group", "response_group"]].to_numpy().tolist()
    for summary in (res.summary(), res.selection.summary()):
        rows = summary.tables[0].rows
        assert [row[:2] for row in rows] == ranked[: len(rows)]
        assert " on ".join(ranked[0]) in summary.findings[0]
        assert len(str(summary).splitlines()) <= 55


def test_the_summary_is_short_and_counts_what_it_cuts():
    sim = nbs.datasets.make_blocks()
    res = nbs.fit(sim.formula, sim.data)
    summary, count = res.summary(), res.selected.to_numpy().sum()
    text, shown = str(summary), len(summary.tables[0].rows)
    assert len(text.splitlines()) <= 50
    assert text.isascii()
    assert f"{count - shown} more selected and {100 - count} more not selected" in text
    assert [len(t.rows) for t in res.summary(max_blocks=15, max_coefs=10).tables] == [15, 10]
    assert len(res.summary(max_blocks=None).tables[0].rows) == 100


def test_the_words_are_explained_and_survivors_counted(res):
    text = " ".join(str(res.summary(0.1)).split())
    assert "score is the NBS score of Liang and Yang" in text
    assert "q_value is the p-value adjusted" in text
    assert "marginal" not in text
    passed = multipletests(res.summary_frame()["p_value"], 0.1, "fdr_bh")[0]
    assert f"{passed.sum()} of {len(passed)} coefficients are significant at 10%" in text


def test_a_small_model_is_shown_whole_and_an_empty_one_has_no_coefficients(toy):
    small = nbs.fit("y_v ~ x_c | age + site", toy)
    table = small.summary().tables[1].to_frame()
    assert table["covariate"].tolist() == 2 * small.params.index.tolist()
    np.testing.assert_allclose(table["estimate"], small.estimates.T.to_numpy().ravel())
    cut = nbs.fit("y_u.0 ~ x_a + x_b | age", toy).summary(max_coefs=2).tables[1]
    assert [row[0] for row in cut.rows[:2]] == ["Intercept", "age"]
    assert "5 more" in cut.footer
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
        assert '">pathway_sterol</td>' in thing._repr_html_()
    assert "entries" not in vars(res.state.inference)
