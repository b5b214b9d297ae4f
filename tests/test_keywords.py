"""Signatures spell their defaults out for readers; they must all say the same."""

import inspect
from dataclasses import fields

import pytest

import nbsmodels as nbs
from nbsmodels.estimation import FitOptions
from nbsmodels.inference import InferenceOptions
from nbsmodels.keywords import BUILDING, FitKeywords, SelectKeywords
from nbsmodels.selection import SelectOptions

DEFAULTS = {field.name: field.default for field in fields(FitKeywords)}
ENTRY_POINTS = [nbs.fit, nbs.select, nbs.NBS.fit, nbs.NBS.select, nbs.NBS.stability]
ENTRY_POINTS += [nbs.NBS.cross_validate, nbs.sklearn.NBSRegressor]


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


@pytest.mark.parametrize(
    "function",
    [*ENTRY_POINTS, SelectOptions, FitOptions, InferenceOptions],
    ids=lambda function: function.__qualname__,
)
def test_a_default_is_the_same_wherever_it_stands(function):
    known = DEFAULTS | defaults_of(nbs.NBS.from_formula)
    if function is nbs.sklearn.NBSRegressor:
        known["missing"] = "raise"  # as everywhere in scikit-learn
    shared = {name: value for name, value in defaults_of(function).items() if name in known}
    assert shared
    assert shared == {name: known[name] for name in shared}


def test_the_methods_spell_out_exactly_the_keywords_of_the_records():
    selecting, fitting = set(defaults_of(nbs.NBS.select)), set(defaults_of(nbs.NBS.fit))
    assert selecting == set(SelectKeywords.names())
    assert selecting | fitting == set(FitKeywords.names())
    assert set(defaults_of(nbs.NBS.from_formula)) == set(BUILDING)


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
