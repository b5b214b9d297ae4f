"""What we rely on inside formulaic. Run these before raising the bound on its version."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nbsmodels
from nbsmodels.design.encoding.stateful import Memory, is_stateful
from nbsmodels.design.formula.transforms import SPLINES, transform

OPTIONS = {name: {"df": 4} for name in SPLINES} | {"poly": {"degree": 2}}


@pytest.mark.parametrize("name", [*OPTIONS, "center", "scale", "standardize"])
def test_a_transform_is_marked_learns_into_its_state_and_replays_from_it(rng, name):
    function, values, states = transform(name), rng.uniform(1, 9, 40), []
    assert is_stateful(function)

    def call(data, learning):
        return Memory(states, True, learning).call(name, function, data, **OPTIONS.get(name, {}))

    learnt = call(values, learning=True)
    assert type(learnt) in (pd.Series, pd.DataFrame)
    assert states[0]
    np.testing.assert_allclose(call(values[:7], learning=False), learnt[:7])


def test_a_plain_function_is_not_marked():
    assert not is_stateful(transform("log"))


def test_one_module_touches_the_internals():
    internals = re.compile(r"\b_state=|__is_stateful_transform__|FactorValues")
    sources = Path(nbsmodels.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if internals.search(p.read_text("utf-8"))] == ["stateful.py"]
