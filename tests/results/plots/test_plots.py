import io
import sys
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import enet_path

import nbsmodels as nbs

FORMULA, RESPONSE = "Y_meva + Y_nonmeva ~ pathway_*", "Y_meva.m1"
PLOTS = ["blocks", "scores", "coefficients", "path", "residuals", "stability"]


@pytest.fixture(autouse=True)
def no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def res(pathways):
    return nbs.fit(FORMULA, pathways)


def draw(results, kind, **options):
    if kind in ("path", "residuals"):
        options["response"] = results.params.columns[0]
    if kind == "stability":
        options["n_subsamples"] = 2
    return np.ravel(getattr(results, f"plot_{kind}")(**options))[0]


def drawn_text(ax):
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    nodes = ElementTree.fromstring(buffer.getvalue()).iterfind(".//{*}text")
    return " ".join(node.text or "" for node in nodes)


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def cut_offs(ax):
    return [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "--"]


@pytest.mark.parametrize("kind", PLOTS)
def test_draws_on_the_given_axes(res, kind):
    figure, ax = plt.subplots()
    assert draw(res, kind, ax=ax) is ax
    assert ax.has_data()
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("kind", PLOTS)
def test_names_stay_text(kind):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 2)), columns=[r"_x $\bad$", "b"])
    Y = pd.DataFrame(X.to_numpy() @ [[2, 1], [1, 2]], columns=["_y $1 $2", "c"])
    text = drawn_text(draw(nbs.NBS(Y + rng.normal(size=(60, 2)), X).fit(), kind))
    assert "_y $1 $2" in text
    assert r"_x $\bad$" in text or kind == "residuals"


def test_block_map_shows_the_evidence_and_marks_the_selected(res):
    ax, rows = res.plot_blocks(), res.blocks["covariate_group"].unique().tolist()
    assert row_names(ax) == rows == row_names(res.plot_scores())
    np.testing.assert_allclose(10 ** -ax.images[0].get_array(), res.selection.qvalues.loc[rows])
    np.testing.assert_array_equal(
        ax.collections[0].get_offsets()[:, ::-1], np.argwhere(res.selected.loc[rows])
    )
    np.testing.assert_array_equal(
        res.plot_blocks("score").images[0].get_array(), res.scores.loc[rows]
    )
    assert row_names(res.plot_blocks(max_groups=2)) == rows[:2]


@pytest.mark.parametrize("max_groups", [None, 300])
def test_a_large_map_names_what_is_selected(rng, max_groups):
    X = rng.standard_normal((80, 300))
    Y = X[:, [7, 133, 291]] + 0.5 * rng.standard_normal((80, 3))
    ax = nbs.NBS(Y, X).fit().plot_blocks(max_groups=max_groups)
    assert len(ax.images[0].get_array()) == (max_groups or 30)
    assert {"x7", "x133", "x291"} <= set(row_names(ax)[: max_groups or 3])
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_cut_on_the_score_is_drawn_only_where_there_is_one(res, pathways):
    ax = res.plot_scores("score")
    assert not cut_offs(ax)
    assert "no single cut-off" in ax.get_title()
    assert cut_offs(res.plot_scores("q_value")) == [pytest.approx(-np.log10(0.05))]

    for options in ({"threshold": 0.5}, {"selector": "mirror"}):
        fitted = nbs.fit(FORMULA, pathways, **options)
        ax = fitted.plot_scores()
        (cut,) = cut_offs(ax)
        assert cut == fitted.selection.threshold
        filled = [line for line in ax.lines[:-1] if line.get_markerfacecolor() != "none"]
        scores = fitted.scores.to_numpy()
        assert sorted(x for line in filled for x in line.get_xdata()) == sorted(
            scores[scores > cut]
        )
        assert not cut_offs(fitted.plot_scores("q_value"))


def test_the_default_score_plot_has_exactly_the_selected_blocks_beyond_its_line(res):
    ax = res.plot_scores()
    (cut,) = cut_offs(ax)
    filled, hollow = (
        [x for m in ax.lines[:-1] if (m.get_mfc() == "none") == is_hollow for x in m.get_xdata()]
        for is_hollow in (False, True)
    )
    assert (len(filled), len(hollow)) == (res.selected.sum().sum(), (~res.selected).sum().sum())
    assert max(hollow) < cut <= min(filled)


def test_groups_of_one_are_shown_by_q_value(pathways):
    fitted = nbs.fit("Y_meva ~ age + pathway_sterol", pathways)
    assert "q-value" in fitted.plot_scores().get_xlabel()
    assert "not drawn, for 1" in fitted.plot_scores("score").get_xlabel()


def test_intervals_surround_the_estimate(res):
    ax = res.plot_coefficients(RESPONSE, block=("pathway_sterol", "Y_meva"), alpha=0.1)
    table = res.summary_frame(0.1).query("response == @RESPONSE").set_index("covariate")
    table = table.loc[[name.split(" → ")[0] for name in row_names(ax)]]
    assert table["covariate_group"].tolist() == ["pathway_sterol"] * 6
    assert table["z"].abs().is_monotonic_decreasing
    centres, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(centres.get_xdata().astype(float), table["estimate"])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 0], table[["ci_low", "ci_high"]])
    np.testing.assert_allclose(ax.collections[-1].get_offsets()[:, 0], table["coef"])


def test_coefficients_without_inference(pathways):
    fitted = nbs.fit(FORMULA, pathways, inference="none")
    ax = fitted.plot_coefficients(max_coefs=1, standardized=True)
    sd = pathways.std(numeric_only=True)
    scaled = fitted.params[1:].apply(lambda coef: coef * sd[coef.index] / sd[coef.name])
    assert abs(ax.collections[0].get_offsets()[0, 0]) == pytest.approx(scaled.abs().max(axis=None))
    assert not ax.containers


@pytest.mark.parametrize(
    "options", [{}, {"lam": "ebic"}, {"lam": 0.07}, {"lam": "cv1se", "l1_ratio": 0.5}]
)
def test_path_equals_scikit_learn_and_passes_through_the_fit(pathways, options):
    fitted = nbs.fit("Y_meva ~ pathway_sterol | age", pathways, **options)
    axes = np.ravel(fitted.plot_path(RESPONSE))
    assert len(axes) == (1 if options.get("lam") == 0.07 else 2)
    *lines, chosen = axes[0].lines
    grid, ours = lines[0].get_xdata(), np.array([line.get_ydata() for line in lines])

    x, y = pathways.filter(like="sterol"), pathways[RESPONSE]
    z = np.column_stack([np.ones(len(x)), pathways["age"]])
    both = stats.zscore(np.column_stack([x, y]))
    both -= z @ np.linalg.lstsq(z, both, rcond=None)[0]
    mix = options.get("l1_ratio", 1.0)
    theirs = enet_path(both[:, :-1], both[:, -1], l1_ratio=mix, alphas=grid, tol=1e-12)[1]
    theirs = theirs[theirs.any(axis=1)]
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), atol=1e-6)

    assert chosen.get_xdata()[0] == fitted.lam[RESPONSE]
    legend = axes[0].get_legend()
    first, colour = legend.get_texts()[1].get_text(), legend.get_lines()[1].get_color()
    line = next(line for line in lines if line.get_color() == colour)
    (at_fit,) = line.get_ydata()[grid == fitted.lam[RESPONSE]]
    assert at_fit == pytest.approx(fitted.params.loc[first, RESPONSE] * x[first].std() / y.std())
    if options.get("lam") in (None, "ebic"):
        assert grid[np.nanargmin(axes[1].lines[0].get_ydata())] == fitted.lam[RESPONSE]


def test_path_needs_a_penalty_and_one_block(pathways):
    with pytest.raises(nbs.OptionError, match="no path"):
        nbs.fit(FORMULA, pathways, estimator="ols").plot_path(RESPONSE)
    fitted = nbs.fit(FORMULA, pathways, estimator="lasso_subset")
    with pytest.raises(nbs.OptionError, match="x_group="):
        fitted.plot_path(RESPONSE)
    text = drawn_text(fitted.plot_path(RESPONSE, x_group="pathway_sterol"))
    assert "sterol" in text
    assert "glycolysis" not in text


def test_residuals_are_those_of_the_fit(res):
    against_fit, _, in_order = res.plot_residuals(RESPONSE)
    points = np.asarray(in_order.collections[0].get_offsets())
    order = np.argsort(points[:, 0])
    np.testing.assert_allclose(points[order, 1], res.resid[RESPONSE])
    fitted = np.asarray(against_fit.collections[0].get_offsets())[order, 0]
    np.testing.assert_allclose(fitted, res.fittedvalues[RESPONSE])


def test_stability_maps_the_frequencies(res, pathways):
    frequency = nbs.NBS.from_formula(FORMULA, pathways).stability(4)
    for ax in (nbs.plot_stability(frequency), res.plot_stability(n_subsamples=4)):
        np.testing.assert_array_equal(ax.images[0].get_array(), frequency.loc[row_names(ax)])
    with pytest.raises(nbs.DataError, match="from 0 to 1"):
        nbs.plot_stability(frequency * 100)
    with pytest.raises(nbs.DataError, match="same groups"):
        res.plot_stability(frequency[1:])


def test_a_large_map_can_keep_every_block_and_thin_the_names(rng):
    ax = nbs.plot_stability(pd.DataFrame(rng.random((1000, 250))), max_groups=1000)
    assert ax.images[0].get_array().shape == (1000, 250)
    assert len(row_names(ax)) <= 45
    assert max(ax.figure.get_size_inches()) < 12


def test_nothing_selected_is_said(pathways):
    fitted = nbs.fit(
        "Y_meva ~ pathway_auxin + pathway_folate", pathways, alpha=0.001, background=True
    )
    assert fitted.plot_blocks().get_title() == "0 of 2 blocks selected"
    assert "0 of 2" in fitted.plot_scores().get_title()
    assert fitted.background.any()
    assert "are in background_params" in drawn_text(fitted.plot_coefficients())
    plain = fitted.model.fit(selector=fitted.selected)
    assert "No covariate" in drawn_text(plain.plot_coefficients())
    assert "No selected block" in drawn_text(draw(fitted, "path"))


def test_long_names_neither_overlap_nor_leave_the_figure(isoprenoid):
    fitted = nbs.fit(FORMULA, isoprenoid, lam=0.3, inference="none")
    for ax in (fitted.plot_blocks(), fitted.plot_scores()):
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert set(row_names(ax)) == set(fitted.scores.index)
        assert min(box.x0 for box in boxes) >= 0
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("kind", PLOTS)
def test_the_missing_extra_is_named(res, kind, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"nbsmodels\[plot\]"):
        patch.setitem(sys.modules, "matplotlib", None)
        draw(res, kind)
