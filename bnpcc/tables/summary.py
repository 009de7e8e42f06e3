"""A network in words."""

import pandas as pd

from bnpcc.copulas.base import pair_of
from bnpcc.network.fitted import FittedPlan
from bnpcc.structure.marks import graph_lines
from bnpcc.tables.network import Network


def network_lines(network: Network) -> list[str]:
    """Return a line for each variable, and then for each pair-copula if it has any."""
    table = pd.DataFrame(
        {
            "margin": [variable.describe() for variable in network.variables],
            "parents": [", ".join(str(network.names[i]) for i in own) for own in network.parents],
        },
        index=list(map(str, network.names)),
    )
    pairs = []
    if isinstance(network.parts, FittedPlan):
        copulas = network.parts.term_copulas
        pairs = [f"{term}: {pair_of(copula).describe()}" for term, copula in copulas.items()]
    else:
        table.insert(1, "parameters", [f"{own.n_parameters:.1f}" for own in network.parts])
    lines = table.iloc[network.order].to_string().splitlines()
    return [*lines, *pairs, *graph_lines(network.dag, 'dag_.graph["conflicts"]')]
