"""Signatures spell their defaults out for readers; they must all say the same."""

import doctest
import inspect
import re
from dataclasses import fields

import numpy as np
import pytest

import nbsmodels as nbs
from nbsmodels.api import foreign_keywords
from nbsmodels.api.keywords import FitKeywords, FormulaKeywords, SelectKeywords
from nbsmodels.estimation import FitOptions
from nbsmodels.inference import InferenceOptions
from nbsmodels.selection import SelectOptions

BUILDING = FormulaKeywords.names()
DEFAULTS = {f.name: f.default for f in (*fields(FormulaKeywords), *fields(FitKeywords))}
ENTRY_POINTS = [nbs.fit, nbs.select, nbs.NBS.fit, nbs.NBS.select, nbs.NBS.stability]
ENTRY_POINTS += [nbs.NBS.cross_validate, nbs.NBS.power, nbs.sklearn.NBSRegressor]


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


@pytest.mark.parametrize(
    "function",
    [*ENTRY_POINTS, nbs.NBS, nbs.NBS.from_formula, SelectOptions, FitOptions, InferenceOptions],
    ids=lambda function: function.__qualname__,
)
def test_a_default_is_the_same_wherever_it_stands(function):
    known = dict(DEFAULTS)
    if function is nbs.sklearn.NBSRegressor:
        known["missing"] = "raise"  # as everywhere in scikit-learn
    shared = {name: value for name, value in defaults_of(function).items() if name in known}
    assert shared
    assert shared == {name: known[name] for name in shared}


def test_the_methods_spell_out_exactly_the_keywords_of_the_records():
    assert set(defaults_of(nbs.NBS.select)) == set(SelectKeywords.names())
    assert set(defaults_of(nbs.NBS.fit)) == set(FitKeywords.names())
    assert set(defaults_of(nbs.NBS.from_formula)) == set(BUILDING)
    assert set(defaults_of(nbs.select)) == {*SelectKeywords.names(), *BUILDING}
    assert set(defaults_of(nbs.fit)) == {*FitKeywords.names(), *BUILDING}


@pytest.mark.parametrize("function", [nbs.fit, nbs.select, nbs.NBS.fit, nbs.NBS.select])
def test_the_docstring_names_every_keyword(function):
    headings = re.findall(r"^\w[\w, ]*", inspect.getdoc(function), re.MULTILINE)
    assert set(defaults_of(function)) <= set(re.findall(r"\w+", " ".join(headings)))


@pytest.mark.parametrize(
    "thing",
    [nbs.fit, nbs.select, nbs.NBS, nbs.Results, nbs.find_groups],
    ids=lambda thing: thing.__name__,
)
def test_the_examples_of_the_docstrings_run(thing):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(thing, globs={}):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize(
    ("method", "keyword", "hint"),
    [
        ("fit", "estimatr", "Did you mean 'estimator'"),
        ("fit", "alhpa", "Did you mean 'alpha'"),
        ("fit", "missing", "where the model is built"),
        ("stability", "fracton", "Did you mean 'fraction'"),
        ("stability", "lam", ""),
        ("cross_validate", "fold", "Did you mean 'folds'"),
    ],
)
def test_a_stray_keyword_is_refused_with_a_hint(toy, method, keyword, hint):
    call = getattr(nbs.NBS.from_formula("y_* ~ x_*", toy), method)
    with pytest.raises(nbs.OptionError, match=f"{keyword}= is not an option of {method}.*{hint}"):
        call(**{keyword: 1})


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ({"seed": 1}, "Here it is random_state="),
        ({"vcov": "HC1"}, "Here it is cov_type="),
        ({"penalty_factor": [0, 1]}, r"There is none here. .* after '\|'"),
        ({"penalty.factor": [0, 1]}, "There is none here"),
        ({"lambda": 0.1}, "Here it is lam="),
        ({"L1_wt": 0.5}, "Here it is l1_ratio="),
        ({"sample_weight": 1}, "Here it is weights="),
        ({"contrasts": "sum"}, "There is none here"),
        ({"exposure": "age"}, "Give its logarithm"),
        ({"colour": 1}, r"fit\(\).$"),
        ({"alpha": 1}, "glmnet's alpha is l1_ratio="),
        ({"estimator": "ridge"}, "write l1_ratio=0"),
        ({"estimator": "stepwise"}, "write selector='stepwise'"),
        ({"selector": "ols"}, "write estimator='ols'"),
        ({"lam": "lambda.1se"}, "write lam='cv1se'"),
        ({"missing": "na.omit"}, "write missing='drop'"),
        ({"groups": "ols"}, "third argument is groups=.*estimator='ols'"),
    ],
)
def test_the_words_of_other_packages_get_ours(toy, given, hint):
    with pytest.raises(nbs.OptionError, match=hint):
        nbs.fit("y_* ~ x_*", toy, **given)


def test_every_entry_point_gives_the_hints(toy):
    model = nbs.NBS.from_formula("y_* ~ x_*", toy)
    for call in (model.select, model.fit, model.stability, model.cross_validate):
        with pytest.raises(nbs.OptionError, match="random_state="):
            call(seed=1)
    with pytest.raises(nbs.OptionError, match=r"of NBS\(\). Here it is missing="):
        nbs.NBS(toy["age"], toy["firm"], na_action="omit")
    with pytest.raises(nbs.OptionError, match=r"lam=.*Pass it to fit\(\)"):
        nbs.select("y_* ~ x_*", toy, lambda_=1)


def test_hints_name_only_keywords_that_exist():
    taken = set(inspect.signature(nbs.fit).parameters)
    assert {ours for ours, _ in foreign_keywords._BY_KEYWORD.values()} - {""} <= taken
    assert not taken & set(foreign_keywords._BY_KEYWORD)


def test_a_finished_selection_keeps_its_level_unless_another_is_asked_for(toy):
    selection = nbs.select("y_* ~ x_*", toy, alpha=0.2)
    assert nbs.fit("y_* ~ x_*", toy, selector=selection).selection.options.alpha == 0.2
    with pytest.raises(nbs.OptionError, match="cannot change"):
        nbs.fit("y_* ~ x_*", toy, selector=selection, alpha=0.05)


def test_numpy_booleans_and_no_cv_are_taken(toy):
    flags = {"joint": np.True_, "use_t": np.True_, "progress": np.False_, "background": np.False_}
    ours = nbs.fit("y_* ~ x_*", toy, estimator="lasso_subset", cv=None, **flags)
    plain = {name: bool(flag) for name, flag in flags.items()}
    assert ours.pvalues.equals(nbs.fit("y_* ~ x_*", toy, estimator="lasso_subset", **plain).pvalues)
