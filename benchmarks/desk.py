"""A 1,000-day backtest of 99% VaR for equal weights in the 20 stocks."""

import bnpcc
from benchmarks.measuring import heading, row, timed
from benchmarks.tables import stock_returns

COLUMNS = {
    "breaches": lambda x: x.breaches,
    "Kupiec p": lambda x: f"{x.kupiec_p:.3f}",
    "Christoffersen p": lambda x: f"{x.christoffersen_p:.3f}",
    "shortfall p": lambda x: f"{x.shortfall_p:.3f}",
    "mean VaR": lambda x: f"{x.mean_var:.2%}",
    "pinball": lambda x: f"{x.pinball * 1e4:.2f} bp",
    "against the model": lambda x: x.versus_model,
    "FZ0 less the model's": lambda x: f"{x.fz0_gap:+.2f} ± {x.fz0_gap_se:.2f}" if x.fz0_gap else "",
}


def run() -> None:
    seconds, result = timed(lambda: bnpcc.backtest(stock_returns(), days=1000, n_jobs=2))
    heading("method", *COLUMNS)
    for method in result.summary.itertuples():
        row(method.Index, *(write(method) for write in COLUMNS.values()))
    days = result.forecasts.index
    print(f"\n{days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, {seconds:.0f} s", *result.notes, sep="\n")
