import base64
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import pytest

import nbsmodels as nbs

FORMULA = "Y_nonmeva ~ pathway_carotenoid + pathway_auxin"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.plots = set(), [], "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.plots[attrs["alt"].removeprefix("Plot: ")] = " ".join(svg.itertext())

    def handle_data(self, data):
        self.text += data


def test_a_loaded_fit_gives_the_same_self_contained_file(pathways, tmp_path):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    results, frequency, figures = model.fit(), model.stability(2), plt.get_fignums()
    results.report(tmp_path / "a.html", stability=frequency)
    results.save(tmp_path / "fit.nbs")
    nbs.load(tmp_path / "fit.nbs").report(tmp_path / "b.html", stability=frequency)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    assert plt.get_fignums() == figures

    page = Page(tmp_path / "a.html")
    assert len(page.plots) == 7
    assert all(link.startswith("data:") for link in page.links)
    assert f"{results.scores.iloc[0, 0]:.3f}" in page.text
    order = ["One block is selected", "Block map", "Formula", "Evidence for each block"]
    assert sorted(order, key=page.text.index) == order
    assert "params" in page.text
    assert "`" not in page.text


def test_names_stay_text_without_inference(pathways, tmp_path):
    name = "<script>a&b</script> $é漢$"
    X = pathways.filter(like="carotenoid")
    model = nbs.NBS(pathways["Y_nonmeva.n1"], X, x_groups=[name] * X.shape[1])
    model.fit(inference="none").report(tmp_path / "a.html", title="<b>")
    page = Page(tmp_path / "a.html")
    assert not page.tags & {"script", "b"}
    assert name in page.text
    assert name in page.plots["Block map"]
    assert "no intervals" in page.plots["Coefficients"]


def test_nothing_selected(pathways, tmp_path):
    nbs.fit("Y_meva ~ pathway_auxin", pathways).report(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert "No block was selected" in page.text
    assert list(page.plots) == [
        "Block map",
        "Evidence for each block",
        "Shares of variance",
        "Residuals",
    ]


def test_a_failure_leaves_the_old_file(pathways, tmp_path):
    (path := tmp_path / "a.html").write_text("old")
    with pytest.raises(nbs.DataError):
        nbs.fit(FORMULA, pathways).report(path, stability="frequencies")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_concurrent_reports_leave_the_settings_of_matplotlib_alone(toy, tmp_path):
    res = nbs.fit("y_u ~ x_a", toy, estimator="ols")
    paths = [tmp_path / f"{i}.html" for i in range(3)]
    with matplotlib.rc_context({"font.size": 23}), ThreadPoolExecutor(3) as pool:
        list(pool.map(res.report, paths))
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["svg.hashsalt"]) == (23, None)
    assert len({path.read_bytes() for path in paths}) == 1
