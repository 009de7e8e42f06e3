"""Draw scenarios, stress them, and measure a portfolio's risk."""

import bnpcc

model = bnpcc.ReturnsModel().fit(bnpcc.demo_returns())

prices = model.sample(100_000, horizon=10, output="prices", seed=1)
print("Prices in ten days:", prices.quantile([0.01, 0.5, 0.99]).round(1), sep="\n")

crash = {"SPX": (None, "-3%")}
stressed = model.sample(10_000, given=crash, output="simple", seed=1)
print(f"\nA fall of 3% or more has probability {stressed.attrs['probability']:.1%}.")
print("The mean returns on such a day:")
print(stressed.mean().round(3).to_string())

positions = {"SPX": 5_000_000, "NASDAQ": 3_000_000, "WTI": 2_000_000}
for given in (None, crash):
    print("", bnpcc.portfolio_risk(model, positions, horizon=10, given=given, seed=1), sep="\n")
