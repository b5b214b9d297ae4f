import re

import numpy as np
import pandas as pd
import pytest

from nbsmodels.design import design_from_formula
from nbsmodels.errors import DataError, FormulaError, NBSWarning

P1, P2 = ["p_1.g1", "p_1.g2"], ["p_2.g3", "p_2.g4"]


@pytest.mark.parametrize(
    ("columns", "terms", "expected"),
    [
        ("m.A m_1 m[2] m:3 m__4 meva", "m", {"m": "m.A m_1 m[2] m:3 m__4"}),
        ("m m.A", "m", {"m": "m"}),
        ("a.1 a_b.1", "a", {"a": "a.1"}),
        ("a_b.1 a_c.1", "a", {"a": "a_b.1 a_c.1"}),
        ("p_z.1 p_a.1 p_z.2 q.1", "p_*", {"p_z": "p_z.1 p_z.2", "p_a": "p_a.1"}),
        ("p_03_g7 p_03_g8 p_04_g1", "p_*", {"p_03": "p_03_g7 p_03_g8", "p_04": "p_04_g1"}),
        ("p_1 p_2", "p_*", {"p_1": "p_1", "p_2": "p_2"}),
        ("p_a_b.1 p_a_b__2 p_a_c[1]", "p_*", {"p_a_b": "p_a_b.1 p_a_b__2", "p_a_c": "p_a_c[1]"}),
        ("p_C(TCA).A p_U-s.B", "p_*", {"p_C(TCA)": "p_C(TCA).A", "p_U-s": "p_U-s.B"}),
        (
            "p_C(TCA).A p_U-s.B",
            "p_C(TCA) + `p_U-s`",
            {"p_C(TCA)": "p_C(TCA).A", "p_U-s": "p_U-s.B"},
        ),
        ("n.D(c1) n.E", "n.D(c1)", {"n.D(c1)": "n.D(c1)"}),
        ("n.D(c1) n.E", "log(n.D(c1))", {"log(n.D(c1))": "log(n.D(c1))"}),
        ("class âge x.1", "log(class) + âge", {"log(class)": "log(class)", "âge": "âge"}),
        ("a`b a-b", "`a``b` + log(Q('a-b'))", {"a`b": "a`b", "log(a-b)": "log(a-b)"}),
        ("a b", "a*b", {"a": "a", "b": "b", "a:b": "a:b"}),
        ("a b", "a * b", {"a": "a", "b": "b", "a:b": "a:b"}),
        ("a b", "a* b", {"a": "a", "b": "b", "a:b": "a:b"}),
        ("a1 a2 b", "a* + b", {"a1": "a1", "a2": "a2", "b": "b"}),
        ("a1 a2 b", "(a*)-a1", {"a2": "a2"}),
        ("a b", "1 + a + (b + a) + b:a + a:b + a:a", {"a": "a", "b": "b", "b:a": "b:a"}),
        ("a b c", "group(a, b, name='g') + group(b, c)", {"g": "a b", "group(b, c)": "b c"}),
        ("a.1 a.2 b c", ". - b", {"a.1": "a.1", "a.2": "a.2", "c": "c"}),
        ("a.1 a.2 b", ". - a", {"b": "b"}),
        ("a.1 a.2 b", "a + .", {"a": "a.1 a.2", "b": "b"}),
        ("a.1 a.2 b", "a + . - a", {"b": "b"}),
        ("a.1 a.2", "a - a.1", {"a": "a.2"}),
        ("a b", "a*b - a", {"b": "b", "a:b": "a:b"}),
        ("a b", "a + log(a) - a", {"log(a)": "log(a)"}),
        ("a.1 a.2 b", "a:b", {"a:b": "a.1:b a.2:b"}),
        ("a.1 a.2 b.1", "log(a) + log(b*) - a.1", {"a": "log(a.2)", "b": "log(b.1)"}),
        ("a_1.x a_2.x", "log(a_*) - a_1", {"a_2": "log(a_2.x)"}),
        ("a.1 a.2", "a + log(a)", {"a": "a.1 a.2", "log(a)": "log(a.1) log(a.2)"}),
    ],
)
def test_terms_resolve_to_groups(frame_of, grouped, columns, terms, expected):
    design = design_from_formula(f"y ~ {terms}", frame_of(f"y {columns}"))
    assert grouped(design) == [(name, labels.split()) for name, labels in expected.items()]
    assert design.notes == ()


def test_ambiguous_underscores_show_both_readings(frame_of):
    data = frame_of("y p_a_x_1 p_a_x_2 p_a_z_1")
    with pytest.raises(FormulaError, match=r"'p_a'.*'p_a_x', 'p_a_z'.*sep=.*groups="):
        design_from_formula("y ~ p_*", data)
    assert design_from_formula("y ~ p_*", data, sep="_").x_groups.names == ("p_a",)
    assert design_from_formula("y ~ p_*", data, sep="_$").x_groups.names == ("p_a_x", "p_a_z")


@pytest.mark.parametrize(
    "groups",
    [
        {"s1": P1, "s2": P2},
        {"s1": "p_1*", "s2": "p_2"},
        {"s1": re.compile("g[12]"), "s2": {"*g3", "p_2.g4"}},
        pd.Series(["s1", "s1", "s2", "s2", None], index=[*P1, *P2, "age"]),
        pd.DataFrame({"set": ["s1", "s1", "s2", "s2"], "gene": P1 + P2}),
        pd.DataFrame({"column": P1 + P2, "group": ["s1", "s1", "s2", "s2"]}),
    ],
)
@pytest.mark.parametrize("terms", ["s1 + s2", "s*", "*"])
def test_every_form_of_groups(df, grouped, groups, terms):
    assert grouped(design_from_formula(f"y ~ {terms}", df, groups=groups)) == [
        ("s1", P1),
        ("s2", P2),
    ]


def test_groups_from_a_gmt_file(df, grouped, tmp_path):
    (path := tmp_path / "sets.gmt").write_text("s1\tnote\tp_1.g1\tp_1.g2\n")
    assert grouped(design_from_formula("y ~ s1", df, groups=path)) == [("s1", P1)]


def test_overlapping_groups_share_a_column_and_outrank_columns(df, grouped):
    groups = {"age": ["w", "dose"], "other": ["dose", "age"]}
    design = design_from_formula("y ~ age + other", df, groups=groups)
    assert grouped(design) == list(groups.items())
    assert design.x.labels.tolist() == ["w", "dose", "age"]
    assert grouped(design_from_formula("y ~ * - age", df, groups=groups)) == [
        ("other", ["dose", "age"])
    ]


def test_absent_members_give_one_counted_warning(df):
    groups = {"s1": [*P1, "lost1"], "s2": ["lost1", "lost2"], "unused": ["lost3"]}
    with pytest.warns(NBSWarning, match=r"2 members.*1 group \('s2'\)") as caught:
        design = design_from_formula("y ~ s1 + s2", df, groups=groups)
    assert design.x_groups.names == ("s1",)
    assert design.notes == (str(caught[0].message),)


def test_multiindex_columns(frame_of, grouped):
    columns = [("Y", "a"), ("g1", "b"), ("g2", "c"), ("g1", "d"), ("site", "")]
    data = frame_of(pd.MultiIndex.from_tuples(columns))
    data["site"] = list("uv") * 20
    design = design_from_formula("Y ~ g* - d | site", data)
    assert grouped(design) == [("g1", [("g1", "b")]), ("g2", [("g2", "c")])]
    assert design.x.labels.nlevels == 1
    assert design.z.labels.tolist() == ["site[T.v]"]


def test_integer_labels_stay_integers(frame_of, grouped):
    data = frame_of([0, 1, 2, 30])
    assert grouped(design_from_formula("`0` ~ . - 2", data)) == [(1, [1]), (30, [30])]
    with pytest.raises(FormulaError, match="backticks"):
        design_from_formula("30 ~ 1 + 2", data)


def test_the_dot_leaves_out_responses_and_adjusters_quietly(df):
    design = design_from_formula("log(Y*) + y ~ . - p_* | bs(age, df=3) + C(site)", df)
    assert design.x_groups.names == ("w", "arm", "dose")
    assert design.notes == ()


@pytest.mark.parametrize(
    ("formula", "note"),
    [
        ("p_1.g1 ~ p_*", "1 response"),
        ("log(p_1.g1) ~ sqrt(p_*)", "1 response"),
        ("y ~ p_* | p_1.g1", "1 adjuster"),
        ("y ~ log(p_*) | bs(p_1.g1)", "1 adjuster"),
    ],
)
def test_responses_and_adjusters_leave_the_covariates(df, formula, note):
    with pytest.warns(NBSWarning, match=rf"{note}.*p_1\.g1"):
        design = design_from_formula(formula, df)
    assert design.x_groups.sizes.tolist() == [1, 2]
    assert not any("g1" in label for label in design.x.labels)


@pytest.mark.parametrize(
    ("formula", "groups", "note"),
    [("y ~ age - w", None, "removed nothing"), ("y ~ age", {"s": P1}, "none of the groups")],
)
def test_parts_without_effect_are_reported(df, formula, groups, note):
    with pytest.warns(NBSWarning, match=note):
        design_from_formula(formula, df, groups=groups)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Y_b ~ age", "Did you mean 'Y_a'"),
        ("y ~ log(agee)", "Did you mean 'age'"),
        ("y ~ log(p_1.g9)", r"'p_1\.g9'.*Did you mean"),
        ("y ~ lgo(age)", "not a known function"),
        ("y ~ q_*", r"'q_\*' matches no"),
        ("y ~ age - 1", "intercept"),
        ("y ~ 0 + age", "intercept"),
        ("y ~ 1", "no covariate"),
        ("y ~ y", "No covariate"),
        ("y ~ age | y", "cannot also be an adjuster"),
        ("y ~ age**2", r"I\(age\*\*2\)"),
        ("y ~ log(p_1 + p_2)", "several groups"),
        (". ~ .", "only one"),
        ("y", "'~'"),
        ("y ~ age w", "backticks"),
        ("y ~ (age", r"'\)'"),
        ("y ~ `age", "never closed"),
        ("y ~ group(age, name='g') + group(w, name='g')", "named 'g'"),
        ("y ~ " + "(" * 51 + "age" + ")" * 51, "more than 50 deep"),
        ("y ~ I(" + "-" * 500 + "age)", "more than 100 operations"),
        pytest.param("y ~ age" + " + age" * 400_000, "limit is 2,000,000", id="length"),
        (None, "must be text"),
    ],
)
def test_bad_formulas_name_their_cause(df, formula, message):
    with pytest.raises(FormulaError, match=message):
        design_from_formula(formula, df)


def test_an_explosion_of_terms_is_refused(frame_of):
    with pytest.raises(FormulaError, match="100,000 products"):
        design_from_formula("y ~ (x*)**9", frame_of(["y", *(f"x{i}" for i in range(100))]))


def test_names_and_cells_never_run(frame_of, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = frame_of(["y", f"x_{code}", "{" + code + "}"]).assign(site=[code, "{name}"] * 20)
    for terms in (".", "log(x_*) + C(site)", "scale(*) * site", f"I(`x_{code}` + 1)"):
        design = design_from_formula(
            f"y ~ {terms}", data, groups={code: "x_*"} if "(*)" in terms else None
        )
        np.testing.assert_allclose(design.recipe.transform(data)[0], design.x.raw(), atol=1e-12)
    assert not list(tmp_path.iterdir())


def test_intercept_is_a_reserved_label(df):
    with pytest.raises(DataError, match="named 'Intercept'"):
        design_from_formula("y ~ age + Intercept", df.assign(Intercept=1.0))


def test_25000_written_terms_equal_the_dot(frame_of):
    names = [f"g{i}" for i in range(25_000)]
    data = frame_of(["y", *names], n=5)
    written = design_from_formula("y ~ " + " + ".join(names), data)
    assert written.x_groups.names == design_from_formula("y ~ .", data).x_groups.names
    np.testing.assert_allclose(written.x.raw(), data[names])


def test_a_dot_in_a_random_term_is_refused(df):
    with pytest.raises(FormulaError, match="an effect and a grouping by name"):
        design_from_formula("y ~ age + (1 + .|site)", df)


def test_an_offset_is_named_among_multiindex_columns(df):
    data = {"Y": df[["Y_a.1", "Y_a.2"]], "age": df["age"], "w": df["w"]}
    design = design_from_formula("Y ~ .", data, offset="w")
    assert design.x.labels.tolist() == [("age", "")]
    np.testing.assert_allclose(design.y.raw(), data["Y"].sub(df["w"], axis=0), atol=1e-12)
