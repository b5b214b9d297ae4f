"""A selector and an estimator that are one file each work everywhere."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import nbsmodels as nbs
from nbsmodels.estimation.estimators import ESTIMATORS
from nbsmodels.selection.selectors import SELECTORS

FOLDER, FORMULA = Path(__file__).parent, "y_* ~ x_*"


@pytest.fixture
def res(toy):
    for name in ("toy_selector.py", "toy_estimator.py"):
        runpy.run_path(str(FOLDER / name))
    yield nbs.fit(FORMULA, toy, selector="best", estimator="halved")
    SELECTORS.pop("best", None)
    ESTIMATORS.pop("halved", None)


def test_they_fit_and_print(res, toy):
    best = res.blocks.sort_values("r_squared").groupby("response_group").tail(1)
    assert best["selected"].all()
    assert res.blocks["selected"].sum() == 2
    whole = nbs.fit(FORMULA, toy, selector=res.selected, estimator="ols", joint=True)
    np.testing.assert_allclose(res.params[1:], whole.params[1:] / 2)
    np.testing.assert_allclose(res.bse, whole.bse)
    words = " ".join(str(res.summary()).split())
    assert "Only the best group is kept." in words
    assert {("Selector", "best"), ("Estimator", "halved")} <= set(res.summary(explain=True).facts)


def test_they_plot_and_report(res, tmp_path):
    for plot in (res.plot_blocks, res.plot_coefficients, res.plot_residuals):
        assert plot(ax=Figure().subplots()).has_data()
    assert res.plot_stability(n_subsamples=2, ax=Figure().subplots()).has_data()
    ax = res.plot_scores(ax=Figure().subplots())
    assert (ax.get_title("left") + ax.get_title()).endswith("best")
    with pytest.raises(nbs.OptionError, match="'halved' has no penalty"):
        res.plot_path("y_u.0")
    res.report(tmp_path / "report.html")
    assert "halved" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("registry", "name"), [(SELECTORS, "best"), (ESTIMATORS, "halved")])
def test_they_save_and_load_only_while_registered(res, tmp_path, registry, name):
    res.save(tmp_path / "fit.nbs")
    assert str(nbs.load(tmp_path / "fit.nbs").summary()) == str(res.summary())
    del registry[name]
    with pytest.raises(nbs.FileError, match=f"'{name}', which is not registered"):
        nbs.load(tmp_path / "fit.nbs")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selector": "best", "max_groups": 2}, "only to selector='stepwise'"),
        ({"selector": "best", "threshold": 0.5}, "a selector of its own"),
        ({"estimator": "halved", "lam": 0.1}, "'halved' has no penalty"),
        ({"selector": "given"}, "choose one of .*'best'"),
        ({"estimator": "half"}, "choose one of .*'halved'"),
    ],
)
def test_their_traits_check_the_options(res, toy, options, message):
    with pytest.raises(nbs.OptionError, match=message):
        nbs.fit(FORMULA, toy, **options)


def test_a_name_is_registered_once():
    with pytest.raises(ValueError, match="registered already"):
        ESTIMATORS.register(ESTIMATORS["ols"])


def test_the_command_offers_them(toy, tmp_path):
    toy.to_csv(tmp_path / "toy.csv", index=False)
    code = "import toy_selector, toy_estimator, nbsmodels.cli as cli; raise SystemExit(cli.main())"
    words = ["fit", tmp_path / "toy.csv", FORMULA, "--selector", "best", "--estimator", "halved"]
    printed = subprocess.check_output([sys.executable, "-c", code, *words], cwd=FOLDER, text=True)
    assert "halved" in printed
