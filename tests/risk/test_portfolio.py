import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from scipy import stats

from bnpcc import BnpccError, portfolio_risk
from bnpcc.risk import measures

WEIGHTS = {"C": 0.5, "A": 0.8, "B": -0.3}


def test_one_assets_var_is_its_quantile_as_a_simple_return(model, returns):
    margin = model.margins_.loc["A"]
    mean = margin["constant"] + margin["phi"] * returns["A"].iloc[1199]
    quantile = mean + margin["next_volatility"] * SkewStudent().ppf(
        0.01, margin[["df", "skew"]].tolist()
    )
    risk = portfolio_risk(model, {"A": 1000}, levels=0.99, seed=1)
    row = risk.table.loc[0.99]
    assert row["var"] == pytest.approx(-1000 * np.expm1(quantile), abs=3 * row["var_se"])
    assert "leave out 'B', 'C'" in risk.notes[0] and "sum to 1,000" in risk.notes[1]


def test_a_portfolio_adds_simple_returns_by_name(model):
    risk = portfolio_risk(model, pd.Series(WEIGHTS), horizon=20, n=20_000, seed=1)
    losses = -model.sample(20_000, horizon=20, seed=1, output="simple") @ pd.Series(WEIGHTS)
    assert risk.table.at[0.99, "es"] == pytest.approx(losses.nlargest(200).mean())
    sums = risk.contributions.groupby("level")[["var", "es"]].sum()
    np.testing.assert_allclose(sums, risk.table[["var", "es"]])


def test_normal_losses_give_the_closed_forms_and_honest_errors():
    covariance, z = np.array([[1, 0.3], [0.3, 4]]), stats.norm.ppf(0.99)
    runs = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (300, 5000))
    estimates = np.array([measures.var_and_es(x.sum(axis=1), 0.99) for x in runs])
    errors = np.mean([measures.standard_errors(x.sum(axis=1), 0.99, 5000) for x in runs], axis=0)
    factors, parts = np.array([z, stats.norm.pdf(z) / 0.01]), covariance.sum(axis=1) / np.sqrt(5.6)
    np.testing.assert_allclose(estimates.mean(axis=0), factors * np.sqrt(5.6), rtol=0.01)
    np.testing.assert_allclose(errors, estimates.std(axis=0), rtol=0.15)
    found = np.mean([measures.contributions(x, 0.99) for x in runs], axis=0)
    np.testing.assert_allclose(found, np.outer(factors, parts), rtol=0.03)


def test_a_stress_raises_the_risk(model):
    calm, stressed = (
        portfolio_risk(model, n=20_000, seed=1, given=x) for x in (None, {"B": (None, -0.02)})
    )
    assert (stressed.table["var"] > 1.5 * calm.table["var"]).all()
    assert 0 < stressed.probability < 0.1 and calm.probability is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"A": 1, "Z": 1}}, "unknown names: 'Z'"),
        ({"weights": [0.3, 0.3, 0.4]}, "by name"),
        ({"weights": {"A": np.nan}}, "weight of 'A'"),
        ({"weights": {"A": 0}}, "all zero"),
        ({"weights": pd.Series([1, 2], ["A", "A"])}, "twice"),
        ({"levels": 99}, "such as 0.99"),
        ({"levels": 0.01}, "such as 0.99"),
        ({"n": 500}, "Raise n"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(BnpccError, match=message):
        portfolio_risk(model, **options)
