"""How good a network's auxiliary margins are."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats
from bnpcc._core.errors import BnpccError
from bnpcc.copulas.pair import Pair
from bnpcc.factorisation.translator import translate
from bnpcc.network.engine import Engine
from bnpcc.network.integration import MAX_DIMENSION, Integrals


def tail_shares(draws: pd.DataFrame) -> pd.DataFrame:
    """Measure how far each column is from uniform."""
    ordered = np.sort(draws.to_numpy(), axis=0)
    expected = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    return pd.DataFrame(
        {
            "below_1%": (draws < 0.01).mean(),
            "above_99%": (draws > 0.99).mean(),
            "largest_gap": np.abs(ordered - expected).max(axis=0),
        }
    )


def auxiliary_gaps(
    engine: Engine, terms: Sequence[Pair], values: Floats, threads: int
) -> pd.DataFrame:
    """Compare each open margin with the integral that it stands in for."""
    plan = engine.plan
    exact_plan = translate(plan.parents, None)
    exact_engine = Engine(exact_plan, terms, threads)
    integrals = Integrals(exact_plan)
    twins = {
        a.parent_margin: b.parent_margin for a, b in zip(plan.terms, exact_plan.terms, strict=True)
    }
    rows = []
    for margin in plan.open_margins:
        try:
            dimension = integrals.of(twins[margin]).dimension
        except BnpccError:
            rows.append((str(margin), np.nan, np.nan, f"needs over {MAX_DIMENSION} dimensions"))
            continue
        exact = exact_engine.margins(values, [twins[margin].slot])
        gap = np.abs(engine.margins(values, [margin.slot]) - exact)
        rows.append((str(margin), gap.mean(), gap.max(), f"{dimension}-dimensional integral"))
    return pd.DataFrame(rows, columns=["margin", "mean_gap", "max_gap", "how"]).set_index("margin")
