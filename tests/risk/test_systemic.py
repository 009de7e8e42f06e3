import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccError, systemic_risk
from bnpcc.comparison import GaussianCopula
from bnpcc.risk.systemic.covar import delta_covar

Z = stats.norm.ppf(0.95)


def test_a_gaussian_network_has_the_closed_form():
    """The chain A -> B -> C, fitted to quasi-random draws that have hardly any sampling error."""
    correlation = np.array([[1, 0.8, -0.4], [0.8, 1, -0.5], [-0.4, -0.5, 1]])
    spreads = np.array([1.0, 2.0, 0.5])
    draws = stats.qmc.MultivariateNormalQMC(np.zeros(3), correlation, seed=0).random(4096)
    table = pd.DataFrame(draws * spreads, columns=list("ABC"))
    network = bnpcc.CopulaNetwork([("A", "B"), ("B", "C")], pair="gaussian")
    settings = {"filter": False, "units": "difference", "innovations": "student"}
    model = bnpcc.ReturnsModel(network, **settings).fit(table)
    weights = np.array([0.5, 0.3, 0.2])
    found = systemic_risk(model, dict(zip("ABC", weights, strict=True)), seed=1)

    misses = found.delta_covar - correlation * spreads * Z
    assert (misses.abs() < 3 * found.delta_covar_se + 0.01 * spreads).all(axis=None)
    assert (found.delta_covar_se < 0.025 * spreads).all(axis=None)
    with_system = (correlation * np.outer(spreads, spreads)) @ weights
    system_spread = np.sqrt(weights @ with_system)
    shortfall = stats.norm.pdf(Z) / 0.05
    table = found.table
    np.testing.assert_allclose(table["delta_covar"], with_system / spreads * Z, atol=0.05)
    np.testing.assert_allclose(table["mes"], with_system / system_spread * shortfall, rtol=0.04)
    np.testing.assert_allclose(table["var"], spreads * Z, rtol=0.02)
    assert table["mes"] @ weights == pytest.approx(found.es)


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.99])
def test_under_a_student_t_the_estimate_is_unbiased_and_its_error_is_honest(rho):
    df = 4
    at = stats.t.ppf(0.95, df)
    spreads = np.sqrt((df + np.array([at, 0]) ** 2) / (df + 1) * (1 - rho**2))
    exact = rho * at + (spreads[0] - spreads[1]) * stats.t.ppf(0.95, df + 1)
    law = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df, seed=0)
    found = [delta_covar(law.rvs(40_000), 0, 0.95) for _ in range(100)]
    values = np.array([x.value[1] for x in found])
    assert abs(values.mean() - exact) < 3 * values.std() / np.sqrt(100)
    assert np.sqrt(np.mean([x.variance[1] for x in found])) == pytest.approx(values.std(), rel=0.3)


def test_a_value_with_a_mass_is_conditioned_on_exactly():
    rng = np.random.default_rng(0)
    losses = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 200_000)
    losses[:10_000, 0] = 0  # on such a day the other loss is as free as ever
    exact = 0.8 * stats.norm.ppf(1 - 0.05 / 0.95) + 0.6 * Z - Z
    assert delta_covar(losses, 0, 0.95).value[1] == pytest.approx(exact, abs=0.06)


def test_a_column_of_whole_numbers_has_a_whole_covar():
    losses = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 100_000)
    losses[:, 1] = losses[:, 1].round()
    assert delta_covar(losses, 0, 0.95).value[1] == round(0.8 * Z + 0.6 * Z) - round(0.6 * Z)


def test_it_agrees_with_conditional_draws_and_with_the_portfolios_risk(model):
    book = {"A": 3e6, "B": -1e6}
    found = systemic_risk(model, book, seed=1)
    at = model.sample(200_000, seed=2)["A"].quantile([0.05, 0.5])
    given = [model.sample(50_000, given={"A": x}, seed=3, output="simple")["C"] for x in at]
    expected = given[1].quantile(0.05) - given[0].quantile(0.05)
    error = found.delta_covar_se.loc["A", "C"]  # the conditional draws add about half as much
    assert abs(found.delta_covar.loc["A", "C"] - expected) < 4 * error < 0.15 * expected
    risk = bnpcc.portfolio_risk(model, book, levels=0.95, seed=4)
    assert found.es == pytest.approx(risk.table.at[0.95, "es"], rel=0.03)
    parts = risk.contributions.loc[0.95, "es"]
    assert 3e6 * found.table.at["A", "mes"] == pytest.approx(parts["A"], rel=0.03)
    assert found.in_money and "portfolio.weights_absent" in [note.code for note in found.notes]
    assert f"{found.es:,.0f}" in repr(found) and "<table>" in found._repr_html_()


def test_any_copula_will_do_and_a_saved_model_gives_the_same(returns, tmp_path):
    model = bnpcc.ReturnsModel(GaussianCopula()).fit(100 * returns[:400])
    model.save(tmp_path / "model.json")
    first, second = (
        systemic_risk(x, n=20_000, seed=1) for x in (model, bnpcc.load(tmp_path / "model.json"))
    )
    pd.testing.assert_frame_equal(first.delta_covar, second.delta_covar)
    assert first.units == "percent" and first.table["mes"].mean() == pytest.approx(first.es)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level"),
        ({"level": 0.999}, "Raise n to 10,000,000"),
        ({"n": 2.5}, "whole number"),
        ({"weights": {"Z": 1}}, "unknown names"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises(BnpccError, match=message):
        systemic_risk(model, **options)


def test_it_needs_a_fitted_model_of_returns(model):
    for other in (model.network_, bnpcc.ReturnsModel()):
        with pytest.raises(BnpccError, match="fit"):
            systemic_risk(other)
