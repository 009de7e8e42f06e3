"""The Bayesian network of any table."""

import os
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, generator, listing, number, one_of, printable
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import Estimator, require_fit, unfitted
from bnpcc._core.iterators import reusable
from bnpcc._core.notes import Note, recorded_notes, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.network.conditions import by_name
from bnpcc.network.queries.answers import QUANTILES, answer, category_answer
from bnpcc.saving.encoding import to_saved
from bnpcc.saving.model_file import write_model
from bnpcc.saving.notes import notes_from_state, notes_to_state
from bnpcc.saving.values import State
from bnpcc.structure.marks import intervention_note
from bnpcc.tables import asking, draws, summary
from bnpcc.tables import rows as by_row
from bnpcc.tables.columns import as_frame, numbers_of
from bnpcc.tables.network import Network
from bnpcc.tables.variables import NUMBER


class BayesianNetwork(Estimator):
    """A Bayesian network of any table, in its own units: numbers, counts, categories and gaps.

    The rows are taken as independent. Each column gets a margin that follows its values, and each
    variable depends on the values of its parents alone.

    Parameters
    ----------
    dag : graph, list of (parent, child) or path, optional
        The graph, in any form that `as_dag` takes. By default it is learned.
    pair : {"mi", "gaussian", "student", "parametric"}, default "mi"
        How a variable depends on its parents. ``"mi"`` is the distribution of minimum information
        that matches moments of the variable with each parent, and with pairs of them. The others
        give each arc a `ParametricCopula`, and need categories to have an order, or to be two.
    margins : dict, optional
        For any column of numbers, a frozen scipy distribution or values to fit a margin to. Only
        the ranks of that column are then used.

    Attributes
    ----------
    dag_ : networkx.DiGraph
        The graph. An arc that PC did not find has ``added=True``.
    names_ : list
        The columns.
    n_rows_ : int
        The number of rows fitted, which is 0 for a network built by hand.
    notes_ : list of Note
        What the fit assumed, and the bounds that it met.

    See Also
    --------
    CopulaNetwork : A network of continuous columns on the copula scale.
    ReturnsModel : A model of time series of returns.

    Notes
    -----
    Text, boolean and ``Categorical`` columns hold categories. Those of a text column, or of a
    ``Categorical`` that is not ordered, have no order, and their names play no part. Numbers always
    have an order, so convert codes with ``astype("category")``.

    References
    ----------
    - Bedford and Daneshkhah (2010), "Approximating multivariate distributions with vines".
    - Panagiotelis, Czado and Joe (2012), "Pair copula constructions for multivariate discrete
      data".

    Examples
    --------
    >>> import bnpcc
    >>> from sklearn.datasets import load_iris
    >>> iris = load_iris(as_frame=True)
    >>> table = iris.data.assign(species=iris.target_names[iris.target])
    >>> network = bnpcc.BayesianNetwork().fit(table)
    >>> network.predict(iris.data.iloc[[0, 149]])["species"].tolist()
    ['setosa', 'virginica']
    """

    def __init__(
        self, dag: Any = None, pair: str = "mi", margins: Mapping[Any, Any] | None = None
    ) -> None:
        self.dag = reusable("dag", dag)
        self.pair = pair
        self.margins = margins

    @classmethod
    def from_arcs(
        cls, arcs: Mapping[tuple[Hashable, Hashable], Any], margins: Mapping[Any, Any]
    ) -> Self:
        """Build a network by hand, from margins and the dependence along each arc.

        Parameters
        ----------
        arcs : dict
            From (parent, child) to Spearman's correlation of a Gaussian pair, or to a ready
            pair-copula, whose first argument is the child. Each is conditional on those of the
            child's parents that are listed before it, as in UNINET and BANSHEE.
        margins : dict
            For every variable, a frozen scipy distribution or values to fit a margin to.

        Returns
        -------
        BayesianNetwork
            A network that needs no fit. If its margins hold only nearly, a note says how nearly.

        Notes
        -----
        Where a margin is discrete, a number is still the rank correlation of the copula. That of
        the values themselves is smaller, because of their ties.

        Examples
        --------
        >>> import bnpcc
        >>> from scipy import stats
        >>> margins = {"rain": stats.gamma(2), "river": stats.lognorm(0.5)}
        >>> network = bnpcc.BayesianNetwork.from_arcs({("rain", "river"): 0.7}, margins)
        >>> draws = network.sample(20_000, seed=1)
        >>> round(float(draws.corr("spearman").at["rain", "river"]), 1)
        0.7
        """
        from bnpcc.tables.by_hand import build_network

        with recorded_notes() as notes:
            network = build_network(arcs, margins)
        return cls(network.dag.copy(), margins=margins)._adopt(network, 0, notes)  # noqa: SLF001

    def fit(self, table: Any, y: None = None) -> Self:
        """Fit the margins, the graph unless it is given, and each variable given its parents.

        Parameters
        ----------
        table : DataFrame, dict or array of shape (n_rows, n_columns)
            Numbers, texts, booleans or categories. NaN and None are gaps.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        self
            The fitted network. A fit that fails leaves it as it was.
        """
        from bnpcc.network.construction.settings import PAIRS, pair_template
        from bnpcc.tables.fit import fit_network

        frame = as_frame(table, "table")
        template: Any = (
            None if one_of("pair", self.pair, PAIRS) == "mi" else pair_template(self.pair)
        )
        margins = by_name("margins", self.margins, list(frame.columns))
        with single_blas_thread(), recorded_notes() as notes:
            if getattr(self, "n_rows_", None) == 0:
                text = "This network was built by hand, and the fit replaces its pair-copulas."
                warn(Note(text, "settings.pairs_replaced"))
            network = fit_network(frame, self.dag, template, margins)
        return self._become(unfitted(self)._adopt(network, len(frame), notes))  # noqa: SLF001

    def logpdf(self, rows: Any) -> Floats:
        """Return the log density of what each row shows.

        A value that has a probability of its own, such as a category, counts by that probability.

        Parameters
        ----------
        rows : DataFrame, dict or array
            Values of any of the columns. Gaps and absent columns are integrated out.

        Returns
        -------
        ndarray of shape (n_rows,)
            The log densities. A number that its margin rules out gives ``-inf``, with a warning.
        """
        network, _, numbers = self._read(rows)
        asking.warn_of_impossible(network, numbers, "have a density of 0")
        return by_row.logpdf(network, numbers)

    def score(self, rows: Any, y: None = None) -> float:
        """Return the mean log density, as scikit-learn's model selection expects.

        Parameters
        ----------
        rows : DataFrame, dict or array
            As in `logpdf`. To compare models, use rows that they were not fitted to.
        y : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        float
            The log-likelihood per row. Larger is better.
        """
        return float(self.logpdf(rows).mean())

    def sample(
        self,
        n: int,
        *,
        seed: Seed = None,
        given: Mapping[Any, Any] | None = None,
        do: Mapping[Any, Any] | None = None,
    ) -> pd.DataFrame:
        """Draw rows, freely, under conditions or under an intervention.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        given : dict, optional
            By column, an observed value, or an interval (low, high) that includes its ends, with
            None for an open end. All other variables respond, ancestors too.
        do : dict, optional
            By column, a value that is set by intervention. Only descendants respond. A warning
            says if the answer rests on an arrow whose direction is not identified.

        Returns
        -------
        DataFrame of shape (n, n_columns)
            The draws. With `given`, its ``attrs`` hold their ``"effective_size"``, and the
            conditions' ``"probability"``, which is None if they include a continuous value.
        """
        network = network_of(self)
        count = draw_count(n, len(self.names_))
        with recorded_notes() as notes:
            evidence = asking.read_evidence(network, given, do)
            if doubt := intervention_note(network.dag, [self.names_[i] for i in evidence.forced]):
                warn(doubt)
            numbers, facts = draws.draw(network, count, evidence, generator(seed))
        frame = _frame(network, numbers, range(len(self.names_)), None)
        frame.attrs.update(facts | {"notes": list(notes)} if facts or notes else {})
        return frame

    def query(
        self,
        target: Hashable,
        given: Mapping[Any, Any] | None = None,
        *,
        do: Mapping[Any, Any] | None = None,
        quantiles: float | Sequence[float] = QUANTILES,
        above: float | Sequence[float] | None = None,
        below: float | Sequence[float] | None = None,
        n: int = 160_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Describe one variable: a number by its mean and quantiles, a category by probabilities.

        Parameters
        ----------
        target : hashable
            The column to describe.
        given : dict, optional
            Observed values or intervals, as in `sample`.
        do : dict, optional
            Interventions, as in `sample`.
        quantiles : float or list of float, default (0.05, 0.5, 0.95)
            The levels of a number's quantiles.
        above : float or list of float, optional
            Limits, each of which gets the probability that a number lies strictly above it.
        below : float or list of float, optional
            Limits, each of which gets the probability that a number lies strictly below it.
        n : int, default 160,000
            The number of draws. Four times as many halve the errors.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same answer.

        Returns
        -------
        DataFrame
            A row per figure, such as ``"mean"``, ``"5%"`` and ``"P(> 3)"``, or per category, under
            its own name. Each has its ``value`` and the standard ``error`` that the draws leave,
            which omits the error of the fit.
        """
        network = network_of(self)
        sample = partial(self.sample, given=given, do=do)
        node = network.position.get(target) if isinstance(target, Hashable) else None
        if node is None or network.variables[node].kind == NUMBER:
            return answer(sample, self.names_, target, quantiles, above, below, n, seed)
        if above is not None or below is not None:
            raise BnpccError(f"{target!r} holds categories, so leave out above and below.")
        return category_answer(sample, target, network.variables[node].labels, n, seed)

    def predict(self, rows: Any, quantile: float | None = None) -> pd.DataFrame:
        """Predict the columns that the rows lack, each given all that its row shows.

        Parameters
        ----------
        rows : DataFrame or dict
            Values of some of the columns. Gaps are integrated out.
        quantile : float, optional
            The level of a quantile to return in place of the mean, for each column with an order.

        Returns
        -------
        DataFrame
            For each absent column, its mean, or its likeliest category; with the index of `rows`.
        """
        network, frame, numbers = self._read(rows)
        absent = _absent(network, frame)
        figure: by_row.Figure = by_row.expected
        if quantile is not None:
            figure = partial(by_row.quantile, number("quantile", quantile, 0, 1))
        found = by_row.filled(network, asking.as_evidence(network, numbers), absent, figure)
        return _frame(network, found, absent, frame.index)

    def predict_probability(self, rows: Any) -> pd.DataFrame:
        """Return the probability of each state of the discrete columns that the rows lack.

        Parameters
        ----------
        rows : DataFrame or dict
            Values of some of the columns. Gaps are integrated out.

        Returns
        -------
        DataFrame
            A column ``"variable_state"`` for each state, as in pgmpy; with the index of `rows`.
            Categories have states, and so do numbers that take up to about a dozen values.
        """
        network, frame, numbers = self._read(rows)
        absent = _absent(network, frame)
        variables = {i: network.variables[i] for i in absent if len(network.variables[i].states)}
        if not variables:
            raise BnpccError(
                f"rows lacks only {listing(self.names_[i] for i in absent)}, with too many values "
                "to list. Use predict, or query with above or below."
            )
        found = {i: np.empty((len(frame), len(x.states))) for i, x in variables.items()}
        evidence = asking.as_evidence(network, numbers)
        for part, points in by_row.points_by_rows(network, evidence, variables):
            for node, variable in variables.items():
                found[node][part] = by_row.state_probabilities(variable, node, points)
        columns = [
            pd.Series(found[node][:, place], frame.index, name=f"{variable.name}_{state}")
            for node, variable in variables.items()
            for state, place in variable.named_states.items()
        ]
        return pd.concat(columns, axis=1)

    def impute(self, rows: Any, seed: Seed = None) -> pd.DataFrame:
        """Fill the gaps of each row, given all that it shows.

        Parameters
        ----------
        rows : DataFrame, dict or array
            Values of any of the columns. An absent column counts as all gaps.
        seed : int or numpy.random.Generator, optional
            With none, each gap gets its median, or its likeliest category. With one, a row's gaps
            get a joint draw, which keeps the spread and the dependence of the columns.

        Returns
        -------
        DataFrame
            All the network's columns, with no gap; with the index of `rows`.
        """
        network, frame, numbers = self._read(rows)
        every = range(len(self.names_))
        evidence = asking.as_evidence(network, numbers)
        if seed is None:
            found = by_row.filled(network, evidence, every, by_row.typical)
        else:
            found = by_row.drawn(network, evidence, generator(seed))
        return _frame(network, np.where(np.isnan(numbers), found, numbers), every, frame.index)

    def counterfactual(self, rows: Any, do: Mapping[Any, Any]) -> pd.DataFrame:
        """Return each row as it would have been, had some variables been set to other values.

        Every other variable keeps its noise, which is its rank among rows with the same parents.
        No data can test that assumption. A discrete value keeps the middle of its ranks.

        Parameters
        ----------
        rows : DataFrame, dict or array
            Complete rows of all the columns; `impute` makes them so.
        do : dict
            By column, the value that is set. A warning says if the answer rests on an arrow whose
            direction is not identified, or on categories that have no order.

        Returns
        -------
        DataFrame
            The changed rows, with the index of `rows`. Only descendants of `do` respond.
        """
        network, frame, numbers = self._read(rows)
        if (has_gap := np.isnan(numbers).any(axis=0)).any():
            lacking = listing(self.names_[node] for node in np.flatnonzero(has_gap))
            raise BnpccError(f"rows lacks values of {lacking}. Add them, or fill them with impute.")
        forced = asking.read_evidence(network, None, do).forced
        for note in asking.counterfactual_notes(network, forced):
            warn(note)
        evidence = asking.as_evidence(network, numbers)
        found = by_row.counterfactual(network, evidence, forced)
        is_kept = found == evidence
        is_kept[:, list(forced)] = False
        every = range(len(self.names_))
        return _frame(network, np.where(is_kept, numbers, found), every, frame.index)

    def summary(self) -> str:
        """Describe the network in words and a table.

        Returns
        -------
        str
            Each variable's margin and parents, how far the arrows can be trusted, and the notes.
        """
        network = network_of(self)
        origin = f"fitted to {self.n_rows_:,} rows" if self.n_rows_ else "built by hand"
        title = (
            f"Bayesian network of {len(self.names_):,} variables and "
            f"{network.dag.number_of_edges():,} arcs, {origin}"
        )
        notes = (f"Note: {note}" for note in self.notes_)
        return printable("\n".join([title, *summary.network_lines(network), *notes]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network as JSON, for `bnpcc.load`.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing one is replaced only once the new one is complete.
        """
        require_fit(self, "names_")
        write_model(path, to_saved(self))

    def _read(self, rows: Any) -> tuple[Network, pd.DataFrame, Floats]:
        network = network_of(self)
        frame = as_frame(rows, "rows")
        if isinstance(rows, np.ndarray) and frame.shape[1] == len(self.names_):
            frame = frame.set_axis(self.names_, axis=1)
        return network, frame, numbers_of(network.variables, frame, "rows")

    def _adopt(self, network: Network, rows: int, notes: Sequence[Note]) -> Self:
        self._network = network
        self.dag_ = network.dag.copy()
        self.names_ = list(network.names)
        self.n_rows_ = rows
        self.notes_ = list(notes)
        return self

    def _saved_settings(self) -> dict[str, Any]:
        # A path may be gone when the file is opened. The margins are in the state, by name.
        dag = None if self.dag is None else getattr(self, "dag_", self.dag)
        return {"dag": dag, "pair": self.pair}

    def _to_state(self) -> State:
        given = [node for node, name in enumerate(self.names_) if name in (self.margins or ())]
        facts = {"n_rows": self.n_rows_, "given": given, "notes": notes_to_state(self.notes_)}
        return self._network.to_state() | facts

    def _restore(self, state: State) -> Self:
        network = Network.from_state(state)
        given = [network.variables[node] for node in state["given"]]
        self.margins = {variable.name: variable for variable in given} or None
        if isinstance(self.dag, nx.DiGraph):  # a saved setting has lost which arrows are identified
            self.dag = network.dag.copy()
        return self._adopt(network, int(state["n_rows"]), notes_from_state(state["notes"]))


def network_of(model: BayesianNetwork) -> Network:
    """Return the fitted network behind the public one."""
    require_fit(model, "names_")
    return model._network  # noqa: SLF001


def model_of(network: Network) -> BayesianNetwork:
    """Return a public front for a fitted network."""
    return BayesianNetwork(network.dag)._adopt(network, 0, [])  # noqa: SLF001


def _absent(network: Network, frame: pd.DataFrame) -> list[int]:
    absent = [node for node, name in enumerate(network.names) if name not in frame.columns]
    if not absent:
        raise BnpccError(
            "rows has all the network's columns, so there is none to predict. Drop those that you "
            "want, or fill gaps with impute."
        )
    return absent


def _frame(network: Network, numbers: Floats, nodes: Sequence[int], index: Any) -> pd.DataFrame:
    columns = {network.names[i]: network.variables[i].values(numbers[:, i]) for i in nodes}
    return pd.DataFrame(columns, index)
