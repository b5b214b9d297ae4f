import csv
import io
import re
import shutil
import subprocess
import unicodedata
from functools import cache

import numpy as np
import pandas as pd
import pytest

import nbsmodels as nbs
from nbsmodels.display.numbers import pvalue_text

NAMES = {
    "plain": "gene",
    "long": "REACTOME_RESPIRATORY_ELECTRON_TRANSPORT_ATP_SYNTHESIS_" * 3,
    "widest": "WM" * 30,
    "greek": "TNF-α ΔΨm βΑΩς µ² Ca²⁺ CO₂ é ñ ł ş ą ≥ Ж",
    "chinese": "基因表达" * 12,
    "markup": "=1+\\x{%$_#^~<>[\"`']--\n",
}


@cache
def summaries(name):
    """Simulated fits in extreme units, whose names differ only in their middle."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((80, 12))
    y = x @ rng.uniform(-2, 2, (12, 4)) + rng.standard_normal((80, 4))
    X = pd.DataFrame(x * 1e-60, columns=[f"{name}{i}{name}" for i in range(12)])
    Y = pd.DataFrame(y * 1e60, columns=[f"{name}y{i}" for i in range(4)])
    model = nbs.NBS(Y, X, [name] * 4, [f"{name}{i // 4}{name}" for i in range(12)])
    res = model.fit(selector="stepwise", lam=0.05)
    block = res.block(res.selected.index[0], name)
    return [res.summary(), res.summary(max_coefs=None), res.selection.summary(), block.summary()]


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_text_is_at_most_100_columns_and_cuts_no_name(name):
    for summary in summaries(name):
        for line in str(summary).splitlines():
            assert sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line) <= 100
    printed = "".join(summaries(name)[2].tables[0].lines())
    assert all(f"{name}{i}{name}".replace("\n", " ").strip() in printed for i in range(3))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_a_plain_article(tmp_path):
    parts = [summary.as_latex() for name in NAMES.values() for summary in summaries(name)]
    body = "\n\n".join(parts)
    page = f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (tmp_path / "a.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]
    log = (tmp_path / "a.log").read_text(errors="replace")
    assert not re.findall("(?:Overfull|Missing character).*", log)


def test_latex_spells_greek_letters_and_accents():
    text = summaries("α é")[2].as_latex()
    assert r"\ensuremath{\alpha} \'{e}" in text
    assert text.isascii()


def test_csv_has_every_digit_and_runs_no_formula():
    summary = summaries("=a")[0]
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    assert rows[1][0] == "Data" and rows[1][1].startswith("80 rows")
    assert not [cell for row in rows for cell in row if cell.startswith("=")]
    table = summary.tables[1]
    frame = pd.read_csv(io.StringIO(table.as_csv()), float_precision="round_trip")
    assert frame["covariate"].str.startswith("'=a").all()
    assert frame["estimate"].equals(table.to_frame()["estimate"])
    assert table.as_csv() in summary.as_csv()


def test_a_p_value_gets_an_exponent_only_below_four_decimals():
    values = [0.002, 0.00096, 0.00094, 0.000096, 0.00002, 1e-20, float("nan")]
    texts = ["0.002", "0.001", "0.0009", "0.0001", "2e-05", "<1e-12", "-"]
    assert list(map(pvalue_text, values)) == texts
