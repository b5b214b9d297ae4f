"""Simulated files in the layouts of data libraries, sequencing tools and spreadsheets."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nbsmodels.errors import FileError, NBSWarning, OptionError
from nbsmodels.files import body, read_table

pytestmark = pytest.mark.filterwarnings("error::nbsmodels.errors.NBSWarning")

VALUES = pd.DataFrame(np.random.default_rng(0).normal(50, 9, (14, 4)).round(2), columns=[*"abcd"])
SAMPLES = VALUES.set_axis(pd.Index([f"s{i}" for i in range(14)], name="id")).reset_index()
MONTHS = SAMPLES.assign(id=[f"{i % 12 + 1}/1/{2001 + i // 12}" for i in range(14)])
NUMBERED = SAMPLES.assign(id=range(200101, 200115))
STATES = SAMPLES.assign(id=[f"{letter}K" for letter in "ABCDEFGHIJKLMN"])


def text(frame, above="", below=""):
    header, rows = frame.to_csv(index=False, lineterminator="\n").split("\n", 1)
    return f"{header}\n{above}{rows}{below}"


def line(label, values):
    return ",".join([label, *(f"{value:.3f}" for value in values)]) + "\n"


@pytest.mark.parametrize("frame", [MONTHS, SAMPLES, NUMBERED])
@pytest.mark.parametrize(
    "codes",
    [
        "Transform:,5,5,2,1\n",
        "factors,1,0,0,1\ntransform,5,5,2,1\n",
        ",5,5,2,1\n",
        "Gruppe,1,1,2,2\n",
    ],
)
def test_what_only_looks_like_codes_stays_until_it_is_skipped(saved, heeded, frame, codes):
    kept, skipped = heeded(saved(text(frame, codes)), "looks like codes", "skip_rows")
    assert len(kept) == 14 + codes.count("\n")
    assert_frame_equal(skipped, frame)


@pytest.mark.parametrize("codes", ["Transform:,5,5,2,1\n", "factors,1,0,0,1\ntransform,5,5,2,1\n"])
def test_the_codes_of_fred_are_left_out(saved, heeded, codes):
    frame = MONTHS.rename(columns={"id": "sasdate"})
    found, kept = heeded(path := saved(text(frame, codes)), "left out, because FRED", "keep_all")
    assert_frame_equal(found, frame)
    assert len(kept) == len(read_table(path, skip_rows=[])) == 14 + codes.count("\n")


@pytest.mark.parametrize("options", [{}, {"skip_rows": 2}, {"header_line": 1}])
@pytest.mark.parametrize("question", ["How old?", '"How old,\nin years?"'])
def test_a_qualtrics_export_keeps_its_names(saved, options, question):
    ids = ",".join(f'"{{""ImportId"":""QID{i}"",""timeZone"":""UTC""}}"' for i in range(5))
    path = saved(text(SAMPLES, f"Who?,{question},Why?,When?,Where?\n{ids}\n"))
    with pytest.warns(NBSWarning, match="left out, because Qualtrics"):
        assert_frame_equal(read_table(path, **options), SAMPLES)
    with pytest.warns(NBSWarning, match="read as text"):
        assert read_table(path, keep_all=True).shape == (16, 5)


def test_only_all_five_counters_are_those_of_htseq(saved, heeded):
    names = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"]
    counters = [f"__{name},{i},7,3\n" for i, name in enumerate(names)]
    genes = COUNTS.T.to_csv(index_label="gene", lineterminator="\n")
    found, kept = heeded(saved(genes + "".join(counters)), "HTSeq", "keep_all", transpose=True)
    assert_frame_equal(found, COUNTS)
    assert kept.shape == (3, 7)
    kept, found = heeded(
        saved(genes + "".join(counters[1:])), "counter", "skip_rows", transpose=True
    )
    assert kept.shape == (3, 6)
    assert_frame_equal(found, COUNTS)


@pytest.mark.parametrize("frame", [MONTHS, SAMPLES, NUMBERED])
def test_a_first_row_without_name_or_value_is_left_out(saved, frame):
    with pytest.warns(NBSWarning, match="holds no value"):
        assert_frame_equal(read_table(saved(text(frame, "-,-,-,-,-\n"))), frame)


def test_names_in_the_last_column_are_taken_as_advised(saved, advised):
    path = saved(COUNTS.T.assign(gene=COUNTS.columns).to_csv(index=False))
    with pytest.raises(FileError, match="'gene' holds text") as caught:
        read_table(path, transpose=True)
    found = read_table(path, transpose=True, **advised(caught.value, "index_col"))
    assert_frame_equal(found, COUNTS)


@pytest.mark.parametrize("names", [["sex", "age"], ["Label", "code"]])
def test_variables_in_rows_may_hold_small_whole_numbers(saved, names):
    whole = pd.DataFrame(dict(zip(names, [[1, 2] * 7, range(30, 44)], strict=True)))
    frame = whole.join(VALUES.set_axis([f"PC{i}" for i in range(4)], axis=1)).set_axis(
        [*SAMPLES.id]
    )
    assert_frame_equal(
        read_table(saved(frame.T.to_csv()), transpose=True), frame, check_dtype=False
    )


@pytest.mark.parametrize(
    ("frame", "above", "below"),
    [
        (SAMPLES, "", line("Mean", VALUES.mean()) + line("SD", VALUES.std())),
        (SAMPLES, "", "\n" + line("Average:", VALUES.mean()) + line("Std. Dev.", VALUES.std())),
        (SAMPLES, "", line("n", [14] * 4) + line("min", VALUES.min()) + line("max", VALUES.max())),
        (SAMPLES, "", VALUES.describe().to_csv(header=False)),
        (SAMPLES, "", line("Keskiarvo", VALUES.mean())),
        (SAMPLES, "", line("", VALUES.sum())),
        (SAMPLES, line("Mean", VALUES.mean()), ""),
        (NUMBERED, "", line("Total", VALUES.sum())),
        (STATES, "", line("SD", VALUES.std())),
        (STATES, "", line("Mean", VALUES.mean()) + line("SEM", VALUES.sem())),
    ],
)
def test_summaries_are_left_out(saved, frame, above, below):
    path = saved(text(frame, above, below))
    with pytest.warns(NBSWarning, match="left out as a summary.*keep_all=True"):
        assert_frame_equal(read_table(path), frame)
    with warnings.catch_warnings(action="ignore"):
        kept = read_table(path, keep_all=True)
    assert len(kept) == 14 + len((above + below).strip().splitlines())


@pytest.mark.parametrize("word", ["Mean", "average", "minimum", "Total", "Skewness", "Max"])
@pytest.mark.parametrize("place", ["above", "below"])
@pytest.mark.parametrize("transpose", [False, True])
def test_a_name_alone_removes_no_row(saved, heeded, word, place, transpose):
    path = saved(text(SAMPLES, **{place: line(word, VALUES.iloc[3])}))
    kept, skipped = heeded(path, "named like a summary", "skip_rows", transpose=transpose)
    assert (kept.shape[transpose], skipped.shape[transpose]) == (15, 14)


def test_each_row_of_a_block_needs_its_own_proof(saved, heeded):
    below = line("Median", VALUES.iloc[0]) + line("Mean", VALUES.mean())
    with pytest.warns(NBSWarning, match="'Mean', was left out"):
        kept, skipped = heeded(saved(text(SAMPLES, below=below)), "'Median'", "skip_rows")
    assert kept.id.tolist() == [*SAMPLES.id, "Median"]
    assert_frame_equal(skipped, SAMPLES)


def test_a_rating_that_happens_to_be_the_mean_proves_nothing(saved):
    with pytest.warns(NBSWarning, match="'average'.*was kept"):
        assert len(read_table(saved("quality,y\ngood,5\npoor,1\nfair,3\naverage,3\n"))) == 4


def test_totals_are_proved_with_thousands_separators_or_beside_a_rate(saved):
    rated = line("Total", [*VALUES.sum()[:3], 50.5])
    for content, n in (
        ('id,n\na,"1,200.5"\nb,"2,400"\nTotal,"3,600.5"\n', 2),
        (text(SAMPLES, below=rated), 14),
    ):
        with pytest.warns(NBSWarning, match="'Total', was left out"):
            assert len(read_table(saved(content))) == n


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_advice_adds_to_the_rows_already_skipped(tmp_path, heeded, suffix):
    frame = SAMPLES.replace({"s13": "Total"})
    getattr(frame, f"to_{suffix}")(path := tmp_path / "table", index=False)
    _, found = heeded(path, "'Total'", "skip_rows", skip_rows="s0")
    assert_frame_equal(found, SAMPLES[1:13].reset_index(drop=True))
    _, found = heeded(path, "'Total'", "skip_rows", skip_rows="s0", transpose=True)
    assert list(found) == SAMPLES.id[1:13].tolist()


def test_a_column_of_means_becomes_no_sample(saved, heeded):
    genes = SAMPLES.set_index("id").T
    path = saved(genes.assign(Mean=VALUES.mean()).to_csv())
    found, kept = heeded(path, "Column 'Mean' was left out", "keep_all", transpose=True)
    assert (list(found.index), len(kept)) == (list(SAMPLES.id), 15)
    path = saved(genes.assign(Mean=VALUES.iloc[3]).to_csv())
    kept, found = heeded(path, "Column 'Mean'.*was kept", "drop_columns", transpose=True)
    assert (list(found.index), len(kept)) == (list(SAMPLES.id), 15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(VALUES, above="5,5,2,1\n"), "Line 2.*looks like codes"),
        (text(SAMPLES, above="control,0,0,1,2\n"), "Line 2, 'control', looks like codes"),
        (text(VALUES, below=line("", VALUES.mean())[1:]), "Line 16.*means or sums"),
        (text(SAMPLES).replace("s7,", "Subtotal,1,2,3,4\ns7,"), "Line 9.*named like a summary"),
    ],
)
def test_a_doubtful_row_is_kept_and_named(saved, heeded, content, message):
    assert [len(frame) for frame in heeded(saved(content), message, "skip_rows")] == [15, 14]


@pytest.mark.parametrize(
    "content",
    [
        text(STATES, below=line("SD", VALUES.iloc[3])),
        text(STATES, below=line("MAX", VALUES.iloc[3])),
        text(SAMPLES, above="control,100,100,100,100\n"),
        text(SAMPLES, below=line("blank", VALUES.iloc[3])),
        text(SAMPLES, below="s14,,,,\n"),
        text(MONTHS.round(), above="NA,50,51,49,50\n"),
        text(SAMPLES.assign(id=["Total", "Men"] * 7), below="Total,1.5,2,3,4\n"),
    ],
)
def test_ordinary_rows_raise_no_alarm(saved, content):
    assert len(read_table(saved(content))) == 15


@pytest.mark.parametrize("skip", [[2, 17], ["units", "odd"], ["units", 17]])
def test_rows_are_skipped_by_line_or_name(saved, skip):
    path = saved(text(SAMPLES, "units,kg,m,s,K\n", "odd,1\n"))
    assert_frame_equal(read_table(path, skip_rows=skip), SAMPLES)
    with pytest.raises(FileError, match="no row begins with 'unit'"):
        read_table(path, skip_rows=[*skip, "unit"])
    with pytest.raises(OptionError, match="skip_rows"):
        read_table(path, skip_rows=0)


@pytest.mark.parametrize(
    "below",
    [
        "\n  Annual\nid,a,b,c,d\n2001,1.5,2,3,4\n",
        "\nid,a,b,c,d\n2001,1.5,2,3,4\n",
        ",,,,\nSecond table,,,,\nyear,x,y,,\n2001,1.5,2,,\n",
        "Annual returns\nyear,x\n2001,1.5\n2002,2.5\n",
        "\nCopyright 2020, a library\n",
        "Source: simulated\n",
    ],
)
def test_the_first_table_ends_before_another_or_notes(saved, below):
    preamble = "# Simulated returns, made in May, from nothing\n\n  Monthly\n"
    with pytest.warns(NBSWarning, match="table ends on line 18"):
        assert_frame_equal(read_table(saved(preamble + text(SAMPLES, below=below))), SAMPLES)


def test_prose_with_commas_is_no_header(saved):
    prose = (
        "It was made in May, from nothing, by us.\nIt has returns, in percent, by month, too.\n\n"
    )
    with pytest.warns(NBSWarning, match="taken from line 4"):
        assert_frame_equal(read_table(saved(prose + text(SAMPLES))), SAMPLES)


@pytest.mark.parametrize("n_words", [3, 4, 9])
def test_a_table_of_text_with_a_late_number_keeps_its_header(saved, n_words):
    frame = pd.DataFrame({"name": [*"abcdefghij"[: n_words + 1]], "batch": ["u"] * n_words + ["7"]})
    assert_frame_equal(read_table(saved(text(frame))), frame)


def test_row_names_keep_their_spelling(saved):
    assert list(read_table(saved(",a\n2001.09,1\n2001.10,2\n")).index) == ["2001.09", "2001.10"]


def test_a_narrow_table_is_found_below_wide_prose(saved):
    path = saved("Made of one, two, three, and four.\nAlso, this\n\n,Mom\n200101,1.5\n200102,2\n")
    with pytest.warns(NBSWarning, match="taken from line 4"):
        assert read_table(path).Mom.to_dict() == {200101: 1.5, 200102: 2}


@pytest.mark.parametrize("above", ["kind,5,5,2,1\n", "scale,1000,1000,0.1,1\n"])
def test_a_word_among_dates_is_a_doubt(saved, heeded, above):
    counts = MONTHS.round().astype(dict.fromkeys("abcd", int))
    kept, skipped = heeded(saved(text(counts, above)), "is no date", "skip_rows")
    assert len(kept) == 15
    assert_frame_equal(skipped, counts)


def test_a_repeated_header_is_left_out(saved):
    path = saved(text(SAMPLES[:7]) + text(SAMPLES[7:]))
    with pytest.warns(NBSWarning, match="Line 9 repeats the column names.*keep_all=True"):
        assert_frame_equal(read_table(path), SAMPLES)
    with pytest.warns(NBSWarning, match="read as text"):
        assert len(read_table(path, keep_all=True)) == 15


def test_notes_can_be_kept(saved, heeded):
    _, kept = heeded(saved(text(SAMPLES, below="sample 14\n")), "holds notes", "keep_all")
    assert kept.id.tolist() == [*SAMPLES.id, "sample 14"]


@pytest.mark.parametrize("cells", ["n.d.,n.d.,n.d.,n.d.", "<LOD,<0.1,<0.5,BDL"])
@pytest.mark.parametrize("at", [0, 7])
def test_a_sample_below_the_detection_limit_is_no_header(saved, heeded, cells, at):
    rest = text(SAMPLES[at:]).split("\n", 1)[1]
    path = saved(text(SAMPLES[:at], below=f"\ns99,{cells}\n{rest}"))
    kept, found = heeded(path, "read as text", "na_values")
    assert len(kept) == len(found) == 15
    assert_frame_equal(found.drop(at).reset_index(drop=True), SAMPLES)


def test_a_lost_sample_after_a_blank_line_begins_no_table(saved, heeded):
    path = saved(text(SAMPLES, below="\ns14,lost,lost,lost,lost\ns15,1.5,2.5,3.5,4.5\n"))
    assert heeded(path, "read as text", "na_values")[1].a.tolist()[-1] == 1.5


def test_plinks_code_is_named_among_few_values(saved, heeded):
    path = saved("FID IID y\n" + "".join(f"f i{y} {y}\n" for y in (1.5, -0.3, -9, 0.8, -2.1, -999)))
    with pytest.warns(NBSWarning, match="has -9 in"):
        heeded(path, "has -999 in", "na_values")
    assert heeded(path, "has -9 in", "na_values", na_values=-999)[1].y.count() == 4


@pytest.mark.parametrize("code", [-99.99, -9999, -999.0, -99, -9, 999, 9999.9, -999.25])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_missing_codes_are_named(tmp_path, code, suffix):
    path = tmp_path / f"table.{suffix}"
    getattr(VALUES.assign(b=VALUES.b.mask(VALUES.index == 3, code)), f"to_{suffix}")(path)
    with pytest.warns(NBSWarning, match=f"column 'b'.*na_values={code:g}"):
        assert read_table(path).b[3] == code
    assert read_table(path, na_values=code).b.isna().tolist() == [i == 3 for i in range(14)]


def test_nines_among_like_values_are_no_codes(saved, rng):
    counts = pd.DataFrame(rng.lognormal(2, 1.5, (8, 3000)).astype(int)).add_prefix("g")
    changes = pd.DataFrame({"x": rng.integers(-120, 121, 600), "y": np.arange(600) % 100})
    assert (counts.max() == 99).any() and (changes.x == -99).any()
    for frame in (counts, changes):
        assert_frame_equal(read_table(saved(frame.to_csv(index=False))), frame)


COUNTS = pd.DataFrame([[40, 7], [44, 9], [38, 0]], ["s0", "s1", "s2"], ["g0", "g1"])


def annotated(saved, annotations, key="Geneid"):
    table = pd.concat([pd.DataFrame(annotations, COUNTS.columns), COUNTS.T], axis=1)
    return saved("# simulated\n" + table.to_csv(sep="\t", index_label=key))


FEATURES = {"Chr": ["1", "X"], "Start": [1, 90], "End": [15, 99], "Strand": [*"+-"], "Length": 9}


@pytest.mark.parametrize(
    ("annotations", "key", "dropped"),
    [
        (FEATURES, "Geneid", []),
        (FEATURES | {"Chr": "c;c", "Start": ["1;20", "90"], "End": ["9;30", "99"]}, "Geneid", []),
        (FEATURES, "Geneid", ["Chr"]),
        ({"chr": [1, 2], "start": [1, 90], "end": [15, 99], "length": [15, 10]}, "gene", []),
        ({"chr": [*"1X"], "width": [14, 9], "txStart": [1, 90], "txEnd": [15, 99]}, "gene", []),
        ({"NCBI_tax_id": ["2", "2|976"]}, "clade_name", []),
        ({"Description": ["a kinase", "unknown"]}, "Name", []),
    ],
)
def test_proved_annotations_become_no_samples(saved, annotations, key, dropped):
    path, options = annotated(saved, annotations, key), {"transpose": True, "drop_columns": dropped}
    with pytest.warns(NBSWarning, match="left out before transposing.*keep_all=True"):
        assert_frame_equal(read_table(path, **options), COUNTS)
    with warnings.catch_warnings(action="ignore"):
        assert len(read_table(path, keep_all=True, **options)) == 3 + len(annotations) - len(
            dropped
        )


@pytest.mark.parametrize(
    "annotations",
    [
        {"Chr": [1, 2], "Start": [1, 90], "End": [15, 99], "Length": 9},
        {"start_position": [1, 90], "end_position": [15, 99]},
        {"gene_length": [1500, 900]},
        {"pos": [31, 8]},
        {"CM": [31, 8], "BP": [35, 2]},
    ],
)
def test_a_name_alone_removes_no_sample(saved, heeded, annotations):
    path = annotated(saved, annotations)
    kept, found = heeded(path, "named like an annotation", "drop_columns", transpose=True)
    assert list(kept.index) == [*annotations, *COUNTS.index]
    assert_frame_equal(found, COUNTS)


@pytest.mark.parametrize("options", [{}, {"index_col": "SNP"}])
def test_plinks_dosages_are_named_by_their_snps(saved, options):
    snps = {"CHR": 1, "SNP": COUNTS.columns, "(C)M": 0, "POS": [5, 8], "COUNTED": "A", "ALT": "T"}
    path = saved(pd.DataFrame(snps, COUNTS.columns).join(COUNTS.T).to_csv(sep="\t", index=False))
    with pytest.warns(NBSWarning, match="as PLINK writes it"):
        assert_frame_equal(read_table(path, transpose=True, **options), COUNTS)


@pytest.mark.parametrize("width", [1, 2])
def test_htseq_counts_without_names_keep_their_first_gene(saved, width):
    counters = "no_feature ambiguous too_low_aQual not_aligned alignment_not_unique"
    genes = [f"g{i}" for i in range(300)]
    rows = genes + [f"__{name}" for name in counters.split()]
    counts = pd.DataFrame(np.add.outer(range(305), range(width)), rows)
    with pytest.warns(NBSWarning, match="HTSeq"):
        found = read_table(saved(counts.to_csv(sep="\t", header=False)), transpose=True)
        headed = read_table(saved(counts.to_csv(index_label="gene")), header_line=1, transpose=True)
    assert list(found) == list(headed) == genes
    np.testing.assert_array_equal(found, counts[:300].T)


@pytest.mark.parametrize(
    ("frame", "comments"),
    [
        (SAMPLES, "#Who,A,B,C,D\n#STRING,NUMBER,NUMBER,NUMBER,NUMBER\n#1,1,1,1,0\n"),
        (SAMPLES, "#who,mass,load,height,depth\n#code,kg,kg,m,m\n"),
        (SAMPLES[["id"]].assign(site="u"), "#Who,Where\n#STRING,STRING\n#1,1\n"),
    ],
)
def test_comments_on_each_column_are_no_names(saved, frame, comments):
    assert_frame_equal(read_table(saved(comments + text(frame))), frame)


@pytest.mark.parametrize("transpose", [False, True])
def test_eurostats_flags_leave_their_numbers(saved, transpose):
    path = saved("freq,unit,geo\\time\t2021 \t2020 \nA,T,XA\t1.5 ep\t: c\nA,T,XB\t: \t40 \n")
    with pytest.warns(NBSWarning, match="flags were taken off 3 of the cells, such as '1.5 ep'"):
        found = read_table(path, transpose=transpose)
    numbers = found.T if transpose else found.iloc[:, 1:]
    np.testing.assert_array_equal(numbers, [[1.5, np.nan], [np.nan, 40]])


def test_no_advice_discards_a_number_with_a_footnote(saved):
    with pytest.warns(NBSWarning, match=r"such as '5 k'\. Mend them\.$"):
        assert read_table(saved("id,x\na,1\nb,5 k\nc,3\n")).x[1] == "5 k"


@pytest.mark.parametrize("values", [[0, 1], [0, 1, 2], [1, 2, 3, 4, 5]])
def test_nine_among_genotypes_or_ratings_is_named(saved, heeded, values):
    path = saved(text(SAMPLES.assign(b=[9, *np.resize(values, 13)])))
    kept, found = heeded(path, "has 9 in column 'b'", "na_values")
    assert (kept.b[0], found.b.count()) == (9, 13)


def test_samples_of_text_are_no_annotations(saved):
    path = saved("snp,pos,AB,BP\nrs1,100,AA,AG\nrs2,200,CT,TT\n")
    with pytest.warns(NBSWarning, match="'pos', 'BP' is named like"):
        assert list(read_table(path, transpose=True).index) == ["pos", "AB", "BP"]


def test_unknown_annotations_are_doubted_and_time_points_kept(saved):
    with pytest.warns(NBSWarning, match="'offset' is unlike.*drop_columns="):
        read_table(saved(COUNTS.T.assign(offset=90_000).to_csv()), transpose=True)
    times = COUNTS.set_axis(["start", "middle", "end"])
    assert_frame_equal(read_table(saved(times.T.to_csv()), transpose=True), times)


def test_a_series_matrix_is_found_among_its_metadata(saved):
    metadata = '!Series_summary\t"a "quoted" word"\n\n' + '!Sample_title\t"a"\t"b"\t"c"\n' * 300
    table = COUNTS.T.to_csv(sep="\t", index_label="ID_REF", quoting=2)
    path = saved(f"{metadata}!series_matrix_table_begin\n{table}!series_matrix_table_end\n")
    assert_frame_equal(read_table(path, transpose=True), COUNTS)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("index_name", ["sample", None])
@pytest.mark.parametrize("levels", [["YYXX", "abab"], ["YXXX", "abcd"], ["YYXX", "uvuu", "abab"]])
def test_columns_of_several_levels(tmp_path, suffix, index_name, levels):
    columns = pd.MultiIndex.from_arrays([list(level) for level in levels])
    frame = VALUES.set_axis(columns, axis=1).add_prefix("s", axis=0).rename_axis(index_name)
    path = tmp_path / f"table.{suffix}"
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path)
    assert_frame_equal(read_table(path, header_line=range(1, len(levels) + 1)), frame)
    assert_frame_equal(read_table(path), frame)


@pytest.mark.parametrize("head", ["id,Y,,X,\n,a,b,a,b\n", ",Y,Y,X,X\nid,a,b,a,b\n"])
def test_groups_typed_above_the_names(saved, head):
    frame = read_table(saved(head + text(SAMPLES).split("\n", 1)[1]), index_col="id")
    assert list(frame) == [("Y", "a"), ("Y", "b"), ("X", "a"), ("X", "b")]
    assert frame.index.equals(pd.Index(SAMPLES.id)) and frame.index.name == "id"


@pytest.mark.parametrize("above", [",kg,kg,m,m\n", "who,mass,load,height,depth\nno,kg,kg,m,m\n"])
def test_units_under_the_names_are_skipped_as_advised(saved, advised, above):
    path = saved(text(SAMPLES, above))
    with pytest.raises(FileError, match="both look like column names") as caught:
        read_table(path)
    assert_frame_equal(read_table(path, **advised(caught.value, "skip_rows")), SAMPLES)
    with pytest.warns(NBSWarning, match="read as text"):
        as_data = read_table(path, **advised(caught.value, "header_line"))
    assert len(as_data) == 14 + above.count("\n")


def test_ragged_rows_are_skipped_as_advised(saved, advised):
    path, options = saved(text(SAMPLES, below="s14,1\ns15,2\n")), {}
    for _ in range(2):
        with pytest.raises(FileError, match="does not have the 5 cells") as caught:
            read_table(path, **options)
        options = advised(caught.value, "skip_rows")
    assert_frame_equal(read_table(path, **options), SAMPLES)


@pytest.mark.parametrize("date", ["2-Sep", "Mar-01", "2024-03-01", "09/02/2024", "45352"])
@pytest.mark.parametrize("transpose", [False, True])
def test_genes_that_became_dates_are_named(saved, date, transpose):
    frame = VALUES.set_axis(["TP53", "ACTB", date, "EGFR"], axis=1).add_prefix("s", axis=0)
    with pytest.warns(NBSWarning, match=f"'{date}' among its names"):
        read_table(saved((frame.T if transpose else frame).to_csv()), transpose=transpose)


def test_real_dates_are_no_genes(saved):
    read_table(saved("id,date,x\n1,2015-04-02,1.5\n2,,2.5\n3,,2.1\n"))
    read_table(saved(text(VALUES.set_axis(["Sep-01", "Oct-01", "Nov-01", "Dec-01"], axis=1))))
    read_table(saved(text(VALUES.set_axis(["price", "volume", "Jan-01", "Feb-01"], axis=1))))


@pytest.fixture
def long_file(saved, monkeypatch):
    """Read 900 rows, in several pieces, with one line far beyond the sample."""
    monkeypatch.setattr(body, "_PIECE_BYTES", 4000)
    monkeypatch.setattr(body, "_PIECE_ROWS", 100)

    def read(late, sep=","):
        rows = [f"r{i},{i},{i}.5,u" for i in range(900)]
        rows[700] = late
        return read_table(saved("\n".join(["id,n,x,t", *rows]).replace(",", sep)))

    return read


@pytest.mark.parametrize(
    ("late", "expected"),
    [
        ("r,007,1.5,u", ["r", "007", 1.5, "u"]),
        ("r,1234567890123456789,1.5,u", ["r", "1234567890123456789", 1.5, "u"]),
        ('r,2.5,"1,234.5",-', ["r", 2.5, 1234.5, "-"]),
        ('"r\nq",2,−1.5,007', ["r\nq", 2, -1.5, "007"]),
        ("\n# remark\n,,,\nr,2,1.5,u", ["r", 2, 1.5, "u"]),
    ],
)
def test_late_surprises_are_read_as_early_ones(long_file, late, expected):
    frame = long_file(late)
    assert (len(frame), frame.iloc[700].tolist(), frame.x[899]) == (900, expected, 899.5)


@pytest.mark.parametrize("late", ["r,2,1.5", "r,2", "r,2,1.5,u,v", 'r,2,1.5,"u', '"r,q",2,1.5'])
def test_late_damage_is_named_by_its_line(long_file, late):
    with pytest.raises(FileError, match="line 702"):
        long_file(late)


def test_a_late_gap_merges_no_long_ids(saved):
    ids = [*map(str, range(300)), "9007199254740992", "9007199254740993", ""]
    found = read_table(saved("x,tube\n" + "".join(f"1.5,{i}\n" for i in ids)))
    assert found.tube.dropna().tolist() == ids[:-1]


def test_late_text_among_numbers_is_reported(long_file):
    with pytest.warns(NBSWarning, match="'x' looks numeric.*'<0.1'"):
        assert long_file("r,2,<0.1,u").x[0] == "0.5"
    assert long_file("r,?,-,u").iloc[700].isna().tolist() == [False, True, True, False]
