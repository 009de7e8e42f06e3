"""The analysis of Chatrabgoun et al. (2018), step by step, on four US market series."""

import bnpcc

# 1. Filter each series with AR(1)-GARCH(1,1), and take kernel margins of the residuals.
returns = bnpcc.demo_returns()
model = bnpcc.ReturnsModel.paper("legendre").fit(returns)
print(model.margins_[["phi", "alpha", "beta", "ljung_box_p", "arch_lm_p"]].round(3))

# 2. PC at 5% gives the DAG, and Kendall's tau the order of each node's parents.
network = model.network_
print(f"\n{network.factorisation_}")

# 3. Each term has four stepwise basis products in each bin of its conditioning variables.
for row in network.bin_table().itertuples():
    terms = ", ".join(f"{k}: {x:.2f}" for k, x in zip(row.terms, row.multipliers, strict=True))
    print(f"{row.term:18} {row.bin:22} {row.rows:5} rows  {terms}")

# 4. Simulate, and set the rank correlations beside the data's.
print(f"\n{bnpcc.check_fit(model, returns).rank_correlations.round(3)}")

# 5. Compare the three bases with the parametric network and the default, also on unseen rows.
names = ["paper-polynomial", "paper-legendre", "paper-fourier", "network-parametric", "mi"]
table = bnpcc.compare(returns, names, margins=bnpcc.ReturnsModel(innovations="kernel"))
table["in_sample"] = table["loglik"] / len(returns)
print(f"\n{table[['in_sample', 'heldout', 'gap_se', 'n_parameters', 'aic']].round(3)}")
