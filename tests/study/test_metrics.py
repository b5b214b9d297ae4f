import io
import statistics

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nbsmodels import study
from nbsmodels.errors import DataError, OptionError
from nbsmodels.study.methods import Estimate
from nbsmodels.study.metrics import measure
from nbsmodels.study.settings import Replicate, Side

matplotlib.use("Agg")


@pytest.fixture
def tiny():
    """Three covariates in two groups, two responses in two groups, and one test row."""
    x = Side(None, {"a": [0, 1], "b": [2]}, None, np.array([[1.0, 2, 3]]), None)
    y = Side(None, {"u": [0], "v": [1]}, None, np.array([[4.0, 1]]), None)
    return Replicate("", None, x, y, np.array([[1.0, 0], [2, 0], [0, 3]]), 0)


@pytest.fixture(scope="module")
def frame():
    where = {"blocks": [2, 4], "zeros": [0.8, 0.9]}
    return study.run("fixed", methods="oracle", replicates=3, where=where, n_jobs=1)


@pytest.fixture
def close_figures():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


def test_metrics_of_a_worked_example(tiny):
    coef = np.array([[2.0, 1], [0, 1], [-1, 0]])
    assert measure(Estimate(coef), tiny) == pytest.approx(
        {"TestMSE": (25 + 4) / 2, "NNB": 3, "NNE": 4, "Precision": 1 / 3, "Recall": 1 / 2}
        | {"L1": 9, "L2": 17, "PDR": 1 / 3, "FDR": 3 / 4}
    )


def test_a_selectors_blocks_count_even_when_empty(tiny):
    selected = np.array([[True, True], [True, True]])
    metrics = measure(Estimate(np.zeros((3, 2)), selected), tiny)
    assert (metrics["NNB"], metrics["Precision"], metrics["Recall"]) == (4, 0.5, 1)


def test_finding_nothing_makes_no_false_discovery(tiny):
    metrics = measure(Estimate(np.zeros((3, 2))), tiny)
    assert [metrics[name] for name in ("Precision", "Recall", "PDR", "FDR")] == [1, 0, 0, 0]


def test_summary_gives_means_and_sample_sds_even_after_a_csv(frame):
    summary = study.summarize(pd.read_csv(io.StringIO(frame.to_csv())))
    assert summary["replicates"].tolist() == [3] * 4
    errors = frame["L2"][-3:]
    assert summary["L2"].iloc[-1] == pytest.approx(statistics.mean(errors))
    assert summary["L2_sd"].iloc[-1] == pytest.approx(statistics.stdev(errors))
    # 10 response groups, each with 2 or 4 blocks of 400 entries, 20 % or 10 % of them non-zero.
    assert summary["NNE"].tolist() == [1600, 800, 3200, 1600]


def test_summary_refuses_repeats_and_strangers(frame):
    with pytest.raises(DataError, match="twice"):
        study.summarize(pd.concat([frame, frame]))
    with pytest.raises(DataError, match="'replicate'"):
        study.summarize(frame.drop(columns="replicate"))


def test_curves_show_the_means(frame, close_figures):
    figure = study.plot_curves(frame, ["NNE", "L2"])
    assert [axes.get_ylabel() for axes in figure.axes] == ["NNE", "L2"] * 2
    assert figure.axes[2].get_title().endswith("blocks 4")
    assert_allclose(figure.axes[2].lines[0].get_xydata(), [[0.8, 3200], [0.9, 1600]])
    with pytest.raises(OptionError, match="metrics='MSE'"):
        study.plot_curves(frame, "MSE")


def test_curves_of_the_real_study(small_real_study, close_figures):
    figure = study.plot_curves(study.run("real", methods="sccs", replicates=1, n_jobs=1))
    assert [axes.get_title() for axes in figure.axes] == ["scale raw"] * 3 + ["scale log"] * 3
    assert list(figure.axes[0].lines[0].get_xdata()) == [60, 70, 80, 90, 100]


def test_published_cells_line_up_with_ours(frame):
    cells = study.published_results("cells")
    ours = {tuple(setting.values()) for setting in study.list_settings("cells")}
    assert set(cells.index.droplevel("method")) == ours
    assert cells.shape == (48, 16) and cells.notna().all(axis=None)
    summary = study.summarize(frame)
    assert cells.index.names == summary.index.names
    assert set(cells) < set(summary)
    row = cells.loc[400, 2, "2-4", 0.3, "nbslasso"]
    assert row[["L1", "L1_sd", "Precision", "Precision_sd"]].tolist() == [900.86, 290.27, 0.5, 0.3]


def test_published_real_data():
    real = study.published_results("real")
    assert real.shape == (20, 8) and real.notna().all(axis=None)
    assert real.loc[(100, "sccs"), ["TestMSE", "NNB", "NNE"]].tolist() == [0.91, 4.65, 231.4]
