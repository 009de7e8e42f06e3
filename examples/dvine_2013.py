"""The minimum-information D-vine of Parham et al. (2013), on four US market series."""

import bnpcc

returns = bnpcc.demo_returns()
u = bnpcc.ReturnsModel().fit(returns).uniforms(returns)
print("Kendall's tau, whose strongest path orders the vine:", u.corr("kendall").round(2), sep="\n")

# Three products of powers per pair, on a grid of 50 points, with two bins per condition.
pair = bnpcc.MinInfoCopula(
    "polynomial", terms=3, reference="uniform", grid="uniform", grid_size=50, bins=2
)
vine = bnpcc.CopulaNetwork("dvine", pair=pair).fit(u)
print(f"\n{vine.summary()}\n")
print(vine.bin_table()[["term", "bin", "rows", "terms", "loglik"]].round(1).to_string(index=False))

table = bnpcc.compare(u, {"2013 D-vine": vine, "parametric D-vine": "dvine", "default": "mi"})
print(f"\n{table[['heldout', 'gap_se', 'loglik', 'n_parameters', 'aic']].round(3)}")
