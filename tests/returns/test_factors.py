import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bnpcc
from bnpcc import BnpccError, BnpccWarning, CopulaNetwork, ReturnsModel, portfolio_risk
from bnpcc.returns.model import fitted_of
from bnpcc.returns.summary import today_and_long_run
from tests.truths import garch_returns

BETAS = pd.Series({"A": 0.5, "B": 0.8, "C": 1.0, "D": 1.2, "E": 1.5})


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    index = 0.01 * rng.standard_t(5, 2000)
    stocks = np.outer(index, BETAS) + 0.008 * rng.standard_normal((2000, 5))
    return pd.DataFrame(stocks, pd.bdate_range("2010-01-01", periods=2000), BETAS.index).assign(
        IX=index
    )


@pytest.fixture(scope="module")
def loaded(rows):
    return ReturnsModel(factors=["IX"]).fit(rows[:1500])


def test_the_density_is_that_of_the_assets_own_returns(loaded, rows):
    later = rows[1500:]
    own = stats.norm(np.outer(later["IX"], BETAS), 0.008).logpdf(later[BETAS.index]).sum(axis=1)
    truth = own + stats.t(5, scale=0.01).logpdf(later["IX"])
    assert loaded.score(later) == pytest.approx(truth.mean(), abs=0.05)
    np.testing.assert_allclose(loaded.betas_["IX"], BETAS, atol=0.15)
    assert stats.kstest(loaded.rosenblatt(later).to_numpy().ravel(), "uniform").pvalue > 0.01


def test_a_beta_follows_its_rows(loaded, rows):
    later = rows[1500:].assign(A=lambda x: x["A"] + x["IX"])
    assert copy.deepcopy(loaded).update(later).betas_.at["A", "IX"] == pytest.approx(
        0.5 + 5 / 6, abs=0.15
    )


@pytest.mark.parametrize("key", ["given", "do"])
def test_a_crash_of_the_index_passes_on_in_proportion(loaded, key):
    risk = portfolio_risk(
        loaded, dict.fromkeys(BETAS.index, 100), n=4000, seed=1, **{key: {"IX": -0.15}}
    )
    np.testing.assert_allclose(risk.stress.moves["model"][:5], -0.15 * BETAS, atol=0.025)
    assert risk.stress.expected_pnl == pytest.approx(100 * np.expm1(-0.15 * BETAS).sum(), rel=0.1)
    assert risk.stress.regression_pnl == pytest.approx(risk.stress.expected_pnl, rel=0.1)
    assert risk.stress.responding == (list(BETAS.index) if key == "do" else None)


@pytest.mark.parametrize("condition", [(None, -0.03), -0.03])
def test_a_condition_on_an_asset_matches_rejection_sampling(loaded, condition):
    free = loaded.sample(400_000, seed=2)
    kept = (
        free[free["E"] <= -0.03]
        if isinstance(condition, tuple)
        else free[(free["E"] + 0.03).abs() < 4e-4]
    )
    stressed = loaded.sample(4000, given={"E": condition}, seed=1)
    assert stressed["E"].max() <= -0.03
    assert min(stats.ks_2samp(kept[x], stressed[x]).pvalue for x in ("IX", "A", "D")) > 1e-3


def test_an_intervention_on_an_asset_leaves_the_index_and_says_how_few_respond(loaded):
    last = loaded.network_.factorisation_.order[-1]
    draws = loaded.sample(4000, do={last: -0.1}, seed=1)
    assert (draws[last] == -0.1).all() and abs(draws["IX"].mean()) < 0.002
    with pytest.warns(BnpccWarning, match="0 of the 5 other holdings can respond"):
        portfolio_risk(loaded, do={last: -0.1}, n=2000, seed=1)


def test_the_series_of_dependence_counts_the_factor(loaded, rows):
    drawn = loaded.sample(20_000, seed=1).corr("spearman").at["D", "E"]
    assert loaded.dependence(rows[1500:], "D", "E").iloc[0] == pytest.approx(drawn, abs=0.07)
    today, usual = (x[3, 4] for x in today_and_long_run(fitted_of(loaded)))
    assert today == pytest.approx(loaded.dependence(rows[1500:], "D", "E").iloc[0])
    assert usual == pytest.approx(rows.corr("spearman").at["D", "E"], abs=0.07)


def test_factors_survive_a_file_and_a_backtest(loaded, rows, tmp_path):
    loaded.save(tmp_path / "model.json")
    again = bnpcc.load(tmp_path / "model.json")
    assert "'IX' and the other assets' factor residuals" in again.summary()
    assert again.factors == ["IX"] and again.sample(9, horizon=3, seed=1).equals(
        loaded.sample(9, horizon=3, seed=1)
    )
    result = bnpcc.backtest(rows, model=loaded, days=20, n=2000)
    assert result.forecasts["model_var"].mean() == pytest.approx(0.0335, rel=0.2)


def test_a_crash_counts_on_a_day_when_the_factor_has_no_return():
    index, *own = garch_returns(1001, 6, rho=0.0).to_numpy().T
    rows = pd.DataFrame(np.outer(index, BETAS) + 0.5 * np.transpose(own), columns=BETAS.index)
    loaded = ReturnsModel(factors=["IX"]).fit(rows.assign(IX=index))
    crash = pd.DataFrame([-0.06 * BETAS]).assign(IX=-0.06)
    with warnings.catch_warnings(action="ignore"):
        seen, unseen = (copy.deepcopy(loaded).update(x) for x in (crash, crash.assign(IX=np.nan)))
    volatility = "next_volatility"
    assert (seen.margins_[volatility] > 1.2 * loaded.margins_[volatility]).all()
    np.testing.assert_allclose(unseen.margins_[volatility], seen.margins_[volatility], rtol=0.15)
    assert unseen.betas_.equals(loaded.betas_)


def test_an_index_is_pointed_out(rows, loaded):
    assert any("factors=['IX']" in note for note in ReturnsModel().fit(rows[:600]).notes_)
    assert not any("index" in note for note in loaded.notes_)
    assert not any("index" in note for note in ReturnsModel().fit(rows.iloc[:600, :5]).notes_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"factors": ["ix"]}, "Did you mean 'IX'"),
        ({"factors": ["IX", "IX"]}, "each once"),
        ({"factors": [*BETAS.index, "IX"]}, "not all"),
        ({"factors": "IX", "filter": False}, "leave filter on"),
    ],
)
def test_bad_factors_are_refused(rows, settings, message):
    with pytest.raises(BnpccError, match=message):
        ReturnsModel(**settings).fit(rows[:200])


def test_a_graph_with_an_asset_before_the_factor_refuses_a_condition_on_it(rows):
    model = ReturnsModel(CopulaNetwork([("A", "IX")]), factors="IX").fit(rows[["A", "IX"]][:300])
    with pytest.raises(BnpccError, match="come before it"):
        model.sample(10, given={"A": -0.01})
