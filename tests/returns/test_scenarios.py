import copy
import warnings
from pathlib import Path

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

import bnpcc
from bnpcc import BnpccError, BnpccWarning, ReturnsModel, portfolio_risk
from bnpcc.returns.scenarios import simulation


def test_variances_over_ten_days_are_archs_forecast(returns):
    model = ReturnsModel(volatility="garch").fit(returns[:1200])
    paths = model.sample(100_000, horizon=10, paths=True, seed=1)["A"].unstack()
    fit = arch_model(100 * returns["A"][:1200], mean="AR", lags=1, dist="skewt").fit(disp="off")
    forecast = fit.forecast(horizon=10)
    np.testing.assert_allclose(paths.var() * 1e4, forecast.variance.iloc[-1], rtol=0.04)
    np.testing.assert_allclose(paths.mean() * 100, forecast.mean.iloc[-1], atol=0.015)
    # A shock carries into each later day of the sum.
    carried = np.cumsum(fit.params.iloc[1] ** np.arange(10))[::-1]
    total = carried**2 @ forecast.residual_variance.iloc[-1]
    assert paths.sum(axis=1).var() * 1e4 == pytest.approx(total, rel=0.03)


def test_all_outputs_describe_the_same_paths(model):
    def draw(**options):
        return model.sample(50, horizon=3, seed=1, **options)

    start = {"C": 30.0, "A": 10.0, "B": 20.0}
    np.testing.assert_allclose(draw(paths=True).groupby("path").sum(), draw())
    np.testing.assert_allclose(draw(output="simple"), np.expm1(draw()))
    prices = draw(output="prices", paths=True, start_prices=start)
    np.testing.assert_allclose(prices.xs(3, level="day"), np.exp(draw()) * [10, 20, 30])


def test_draws_depend_on_neither_threads_nor_chunks(model, monkeypatch):
    single = copy.deepcopy(model)
    single.network_.n_jobs = 1
    expected = model.sample(5000, horizon=2, seed=1)
    monkeypatch.setattr(simulation, "_CHUNK_VALUES", 7000)
    assert single.sample(5000, horizon=2, seed=1).equals(expected)


def test_sobol_points_pin_a_mean_better(model):
    def spread(sobol):
        return np.std(
            [model.sample(512, horizon=2, seed=i, sobol=sobol).mean() for i in range(8)], 0
        )

    assert (spread(True) < spread(False) / 3).all()


@pytest.mark.parametrize("chunk", [2**21, 6000])
def test_a_stress_matches_rejection_sampling(model, monkeypatch, chunk):
    monkeypatch.setattr(simulation, "_BLOCK_VALUES", chunk)
    stressed = model.sample(5000, horizon=2, given={"B": (None, -0.012)}, paths=True, seed=1)
    monkeypatch.undo()
    free = model.sample(100_000, horizon=2, paths=True, seed=2).unstack()
    kept = free[free["B", 1] <= -0.012]
    assert stressed.attrs["probability"] == pytest.approx(len(kept) / len(free), rel=0.05)
    assert stressed.attrs["effective_size"] > 2500
    assert stressed.unstack()["B", 1].max() <= -0.012
    for column in kept:
        assert stats.ks_2samp(kept[column], stressed.unstack()[column]).pvalue > 1e-3


def test_an_intervention_on_a_sink_moves_nothing_else(model):
    sink = model.network_.factorisation_.order[-1]
    done, seen = (model.sample(5000, seed=1, **{key: {sink: -0.03}}) for key in ("do", "given"))
    assert (done.pop(sink) == -0.03).all() and (seen.pop(sink) == -0.03).all()
    assert done.mean().abs().max() < 0.003 and seen.mean().max() < -0.006


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": {"a": 0.0}}, "Did you mean 'A'"),
        ({"given": {"A": (0.02, 0.01)}}, "empty interval"),
        ({"given": {"A": -300.0}}, "beyond the reach"),
        ({"given": {"A": np.nan}}, "finite number"),
        ({"do": {"A": (0, 1)}}, "finite number"),
        ({"given": {"A": 0.0}, "sobol": True}, "sobol"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2000, "paths": True, "n": 10**6}, "limit"),
        ({"output": "prices"}, "start_prices"),
        ({"output": "prices", "start_prices": {"A": 1}}, "lacks"),
        ({"output": "levels"}, "output"),
    ],
)
def test_bad_requests_are_refused(model, options, message):
    with pytest.raises(BnpccError, match=message):
        model.sample(**{"n": 10} | options)


def test_a_condition_in_the_wrong_units_is_warned_of(model):
    with pytest.warns(BnpccWarning) as raised:
        model.sample(100, given={model.network_.factorisation_.order[0]: -0.4}, seed=1)
    assert "-0.03 for a fall of 3%" in str(raised[0].message)


@pytest.mark.parametrize("key", ["given", "do"])
def test_a_stress_beyond_the_grid_of_an_old_file_is_noted(model, key):
    old = bnpcc.load(Path(__file__).parents[1] / "saving/format_1/returns.json")

    def notes(own):
        stress = {key: {"A": -12 * own.margins_.at["A", "next_volatility"]}}
        with warnings.catch_warnings(action="ignore"):
            return " ".join(portfolio_risk(own, n=2000, seed=1, **stress).notes)

    assert "'A' is rarer" in notes(old) and "rarer" not in notes(model)


@pytest.fixture(scope="module")
def with_yield(returns):
    levels = 100 * np.exp(returns[:400].cumsum())
    levels["C"] = 3 + 5 * returns["C"].cumsum()
    return ReturnsModel().fit(bnpcc.read_returns(levels, kind={"C": "difference"}))


@pytest.mark.parametrize("argument", ["given", "do", "given_total"])
@pytest.mark.filterwarnings("ignore::bnpcc.GraphWarning")
def test_moves_can_be_stated_with_their_units(with_yield, argument):
    stated = {argument: {"A": "-2%", "C": "+10bp"}}
    prices = with_yield.sample(5, output="prices", seed=1, **stated)
    start = with_yield.last_prices_
    np.testing.assert_allclose(prices[["A", "C"]], [[0.98 * start["A"], start["C"] + 0.1]] * 5)


def test_a_percent_sign_means_the_same_in_a_model_in_percent(model):
    in_percent = copy.copy(model)
    in_percent.units_ = "percent"
    found = in_percent.sample(100, given={"A": ("-0.02%", "-0.01%")}, output="simple", seed=1)
    assert found["A"].between(-0.02, -0.01).all()
    assert found.attrs["conditions"] == ["-0.02% <= A <= -0.01%"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A": "50bp"}, "holds log returns of that column"),
        ({"C": "1%"}, "in basis points, such as"),
        ({"A": "-150%"}, "below -100%"),
        ({"A": "-0.02"}, "a text with a unit"),
    ],
)
def test_a_unit_that_does_not_suit_the_column_is_refused(with_yield, given, message):
    with pytest.raises(BnpccError, match=message):
        with_yield.sample(5, given=given)


def test_basis_points_on_a_column_that_is_no_yield_in_percent_are_warned_of(returns):
    spreads = ReturnsModel(units="difference").fit(500 * returns[:300])
    with pytest.warns(BnpccWarning) as raised:
        spreads.sample(5, given={"A": "20bp"})
    assert raised[0].message.note.code == "scenario.basis_points"


@pytest.mark.parametrize("is_known", [False, True])
def test_an_intervention_says_when_it_rests_on_a_guessed_arrow(returns, is_known):
    network = bnpcc.CopulaNetwork([("A", "B")] if is_known else None)
    model = ReturnsModel(network).fit(returns[["A", "B"]][:300])
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        notes = model.sample(10, do={"A": -0.01}).attrs["notes"]
    expected = [] if is_known else ["graph.unidentified_intervention"]
    assert [note.code for note in notes] == [x.message.note.code for x in raised] == expected
