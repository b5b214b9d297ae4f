import gzip

import pytest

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
