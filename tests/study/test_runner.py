import json
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nbsmodels import study
from nbsmodels.errors import DataError, FileError, NBSWarning, OptionError, warn
from nbsmodels.study.methods import FITTERS

SPARSE_CELLS = {"p": 200, "zeros": 0.9}


def run_oracle(**options):
    defaults = {"methods": "oracle", "replicates": 2, "where": SPARSE_CELLS, "n_jobs": 1}
    return study.run("cells", **defaults | options)


def assert_same_numbers(first, second):
    first, second = (each.drop(columns="Time").reset_index(drop=True) for each in (first, second))
    assert_frame_equal(first, second, check_exact=True)


@pytest.fixture
def oracle_calls(monkeypatch):
    """The distinct replicates that the oracle is fitted to."""
    seen, fit = set(), FITTERS["oracle"]

    def spy(replicate):
        seen.add(replicate.method_seed)
        return fit(replicate)

    monkeypatch.setitem(FITTERS, "oracle", spy)
    return seen


def test_the_studies_have_the_papers_settings():
    assert [len(study.list_settings(name)) for name in study.STUDIES] == [12, 9, 36, 10]
    assert study.list_settings("fixed", {"blocks": 4, "zeros": ["0.3"]}) == [
        {"p": 200, "grouping": 1, "blocks": "4", "zeros": 0.3}
    ]


def test_a_replicate_depends_only_on_seed_setting_and_number():
    whole = run_oracle(methods=["sccs", "oracle"], replicates={"sccs": 1, "oracle": 2})
    assert whole["method"].tolist() == ["sccs", "oracle", "oracle"] * 2
    part = run_oracle(where=SPARSE_CELLS | {"grouping": 2})
    assert_same_numbers(whole.query("grouping == 2 and method == 'oracle'"), part)
    errors = pd.concat([whole, run_oracle(random_state=1)])["TestMSE"]
    assert errors.is_unique


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_parallel_runs_give_the_same_numbers(backend):
    with joblib.parallel_config(backend):
        assert_same_numbers(run_oracle(n_jobs=2), run_oracle())


def test_a_checkpoint_is_resumed_and_extended(tmp_path, oracle_calls):
    path = tmp_path / "cells.jsonl"
    first = run_oracle(replicates=1, checkpoint=path)
    oracle_calls.clear()
    assert_frame_equal(run_oracle(replicates=1, checkpoint=path), first, check_exact=True)
    assert not oracle_calls
    longer = run_oracle(checkpoint=path)
    assert len(oracle_calls) == 2
    assert_same_numbers(longer, run_oracle())


@pytest.mark.parametrize("kept", [0, 20, -1, -30])
def test_a_checkpoint_survives_being_cut_short(tmp_path, kept):
    path = tmp_path / "cells.jsonl"
    expected = run_oracle(replicates=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:kept])
    assert_same_numbers(run_oracle(replicates=1, checkpoint=path), expected)
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 3


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", {"random_state": 1}, "random_state=0"),
        ("", "", {"noise_sd": 2}, "noise_sd=1.0"),
        ('"cells"', '"fixed"', {}, "study='fixed'"),
        ('"format_version": 1', '"format_version": 2', {}, "format_version=2"),
        ('"TestMSE"', "", {}, "Line 2"),
        ("{", "my notes", {}, "not a study checkpoint"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_left_alone(tmp_path, old, new, options, message):
    path = tmp_path / "cells.jsonl"
    run_oracle(replicates=1, checkpoint=path)
    path.write_text(text := path.read_text().replace(old, new))
    with pytest.raises(FileError, match=message):
        run_oracle(checkpoint=path, **options)
    assert path.read_text() == text


def test_an_unwritable_checkpoint_fails_before_any_work(tmp_path, oracle_calls):
    with pytest.raises(FileError, match="folder that exists"):
        run_oracle(checkpoint=tmp_path / "absent" / "cells.jsonl")
    assert not oracle_calls


def test_warnings_and_refusals_are_kept(monkeypatch, tmp_path):
    def doubtful(replicate):
        warn("doubtful")
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        return FITTERS["oracle"](replicate)

    def refusing(replicate):
        raise DataError("no good")

    monkeypatch.setitem(FITTERS, "lasso", doubtful)
    monkeypatch.setitem(FITTERS, "enet", refusing)
    for _ in range(2):  # the second run reads the checkpoint
        with pytest.warns(NBSWarning) as caught:
            frame = run_oracle(methods=["lasso", "enet"], replicates=1, checkpoint=tmp_path / "c")
        assert [str(each.message)[:18] for each in caught] == [
            "2 of 4 fits were r",
            "2 of 4 fits gave w",
        ]
        assert frame["warnings"].tolist() == [2, 0, 2, 0]
        assert frame["warning_text"][0] == "NBSWarning: doubtful | RuntimeWarning: overflow"
        assert frame["error"][1] == "no good" and np.isnan(frame["TestMSE"][1])
    counts = study.summarize(frame)[["replicates", "warned", "failed"]]
    assert counts.to_numpy().tolist() == [[1, 1, 0], [0, 0, 1]] * 2


def test_a_fit_that_compiled_is_not_the_one_reported(monkeypatch):
    import numba

    double = numba.njit(lambda value: 2 * value)
    numba.njit(lambda: 0)()  # leaves numba nothing more to import

    def compiling(replicate):
        if not double.signatures:
            warn("cold")
        double(1)
        return FITTERS["oracle"](replicate)

    monkeypatch.setitem(FITTERS, "lasso", compiling)
    assert not run_oracle(methods="lasso", replicates=1)["warnings"].any()
    assert double.signatures


def test_the_real_study_has_no_truth_and_guards_its_data(small_real_study, intensities, tmp_path):
    options = {"methods": ["sccs"], "replicates": 2, "n_jobs": 1, "checkpoint": tmp_path / "c"}
    frame = study.run("real", **options)
    assert len(frame) == 20 and "L2" not in frame
    assert frame["TestMSE"].mean() < 0.8
    intensities.iloc[0, 0] += 1
    with pytest.raises(FileError, match="data="):
        study.run("real", **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cell", {}, "study='cell'"),
        ("cells", {"methods": ["ridge"]}, "methods='ridge'"),
        ("cells", {"methods": []}, "methods is empty"),
        ("real", {"methods": ["oracle"]}, "needs a simulation"),
        ("cells", {"replicates": 0}, "replicates must"),
        ("cells", {"replicates": {"scs": 3}}, "replicates='scs'"),
        ("cells", {"where": {"n_train": 60}}, "where='n_train'"),
        ("cells", {"where": {"zeros": 30}}, "0.3, 0.6, 0.9"),
        ("cells", {"where": "p=200"}, "must be a dict"),
        ("cells", {"random_state": None}, "random_state"),
        ("cells", {"n_jobs": 0}, "n_jobs"),
        ("cells", {"noise_sd": -1}, "noise_sd"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(OptionError, match=message):
        study.run(name, **options)


def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config("dask"),
    ):
        frame = run_oracle(n_jobs=None)
    assert_same_numbers(frame, run_oracle())
