"""Real daily returns that need no download."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from bnpcc.data.reading import read_returns

# The folder of each series among arch's data sets, and its column there.
_SERIES = {
    "SPX": ("sp500", "Adj Close"),
    "NASDAQ": ("nasdaq", "Adj Close"),
    "WTI": ("wti", "DCOILWTICO"),
    "VIX": ("vix", "vix"),
}


def demo_returns() -> pd.DataFrame:
    """Return daily log returns of the S&P 500, NASDAQ, WTI crude and VIX, 2014 to 2018.

    The prices are those that Kevin Sheppard's ``arch`` package installs, so nothing is downloaded.

    Returns
    -------
    DataFrame
        The columns SPX, NASDAQ, WTI and VIX, as fractions, on the days that all four have a
        price. As from `read_returns`, its ``attrs`` carry the last prices.

    See Also
    --------
    read_returns : Read your own prices or returns.

    Examples
    --------
    >>> import bnpcc
    >>> returns = bnpcc.demo_returns()
    >>> list(returns.columns)
    ['SPX', 'NASDAQ', 'WTI', 'VIX']
    >>> str(returns.index[-1].date())
    '2018-12-28'
    """
    returns = read_returns(demo_prices(), kind="prices")
    returns.attrs["bnpcc"]["sources"] = ["the data sets of the arch package"]
    return returns


def demo_prices() -> pd.DataFrame:
    """Return the prices on the days that all four series have."""
    spec = find_spec("arch")  # reading its files spares the seconds that importing it takes
    assert spec is not None and spec.origin is not None
    series = {}
    for name, (folder, column) in _SERIES.items():
        path = Path(spec.origin).parent / "data" / folder / f"{folder}.csv.gz"
        table = pd.read_csv(path, index_col=0, na_values=".")
        series[name] = table[column].set_axis(pd.to_datetime(table.index, format="%m/%d/%Y"))
    return pd.DataFrame(series).dropna().sort_index().rename_axis("Date")
