"""Learn a DAG from returns, see how stable its arcs are, and add what you know."""

import bnpcc

returns = bnpcc.demo_returns()  # or bnpcc.read_returns("prices.csv")
model = bnpcc.ReturnsModel().fit(returns)
print(model.network_.factorisation_)

# The filtered returns on the copula scale are what every learner takes.
u = model.uniforms(returns)
print("\nPC alone:", list(bnpcc.learn_dag(u, refine=False).edges))
print(bnpcc.arc_frequencies(u, 200, seed=1).to_string(index=False))

# The VIX is computed from options on the S&P 500, so let no arrow leave it.
dag = bnpcc.learn_dag(u, tiers=[["SPX", "NASDAQ", "WTI"], ["VIX"]], required=[("SPX", "NASDAQ")])
print("\nWith prior knowledge:", list(dag.edges))
bnpcc.write_dag(dag, "dag.dot")
