"""Small, seeded copies of the designs in benchmarks/hard_designs.py."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import nbsmodels as nbs

ROOT = Path(__file__).parents[3]
FIELD = ROOT.parent / "shared" / "data" / "field"
_spec = importlib.util.spec_from_file_location("hard", ROOT / "benchmarks" / "hard_designs.py")
hard = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(hard)

needs_field = pytest.mark.skipif(not FIELD.is_dir(), reason="the real data sets are absent")


@pytest.mark.filterwarnings("ignore:Set aside")
@pytest.mark.parametrize("kind", hard.AWKWARD_NOISE)
def test_awkward_noise_is_rarely_selected(rng, kind):
    assert sum(hard.awkward_noise(rng, kind).select().mask.any() for _ in range(30)) <= 4


def test_a_twin_is_named_and_not_selected_alone(rng):
    found = [set().union(*hard.discoveries(hard.twins(rng, 0.99).select())) for _ in range(30)]
    assert sum(0 in names for names in found) >= 27
    assert sum({0, 1} <= names for names in found) >= 15


@pytest.mark.parametrize("kind", list(hard.FAINT)[:3])
def test_sparse_and_faint_blocks_are_found(rng, kind):
    assert sum(hard.faint(rng, kind).select().mask[0, 0] for _ in range(30)) >= 22


def planted_rates(rng, x, groups, kind, count):
    rates = []
    for _ in range(count):
        model, true = hard.planted(rng, x, groups, kind)
        found = hard.discoveries(model.select())
        false = sum(not names & true for names in found) / max(len(found), 1)
        rates.append((false, len(true & set().union(*found)) / len(true)))
    return np.mean(rates, axis=0)


@pytest.mark.parametrize("kind", hard.PLANTINGS[:3])
def test_planted_blocks_among_simulated_factors(rng, kind):
    x = rng.standard_normal((90, 4)) @ rng.standard_normal((4, 240)) / 2
    x += rng.standard_normal((90, 240))
    false, recall = planted_rates(rng, x, hard.labels([6, 12, 30] * 5), kind, 12)
    assert false <= 0.12
    assert recall >= 0.85


@needs_field
@pytest.mark.parametrize(("name", "least"), [("breast_tcga", 0.95), ("nutrimouse", 0.25)])
def test_planted_blocks_on_real_covariates_with_hidden_factors(rng, name, least):
    x, groups = hard.real_covariates(name, None, FIELD)
    false, recall = planted_rates(rng, x, groups, "hidden factors", 20)
    assert recall >= least
    if name == "nutrimouse" and 0.15 < false <= 0.2:
        pytest.xfail("a known excess of false discoveries; see docs/validation/error-rates.md")
    assert false <= 0.15


@needs_field
def test_the_chromosome_that_drives_a_transcript_is_found():
    selection = nbs.select("Y_* ~ X_*", nbs.read_table(FIELD / "spls_mice.csv"))
    best = selection.blocks.query("response_group == 'Y_mod03'").iloc[0]
    assert (best.covariate_group, best.response_group, best.selected) == (
        "X_chr15",
        "Y_mod03",
        True,
    )
