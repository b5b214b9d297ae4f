"""Selection, estimation and inference give one answer, from one eigenbasis. Simulated data."""

import numpy as np
import pytest

import nbsmodels as nbs
from nbsmodels.mixed.eigenbasis import Eigenbasis
from nbsmodels.mixed.shared_basis import SharedBasis
from nbsmodels.solvers.projection import nuisance_basis, project_out


def series(rng, shape):
    values = rng.standard_normal(shape)
    for i in range(1, len(values)):
        values[i] += 0.7 * values[i - 1]
    return values


def clustered(rng, shape):
    return rng.standard_normal(shape) + rng.standard_normal(shape)[np.arange(shape[0]) // 4]


@pytest.mark.parametrize(
    ("draw", "declared"),
    [(series, {"block_length": 5}), (clustered, {"cluster": np.arange(160) // 4})],
)
def test_declared_dependence_is_no_background(rng, draw, declared):
    found = []
    for _ in range(15):
        model = nbs.NBS(draw(rng, (160, 4)), draw(rng, (160, 60)), [0] * 4, np.arange(60) // 3)
        found.append([model.select(**rows).on_background[0] for rows in (declared, {})])
    ours, ignored = np.sum(found, axis=0)
    assert ours <= 3 and ignored >= 6


@pytest.fixture(scope="module")
def model():
    """One block for each response group, and a background for the first."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((120, 100)), rng.standard_normal((120, 6))
    y += x[:, :5] @ rng.standard_normal((5, 6))
    y[:, :3] += x @ rng.normal(0, 0.12, (100, 3))
    return nbs.NBS(y, x, [0, 0, 0, 1, 1, 1], np.arange(100) // 5)


def test_all_stages_share_the_answer_and_the_eigenbasis(model, monkeypatch):
    calls, decompose = [], Eigenbasis.of
    monkeypatch.setattr(Eigenbasis, "of", lambda *args: calls.append(1) or decompose(*args))
    res = model.fit()
    res.summary()
    assert len(calls) == 1
    assert res.selection.details.background.tolist() == [True, False]
    assert (res.background > 0).tolist() == [True, False]
    shown = res.anova().query("covariate_group == 'background'").share_low > 0
    assert shown.tolist() == [True, False]
    assert [target.background for target in res.state.inference.targets] == [True, False]


def test_a_selection_takes_its_answer_to_other_rows(model):
    with_fewer = model.fit(selector=model.select(), subset=np.arange(120) < 100)
    assert (with_fewer.background > 0).tolist() == [True, False]


def test_where_every_group_is_selected_the_blocks_hold_all_coefficients(rng):
    x = rng.standard_normal((200, 30))
    y = x @ rng.standard_normal((30, 4)) + rng.standard_normal((200, 4))
    res = nbs.NBS(y, x, [0] * 4, np.arange(30) // 3).fit()
    assert res.selected.all(axis=None) and res.block_params.equals(res.params)
    assert res.background[0] == pytest.approx(0, abs=1e-12)
    assert dict(res.summary(explain=True).facts)["Estimator"].startswith("ridge regression")


@pytest.mark.parametrize("n", [12, 90])
def test_the_shared_basis_is_that_of_the_weighted_columns(toy, rng, n):
    groups = {"p": ["x_a.0", "x_a.1"], "r": ["x_a.1", "x_a.2"]}
    design = nbs.NBS.from_formula("y_u ~ p + r + x_* | age", toy[:n], groups).design
    weights = rng.uniform(0.5, 2, len(design.x.labels))
    basis = SharedBasis(design).weighted(weights)
    x = project_out(nuisance_basis(design.z.values), design.x.values)
    root = basis.rows(np.diag(np.sqrt(basis.eigenvalues)))
    np.testing.assert_allclose(root @ root.T, x * basis.variances @ x.T, atol=1e-8)
    np.testing.assert_allclose(basis.variances / weights, basis.variances[0] / weights[0])
    np.testing.assert_allclose(basis.rows(basis.covariates(np.arange(x.shape[1]))), x, atol=1e-8)
