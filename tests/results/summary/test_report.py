import base64
import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import nbsmodels as nbs

FORMULA = "Y_nonmeva ~ pathway_carotenoid + pathway_auxin"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text, self.plots = set(), [], "", {}
        self.sections, self.rows, self._section, self._in_cell = {}, {}, None, False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        if tag == "section":
            self._section = attrs["id"]
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_cell = True
        self.links += [attrs[name] for name in ("src", "href") if name in attrs]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attrs["src"].split(",")[1]))
            self.plots[attrs["alt"].removeprefix("Plot: ")] = " ".join(svg.itertext())

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        self.sections[self._section] = self.sections.get(self._section, "") + data
        if self._in_cell:
            self.rows[self._section][-1][-1] += data

    def table(self, section):
        names, *rows = self.rows[section]
        return [dict(zip(names, row, strict=True)) for row in rows]

    @property
    def for_the_colleague(self):
        return " ".join(
            text for name, text in self.sections.items() if name not in (None, "analyst")
        )


@pytest.fixture
def unrendered(monkeypatch):
    """Draw the plots, but skip their rendering: most of a report's time, and none of its words."""
    monkeypatch.setattr(Figure, "savefig", lambda _, buffer, **__: buffer.write(b"<svg/>"))


def test_a_loaded_fit_gives_the_same_self_contained_file(pathways, tmp_path):
    model = nbs.NBS.from_formula(FORMULA, pathways)
    results, frequency, figures = model.fit(), model.stability(2), plt.get_fignums()
    results.report(tmp_path / "a.html", stability=frequency)
    results.save(tmp_path / "fit.nbs")
    nbs.load(tmp_path / "fit.nbs").report(tmp_path / "b.html", stability=frequency)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    assert plt.get_fignums() == figures

    page = Page(tmp_path / "a.html")
    assert {"Shares of variation", "Evidence for each block", "Stability"} < set(page.plots)
    assert all(link.startswith("data:") for link in page.links)
    order = ["1 of 2 blocks is selected", "Evidence for each block", "For the analyst", "Formula"]
    assert sorted(order, key=page.text.index) == order
    assert "params" in page.text
    assert "`" not in page.text


def test_names_stay_text_without_inference(pathways, tmp_path):
    name = "<script>a&b</script> $é漢$"
    X = pathways.filter(like="carotenoid")
    model = nbs.NBS(pathways["Y_nonmeva.n1"], X, x_groups=[name] * X.shape[1])
    model.fit(inference="none").report(tmp_path / "a.html", title="<u>")
    page = Page(tmp_path / "a.html")
    assert not page.tags & {"script", "u"}
    assert name in page.text
    assert name in page.plots["Shares of variation"]
    assert "no intervals" in page.plots["Coefficients"]


@pytest.mark.usefixtures("unrendered")
def test_nothing_selected(pathways, tmp_path):
    nbs.fit("Y_meva ~ pathway_auxin", pathways).report(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert "The only block is not selected" in page.sections["findings"]
    assert "does not show that there is no association" in page.sections["findings"]
    assert "coefficients" not in page.sections


@pytest.mark.usefixtures("unrendered")
def test_every_selected_block_is_listed_with_its_share(tmp_path):
    sim = nbs.datasets.make_blocks(n=200, p=60, q=45, x_sizes=3, y_sizes=3, n_blocks=3)
    (res := nbs.fit(sim.formula, sim.data)).report(tmp_path / "a.html")
    listed = Page(tmp_path / "a.html").table("blocks")
    listed = {(row["Covariate group"], row["Response group"]): row for row in listed}
    shares = res.anova().dropna(subset="q_value").set_index(["covariate_group", "response_group"])
    assert len(listed) > 40 and set(listed) == set(res.selected.stack().loc[lambda s: s].index)
    for block, share in shares.iterrows():
        assert float(listed[block]["Share"].strip("<%")) == pytest.approx(100 * share.share, abs=1)
        low, high = map(float, re.findall(r"\d+", listed[block]["95% interval"]))
        assert low <= 100 * share.share_low and 100 * share.share_high <= high


@pytest.mark.usefixtures("unrendered")
def test_the_listed_coefficients_are_those_that_pass_scipys_adjustment(pathways, tmp_path):
    (res := nbs.fit("Y_* ~ pathway_*", pathways)).report(tmp_path / "a.html")
    frame = res.summary_frame().query("covariate != 'Intercept'")
    pvalues = np.pad(frame["p_value"], (0, res.params[1:].size - len(frame)), constant_values=1)
    passed = frame[stats.false_discovery_control(pvalues)[: len(frame)] <= 0.05]
    passed, page = passed.set_index(["covariate", "response"]), Page(tmp_path / "a.html")
    listed = {(row["Covariate"], row["Response"]): row for row in page.table("coefficients")}
    assert 0 < len(passed) < len(frame) and set(listed) == set(passed.index)
    for key, row in listed.items():
        change = float(row["Change"].replace("−", "-"))
        assert change == pytest.approx(passed.loc[key, "estimate"], rel=0.005)


@pytest.mark.usefixtures("unrendered")
def test_terms_are_defined_first_and_keywords_come_last(rng, tmp_path):
    x = np.repeat(rng.standard_normal((20, 60)), 4, axis=0) + rng.normal(0, 0.5, (80, 60))
    y = x @ rng.normal(0, 0.2, (60, 3)) + x[:, :1] + rng.normal(0, 0.3, (80, 3))
    nbs.NBS(y, x, [0, 0, 0], np.arange(60) // 4).fit().report(tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert "A block is one pair" in page.sections["findings"]
    assert "The background is what" in page.sections["findings"]
    assert "Neighbouring rows" in page.sections["doubts"]
    assert list(page.sections)[1:3] == ["doubts", "findings"]
    assert "We related" in page.sections["methods"]
    assert list(page.sections)[-1] == "analyst" and "block_length=" in page.sections["analyst"]
    assert not re.search(r"\w=|\w\(\)|\w_\w", page.for_the_colleague)


@pytest.mark.usefixtures("unrendered")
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


@pytest.mark.filterwarnings("ignore::nbsmodels.NBSWarning")
@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"selector": "mirror"}, "does not limit the share of false findings"),
        ({"selector": "marginal"}, "only because it resembles another"),
        ({"selector": "none"}, "being included is no evidence"),
        ({"selector": "stepwise", "max_groups": 1}, "stopped at its cap"),
        ({"error_control": "holm", "estimator": "ols"}, "risk of any chance finding"),
        ({"inference": "split"}, "measured their size"),
        ({"inference": "support"}, "far too small"),
        ({"cluster": np.arange(120) // 3}, "rows that belong together"),
        ({"family": "binomial"}, "odds ratio"),
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_the_report_says_what_kind_of_fit_it_is(pathways, tmp_path, options, said):
    data = pathways.filter(regex="Y_meva.m[12]|sterol|glycolysis|auxin")
    if "family" in options:
        data = data.assign(**{y: data[y] > data[y].median() for y in ("Y_meva.m1", "Y_meva.m2")})
    nbs.fit("Y_meva ~ pathway_*", data, **options).report(tmp_path / "a.html")
    text = Page(tmp_path / "a.html").for_the_colleague
    assert said in text and not re.search(r"\w=|\w\(\)|\bnan\b", text)


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize("response", ["term", "p_coumarate", "response_time"])
def test_random_terms_are_told_truly_whatever_the_response_is_called(toy, tmp_path, response):
    data = toy.assign(**{response: toy["y_u.0"]})
    (res := nbs.fit(f"{response} ~ x_* + (1|firm)", data)).report(tmp_path / "a.html")
    page, spread = Page(tmp_path / "a.html"), np.sqrt(res.variance_components.iloc[-1, 0])
    assert "by the random terms" in page.sections["cautions"]
    assert "rows as independent" not in page.for_the_colleague
    residual = ["Residual", f"{spread:#.4g}"]
    assert page.rows["random"][-1] == res.summary().tables[-1].rows[-1] == residual


def test_the_methods_name_how_each_kind_of_response_got_its_variances(toy, rng):
    data = toy.assign(hits=rng.poisson(3, len(toy)))
    res = nbs.fit("y_v.1 + hits ~ x_c + (1|firm)", data, family={"hits": "poisson"})
    assert "by REML, or for counts and classes by Laplace's approximation" in res.methods()
