import gzip

import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels.errors import FileError, NBSWarning
from nbsmodels.files import read_groups

EXPECTED = {"Calvin cycle": ["007", "é"], "sterol": ["007", "NA"]}
PAIRS = [(group, member) for group, members in EXPECTED.items() for member in members]
GMT = "Calvin cycle\tna\t007\té\t\t\nsterol\t\t007\tNA\t007\n"


def lines(template):
    return "".join(template.format(*pair, n=n) + "\n" for n, pair in enumerate(PAIRS, 1))


SAME_GROUPS = {
    "plain.csv": lines("{},{}"),
    "headed.csv": "group,column\n" + lines("{},{}"),
    "synonyms.tsv": ("Pathway name\tGene_ID\n" + lines("{}\t{}")).encode("utf-16"),
    "reversed.csv": "gene;pathway\n" + lines("{1} ; {0}"),
    "annotated.csv": "note,group,column,gene\n" + lines(",{},{},x"),
    "titled.csv": "My groups,\n\n# made in May, twice\n#group,column\n" + lines("{},{}"),
    "write_csv.csv": '"","a","b"\n' + lines('"{n}","{}","{}"'),
    "write_table.txt": '"group" "column"\n' + lines('"{n}" "{}" "{}"'),
    "sets.gmt": GMT,
    "sets.GMT.gz": gzip.compress(GMT.encode("utf-8-sig"), mtime=0),
}


@pytest.mark.parametrize("name", SAME_GROUPS)
def test_every_form_gives_the_same_groups(saved, name):
    assert list(read_groups(saved(SAME_GROUPS[name], name)).items()) == list(EXPECTED.items())


def test_workbook(workbook):
    assert read_groups(workbook(groups=[("group", "column"), *PAIRS])) == EXPECTED


def test_header_can_be_stated(saved):
    assert read_groups(saved("Gruppe,Spalte\ng,x\n"), header=True) == {"g": ["x"]}
    assert read_groups(saved("set,id\n"), header=False) == {"set": ["id"]}


def test_names_that_differ_only_in_case_are_reported(saved):
    with pytest.warns(NBSWarning, match="'sterol' and 'Sterol' are two groups"):
        assert len(read_groups(saved("sterol,a\nSterol,b\n"))) == 2


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.csv", "group,column\n", "no groups"),
        ("g.csv", "group,column\ng,a\n,b\n", "line 3 is not one group"),
        ("g.csv", "group,column\ng,a\ng,b,c\n", "line 3 is not one group"),
        ("g.csv", "g,\ng,b\n", "line 1 is not one group"),
        ("g.txt", GMT, r"must end in \.gmt"),
        ("g.gmt", "g,na,a,b\n", "no groups"),
        ("g.gmt", "g\ta\n", "line 1 needs a name, a description"),
        ("g.gmt", GMT + GMT, "line 3 defines 'Calvin cycle' again"),
    ],
)
def test_bad_files_are_named(saved, name, content, cause):
    with pytest.raises(FileError, match=f"{name}.*{cause}"):
        read_groups(saved(content, name))


SECTORS = {"Banks": ["AA", "BB"], "Mining": ["CC", "DD"]}
MEMBER_FIRST = "AA,Banks\nBB,Banks\nCC,Mining\nDD,Mining\n"


def test_members_may_come_first(saved):
    assert read_groups(saved("ticker,industry\n" + MEMBER_FIRST)) == SECTORS
    with pytest.warns(NBSWarning, match="second column was taken for the groups"):
        assert read_groups(saved(MEMBER_FIRST)) == SECTORS
    assert read_groups(saved("AA,Banks\nCC,Mining\n"), columns=["AA"])["Banks"] == ["AA"]
    assert read_groups(saved("Aktie,Branche\n" + MEMBER_FIRST), group_col="Branche") == SECTORS


def test_the_data_decides_which_column_holds_the_members(saved, rng):
    data = pd.DataFrame(rng.normal(size=(20, 5)), columns=["y", "AA", "BB", "CC", "DD"])
    path = saved(MEMBER_FIRST)
    for groups in (path, pd.read_csv(path, names=["one", "other"])):
        assert list(nbs.select("y ~ Banks + Mining", data, groups).selected.index) == [*SECTORS]


def test_two_columns_are_chosen_among_many(saved):
    path = saved("gs_cat,gs_name,gene_symbol,entrez_gene,gs_id\nH,A,G1,1,M1\nH,B,G2,2,M2\n")
    assert read_groups(path) == {"A": ["G1"], "B": ["G2"]}
    assert read_groups(path, columns=[1, 2]) == {"A": ["1"], "B": ["2"]}
    assert read_groups(path, group_col="gs_id", member_col="gs_cat") == {"M1": ["H"], "M2": ["H"]}
    with pytest.raises(FileError, match="Did you mean 'gs_name'"):
        read_groups(path, group_col="gs_nam")


def test_members_that_became_dates_are_named(saved):
    with pytest.warns(NBSWarning, match="'2-Sep' among its names"):
        read_groups(saved("set\tna\tTP53\t2-Sep\tACTB\n", "sets.gmt"))


@pytest.mark.parametrize("index", [False, True])
def test_whole_numbers_of_a_typed_file_name_members_without_a_point(tmp_path, index):
    table = pd.DataFrame({"pathway": ["a", "a", "b"], "gene": [7157.0, 1956, 672]})
    (table.set_index("gene") if index else table).to_parquet(tmp_path / "groups.parquet")
    assert read_groups(tmp_path / "groups.parquet") == {"a": ["7157", "1956"], "b": ["672"]}
