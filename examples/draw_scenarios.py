"""Draw scenarios, stress them, and measure a portfolio's risk."""

import bnpcc

model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns())

prices = model.sample(100_000, horizon=10, output="prices", seed=1)
print("Prices in ten days:", prices.quantile([0.01, 0.5, 0.99]).round(1), sep="\n")

crash = {"SPX": (None, -0.03)}
stressed = model.sample(10_000, given=crash, seed=1)
print(f"\nA fall of 3% or more has probability {stressed.attrs['probability']:.1%}; on that day:")
print(stressed.mean().round(3).to_string())

weights = {"SPX": 0.5, "NASDAQ": 0.3, "WTI": 0.2}
for name, given in (("Risk over ten days", None), ("If the first is that day", crash)):
    risk = bnpcc.portfolio_risk(model, weights, horizon=10, given=given, seed=1)
    print(f"\n{name}:", risk.table.round(4), sep="\n")
