import pytest

import nbsmodels as nbs
from nbsmodels.runtime import memory


@pytest.mark.parametrize(
    "term",
    [
        "bs(age, df=2000000)",
        "bs(age, 2000000)",
        "bs(age, degree=1500)",
        "cr(age, df=50000)",
        "cc(age, df=50000)",
        "poly(age, 10**9)",
        "poly(age, degree=10**7, raw=True)",
    ],
)
def test_an_absurd_basis_is_refused_by_name(toy, term):
    with pytest.raises(nbs.DataError, match=rf"term '{term[:2]}.*lower"):
        nbs.NBS.from_formula(f"y_* ~ x_* + {term}", toy)


def test_a_basis_beyond_the_memory_is_refused(toy, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    with pytest.raises(nbs.TooLargeError, match=r"cr\(\) with 1,900 columns"):
        nbs.NBS.from_formula("y_* ~ cr(age, df=1900)", toy)
