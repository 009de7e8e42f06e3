"""The analysis and the tables of Chatrabgoun et al. (2018), on four US market series."""

import pandas as pd

import bnpcc

BASES = ("polynomial", "legendre", "fourier")
returns = bnpcc.demo_returns()

# 1. Filter each series with AR(1)-GARCH(1,1), and take kernel margins of the residuals.
# 2. PC with Bauer and Czado's test gives the DAG, and Kendall's tau the order of the parents.
options = {"test": "copula", "refine": False}
model = bnpcc.ReturnsModel.paper("legendre", network__dag_options=options).fit(returns)
dag = model.network_.dag_
estimates = model.parameters(returns)
margins = estimates[estimates["term"].str.startswith("margin")]
cells = margins["estimate"].map("{:.3g}".format) + margins["se"].map(" ({:.2g})".format)
by_asset = margins.assign(cell=cells).pivot(index="parameter", columns="term", values="cell")
print(f"Margins, with standard errors\n{by_asset.to_string()}")
print(f"\n{model.network_.factorisation_}")


# 3. Each term has four stepwise basis products in each bin of its conditioning variables.
def constraints(basis: str) -> pd.DataFrame:
    """Return each chosen product's moment and multiplier, and its bin's log-likelihood."""
    fitted = bnpcc.ReturnsModel.paper(network=bnpcc.CopulaNetwork.paper(basis, dag=dag))
    fitted.fit(returns)
    table = fitted.network_.bin_table().explode(["terms", "moments", "multipliers"])
    table["parameter"] = [f"lambda({k},{m})" for k, m in table["terms"]]
    table["bin"] = table["bin"].str.replace("&", "and")
    table["moment"] = table["moments"].astype(float)
    return table.merge(fitted.parameters(returns)).assign(basis=basis)


table = pd.concat(map(constraints, BASES))
terms = model.network_.table().sort_values("loglik", ascending=False)
is_conditional = terms["given"].map(bool)
plain, conditional = terms.index[~is_conditional], terms.index[is_conditional]
parts = {
    "Table 1: the strongest unconditional term": plain[:1],
    "Table 2: the other unconditional terms": plain[1:],
    "Table 3: the strongest conditional term, by bin": conditional[:1],
    "Table 4: the other conditional terms, by bin": conditional[1:],
}
for title, names in parts.items():
    part = table[table["term"].isin(names)].set_index(["term", "basis", "bin", "parameter"])
    shown = part[["moment", "estimate", "se", "loglik"]].round(3)
    print(f"\n{title}\n{shown.to_string()}")

# 4. Compare the three bases with the parametric network on the same DAG, also on unseen rows.
# The paper's "AIC" is the deviance. Ours charges the parameters, and the search for them.
models = {basis: f"paper-{basis}" for basis in BASES}
models["parametric"] = bnpcc.CopulaNetwork(pair="parametric", estimation="joint")
models["shrunk, on a t reference"] = "mi"
ranking = bnpcc.compare(returns, models, dag=dag, margins=bnpcc.ReturnsModel.paper())
columns = ["deviance", "n_parameters", "aic", "heldout", "gap_se", "disagreement"]
print(f"\nTable 5: the models\n{ranking[columns].round(3).to_string()}")

# 5. Simulate, and set the rank correlations beside the data's. Ask whether the bins are needed.
checks = bnpcc.check_fit(model, returns)
print(f"\nTable 6: rank correlations\n{checks.rank_correlations.round(3)}")
print(f"\nThe simplifying assumption\n{checks.simplifying.round(3)}")
