"""A 1,000-day backtest of 99% VaR for equal weights in the 20 stocks."""

import bnpcc
from benchmarks.measuring import heading, row, timed
from benchmarks.tables import stock_returns


def run() -> None:
    seconds, result = timed(lambda: bnpcc.backtest(stock_returns(), days=1000, n_jobs=2))
    tested = "Kupiec p", "Christoffersen p", "shortfall p"
    heading("method", "breaches", *tested, "Basel", "mean VaR", "pinball", "against the model")
    for x in result.summary.itertuples():
        tests = f"{x.kupiec_p:.3f}", f"{x.christoffersen_p:.3f}", f"{x.shortfall_p:.3f}"
        sizes = f"{x.mean_var:.2%}", f"{x.pinball * 1e4:.2f} bp"
        row(x.Index, x.breaches, *tests, x.basel, *sizes, x.versus_model)
    days = result.forecasts.index
    print(f"\n{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, {seconds:.0f} s", *result.notes, sep="\n")
