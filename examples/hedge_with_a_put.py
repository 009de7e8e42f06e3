"""Revalue a put by Black-Scholes in every scenario, and see what it does to a book's risk."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bnpcc

STRIKE = 2400
DAYS_TO_EXPIRY = 60
RATE = 0.024


def value_of_put(levels, days):
    """Price a European put on the S&P 500, with the VIX as its implied volatility."""
    spot = levels["SPX"]
    if days >= DAYS_TO_EXPIRY:
        return np.maximum(STRIKE - spot, 0)
    years = (DAYS_TO_EXPIRY - days) / 252
    spread = levels["VIX"] / 100 * np.sqrt(years)
    discounted_strike = STRIKE * np.exp(-RATE * years)
    d1 = np.log(spot / discounted_strike) / spread + spread / 2
    d2 = d1 - spread
    return discounted_strike * ndtr(-d2) - spot * ndtr(-d1)


model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns())
positions = pd.DataFrame(
    [
        {"asset": "SPX", "quantity": 2000, "desk": "equities"},
        {"asset": "NASDAQ", "value": 2_000_000, "desk": "equities"},
        {"asset": "SPX put", "quantity": 20, "multiplier": 100, "desk": "protection"},
        {"asset": "USD", "value": 500_000, "desk": "cash"},
    ]
)
book = bnpcc.Portfolio(positions, currency="USD", instruments={"SPX put": value_of_put})

risk = bnpcc.portfolio_risk(model, book, horizon=10, n=20_000, seed=1, by="desk")
print(risk)

crash = bnpcc.portfolio_risk(model, book, shock={"SPX": "-20%", "NASDAQ": "-25%", "VIX": "+150%"})
print(crash)
