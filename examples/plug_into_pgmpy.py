"""Let pgmpy's and causal-learn's own searches use the copula test and the structural score."""

import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc
from pgmpy.causal_discovery import PC, HillClimbSearch

from bnpcc.integrations import CopulaTest, StructuralScore, register_causal_learn

# Oil moves an airline's stock. It also moves a straddle on oil, which gains on a move either way.
oil, airline_news, straddle_news = np.random.default_rng(0).standard_t(4, size=(3, 1500))
returns = pd.DataFrame(
    {"oil": oil, "airline": airline_news - 0.6 * oil, "straddle": straddle_news + np.abs(oil)}
)

# A correlation cannot see the straddle's link. The copula test can.
u = returns.rank() / (len(returns) + 1)
for name, test in {"Fisher's test": "fisher_z", "the copula test": CopulaTest(u)}.items():
    search = PC(ci_test=test, significance_level=0.01, show_progress=False).fit(u)
    print(f"pgmpy's PC with {name}:", sorted(map(sorted, search.skeleton_.edges)))

register_causal_learn()
found = pc(u.to_numpy(), 0.01, "copula", node_names=list(u.columns), show_progress=False)
print("causal-learn's PC with the copula test:", [str(x) for x in found.G.get_graph_edges()])

# No test of independence can direct a lone link. The heavy tails of the shocks do.
linear = returns[["airline", "oil"]]
score = StructuralScore(linear)
search = HillClimbSearch(scoring_method=score, return_type="dag", show_progress=False).fit(linear)
print("pgmpy's hill climbing with the structural score:", list(search.causal_graph_.edges))
