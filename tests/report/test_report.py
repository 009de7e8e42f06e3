from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bnpcc
from bnpcc import BnpccError, report
from bnpcc.comparison import rival
from tests.truths import turning_rows

BOOK = {"A": 9e6, "B": -1.25e6}
HOSTILE = ["<script>alert(1)</script>", r"$\frac{$", '=1+"1']


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_page_is_self_contained_and_names_stay_text(returns, tmp_path):
    data = returns[:400].set_axis(HOSTILE, axis=1)
    model = bnpcc.ReturnsModel().fit(data)
    stresses = {HOSTILE[0]: {"given": {HOSTILE[0]: -0.02}}}
    report.write_report(
        model, tmp_path / "r.html", data, rivals=["mi", "gaussian"], stresses=stresses
    )
    page = Page(tmp_path / "r.html")
    assert all(name in page.text for name in HOSTILE)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    images = [attrs["src"] for tag, attrs in page.tags if tag == "img"]
    assert len(images) >= 5 and all(source.startswith("data:image/png") for source in images)
    var = bnpcc.portfolio_risk(model, seed=0).table.at[0.99, "var"]
    assert f"{var:.2%}" in page.text and "Comparison" in page.text


@pytest.mark.parametrize("name", ["mi", "hkc-frank", "no arcs", "one column"])
def test_any_model_has_a_page(name, returns, tmp_path):
    u = bnpcc.to_uniforms(returns[:300]).iloc[:, : 1 if name == "one column" else 3]
    model = (bnpcc.CopulaNetwork([]) if " " in name else rival(name)).fit(u)
    report.write_report(model, tmp_path / "r.html", u, rivals=["gaussian"])
    assert "300 rows on the copula scale" in Page(tmp_path / "r.html").text


def test_a_failed_report_leaves_the_old_page(model, tmp_path):
    (path := tmp_path / "r.html").write_text("old")
    with pytest.raises(BnpccError, match="unknown names"):
        report.write_report(model, path, weights={"Z": 1})
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_the_dag_shows_its_strongest_arcs(model, ax):
    report.plot_dag(model, max_arcs=2, ax=ax)
    taus = model.network_.table()["tau"].nlargest(2)
    assert {x.get_text() for x in ax.texts} == {"", *"ABC", *(f"{tau:.2f}" for tau in taus)}


def test_a_bin_is_drawn_with_its_own_rows_and_density():
    uv, s = turning_rows(2000, seed=0)
    u = pd.DataFrame({"s": s, "a": uv[:, 0], "b": uv[:, 1]})
    network = bnpcc.CopulaNetwork([("s", "b"), ("a", "b")], parent_orders={"b": ["s", "a"]}).fit(u)
    last = list(network.pairs_.values())[-1].n_bins_ - 1
    for number, sign in ((0, -1), (last, 1)):
        ax = report.plot_pair(network, "b", "a", u, bin=number, ax=Figure().subplots())
        for points in (ax.lines[0].get_xydata(), ax.collections[0].get_paths()[1].vertices):
            assert sign * np.corrcoef(points.T)[0, 1] > 0.3
    with pytest.raises(BnpccError, match="no arc from 'b' to 'a'"):
        report.plot_pair(network, "a", "b")


def test_the_fan_ends_at_the_value_at_risk(model, ax):
    report.plot_fan(model, horizon=5, n=50_000, ax=ax)
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1
    var = bnpcc.portfolio_risk(model, horizon=5, seed=1).table.at[0.99, "var"]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == pytest.approx(-var, rel=0.04)


def test_the_backtest_marks_each_breach(returns, ax):
    result = bnpcc.backtest(returns[:500], refit_every=250, level=0.9, n=1000)
    report.plot_backtest(result, "historical", ax=ax)
    assert len(ax.lines[2].get_xdata()) == result.summary.at["historical", "breaches"]


@pytest.fixture(scope="module")
def finished(returns):
    return bnpcc.backtest(returns[:500], BOOK, days=60, refit_every=60, n=1000)


def test_the_page_leads_with_dated_amounts(model, returns, finished, tmp_path):
    stresses = {"Crash": {"given": {"A": -0.04, "B": -0.02}}}
    skip = ["checks", "comparison", "terms"]
    settings = {"weights": BOOK, "stresses": stresses, "backtest": finished, "skip": skip}
    report.write_report(model, tmp_path / "r.html", returns[:1200], horizon=2, **settings)
    text = Page(tmp_path / "r.html").text
    var = bnpcc.portfolio_risk(model, BOOK, seed=0).table.at[0.99, "var"]
    order = [
        *(f"As of {returns.index[1199].date()}", f"{var:,.0f}", "Largest contributions"),
        *("Crash", f"{np.expm1([-0.04, -0.02]) @ [9e6, -1.25e6]:,.0f}"),
        *("The model runs on this graph", "Shares of the fit: arcs", "of 60 days"),
        *("Dependence now", "Failed checks"),
    ]
    places = [text.index(part) for part in order]
    assert places == sorted(places) and "-1,250,000" in text
    assert not any(part in text for part in ("e+0", "Comparison", "another portfolio"))


def test_a_shock_and_a_reverse_stress_are_on_the_page(model, tmp_path):
    stresses = {"Gap": {"shock": {"A": "-10%"}}, "Reverse": {"given_loss": 100_000}}
    skip = ["dependence", "graph", "margins", "terms"]
    path = tmp_path / "r.html"
    report.write_report(model, path, weights=BOOK, stresses=stresses, skip=skip, horizon=1)
    text = Page(path).text
    assert all(x in text for x in ("-900,000", "-10.00%", "a loss of 100,000 or more"))


def test_a_stale_model_and_another_books_backtest_are_named(model, returns, finished, tmp_path):
    skip = ["dependence", "graph", "margins", "checks", "comparison", "terms"]
    with pytest.warns(bnpcc.BnpccWarning):
        report.write_report(
            model, tmp_path / "r.html", returns, backtest=finished, skip=skip, horizon=1
        )
    text = Page(tmp_path / "r.html").text
    assert "last 300 rows" in text and "another portfolio" in text


def test_every_failed_check_is_listed_and_the_graph_is_sparse(tmp_path):
    rng = np.random.default_rng(0)
    two_humps = rng.choice([-1, 1], (600, 14)) + 0.2 * rng.normal(size=(600, 14))
    table = pd.DataFrame(two_humps / 100).add_prefix("x")
    model = bnpcc.ReturnsModel(rival("gaussian"), innovations="student", filter=False).fit(table)
    report.write_report(model, tmp_path / "r.html", table, horizon=1, skip=["checks", "comparison"])
    text = Page(tmp_path / "r.html").text
    assert text.count("the distribution does not fit") == 14 and "learned for reading" in text


def test_the_dependence_is_drawn_day_by_day(model, returns, ax):
    report.plot_dependence(model, returns, "A", "B", ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.dependence(returns, "A", "B"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"skip": ["risk"]}, "skip must be"),
        ({"stresses": {"fall": {"A": -0.1}}}, "with a condition"),
        ({"stresses": {"fall": {"given": {"Z": -0.1}}}}, "Stress 'fall'.*unknown names"),
        ({"views": {"means": {"A": 0}}}, "A key of views"),
        ({"backtest": "b.csv"}, "backtest must be"),
    ],
)
def test_refusals(model, tmp_path, settings, message):
    with pytest.raises(BnpccError, match=message):
        report.write_report(model, tmp_path / "r.html", horizon=1, **settings)


def test_a_hidden_market_is_drawn_as_a_parent(ax):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 1)) + rng.normal(size=(200, 40))) / 100
    model = bnpcc.ReturnsModel(filter=False, innovations="student").fit(table)
    term = next(x for x in model.network_.pairs_ if x.parent not in model.names_)
    points = report.plot_pair(model, term.child, term.parent, table, ax=ax).lines[0].get_xydata()
    assert np.corrcoef(points.T)[0, 1] == pytest.approx(0.5**0.5, abs=0.15)
