import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels import cli
from nbsmodels.cli import commands
from nbsmodels.cli.messages import Spelling

FORMULA = "Y_meva ~ pathway_*"
FIT = ("fit", "data.csv", FORMULA)
# It needs no compiled code, which a new process would have to load.
QUICK_FIT = (*FIT, "--selector", "none", "--estimator", "ols", "--joint")


@pytest.fixture
def run(pathways, tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds data.csv; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    pathways.to_csv("data.csv", index=False)

    def run(*arguments):
        try:
            status = cli.main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def start(*arguments, **options):
    command = [sys.executable, "-m", "nbsmodels", *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, check=False, **options)


def test_version_and_help(run):
    assert run("--version") == (0, f"nbsmodels {nbs.__version__}\n", "")
    for command in ("demo", "fit", "predict", "study"):
        status, out, _ = run(command, "--help")
        assert (status, out.split()[:3]) == (0, ["usage:", "nbsmodels", command])


def test_demo_is_labelled_simulated(run, pathways):
    status, out, err = run("demo", "--data-out", "demo.csv", "--report", "demo.html")
    assert (status, err) == (0, "")
    assert out.startswith("Simulated data")
    assert "4 of 16 blocks" in out
    assert "simulated" in Path("demo.html").read_text(encoding="utf-8")
    np.testing.assert_array_equal(pd.read_csv("demo.csv"), pathways)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--estimator ols --joint --use-t", {"estimator": "ols", "joint": True, "use_t": True}),
        ("--lam 0.1 --l1-ratio 0.5 --alpha 0.2", {"lam": 0.1, "l1_ratio": 0.5, "alpha": 0.2}),
        ("--cv batch --selector stepwise", {"cv": "batch", "selector": "stepwise"}),
        ("--maxlags 2 --cv 3", {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}, "cv": 3}),
        ("--cluster age", {"cov_type": "CR2", "cov_kwds": {"groups": "age"}}),
        ("--cluster age --no-use-t", {"cluster": "age", "use_t": False}),
        ("--selector none --moderate", {"selector": "none", "moderate": True}),
        ("--cluster age batch --selector none", {"cluster": ["age", "batch"], "selector": "none"}),
        ("--weights age --missing available", {"weights": "age", "missing": "available"}),
    ],
)
def test_fit_equals_the_library(run, pathways, flags, options):
    files = "--coefs c.csv --blocks b.csv --anova a.csv --covariate-tests t.csv"
    assert run(*FIT, *flags.split(), *files.split())[0] == 0
    results, numbers = nbs.fit(FORMULA, pathways, **options), ["coef", "std_err", "ci_low"]
    np.testing.assert_allclose(
        pd.read_csv("c.csv")[numbers], results.summary_frame(fixed=True)[numbers]
    )
    np.testing.assert_allclose(pd.read_csv("b.csv")["p_value"], results.blocks["p_value"])
    np.testing.assert_allclose(pd.read_csv("a.csv")["share"], results.anova()["share"])
    np.testing.assert_allclose(pd.read_csv("t.csv")["q_value"], results.covariate_tests().q_value)


@pytest.mark.parametrize(
    ("inference", "background"), [("auto", "auto"), ("none", "auto"), ("auto", True)]
)
def test_coefs_holds_the_coefficients_that_have_no_interval(run, pathways, inference, background):
    data = pathways.assign(**{"pathway_sterol.copy": pathways["pathway_sterol.g1"]})
    data.to_csv("data.csv", index=False)
    flags = ["--inference", inference, *["--background"] * (background is True)]
    assert run(*FIT, *flags, "--coefs", "c.csv")[0] == 0
    params = nbs.fit(FORMULA, data, background=background).params
    written = pd.read_csv("c.csv").pivot(index="covariate", columns="response", values="coef")
    np.testing.assert_allclose(written.reindex_like(params).fillna(0), params)


def test_rows_are_chosen_weighted_and_clustered(run, pathways):
    data = pathways.assign(use=np.arange(len(pathways)) % 4 > 0, cage=pathways.index // 3)
    data.to_csv("data.csv", index=False)
    flags = ("--subset", "use", "--weights", "age", "--save", "fit.nbs")
    assert run("fit", "--cluster", "cage", "data.csv", FORMULA, *flags)[0] == 0
    predicting = ("predict", "fit.nbs", "data.csv", "--weights", "age")
    assert "add --intervals" in run(*predicting)[2]
    written = pd.read_csv(io.StringIO(run(*predicting, "--intervals")[1]))
    results = nbs.fit(FORMULA, data[data["use"]], weights="age", cluster="cage")
    expected = results.get_prediction(data, weights="age").summary_frame()
    np.testing.assert_allclose(written[expected.columns], expected)


def test_transposed_file_with_named_groups(run, pathways):
    pathways.drop(columns="batch").rename(index="s{}".format).T.to_csv("t.tsv", sep="\t")
    Path("g.gmt").write_text("mine\t-\tpathway_sterol.g1\tpathway_sterol.g2\n")
    plain, transposed = (
        run("fit", *source, "Y_meva ~ mine", "--groups", "g.gmt")
        for source in (["data.csv"], ["t.tsv", "--transpose"])
    )
    assert plain == transposed
    assert "2 covariates in 1 group" in plain[1]


def test_a_fit_saved_under_the_name_of_another_format_opens(run, pathways):
    status, _, err = run(*QUICK_FIT, "--save", "fit.csv")
    assert status == 0
    assert "warning: --save writes .nbs, whatever the ending of 'fit.csv'" in err
    assert nbs.load("fit.csv").nobs == len(pathways)


def test_predict_from_a_saved_fit(run, pathways):
    run(*FIT, "--save", "fit.nbs")
    new = pathways.filter(like="pathway_").iloc[:3, ::-1]
    new.set_axis(["a", "=b", "c"]).to_csv("new.csv")
    results = nbs.fit(FORMULA, pathways)
    status, out, _ = run("predict", "fit.nbs", "new.csv")
    printed = pd.read_csv(io.StringIO(out), index_col=0)
    assert (status, printed.index.tolist()) == (0, ["a", "'=b", "c"])
    np.testing.assert_allclose(printed, results.predict(new))

    assert run("predict", "fit.nbs", "data.csv", "--intervals", "--out", "p.csv") == (0, "", "")
    written = pd.read_csv("p.csv", index_col=["response", "row"])
    np.testing.assert_allclose(written, results.get_prediction().summary_frame())
    assert written.index[0] == ("Y_meva.m1", 1)


def test_study_equals_the_library(run):
    flags = "--methods oracle --replicates 2 --n-jobs 1 --out r.csv --summary s.csv --plot p.png"
    status, out, _ = run("study", "random", "--where", "zeros=0.3,0.9", *flags.split())
    where = {"zeros": [0.3, 0.9]}
    frame = nbs.study.run("random", methods="oracle", replicates=2, where=where, n_jobs=1)
    assert status == 0
    assert "simulated" in out
    np.testing.assert_allclose(pd.read_csv("r.csv")["TestMSE"], frame["TestMSE"])
    np.testing.assert_allclose(pd.read_csv("s.csv")["L1_sd"], nbs.study.summarize(frame)["L1_sd"])
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ((), 2, "required"),
        ((*FIT, "--estimator", "lasso"), 2, "invalid choice"),
        (("fit", "absent.csv", FORMULA), 1, "absent.csv"),
        (("fit", "data.csv", "Y_meva ~ pathway_steril"), 1, "pathway_sterol"),
        (("fit", "data.csv", "Y_meva ~ `alpha=1`"), 1, "alpha=1"),
        (("fit", "infinite.csv", "y ~ x"), 1, "with --na-values."),
        (("fit", "latin.csv", "y ~ x"), 1, "pass --encoding cp1252 "),
        ((*FIT, "--groups", "latin.csv"), 1, "pass --groups-encoding cp1252 "),
        ((*FIT, "--groups-sheet", "a"), 1, "needs --groups"),
        ((*FIT, "--alpha", "2"), 1, "--alpha 2.0 must"),
        ((*FIT, "--max-groups", "2"), 1, "--max-groups applies only to --selector stepwise"),
        ((*FIT, "--cov-type", "HAC"), 1, "--cov-type HAC needs --maxlags."),
        ((*FIT, "--maxlags", "2", "--cluster", "batch"), 1, "--cluster goes only with"),
        (("predict", "data.csv", "data.csv"), 1, "not a whole nbsmodels fit"),
        (("study", "cells", "--where", "p"), 1, "NAME=VALUES"),
        (("study", "cells", "--plot", "c.csv"), 1, ".png"),
        (("study", "cells", "--replicates", str(10**10)), 1, "replicates asks for 10,000,000,000"),
        (("study", "cells", "--plot", "p.doc"), 1, ".png"),
    ],
)
def test_errors_are_short_and_name_the_flag(run, arguments, status, words):
    Path("latin.csv").write_text("y,café\n1,2\n", encoding="cp1252")
    Path("infinite.csv").write_text("y,x\n" + "1,2\n2,inf\n3,1\n" * 4)
    found, out, err = run(*arguments)
    assert (found, out) == (status, "")
    assert words in err
    assert len(err.splitlines()) <= 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--coefs data.csv", "also an input"),
        ("--save link.csv", "also an input"),
        ("--groups g.gmt --report ./g.gmt", "also an input"),
        ("--coefs a --save a", "also --coefs"),
        ("--coefs absent/a.csv", "folder does not exist"),
        ("--report .", "is a folder"),
        ("--coefs out.XLS", "written only as .csv, .tsv, .xlsx"),
        ("--random-effects out.html", "written only as .csv"),
        ("--blocks out.csv.zip", "written only as .csv"),
        ("--report out.pdf", "written only as .html"),
    ],
)
def test_bad_outputs_are_refused_before_the_work(run, monkeypatch, flags, words):
    monkeypatch.setattr(commands, "read_table", lambda *_, **__: pytest.fail("the work began"))
    os.link("data.csv", "link.csv")
    status, _, err = run(*FIT, *flags.split())
    assert status == 1
    assert words in err


def test_files_are_joined_by_sample_id(run, pathways):
    data = pathways.add_prefix("s", axis=0).rename_axis("sample")
    data.filter(like="Y_").to_csv("y.csv")
    data.filter(like="pathway_")[::-1].T.to_csv("x.tsv.gz", sep="\t")
    data[["age"]][1:].rename_axis("tube").to_csv("sheet.csv", sep=";", decimal=",")
    joins = ("--join", "x.tsv.gz", "--join-transpose", "--join", "sheet.csv", "--join-prefix", "z_")
    options = ("--on", "sample", "tube", "--estimator", "ols", "--save", "fit.nbs")
    status, _, err = run("fit", "y.csv", f"{FORMULA} | z_age", *joins, *options)
    assert (status, "'sheet.csv' lacks 1 ('s0')" in err) == (0, True)
    expected = nbs.fit(f"{FORMULA} | age", data[1:], estimator="ols").params
    np.testing.assert_allclose(nbs.load("fit.nbs").params, expected, atol=1e-10)
    assert "also an input" in run("fit", "y.csv", FORMULA, *joins, "--coefs", "sheet.csv")[2]
    assert run(*FIT, "--join-transpose")[0] == 2


def test_advice_names_the_flag_of_the_file_concerned(run):
    Path("z.csv").write_text("id,z\na,1\nb,-999\nc,3\nd,2\nTotal,-993\n")
    _, _, err = run(*FIT, "--join", "z.csv")
    assert "--join-na-values -999" in err
    assert "--join-keep-all" in err


def test_advice_on_reading_works_as_it_is_printed(run, pathways):
    data = pathways.filter(regex="Y_meva|pathway").add_prefix("s", axis=0)
    data.T.assign(**{"gene length": 900, "pos": 7}).to_csv("genes.csv")
    command = ("fit", "genes.csv", FORMULA, "--transpose", "--estimator", "ols", "--save", "f.nbs")
    advice = re.search(r"pass (--drop-columns .*)\.", run(*command)[2])[1]
    assert run(*command, *shlex.split(advice))[0] == 0
    assert nbs.load("f.nbs").nobs == len(data)


def test_labelled_numbers_can_be_kept(run, pathways):
    scale = pathways.assign(item=pathways.index % 3)[["item", "age"]]
    scale.to_stata("s.dta", value_labels={"item": dict(enumerate("abc"))})
    command = ("fit", "s.dta", "age ~ item", "--selector", "none", "--estimator", "ols")
    assert run(*command, "--no-value-labels", "--save", "f.nbs")[0] == 0
    assert list(nbs.load("f.nbs").params.index) == ["Intercept", "item"]


@pytest.mark.skipif(os.name == "nt", reason="needs /dev/stdout")
def test_output_to_an_open_stream_adds_to_it_and_names_survive_a_narrow_console(run, pathways):
    pathways.rename(columns=lambda c: c.replace("sterol", "β")).to_csv("data.csv", index=False)
    Path("log.txt").write_text("earlier\n")
    with open("log.txt", "ab") as log:
        files = ("--blocks", "/dev/stdout", "--coefs", "/dev/fd/1")
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        assert start(*QUICK_FIT, *files, stdout=log, env=environment).returncode == 0
    text = Path("log.txt").read_text("utf-8")
    assert text.startswith("earlier\n\ufeffresponse,covariate,")
    assert 0 < text.index("covariate_group,response_group,n_") < text.index("Formula:")
    assert r"pathway_\u03b2" in text.partition("Formula:")[2]


def test_a_warning_is_one_line(run, pathways):
    pathways.assign(age=pathways["age"].where(pathways.index > 0)).to_csv("data.csv", index=False)
    status, _, err = run("fit", "data.csv", f"{FORMULA} | age")
    (line,) = err.splitlines()
    assert status == 0
    assert line.startswith("nbsmodels: warning: Dropped 1 of 120 rows")


def test_interrupt_is_quiet_and_a_bug_is_one_line(run, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(commands, "read_table", fail)
    error = KeyboardInterrupt()
    assert run(*FIT) == (130, "", "")
    error = KeyError("k")
    assert run(*FIT) == (1, "", "nbsmodels: error: KeyError: 'k' (--traceback shows where)\n")
    with pytest.raises(KeyError):
        run(*FIT, "--traceback")


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe in another way")
def test_a_closed_pipe_is_quiet_and_loses_no_file(run):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = start(*QUICK_FIT, "--coefs", "c.csv", stdout=pipe)
    assert (done.returncode, done.stderr) == (141, b"")
    assert len(pd.read_csv("c.csv")) > 0


def test_interrupt_while_the_libraries_load_is_quiet():
    script = """if True:
        import runpy, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def press(event, details):
            if event == "import" and details[0] == "numpy":
                signal.raise_signal(signal.SIGINT)
        sys.addaudithook(press)
        runpy.run_module("nbsmodels", run_name="__main__")
    """
    done = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("See `anova()` or `params`.", "See --anova or --coefs."),
        ("Pass use_t=False, joint=True or lam=1e-3.", "Pass --no-use-t, --joint or --lam 0.001."),
        ("Pass header_line=[1, 2], or lam=.", "Pass --header-line 1,2, or --lam."),
        ("Pass na_values=['a]', \"5' b\", '$x', -9].", 'Pass --na-values "a]" "5\' b" \'$x\' -9.'),
        ("In 'use_t' and '5'UTR lam=1', set use_t.", "In 'use_t' and '5'UTR lam=1', set --use-t."),
        ("Add (1|na_values) and '3' lam=2'; lam=3.", "Add (1|na_values) and '3' lam=2'; --lam 3."),
        ("A joint test, with other=1 and x.use_t.", "A joint test, with other=1 and x.use_t."),
    ],
)
def test_only_our_own_keywords_become_flags(message, expected):
    spell = Spelling(["anova", "coefs", "use_t", "joint", "lam", "header_line", "na_values"])
    spell.protect(["na_values", "3' lam=2"])
    assert spell(message) == expected


def test_a_table_is_written_as_its_name_says(run, pathways):
    pathways.rename(columns={"Y_meva.m1": "=1+1"}).to_csv("data.csv", index=False)
    command = "fit", "data.csv", "`=1+1` ~ pathway_sterol", "--estimator", "ols"
    files = "--coefs c.XLSX --blocks b.parquet --anova a.tsv.gz --covariate-tests t.out --save f"
    assert run(*command, *files.split())[0] == 0
    results = nbs.load("f")
    # A formula would come back empty, since nothing has calculated it.
    coefs = pd.read_excel("c.XLSX")
    assert set(coefs["response"]) == {"=1+1"}
    np.testing.assert_allclose(coefs["coef"], results.params["=1+1"])
    pd.testing.assert_frame_equal(pd.read_parquet("b.parquet"), results.blocks, check_dtype=False)
    np.testing.assert_allclose(pd.read_csv("a.tsv.gz", sep="\t").share, results.anova().share)
    np.testing.assert_allclose(pd.read_csv("t.out").q_value, results.covariate_tests().q_value)
    assert run("predict", "f", "data.csv", "--intervals", "--out", "p.xlsx")[0] == 0
    written = pd.read_excel("p.xlsx", index_col=[0, 1])
    np.testing.assert_allclose(written, results.get_prediction().summary_frame())


def test_a_missing_library_is_named_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "nbsmodels[excel]" in run("fit", "absent.csv", FORMULA, "--coefs", "c.xlsx")[2]


def test_contrasts_are_written_for_the_factor_named(run, pathways):
    fit = "fit", "data.csv", "Y_meva ~ pathway_sterol | C(batch)", "--contrasts", "c.csv"
    assert run(*fit, "--factor", "batch")[0] == 0
    expected = nbs.fit(fit[2], pathways).contrasts("batch")
    np.testing.assert_allclose(pd.read_csv("c.csv").p_adjusted, expected.p_adjusted)
    status, _, err = run(*fit)
    assert status != 0 and "--factor" in err


def test_random_terms_and_relatedness_come_from_files(run, pathways):
    data, family = pathways.assign(id=[f"s{i}" for i in range(120)]), np.arange(120) // 4
    kinship = pd.DataFrame((np.equal.outer(family, family) + np.eye(120)) / 2, data.id, data.id)
    data[::-1].to_csv("data.csv", index=False)
    kinship.to_csv("kinship.csv")
    formula, files = (
        "Y_meva ~ pathway_sterol + (1|batch)",
        "--variance-components v.csv --random-effects r.csv",
    )
    status, out, _ = run("fit", "data.csv", formula, "--relatedness", "kinship.csv", *files.split())
    assert status == 0
    assert "variance_components" not in out and "--variance-components" in out
    expected = nbs.fit(formula, data.set_index("id"), relatedness=kinship).variance_components
    np.testing.assert_allclose(pd.read_csv("v.csv", index_col=[0, 1]), expected, 1e-4, 1e-7)
    assert len(pd.read_csv("r.csv")) == 120 + data.batch.nunique()


@pytest.fixture
def stacked(pathways):
    """The genes, with their groups in a line above their names."""
    genes = pathways.filter(like=".").add_prefix("s", axis=0)
    return genes.set_axis(genes.columns.str.split(".", expand=True), axis=1)


def test_columns_of_two_levels_reach_every_format(run, stacked):
    stacked.to_csv("data.csv")
    assert run(*QUICK_FIT, "--coefs", "c.parquet", "--save", "f.nbs")[0] == 0
    assert run(*QUICK_FIT, "--coefs", "c.csv")[0] == 0
    assert list(pd.read_parquet("c.parquet").covariate) == list(pd.read_csv("c.csv").covariate)
    status, out, _ = run("predict", "f.nbs", "data.csv", "--intervals")
    expected = nbs.load("f.nbs").get_prediction(stacked).summary_frame()
    assert status == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out), index_col=[0, 1]), expected)


def test_a_prefix_goes_before_the_groups_of_a_joined_file(run, stacked):
    stacked[["Y_meva"]].to_csv("y.csv")
    stacked[["pathway_sterol"]].to_csv("x.csv")
    joins = ("--join", "x.csv", "--join-prefix", "z_", "--save", "f.nbs")
    assert run("fit", "y.csv", "Y_meva ~ z_pathway_sterol", *joins, *QUICK_FIT[3:])[0] == 0
    assert ("z_pathway_sterol", "g1") in list(nbs.load("f.nbs").params.index)


def test_numbered_and_named_levels_share_a_parquet_column(run, pathways):
    pathways.assign(cage=pathways.index // 30).to_csv("data.csv", index=False)
    command = ("fit", "data.csv", "Y_meva ~ age + (1|cage) + (1|batch)", "--selector", "none")
    assert run(*command, "--random-effects", "r.parquet")[0] == 0
    assert set(pd.read_parquet("r.parquet")["level"]) == set("0123ABC")
