import gzip
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from nbsmodels.errors import FileError, NBSError, NBSWarning, OptionError
from nbsmodels.files import read_table

pytestmark = pytest.mark.filterwarnings("error::nbsmodels.errors.NBSWarning")

CLEAN = "Größe,y 2,n,site\n1.5,-0.25,1200,Bern\n2345.75,,3,Genève\n0.125,4.0,5,Bern\n"
EXPECTED = pd.DataFrame(
    {
        "Größe": [1.5, 2345.75, 0.125],
        "y 2": [-0.25, np.nan, 4.0],
        "n": [1200, 3, 5],
        "site": ["Bern", "Genève", "Bern"],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("y 2", '"y 2"').replace(",,", ",NA,").replace(",", "  "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "thousands points": EUROPEAN.replace("2345", "2.345").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("2345.75", '"2,345.75"').replace("1200", '"1,200"'),
    "thousands spaces": EUROPEAN.replace("2345", "2\u202f345").replace("1200", "1 200"),
    "excel hint": "sep=;\n" + EUROPEAN,
    "title": "Results of the trial\n\n" + CLEAN,
    "padded title": "Results;;;\n;;;\n" + EUROPEAN,
    "comments": "# one, two, three, four, five\n#\n" + CLEAN + "# end\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing delimiter in body": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiter in header": HEADER + ",\n" + BODY,
    "padding": CLEAN.replace("y 2", '"y 2"').replace(",", " , "),
    "unicode minus": CLEAN.replace("-", "−"),
    "brackets": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    **{na: CLEAN.replace(",,", f",{na},") for na in ["NA", "n/a", "NaN", ".", "-", "#DIV/0!"]},
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_clean_frame(saved, form):
    assert_frame_equal(read_table(saved(SAME_TABLE[form])), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "cause", "options", "values"),
    [
        ("a,b\nü,2\n".encode("cp1252"), "line 2.*'ü,2'.*encoding=", {"encoding": "cp1252"}, ["ü"]),
        ("a;b\n1,234;5\n", "'1,234' in column 'a'.*decimal=", {"decimal": ","}, [1.234]),
        ("a\tb\n1,234\t5\n", "decimal=", {"decimal": "."}, [1234]),
        ("a;b\n1.234;5\n", "decimal=", {"decimal": ","}, [1234]),
        ("a,b\nkg,m\n1,2\n3,4\n", "lines 1 and 2.*header_line=2", {"header_line": 2}, [1, 3]),
        ("17,4\n1,2\n", "numbers where.*header_line=1", {"header_line": 1}, [1]),
        ("g,d,s\nx,text,2.5\n", "'d'.*drop_columns=", {"drop_columns": "d"}, [2.5]),
        ("s,g\n2.5,x\n", "index_col=", {"index_col": "g"}, [2.5]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(saved, content, cause, options, values):
    transpose = bool({"drop_columns", "index_col"} & set(options))
    with pytest.raises(FileError, match=rf"table\.csv.*{cause}"):
        read_table(saved(content), transpose=transpose)
    assert read_table(saved(content), transpose=transpose, **options).iloc[:, 0].tolist() == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows below"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3 does not have the 3 cells"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 does not have the 2 cells"),
        ('a,b\n1,"x\n2,y\n', "line 2 has a stray or unclosed quote"),
        ("a,,c\n1,2,3\n", "column 2 has values but no name"),
        ("a;b\n1.5;2,5\n", "'a' has decimal points and column 'b' has decimal commas"),
        ("a\tb\n8.123\t1,2\n", "'8.123' in column 'a'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip data is damaged"),
        (CLEAN.encode("utf-16")[:-1], "marked as utf-16"),
        (CLEAN.encode() + b"1,2,3,\xe9\n", "UTF-8, but line 5"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        ('{\n "id": null,\n "rows": [],\n "matrix_type": "sparse"}', "BIOM.*biom convert --to-tsv"),
        (gzip.compress(b'{"id": "t", "matrix_type": "dense"}', mtime=0), "BIOM"),
        ('[{"a": 1, "b": 2},\n{"a": 3, "b": 4}]', "it is JSON"),
        ("<!DOCTYPE html>\n<p>Sign in, please</p>\n<p>or, not</p>", "web page"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "Matrix Market"),
    ],
)
def test_damage_is_named_in_one_line(saved, content, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read_table(saved(content))
    assert "\n" not in str(caught.value)


def test_missing_file(tmp_path):
    with pytest.raises(FileError, match=r"absent\.csv.*no such file"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    "options", [{"encoding": "klingon"}, {"delimiter": ";;"}, {"decimal": ";"}, {"header_line": 0}]
)
def test_bad_options_are_named(saved, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        read_table(saved(CLEAN), **options)


@pytest.mark.parametrize(
    "content",
    [
        '"","a","b"\n"r1",1.5,2\n"r2",3.5,4\n',
        '"a" "b"\n"r1" 1.5 2\n"r2" 3.5 4\n',
        "a\tb\nr1\t1.5\t2\nr2\t3.5\t4\n",
        '"a";"b"\n"r1";1,5;2\n"r2";3,5;4\n',
    ],
)
def test_r_row_names_become_the_index(saved, content):
    expected = pd.DataFrame({"a": [1.5, 3.5], "b": [2, 4]}, index=["r1", "r2"])
    assert_frame_equal(read_table(saved(content)), expected)
    assert_frame_equal(read_table(saved(content), transpose=True), expected.T, check_dtype=False)


def test_transposed_rows_are_typed_one_by_one(saved):
    path = saved(",gene,s1,s2\n1,007,1.5,2.5\n2,NA,3,4\n3,batch,A,B\n")
    expected = pd.DataFrame(
        {"007": [1.5, 2.5], "NA": [3, 4], "batch": ["A", "B"]}, pd.Index(["s1", "s2"])
    )
    assert_frame_equal(read_table(path, transpose=True, index_col="gene"), expected)


def test_labels_are_not_taken_for_numbers_or_gaps(saved):
    frame = read_table(
        saved("zip,well,dose,ok,seen\n007,1_2,None,TRUE,true\n12,3_4,-,FALSE,\n3,5_6,high,TRUE,\n")
    )
    assert frame.iloc[0].tolist() == ["007", "1_2", "None", True, True]
    assert (frame.dose[1], frame.ok.dtype, frame.seen.dtype) == ("-", bool, "boolean")


def test_missing_spellings_can_be_changed(saved):
    path = saved("x,region\n-999.0,NA\n2.5,EU\n")
    frame = read_table(path, na_values=-999, keep_default_na=False)
    assert_frame_equal(frame, pd.DataFrame({"x": [np.nan, 2.5], "region": ["NA", "EU"]}))


@pytest.mark.parametrize(
    ("content", "message", "columns", "first"),
    [
        ("a,b,a\n1,2,3\n", "repeats the name 'a'", "aba", [1]),
        ("a,b\n1,2\n<0.1,3\n4,5\n", "'a' looks numeric.*'<0.1'", "ab", ["1", "<0.1", "4"]),
        ("a,b\n(1),2\n(2),3\n", "'a' looks numeric", "ab", ["(1)", "(2)"]),
        ("a,b\n5%,2\n", "'a' looks numeric.*'5%'", "ab", ["5%"]),
        ("a,b\nx,1\ny,2\nTotal,3\n", "Line 4, 'Total', was left out", "ab", ["x", "y"]),
        ("Trial, spring\na,b,c\n1,2,3\n4,5,6\n", "line 1 was skipped", "abc", [1, 4]),
    ],
)
def test_cautions_are_reported(saved, content, message, columns, first):
    with pytest.warns(NBSWarning, match=message):
        frame = read_table(saved(content))
    assert (list(frame), frame.iloc[:, 0].tolist()) == (list(columns), first)


@pytest.mark.parametrize("shape", [(3, 1), (30, 1000), (1200, 30)])
@pytest.mark.parametrize("transpose", [False, True])
def test_floats_come_back_to_the_last_bit(tmp_path, shape, transpose):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape))
    frame = frame.add_prefix("x").add_prefix("r", axis=0)
    (frame.T if transpose else frame).to_csv(tmp_path / "t.csv")
    assert_frame_equal(read_table(tmp_path / "t.csv", transpose=transpose), frame, check_exact=True)


PIECES = [*',,;\t\n\n\n" #.-()1207abé', "NA", "1.5", "1,234", "TRUE", "Total", "sep="]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(), st.booleans())
def test_any_file_gives_a_frame_or_our_error(saved, content, transpose):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NBSWarning)
        try:
            assert not read_table(saved(content), transpose=transpose).empty
        except NBSError as error:
            assert "table.csv" in str(error)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("exponent", ["", "e-31", "E+40"])
@pytest.mark.parametrize("n_digits", [5, 14, 16, 17, 22])
def test_numbers_of_any_length_are_rounded_as_python_does(tmp_path, rng, n_digits, exponent, mark):
    digits = ["".join(map(str, row)) for row in rng.integers(1, 10, (2000, n_digits))]
    points = rng.integers(0, n_digits, len(digits))
    texts = [f"-{d[:at]}.{d[at:]}{exponent}" for d, at in zip(digits, points, strict=True)]
    lines = [f"{text.replace('.', mark)};1" for text in texts]
    (tmp_path / "t.csv").write_text("\n".join(["a;b", *lines]))
    assert read_table(tmp_path / "t.csv")["a"].tolist() == list(map(float, texts))


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("well", ["1E1", "1E2", "2E1"]),
        ("id", ["1.1", "1.10", "1.2"]),
        ("subject", ["1.1", "1.10", "1.1"]),
        ("sample_id", [*map(str, range(300)), "1E2"]),
    ],
)
def test_ids_that_look_like_numbers_stay_text(saved, name, ids):
    frame = read_table(saved(f"x,{name}\n" + "".join(f"2.5,{i}\n" for i in ids)))
    assert frame[name].tolist() == ids


def test_a_first_column_merges_no_cells(saved):
    with pytest.warns(NBSWarning, match="'tube' was read as text"):
        assert read_table(saved("tube,x\n1.1,2\n1.10,3\n")).tube.tolist() == ["1.1", "1.10"]


def test_measurements_and_plain_ids_stay_numbers(saved):
    frame = read_table(saved("dose,cells,obs,id\n1E3,1E6,1.5,1.0\n1E4,2E6,1.50,2.0\n"))
    assert frame.to_numpy().tolist() == [[1e3, 1e6, 1.5, 1], [1e4, 2e6, 1.5, 2]]
