import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnpcc
from bnpcc._core.figures import Scale, amount
from bnpcc.comparison import rival

NAMES = ["<script>alert(1)</script>", "\x1b[31mB", "<b>C"]


@pytest.fixture(scope="module")
def results(returns):
    data = returns[:300].set_axis(NAMES, axis=1)
    model, u = bnpcc.ReturnsModel().fit(data), bnpcc.to_uniforms(data)
    book = dict(zip(NAMES, (1_250_000, -300_000, 50_000), strict=True))
    risk = bnpcc.portfolio_risk(model, book, n=2000, seed=1, given={NAMES[0]: -0.02})
    return {
        "model": model,
        "network": model.network_,
        "rival": rival("gaussian").fit(u),
        "risk": risk,
        "stress": risk.stress,
        "checks": bnpcc.check_fit(model, data, n=1000),
        "backtest": bnpcc.backtest(data, book, days=30, n=1000),
        "pair": bnpcc.MinInfoCopula().fit(u.iloc[:, :2]),
        "parametric": bnpcc.ParametricCopula.from_parameters("gaussian", [0.5]),
        "unfitted": bnpcc.ReturnsModel(factors=NAMES[:1]),
    }


def test_reprs_are_short_and_names_stay_text(results):
    for key, result in results.items():
        text, html = repr(result), result._repr_html_()
        assert len(text) < 1000 and text.count("\n") < 12 and "\x1b" not in text + html, key
        assert set(re.findall(r"<(\w+)", html)) <= {
            "div",
            "p",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
        assert ("&lt;script&gt;" in html) == (key not in ("backtest", "pair", "parametric")), key


def test_they_show_the_figures(results):
    risk = results["risk"]
    for shown in (repr(risk), risk._repr_html_()):
        assert f"{risk.table.at[0.99, 'var']:,.0f}" in shown and str(risk.as_of.date()) in shown
    assert "0.333" in results["parametric"]._repr_html_()
    assert "Not fitted" in results["unfitted"]._repr_html_()


@given(st.floats(1e-8, 1e15), st.sampled_from([-1, 1]))
def test_an_amount_reads_back_and_has_no_exponent(size, sign):
    text = amount(sign * size)
    assert "e" not in text and float(text.replace(",", "")) == pytest.approx(sign * size, rel=6e-4)


@pytest.mark.parametrize(
    ("units", "in_money", "loss", "expected"),
    [
        ("fraction", False, 0.0125, "1.25%"),
        ("percent", False, 1.25, "1.25%"),
        ("fraction", True, 1.25e6, "1,250,000"),
        ("percent", True, 1.25e6, "1,250,000"),
        ("difference", True, 12.5, "12.50"),
    ],
)
def test_shares_are_percent_and_money_is_money(units, in_money, loss, expected):
    assert Scale(units, in_money, loss).loss(loss) == expected
