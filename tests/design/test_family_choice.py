"""``family=`` and the coding of classes. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import nbsmodels as nbs
from nbsmodels.design import design_from_arrays, design_from_formula

IS_EVENT = np.arange(40) % 3 == 0


def events(response, data, **options):
    design = design_from_formula(f"{response} ~ age", data, family="binomial", **options)
    return design.y.raw()[:, 0].round(9)


# The order of R's levels(factor(...)) in an English locale.
@pytest.mark.parametrize(
    ("other", "event"),
    [("normal", "Tumor"), ("no", "Yes"), ("échec", "gain"), ("ER-", "ER+"), ("a", "A"), ("1", "b")],
)
def test_the_event_is_the_later_class_in_the_alphabet(df, other, event):
    df["status"] = np.where(IS_EVENT, event, other)
    for response in ("status", "factor(status)"):
        np.testing.assert_array_equal(events(response, df), IS_EVENT)
    design = design_from_arrays(df["status"], df["age"], family="binomial")
    assert f"For 'status' the event is '{event}', as against '{other}'." in design.notes


@pytest.mark.parametrize(
    ("response", "column"),
    [
        ("factor(status)", np.where(IS_EVENT, 10, 2)),
        ("as.factor(status)", IS_EVENT),
        ("C(status > 5)", np.where(IS_EVENT, 10, 2)),
        ("factor(status, levels=c('b', 'a'))", np.where(IS_EVENT, "a", "b")),
        ("status", pd.Categorical(np.where(IS_EVENT, "a", "b"), ["c", "b", "a"])),
    ],
)
def test_a_factor_is_a_response_of_two_classes(df, response, column):
    df["status"] = column
    before = df.copy()
    np.testing.assert_array_equal(events(response, df), IS_EVENT)
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize(("other", "event"), [("a", "b"), (1, 2)])
def test_other_responses_read_the_classes_and_not_their_codes(df, other, event):
    df["status"] = pd.Series(np.where(IS_EVENT, event, other), df.index, "category")
    design = design_from_formula(f"status + I(status == {other!r}) ~ age", df, family="binomial")
    np.testing.assert_array_equal(design.y.raw().round(9), np.c_[IS_EVENT, ~IS_EVENT])
    for term in ("status:age", "clr(status + age)"):
        with pytest.raises(nbs.DataError, match=r"'status' is categorical"):
            design_from_formula(f"status + {term} ~ w", df, family={"status": "binomial"})


@pytest.mark.parametrize("responses", ["arm + arm:age", "arm:age", "age:C(arm)"])
def test_classes_in_an_interaction_of_responses_get_a_remedy_that_works(df, responses):
    with pytest.raises(nbs.DataError, match=r"categorical.*I\(arm == 'v'\)") as caught:
        design_from_formula(f"{responses} ~ w", df, family="binomial")
    assert "family=" not in str(caught.value)
    design = design_from_formula("arm + I(arm == 'v'):age ~ w", df, family={"arm": "binomial"})
    np.testing.assert_allclose(design.y.raw()[:, 1], (df["arm"] == "v") * df["age"], atol=1e-12)


def test_other_responses_read_the_counts_of_a_cbind_and_not_its_share(df, rng):
    a, b, c = df["a"], df["b"], df["c"] = 1 + rng.poisson(3, (3, 40))
    df["e"] = e = 1 * IS_EVENT
    for responses, shares, trials in [
        ("cbind(a, c) + cbind(b, c)", [a / (a + c), b / (b + c)], [a + c, b + c]),
        ("cbind(a, b) + cbind(b, a)", [a / (a + b), b / (a + b)], [a + b, a + b]),
        ("cbind(a, e) + e", [a / (a + e), e], [a + e, np.ones(40)]),
        ("cbind(e, a) + I(e)", [e / (a + e), e], [a + e, np.ones(40)]),
    ]:
        design = design_from_formula(f"{responses} ~ age", df, family="binomial")
        np.testing.assert_allclose(design.y.raw().T, shares, atol=1e-12)
        np.testing.assert_array_equal(design.outcomes.trials.T, trials)
        assert [own.tolist() for own in design.y_groups.members] == [[0], [1]]
    for responses in ("cbind(e, a) + e", "cbind(e, a) + cbind(e, b)"):
        with pytest.raises(nbs.DataError, match=r"'e' would stand for two.*I\(e\)"):
            design_from_formula(f"{responses} ~ age", df, family="binomial")


def test_a_row_without_a_class_is_dropped(df):
    df["status"] = np.r_[np.nan, 1 + IS_EVENT[1:]]
    with pytest.warns(nbs.NBSWarning, match="Dropped 1 of 40"):
        np.testing.assert_array_equal(events("factor(status > 1)", df), IS_EVENT[1:])


def test_what_is_not_two_classes_is_refused_with_a_remedy(df):
    with pytest.raises(nbs.DataError, match=r"3 classes.*I\(dose == 1\)"):
        events("factor(dose)", df)
    assert set(events("factor(dose)", df, subset=df["dose"] > 1)) == {0, 1}
    with pytest.raises(nbs.DataError, match="unknown category 'c'"):
        events("factor(site, levels=c('a', 'b'))", df)
    with pytest.raises(nbs.DataError, match="pass family='binomial'"):
        design_from_formula("factor(arm) ~ age", df)


@pytest.mark.parametrize("alpha", [-0.5, np.nan, np.inf])
def test_an_impossible_alpha_is_refused(df, alpha):
    with pytest.raises(nbs.OptionError, match=r"alpha.*at least 0.*estimated"):
        design_from_formula("dose ~ age", df, family=sm.families.NegativeBinomial(alpha=alpha))


@pytest.mark.parametrize(
    ("family", "remedy"),
    [
        ("multinomial", "each against the rest"),
        ("inverse.gaussian", r"fit log\(y\)"),
        (sm.families.Gamma, r"fit log\(y\)"),
        ("quasibinomial", "robust errors"),
        ("beta_binomial", "family='binomial' with cov_type"),
        ("logistic", "pass family='binomial'"),
    ],
)
def test_a_family_that_we_lack_is_no_misspelling(df, family, remedy):
    with pytest.raises(nbs.OptionError, match=rf"^nbsmodels has no .*{remedy}") as caught:
        design_from_formula("dose ~ age", df, family=family)
    assert "Did you mean" not in str(caught.value)


def test_a_misspelt_family_gets_a_suggestion(df):
    with pytest.raises(nbs.OptionError, match="Did you mean 'poisson'"):
        design_from_formula("dose ~ age", df, family="poison")
