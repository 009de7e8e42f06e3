import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from bnpcc import BnpccError, ReturnsModel, portfolio_risk
from bnpcc.returns.scenarios.simulation import Simulation
from bnpcc.risk import defaults, measures, portfolio_draws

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


def figures(parts, counts):
    """VaR, ES and the first part of each, and then their errors."""
    tail = measures.LossTail(parts.sum(axis=1), 0.99, counts, counts.sum())
    own = tail.contributions(parts[tail.near], parts[tail.beyond])
    estimates = tail.var, tail.es, own["var"][0], own["es"][0]
    return estimates, (tail.var_se, tail.es_se, own["var_se"][0], own["es_se"][0])


@pytest.mark.parametrize("thinned", [False, True])
def test_normal_losses_give_the_closed_forms_and_honest_errors(thinned):
    covariance = np.array([[1, 0.3], [0.3, 4]])
    runs = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (300, 5000))
    results = []
    for parts in runs:
        # A poor screen, which leaves a fifth of the tail in the thinned stratum.
        counts = portfolio_draws._counts(parts[:, 1] > (4 if thinned else -np.inf))
        results.append(figures(parts[counts > 0], counts[counts > 0]))
    estimates, errors = np.swapaxes(results, 0, 1)
    z = stats.norm.ppf(0.99)
    exact = np.outer([np.sqrt(5.6), 1.3 / np.sqrt(5.6)], [z, stats.norm.pdf(z) / 0.01]).ravel()
    np.testing.assert_allclose(estimates.mean(axis=0)[:2], exact[:2], rtol=0.01)
    np.testing.assert_allclose(estimates.mean(axis=0)[2:], exact[2:], rtol=0.06)
    np.testing.assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.2)


@given(st.integers(0, 1000))
def test_the_best_hedge_is_that_of_a_search(seed):
    rng = np.random.default_rng(seed)
    market, own = rng.standard_t(4, (2, 4000))
    losses = market + rng.uniform(0, 1) * own
    unit = [market, -np.maximum(market - 1, 0) + 0.3, own + market][seed % 3]
    counts = np.ones(4000, dtype=int)
    hedge, es = measures.best_hedge(losses, unit, 0.95, counts, 1e-4)

    def shortfall(size):
        return measures.var_and_es(losses + size * unit, 0.95)[1]

    assert es == pytest.approx(shortfall(hedge))
    assert es <= optimize.minimize_scalar(shortfall).fun + 0.01


def test_a_wide_book_skips_most_draws_and_keeps_its_figures(monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_t(5, (300, 1)) + rng.normal(size=(300, 8))) / 100
    model = ReturnsModel(filter=False, innovations="student").fit(table)
    whole = portfolio_risk(model, n=40_000, seed=1)
    evaluated = []
    totals = Simulation.totals
    monkeypatch.setattr(defaults, "FEWEST_THINNED_COLUMNS", 8)
    monkeypatch.setattr(
        Simulation, "totals", lambda self, x: evaluated.append(len(x)) or totals(self, x)
    )
    thinned = portfolio_risk(model, n=40_000, seed=1)
    assert 0 < sum(evaluated) < 12_000
    for key in ("var", "es"):
        errors = whole.table[f"{key}_se"]
        assert (abs(thinned.table[key] - whole.table[key]) < errors).all()
        assert (thinned.table[f"{key}_se"] < 1.4 * errors).all()


def test_money_is_money_in_a_model_in_percent(model, returns):
    in_percent = ReturnsModel(units="percent").fit(100 * returns[:1200])
    for weights, ratio in (({"A": 5e6}, 1), ({"A": 1}, 100)):
        ours, usual = (portfolio_risk(x, weights, n=2000, seed=1) for x in (in_percent, model))
        np.testing.assert_allclose(ours.table, ratio * usual.table, rtol=1e-2)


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
        ({"by": "desk"}, "plain weights have none"),
        ({"given_loss": -0.05}, "given_loss must be"),
        ({"given_loss": 5}, "500.00%.*not worth that much"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(BnpccError, match=message):
        portfolio_risk(model, **options)
