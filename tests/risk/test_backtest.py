import numpy as np
import pytest

from bnpcc import BnpccError, arc_frequencies, backtest, to_uniforms
from bnpcc._core import progress
from bnpcc.risk.backtests.windows import Forecaster
from tests.truths import garch_returns

SHORT = {"window": 250, "refit_every": 20, "n": 2000}


@pytest.fixture(scope="module")
def rows(returns):
    return returns[:410]


@pytest.fixture(scope="module")
def serial(rows):
    return backtest(rows, **SHORT)


def test_breaches_come_at_the_nominal_rate():
    result = backtest(garch_returns(2000, seed=5), refit_every=500, level=0.9, n=1000)
    assert (result.summary.loc[["model", "student", "fhs", "gjr"], "kupiec_p"] > 0.05).all()
    assert result.summary.at["model", "independence_p"] > 0.05
    assert result.summary.at["model", "pinball"] < result.summary.at["historical", "pinball"]


@pytest.mark.parametrize("expanding", [False, True])
def test_a_future_price_changes_no_earlier_forecast(rows, expanding):
    def forecasts(table):
        return backtest(table, **SHORT, expanding=expanding).forecasts.drop(columns="loss")

    before = forecasts(rows[:280])
    for row in (269, 270, 275):  # the last of a refit's rows, the first after it, and a later one
        changed = rows[:280].copy()
        changed.iloc[row] -= 0.1
        after = forecasts(changed)
        assert before[: row - 249].equals(after[: row - 249])
        assert (before.iloc[row - 249] != after.iloc[row - 249]).all()


def test_the_printed_result_explains_itself(serial):
    text = repr(serial)
    assert "160 forecasts of 99% VaR over 1 day," in text and "needs 500 forecasts" in text
    assert "FZ0 gap" in text and "fhs is filtered historical simulation" in text


def test_historical_simulation_is_the_windows_quantile(rows, serial):
    losses = -np.expm1(rows).mean(axis=1)
    np.testing.assert_allclose(serial.forecasts["loss"], losses[250:])
    expected = np.quantile(losses[55:305], 0.99, method="weibull")
    assert serial.forecasts["historical_var"].iloc[55] == pytest.approx(expected)


def test_an_interrupted_run_resumes_to_the_same_result(rows, serial, tmp_path, monkeypatch):
    def interrupt(job, done, total):
        if done == 3:
            raise KeyboardInterrupt

    path, calls, forecast = tmp_path / "run.json", [], Forecaster.__call__
    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        backtest(rows, **SHORT, checkpoint=path)
    monkeypatch.setattr(Forecaster, "__call__", lambda *x: calls.append(1) or forecast(*x))
    assert backtest(rows, **SHORT, checkpoint=path).forecasts.equals(serial.forecasts)
    assert len(calls) == 5
    for other in ({"returns": rows * 1.01}, {"returns": rows, "weights": {"A": 1}}):
        with pytest.raises(BnpccError, match="other data, settings"):
            backtest(**other, **SHORT, checkpoint=path)
    path.write_text(path.read_text().replace("0.01", "0.02", 1))
    with pytest.raises(BnpccError, match="not an intact checkpoint"):
        backtest(rows, **SHORT, checkpoint=path)


def test_processes_give_the_serial_result(rows, serial):
    assert backtest(rows, **SHORT, n_jobs=2).forecasts.equals(serial.forecasts)


def test_dask_gives_the_serial_result_though_a_worker_stops(rows, serial):
    from distributed import LocalCluster

    def stop_a_worker(job, done, total):
        if done == 2:
            cluster.sync(cluster.workers[0].kill)

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        with progress.listening(stop_a_worker):
            result = backtest(rows, **SHORT, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 8 and cluster.scheduler._workers_removed_total >= 1
        u = to_uniforms(rows)
        arcs = arc_frequencies(u, 6, seed=1, scheduler=cluster.scheduler_address)
    assert result.forecasts.equals(serial.forecasts)
    assert arcs.equals(arc_frequencies(u, 6, seed=1))


def test_a_window_that_cannot_be_fitted_is_named(rows):
    late = rows.assign(B=rows["B"].where(rows.index > rows.index[260], rows["A"]))
    with pytest.raises(BnpccError, match=r"window that ends at row 2001-12-14.*collinear"):
        backtest(late, **SHORT)
    with pytest.raises(BnpccError, match="too few rows"):
        backtest(rows, window=400, days=100)
