"""Minimise CVaR on our scenarios with skfolio, and stress the result. Needs bnpcc[skfolio]."""

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk
from skfolio.prior import SyntheticData

import bnpcc
from bnpcc.integrations import SkfolioDistribution

simple_returns = np.expm1(bnpcc.demo_returns()[["SPX", "NASDAQ", "WTI"]])
scenarios = SyntheticData(SkfolioDistribution(random_state=1), n_samples=5000)
optimiser = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=scenarios).fit(simple_returns)
for name, weight in zip(simple_returns, optimiser.weights_, strict=True):
    print(f"{name:8}{weight:6.1%}")

prior = optimiser.prior_estimator_
print(f"Tomorrow's 95% CVaR: {optimiser.predict(prior.return_distribution_).cvar:.2%}")
crash = prior.distribution_estimator_.sample(5000, conditioning={"WTI": (-np.inf, -0.08)})
print(f"Mean result if crude falls 8% or more: {(crash @ optimiser.weights_).mean():.2%}")
