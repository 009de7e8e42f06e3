from itertools import combinations, permutations

import numpy as np
import pytest

import bnpcc
from bnpcc import learn_dag
from bnpcc.structure.search.boss import OrderSearch, best_graph
from bnpcc.structure.search.scores import GaussianScore
from tests.structure.planted import ARCS, identified, links, planted, with_market
from tests.truths import GaussianTruth, random_dag


@pytest.mark.parametrize("seed", range(4))
def test_the_search_reaches_the_best_of_all_dags(seed):
    z = GaussianTruth(random_dag(5, seed)).sample(800).to_numpy()
    z = (z - z.mean(axis=0)).T
    count, rows = z.shape
    penalty = np.log(rows)

    def family(child, parents):
        design = z[list(parents)].T
        errors = z[child] - design @ np.linalg.lstsq(design, z[child])[0]
        return -rows / 2 * (np.log(2 * np.pi * errors.var()) + 1) - penalty * len(parents)

    subsets = [x for size in range(count) for x in combinations(range(count), size)]
    scores = [{x: family(i, x) for x in subsets if i not in x} for i in range(count)]
    best = max(
        sum(
            max(value for x, value in scores[child].items() if set(x) <= set(order[:place]))
            for place, child in enumerate(order)
        )
        for order in permutations(range(count))
    )
    score = GaussianScore(
        z @ z.T / rows,
        rows,
        np.full((count, count), penalty),
        allowed=~np.eye(count, dtype=bool),
        required=np.zeros((count, count), dtype=bool),
    )
    assert best_graph(OrderSearch(score, range(count))).total == pytest.approx(best)


@pytest.fixture(scope="module")
def returns():
    return planted(shocks=lambda rng, rows, columns: rng.normal(size=(rows, columns)))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_boss_finds_the_equivalence_class_in_any_column_order(returns, gaps):
    u = bnpcc.to_uniforms(returns).mask(np.random.default_rng(0).random(returns.shape) < gaps)
    dag = learn_dag(u, method="boss", refine=False)
    assert links(dag.edges) == links(ARCS) and identified(dag) == {("C", "E"), ("D", "E")}
    assert set(learn_dag(u.iloc[:, ::-1], method="boss", refine=False).edges) == set(dag.edges)


def test_boss_keeps_rules_and_factors(returns):
    table, market = with_market(returns)
    u = bnpcc.to_uniforms(table.assign(index=market))
    dag = learn_dag(
        u, method="boss", factors="index", required=[("A", "B")], forbidden=[("G", "F")]
    )
    assert identified(dag) == set(ARCS) | {("index", name) for name in returns}
