"""The tables of `check_fit`, summed up in a few lines."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_DOUBTFUL = 0.01


def check_parts(tables: Mapping[str, pd.DataFrame], pairs: int) -> list[Any]:
    """Count what each table doubts, and list so many of the pairs that are furthest off."""
    counts = {name: (len(table), _doubts(table)) for name, table in tables.items()}
    parts = [
        "Checks. Doubtful rows have the model outside the data's 95% interval, as 1 in 20 will by "
        f"chance, or a p-value under {_DOUBTFUL}.",
        pd.DataFrame(counts, ["rows", "doubtful"]).T.rename_axis("table"),
    ]
    ranks = tables["rank_correlations"]
    worst = ranks.loc[(ranks["observed"] - ranks["model"]).abs().nlargest(pairs).index]
    labels = [f"{a} and {b}" for a, b in zip(worst["first"], worst["second"], strict=True)]
    cells = worst[["observed", "model"]].map("{:.3f}".format).set_axis(labels)
    return parts + [cells.rename_axis("rank correlations furthest off")] * bool(len(cells))


def _doubts(table: pd.DataFrame) -> int:
    if "low" in table:
        return int(((table["model"] < table["low"]) | (table["model"] > table["high"])).sum())
    return int((table[["uniformity_p", "independence_p"]] < _DOUBTFUL).any(axis=1).sum())
