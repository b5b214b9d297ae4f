import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

import nbsmodels as nbs

SUBJECT = np.arange(160) // 4


def model_of(values):
    return nbs.NBS(values[:, :8], values[:, 8:], np.arange(8) // 4, np.arange(20) // 4)


def subjects(rng, effect=0.0):
    """40 subjects of 4 rows; the covariates belong to the subject."""
    values = rng.standard_normal((40, 28))[SUBJECT]
    values[:, :8] += rng.standard_normal((160, 8))
    values[:, :4] += effect * values[:, 8:12]
    return values


def series(rng, correlation=0.0, trend=0.0):
    values = lfilter([1], [1, -correlation], rng.standard_normal((250, 28)), axis=0)[50:]
    return values + trend * np.linspace(-1, 1, 200)[:, None] * rng.standard_normal(28)


@pytest.mark.parametrize("selector", ["calibrated", "marginal"])
def test_clusters_keep_the_level_and_the_power(rng, selector):
    models = [model_of(subjects(rng)) for _ in range(30)]
    assert sum(model.select("marginal").mask.any() for model in models) >= 28
    assert sum(model.select(selector, cluster=SUBJECT).mask.any() for model in models) <= 4
    assert model_of(subjects(rng, 1.0)).select(selector, cluster=SUBJECT).mask[0, 0]


def test_clustered_errors_and_the_keyword_are_one_thing(rng):
    values = subjects(rng, 1.0)
    options = {"estimator": "ols", "joint": True, "use_t": False}
    one = model_of(values).fit(cluster=SUBJECT, **options)
    other = model_of(values).fit(cov_type="cluster", cov_kwds={"groups": SUBJECT}, **options)
    pd.testing.assert_frame_equal(one.blocks, other.blocks)
    assert one.selected.to_numpy().sum() == 1
    expected = sm.OLS(values[:, 0], sm.add_constant(values[:, 8:12])).fit(
        cov_type="cluster", cov_kwds={"groups": SUBJECT}
    )
    np.testing.assert_allclose(one.bse.iloc[:5, 0], expected.bse)
    assert "take the clusters as independent" in " ".join(str(one.summary(explain=True)).split())


def test_clusters_do_not_depend_on_their_names_or_the_order_of_rows(rng):
    values, order = np.vstack([subjects(rng, 0.2) for _ in range(8)]), rng.permutation(1280)
    subject = np.arange(1280) // 4
    one = model_of(values).select(cluster=subject)
    other = model_of(values[order]).select(cluster=rng.permutation(320)[subject][order])
    np.testing.assert_allclose(one.pvalues, other.pvalues, rtol=1e-6)


def test_crossed_clusters(rng):
    period, alarms = np.arange(160) % 4, 0
    for _ in range(20):
        values = subjects(rng) + rng.standard_normal((4, 28))[period]
        alarms += model_of(values).select(cluster=[SUBJECT, period]).mask.any()
    assert alarms <= 3


def test_nested_clusters_count_as_the_coarser(rng):
    model = model_of(subjects(rng, 1.0))
    both, coarse = (model.select(cluster=c) for c in ([SUBJECT, SUBJECT // 2], SUBJECT // 2))
    pd.testing.assert_frame_equal(both.blocks, coarse.blocks)


def test_subsamples_keep_clusters_whole(rng):
    frequency = model_of(subjects(rng, 2.0)).stability(10, 0.7, cluster=SUBJECT).to_numpy()
    assert frequency[0, 0] == 1
    assert np.delete(frequency.ravel(), 0).max() <= 0.3


@pytest.mark.parametrize("selector", ["calibrated", "marginal"])
def test_strata_that_leave_a_group_nothing_are_named(rng, selector):
    with pytest.warns(nbs.NBSWarning, match="Nothing varies within the strata in '0'.*cluster="):
        selection = model_of(subjects(rng, 1.0)).select(selector, strata=SUBJECT)
    assert not selection.mask.any()


def test_few_clusters_get_the_f_test_of_their_means(rng):
    cluster = np.arange(48) // 6
    x, y = (rng.standard_normal(8)[cluster] for _ in "xy")
    y += x + rng.standard_normal(48)
    selection = nbs.NBS(y, x).select(cluster=cluster)
    means = sm.OLS(y.reshape(8, 6).mean(axis=1), sm.add_constant(x[::6])).fit()
    assert selection.pvalues.iloc[0, 0] == pytest.approx(means.f_pvalue, rel=0.01)
    assert "assume equal variances" in " ".join(selection.notes)


def test_too_few_runs_are_said(rng):
    with pytest.warns(nbs.NBSWarning, match="too few to show a single block"):
        model_of(series(rng)).select(block_length=40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": SUBJECT, "block_length": 4}, "either in clusters or one series"),
        ({"cluster": SUBJECT, "cov_type": "HC1"}, "implies clustered errors"),
        ({"cluster": SUBJECT, "cov_kwds": {"groups": SUBJECT}}, "Give the clusters once"),
        ({"cluster": np.zeros(160)}, "at least two clusters"),
        ({"cluster": np.zeros((160, 3))}, "one or two columns"),
    ],
)
def test_contradictions_are_refused(rng, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        model_of(subjects(rng)).fit(**options)


@pytest.mark.parametrize("rows", [{"correlation": 0.8}, {"trend": 2.0}])
def test_time_series_keep_the_level_and_are_flagged_otherwise(rng, rows):
    models = [model_of(series(rng, **rows)) for _ in range(20)]
    for selector in ("calibrated", "marginal"):
        assert sum(model.select(selector, block_length=8).mask.any() for model in models) <= 3
    for options in ({}, {"null": "permutation"}):
        assert "Neighbouring rows" in " ".join(models[0].select(**options).findings)


def test_hac_errors_reach_the_selection(rng):
    values = series(rng, 0.8)
    values[:, :4] += values[:, 8:12]
    res = model_of(values).fit("ols", joint=True, cov_type="HAC", cov_kwds={"maxlags": 7})
    pd.testing.assert_frame_equal(
        res.selection.blocks, model_of(values).select(block_length=8).blocks
    )
    assert res.selected.iloc[0, 0]


def test_independent_rows_are_not_flagged(rng):
    assert not any(model_of(series(rng)).select("marginal").cautions for _ in range(100))


def test_the_papers_rule_says_that_it_ignores_clusters(rng):
    findings = model_of(subjects(rng)).select("mirror", cluster=SUBJECT).findings
    assert "takes the rows as independent" in " ".join(findings)


@pytest.mark.parametrize("selector", ["calibrated", "marginal"])
def test_very_unequal_clusters_keep_the_evidence_of_their_means(rng, selector):
    cluster, ours, means = np.repeat(np.arange(40), [30] * 4 + [2] * 36), [], []
    for _ in range(12):
        x = rng.standard_normal(40)
        y = (0.5 * x + rng.standard_normal(40))[cluster] + 0.5 * rng.standard_normal(len(cluster))
        ours.append(nbs.NBS(y, x[cluster]).select(selector, cluster=cluster).pvalues.iloc[0, 0])
        means.append(stats.linregress(x, pd.Series(y).groupby(cluster).mean()).pvalue)
    assert np.log(ours).mean() < 0.7 * np.log(means).mean()


def test_many_random_walks_do_not_hide_that_the_noise_is_one(rng):
    alarms = 0
    for _ in range(30):
        walks = rng.standard_normal((120, 41)).cumsum(axis=0)
        model = nbs.NBS(walks[:, 0], walks[:, 1:], x_groups=np.arange(40) // 4)
        alarms += model.select(block_length=8).mask.any()
    assert alarms <= 5
