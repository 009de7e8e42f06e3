"""Set the minimum-information network beside the parametric one and other rivals."""

import bnpcc
from bnpcc.comparison import family_table

returns = bnpcc.demo_returns()
models = ["mi", "mi-static", "network-parametric", "network-student", "rvine", "dcc", "student"]
table = bnpcc.compare(returns, models, margins=bnpcc.ReturnsModel())
print(table.drop(columns=["reason", "fit_seconds"]).round(3).to_string())

u = bnpcc.ReturnsModel().fit(returns).uniforms(returns)
families = family_table(u).loc[("SPX", "VIX"), ["aic", "bic", "caic", "cicomp", "posterior"]]
print("\nFamilies for SPX and VIX:", families.nsmallest(5, "cicomp").round(2), sep="\n")
