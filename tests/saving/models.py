"""A small model of every kind that can be saved.

`python -m tests.saving.models FOLDER` writes them, with their outputs, as a format's fixtures.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bnpcc
from bnpcc import BayesianNetwork, CopulaNetwork, MinInfoCopula, ParametricCopula, ReturnsModel
from bnpcc.comparison import rival
from tests.truths import (
    DIAMOND,
    GaussianTruth,
    garch_returns,
    market_table,
    switching_returns,
    turning_rows,
)


def product_of(u, v):
    return u * v


def updated_from_ragged_prices():
    """Stocks beside a yield, with holidays, and a stale price on the last row."""
    levels = 5 * np.exp(garch_returns(220, 3).cumsum())
    levels.iloc[[50, 190, 212, 219], 1] = np.nan
    fitted = bnpcc.read_returns(levels[:210], kind={"C": "difference"}, missing="keep")
    return ReturnsModel(factors=["A"]).fit(fitted).update_prices(levels[210:])


def all_models():
    returns, u = garch_returns(200), GaussianTruth(DIAMOND).sample(200)
    uv, s = turning_rows(1000, seed=0)
    turning = pd.DataFrame({"s": s, "a": uv[:, 0], "b": uv[:, 1]})
    collider = {"dag": [("s", "b"), ("a", "b")], "parent_orders": {"b": ["s", "a"]}}
    twins = returns.assign(B=returns["A"] + returns["B"] / 100)[["A", "B"]]
    own_terms = MinInfoCopula([product_of], terms="all", reference="uniform", grid_size=12)
    expert = MinInfoCopula.from_moments({"spearman": 0.4}, grid_size=20)
    by_arc = dict(zip(DIAMOND, ["gaussian", "frank", "clayton", "gaussian"], strict=True))
    prices = bnpcc.read_returns(np.exp(returns.cumsum()))
    ragged = switching_returns(600, 100, 3)
    ragged.iloc[:200, 2], ragged.iloc[::4, 1] = np.nan, 0.0
    z = returns.iloc[:, :2].to_numpy() / returns.iloc[:, :2].std().to_numpy()
    measured = pd.DataFrame(
        {"binary": z[:, 0] > 0, "count": (z**2).sum(axis=1).round(), "cost": z[:, 1].clip(0)}
    )
    mixed = measured.assign(
        size=z[:, 0], kind=np.array(list("abc"))[(z.sum(axis=1) // 1 % 3).astype(int)]
    )
    clayton = ParametricCopula.from_parameters("clayton", [2.0])
    by_hand = {"rain": stats.gamma(2), "tide": stats.binom(3, 0.4), "river": z[:, 1]}
    return {
        "table": BayesianNetwork().fit(mixed),
        "table-by-hand": BayesianNetwork.from_arcs(
            {("rain", "river"): 0.7, ("tide", "river"): clayton}, by_hand
        ),
        "updated": updated_from_ragged_prices(),
        "hidden-market": CopulaNetwork(pair="gaussian", hidden_market=True).fit(u),
        "background": ReturnsModel(CopulaNetwork([("A", "B")], background=True)).fit(
            switching_returns(600, 100, 3)
        ),
        "market-and-background": CopulaNetwork().fit(market_table(6, 300)),
        "structural": ReturnsModel(CopulaNetwork(bnpcc.learn_structural_dag(returns))).fit(returns),
        "returns": ReturnsModel().fit(prices),
        "paper": ReturnsModel.paper(network__pair__grid_size=20).fit(returns),
        "unfiltered": ReturnsModel(rival("student"), innovations="empirical", filter=False).fit(
            returns.to_numpy()
        ),
        "moving": ReturnsModel(factors=["A"], volatility="market").fit(ragged),
        "moving-formulas": ReturnsModel(CopulaNetwork(pair="student")).fit(
            switching_returns(600, 100)
        ),
        "measured": ReturnsModel(CopulaNetwork(pair="gaussian"), filter=False).fit(measured),
        "dcc": ReturnsModel(rival("dcc")).fit(returns),
        "bins": CopulaNetwork(**collider).fit(turning),
        "twins": CopulaNetwork().fit(bnpcc.to_uniforms(twins)),
        "auxiliary": CopulaNetwork(DIAMOND, pair=ParametricCopula(criterion="bayes")).fit(u),
        "integrated": CopulaNetwork(DIAMOND, pair=own_terms, open_margins="integrate").fit(u),
        "joint": CopulaNetwork(DIAMOND, pair=by_arc, estimation="joint").fit(u),
        "expert": CopulaNetwork.from_pairs([("x", "y")], {("y", "x"): expert}),
        **{
            name: rival(name).fit(u)
            for name in ("dvine", "gaussian", "linear-gaussian", "hac-gumbel", "hkc-frank")
        },
    }


def outputs(model):
    """Draws, their densities and the facts that a loaded model must keep."""
    draws = model.sample(5, seed=1)
    found = {
        "draws": draws.select_dtypes("number").to_numpy().tolist(),
        "logpdf": [float(model.logpdf(draws.iloc[[i]])[0]) for i in range(5)],
        "names": list(model.names_),
        "notes": model.notes_,
    }
    if isinstance(model, ReturnsModel):  # only later days show the recursions
        found["logpdf_in_turn"] = np.asarray(model.logpdf(draws)).tolist()
        found["three_days"] = model.sample(2, horizon=3, seed=1).to_numpy().tolist()
    return found


if __name__ == "__main__":
    folder, models = Path(sys.argv[1]), all_models()
    folder.mkdir()
    for name, model in models.items():
        model.save(folder / f"{name}.json")
    expected = {name: outputs(model) for name, model in models.items()}
    (folder / "expected.json").write_text(json.dumps(expected))
