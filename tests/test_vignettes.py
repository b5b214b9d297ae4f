import re
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "vignettes"
SCRIPTS = sorted(script for script in FOLDER.glob("*.py") if script.stem != "render")


@pytest.fixture(scope="module")
def render():
    return runpy.run_path(str(FOLDER / "render.py"))["render"]


def without_output(page):
    """Printed digits may vary between platforms; each script's checks cover what they mean."""
    return re.sub(r"```text\n.*?\n```\n\n", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_vignette_runs_and_its_page_is_current(script, render, request, tmp_path, monkeypatch):
    source = script.read_text(encoding="utf-8")
    assert "assert " in source.partition("# %% Checks\n")[2]
    assert f"({script.stem}.md)" in (FOLDER / "README.md").read_text(encoding="utf-8")
    if "load_isoprenoid" in source:
        monkeypatch.setenv("NBSMODELS_DATA", str(request.getfixturevalue("isoprenoid_folder")))
    monkeypatch.chdir(tmp_path)
    page = render(script, tmp_path)
    remedy = f"run: python vignettes/render.py {script.stem}"
    assert without_output(page) == without_output(FOLDER / page.name), remedy


def test_a_page_shows_output_and_warnings_and_a_false_check_stops_it(render, tmp_path):
    script = tmp_path / "example.py"
    cells = (
        "# %% [markdown]\n# # Title\n\n# %%\nimport warnings\nprint(6 * 7)\nwarnings.warn('odd')\n"
    )
    script.write_text(cells + "# %% Checks\nassert warnings\n")
    text = render(script, tmp_path).read_text()
    assert text.startswith("# Title\n") and "assert" not in text
    assert "```text\n42\nUserWarning: odd\n```" in text

    script.write_text(cells + "# %% Checks\nassert not warnings\n")
    with pytest.raises(AssertionError):
        render(script, tmp_path)
