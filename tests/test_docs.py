import inspect
import re
import shlex
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import nbsmodels as nbs
from nbsmodels import cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
MANUAL = sorted(DOCS.rglob("*.md"))
FOLDERS = ("benchmarks", "data", "docs", "nbsmodels", "tests", "vignettes")
ALL_PAGES = sorted([*ROOT.glob("*.md"), *(p for f in FOLDERS for p in (ROOT / f).rglob("*.md"))])
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def code_blocks(page, *languages):
    """Pad each block with empty lines, so that a traceback gives the page's line numbers."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start(2)) + block[2]
        for block in FENCE.finditer(text)
        if block[1] in languages
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def run_examples(page):
    blocks = code_blocks(page, "python")
    assert len(blocks) == read(page).count("```python"), "a block is indented or left open"
    namespace = {"__name__": "__main__"}
    for block in blocks:
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("page", [p for p in MANUAL if "```python" in read(p)], ids=page_id)
def test_python_examples_run(page, empty_folder):
    run_examples(page)


def test_the_readme_shows_what_its_example_prints(isoprenoid_folder, monkeypatch, capsys):
    monkeypatch.setenv("NBSMODELS_DATA", str(isoprenoid_folder))
    run_examples(README)
    assert capsys.readouterr().out.strip() == code_blocks(README, "text")[0].strip()


def test_command_line_examples_run(empty_folder):
    text = "".join(code_blocks(DOCS / "command-line.md", "sh", "console")).replace("\\\n", "")
    commands = re.findall(r"^(?:\$ )?nbsmodels (.+)", text, re.MULTILINE)
    assert commands
    for command in commands:
        arguments = shlex.split(command, comments=True)
        assert cli.main(arguments) == 0, command
        for file in (word for word in arguments if re.fullmatch(r"\w+\.[a-z]+", word)):
            assert (empty_folder / file).stat().st_size, command


@pytest.mark.parametrize("page", ALL_PAGES, ids=page_id)
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)", text):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        needs_anchor = anchor and target.suffix == ".md"
        if not target.exists() or (needs_anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@pytest.mark.parametrize("page", [p for p in MANUAL if "$`" in read(p)], ids=page_id)
def test_inline_formulas_are_closed_on_their_line(page):
    """GitHub and the site both leave any other as raw TeX."""
    text = re.sub(r"\$`[^`\n]+`\$", "", FENCE.sub("", read(page)))
    assert not re.findall(r".*(?:\$`|`\$).*", text.replace("`$`", ""))


def reference_section(heading):
    return read(DOCS / "reference.md").partition(f"\n### {heading}\n")[2].partition("\n### ")[0]


@pytest.mark.parametrize("module", [nbs, nbs.datasets, nbs.study, nbs.sklearn])
def test_the_reference_has_every_public_name(module):
    listed = re.findall(r"^::: (\S+)", read(DOCS / "reference.md"), re.MULTILINE)
    public = [name for name in module.__all__ if not name.startswith("_")]
    names = [name for name in public if not inspect.ismodule(getattr(module, name))]
    assert [name for name in names if f"{module.__name__}.{name}" not in listed] == []


def test_the_reference_lists_the_columns_of_each_table(pathways):
    res = nbs.fit("Y_meva ~ pathway_*", pathways, selector="stepwise")
    tables = {
        "blocks": res.blocks,
        "Results.summary_frame": res.summary_frame(adjust="bh"),
        "Results.anova": res.anova(),
        "Results.covariate_tests": res.covariate_tests(),
        "Results.contrasts": nbs.fit("Y_meva ~ C(batch)", pathways).contrasts("batch"),
        "Prediction.summary_frame": res.get_prediction().summary_frame(),
    }
    for name, frame in tables.items():
        section = reference_section(f"Columns of `{name}`").partition("\n## ")[0]
        first_cells = "".join(re.findall(r"^\|[^|]*", section, re.MULTILINE))
        assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(frame.columns), name
