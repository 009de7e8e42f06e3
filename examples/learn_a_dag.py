"""Learn a DAG from returns, see how stable its arcs are, and add what you know."""

import bnpcc

returns = bnpcc.demo_returns()  # or bnpcc.read_returns("prices.csv")
model = bnpcc.ReturnsModel().fit(returns)
print(model.network_.factorisation_)

# The filtered returns on the copula scale are what learn_dag takes.
u = model.uniforms(returns)
print("\nPC alone:", list(bnpcc.learn_dag(u, refine=False).edges))
print(bnpcc.arc_frequencies(u, 200, seed=1).to_string(index=False))

# The structural learner takes the returns themselves, and weighs each arrow against its reverse.
print("\nFrom the shape of the shocks:")
for parent, child, arc in bnpcc.learn_structural_dag(returns).edges(data=True):
    arrow = "->" if arc["identified"] else "--"
    print(f"{parent} {arrow} {child}: {arc['coefficient']:.2f}, evidence {arc['evidence']:.1f}")

# The VIX is computed from options on the S&P 500, so let no arrow leave it.
dag = bnpcc.learn_dag(u, tiers=[["SPX", "NASDAQ", "WTI"], ["VIX"]], required=[("SPX", "NASDAQ")])
print("\nWith prior knowledge:", list(dag.edges))
bnpcc.write_dag(dag, "dag.dot")
