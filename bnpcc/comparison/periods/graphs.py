"""From returns and some periods to a graph of each, and the differences between them."""

from collections.abc import Hashable, Mapping
from itertools import combinations, pairwise
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import generator, listing, options_for, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.iterators import reusable
from bnpcc._core.notes import Note, inform, recorded_notes
from bnpcc._core.threads import single_blas_thread
from bnpcc.comparison.defaults import CHANGE_LEVEL
from bnpcc.comparison.periods.permutation import ChangeTest, change_test
from bnpcc.comparison.periods.result import GraphComparison
from bnpcc.data.table.checking import name_order, normal_scores
from bnpcc.data.table.dates import dates_of
from bnpcc.returns.fitting.stages import prepare
from bnpcc.returns.model import ReturnsModel
from bnpcc.structure.defaults import FEWEST_FOR_MARKET, MOST_FILLED_SHARE
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import MARKET
from bnpcc.structure.search.ragged import filled_scores, ragged_correlation

_OWN_COLUMNS = ("first", "second", "change", "p_value")
_FEWEST_ROWS = 36
_ROWS_PER_COLUMN = 2
_EXAMPLE = '{"before": ("2003", "2006"), "crisis": ("2007", "2009")}'


def compare_graphs(
    returns: Any,
    periods: Mapping[Any, tuple[Any, Any]],
    *,
    n: int = 1999,
    seed: Seed = None,
    **options: Any,
) -> GraphComparison:
    """Learn a graph for each period, and test whether the dependence changed between them.

    Correlations rise with volatility, and two learned graphs differ by chance. So each column's
    moving volatility is filtered out first, and a link counts as changed only beyond chance.

    Parameters
    ----------
    returns : DataFrame or array
        Log returns, oldest first, as for `ReturnsModel.fit`. NaN is a gap.
    periods : dict
        By name, the first and the last row of two or more periods that do not overlap. They are
        dates, such as "2007" or "2008-09-15", or else labels of rows. Both ends are included, and
        None is an open end.
    n : int, default=1999
        The number of permutations.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same p-values.
    **options
        Arguments of `learn_dag`. By default ``alpha="auto"`` and ``refine=False``, and from six
        columns up ``factors="market"``. They choose the links that are listed, not the test.

    Returns
    -------
    GraphComparison
        ``p_value`` tests the whole dependence, the market's part included. ``links`` lists those
        that came, went, changed or stayed, and ``graphs`` holds each period's graph.

    See Also
    --------
    learn_dag : The learner of each graph.
    bnpcc.report.plot_graph_comparison : Draw the graphs with the same positions.

    Notes
    -----
    The test compares the correlations of the filtered returns' normal scores, so it does not see a
    change in the tails alone. Its statistics are Box's M, and the largest change of a partial
    correlation. Their distribution comes from dealing about ten long blocks of rows out anew among
    the periods, so two equal periods cannot give a p-value much under 0.01. The periods must be
    chosen without a look at the dependence itself.

    References
    ----------
    - Forbes and Rigobon (2002). No contagion, only interdependence. Journal of Finance 57.
    - Westfall and Young (1993). Resampling-based multiple testing. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import bnpcc
    >>> shocks = np.random.default_rng(0).normal(0, 0.01, (1000, 3))
    >>> returns = pd.DataFrame(shocks, pd.bdate_range("2020", periods=1000), ["A", "B", "C"])
    >>> returns.loc["2022":, "B"] += returns["A"]
    >>> periods = {"before": ("2020", "2021"), "after": ("2022", None)}
    >>> found = bnpcc.compare_graphs(returns, periods, seed=1)
    >>> found.p_value < 0.02
    True
    >>> found.links[["first", "second", "change"]].to_numpy().tolist()
    [['A', 'B', 'came']]
    """
    _check_periods(periods)
    count = whole_number("n", n, 99, 1_000_000)
    rng = generator(seed)
    given = {k: reusable(k, x) for k, x in options_for("the options", options, learn_dag).items()}
    with recorded_notes() as notes:
        prepared = prepare(ReturnsModel().get_params(deep=False), returns)
        for note in prepared.notes:
            inform(note)
        ranks = prepared.ranks.iloc[:, name_order(list(prepared.ranks))]
        if ranks.shape[1] < 2:
            raise BnpccError("compare_graphs needs at least two columns; returns has one.")
        tables = _split(ranks, periods)
        factors = MARKET if ranks.shape[1] >= FEWEST_FOR_MARKET else None
        learner = {"alpha": "auto", "refine": False, "factors": factors} | given
        graphs = {name: _learn(name, table, learner) for name, table in tables.items()}
        scores = _complete_scores(list(tables.values()))
    with single_blas_thread():
        test = change_test(scores, count, rng)
    upper = np.triu_indices(ranks.shape[1], 1)
    facts = {
        "first": [table.index[0] for table in tables.values()],
        "last": [table.index[-1] for table in tables.values()],
        "rows": [len(table) for table in tables.values()],
        "links": [graph.number_of_edges() for graph in graphs.values()],
        "mean_correlation": [np.asarray(np.corrcoef(x.T))[upper].mean() for x in scores],
    }
    return GraphComparison(
        links=_link_table(list(ranks), graphs, test),
        p_value=test.p_value,
        graphs=graphs,
        periods=pd.DataFrame(facts, pd.Index(list(tables), name="period", tupleize_cols=False)),
        notes=list(notes),
    )


def _check_periods(periods: Any) -> None:
    if not isinstance(periods, Mapping) or len(periods) < 2:
        raise BnpccError(f"periods must name two or more, as in {_EXAMPLE}; got {periods!r}.")
    for name, ends in periods.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise BnpccError(
                f"The period {name!r} needs a first and a last row, as in {_EXAMPLE}; got {ends!r}."
            )
        if name in _OWN_COLUMNS:
            raise BnpccError(
                f"The table of links has its own column {name!r}. Give that period another name."
            )


def _split(ranks: pd.DataFrame, periods: Mapping[Any, Any]) -> dict[Hashable, pd.DataFrame]:
    """Return the rows of each period, in the order of time."""
    ranks = ranks.dropna(how="all")
    dates = dates_of(ranks)
    if dates is not None:
        ranks = ranks.set_axis(dates)
    span = f"The rows run from {ranks.index[0]} to {ranks.index[-1]}.".replace(" 00:00:00", "")
    least = max(_FEWEST_ROWS, _ROWS_PER_COLUMN * ranks.shape[1])
    places = {}
    for name, (first, last) in periods.items():
        try:
            places[name] = np.arange(len(ranks))[ranks.index.slice_indexer(first, last)]
        except (KeyError, TypeError, ValueError, OverflowError):
            raise BnpccError(
                f"Cannot find the period {name!r}, from {first!r} to {last!r}. {span} Write a date "
                'as a text, such as "2008" or "2008-09-15".'
            ) from None
        if len(places[name]) < least:
            raise BnpccError(
                f"The period {name!r} has {len(places[name])} rows, and {ranks.shape[1]} columns "
                f"need at least {least}. {span} Choose a longer period."
            )
    in_time = sorted(places, key=lambda name: places[name][0])
    for earlier, later in pairwise(in_time):
        if places[earlier][-1] >= places[later][0]:
            raise BnpccError(
                f"The periods {earlier!r} and {later!r} overlap. Each includes both its ends, so "
                "let one end before the other starts."
            )
    tables = {name: ranks.iloc[places[name]] for name in in_time}
    for name, table in tables.items():
        if len(sparse := table.columns[table.isna().mean() > MOST_FILLED_SHARE]):
            raise BnpccError(
                f"In the period {name!r}, over {MOST_FILLED_SHARE:.0%} of the returns of "
                f"{listing(sparse)} are missing or stale. Drop them, or choose other periods."
            )
    return tables


def _learn(period: Hashable, table: pd.DataFrame, learner: dict[str, Any]) -> nx.DiGraph:
    try:
        return learn_dag(table, **learner)
    except BnpccError as error:
        raise BnpccError(f"Cannot learn the graph of the period {period!r}: {error}") from None


def _complete_scores(tables: list[pd.DataFrame]) -> list[Floats]:
    """Return each period's normal scores. Gaps are filled as if nothing had changed."""
    scores = normal_scores(np.vstack(tables))
    if gaps := int(np.isnan(scores).sum()):
        scores = filled_scores(scores, ragged_correlation(scores))
        text = (
            f"For the test, {gaps:,} gaps were filled with draws from the dependence of all "
            "periods together. That makes the changes look a little smaller."
        )
        inform(Note(text, "graph.gaps_filled", values={"share": gaps / scores.size}))
    return np.split(scores, np.cumsum([len(table) for table in tables[:-1]]))


def _link_table(
    names: list[Hashable], graphs: dict[Hashable, nx.DiGraph], test: ChangeTest
) -> pd.DataFrame:
    rows: list[list[Any]] = []
    for pair, (first, second) in enumerate(combinations(names, 2)):
        is_linked = [
            x.has_edge(first, second) or x.has_edge(second, first) for x in graphs.values()
        ]
        if any(is_linked):
            p_value = float(test.pair_p_values[pair])
            partials = test.partial_correlations[:, pair]
            rows.append([first, second, *partials, _change(is_linked, p_value), p_value])
    rows.sort(key=lambda row: (row[-1], -np.ptp(row[2:-2])))
    return pd.DataFrame(rows, columns=["first", "second", *graphs, "change", "p_value"])


def _change(is_linked: list[bool], p_value: float) -> str:
    if p_value > CHANGE_LEVEL:
        return "stayed" if all(is_linked) else "unclear"
    if is_linked[0] == is_linked[-1]:
        return "changed"
    return "came" if is_linked[-1] else "went"
