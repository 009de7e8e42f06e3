"""The pair-copula Bayesian network."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, listing, number, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import require_fit
from bnpcc._core.iterators import reusable
from bnpcc._core.notes import Note, recorded_notes, warn
from bnpcc._core.threads import checked_jobs, thread_count
from bnpcc.copulas.base import PairCopula, pair_of
from bnpcc.copulas.foreign import PairProtocol
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.factorisation.result import Factorisation
from bnpcc.network import diagnostics, summary
from bnpcc.network.conditions import read_conditions, unresolved_tails
from bnpcc.network.fitted import FitContext, FittedPlan
from bnpcc.network.joint import JointCopula, checked_rows, fitting_copy
from bnpcc.network.moving import MovingNetwork
from bnpcc.network.noise import sobol_source
from bnpcc.network.queries.answers import QUANTILES, answer
from bnpcc.network.queries.subset import subset_logpdf
from bnpcc.network.runner import Runner
from bnpcc.saving.values import State, require
from bnpcc.structure.marks import graph_lines, graph_state, intervention_note, restore_graph

_SUMMARY_DRAWS = 2**16
_SUMMARY_LINKS = 20


class CopulaNetwork(JointCopula):
    r"""A pair-copula Bayesian network: a DAG whose arcs are conditional pair-copulas.

    It models rows on the copula scale, where every column is uniform. `ReturnsModel` adds the
    margins, and lets the pairs move through time.

    Parameters
    ----------
    dag : graph, list of (parent, child), path, "dvine", "cvine" or "rvine", optional
        The graph, or the kind of vine to select. By default it is left to the model; see the notes.
    pair : "mi", "parametric", a family's name, pair-copula or dict, default "mi"
        What each term is fitted as. ``"mi"`` is a `MinInfoCopula`, and ``"parametric"`` is a
        `ParametricCopula` with all its families. A name such as ``"clayton"`` is that family, in
        the rotation that fits best. An object of your own must follow `PairProtocol`. A dict gives
        every (parent, child) of `dag` its own family or `ParametricCopula`. Such pairs do not move
        through time, and any pair that is no arc is then ``"parametric"``.
    open_margins : {"auxiliary", "integrate"}, default "auxiliary"
        How to obtain a conditional margin that no term yields: from extra pair-copulas, which is
        quick, or by integration, which is exact.
    parent_orders : dict, optional
        For any child, all its parents in the order to use. Otherwise they go by Kendall's tau.
    dag_options : dict, optional
        Arguments of `learn_dag`. Its rules (``"required"``, ``"forbidden"``, ``"nonadjacent"`` and
        ``"tiers"``) still leave the graph to the model. With any other, the graph is just what
        `learn_dag` returns. For a vine they are ``"truncate"``, the number of trees, and
        ``"weight"``, one of ``"tau"``, ``"rho"``, ``"aic"``, ``"bic"`` and ``"caic"``.
    n_jobs : int, default -1
        The number of threads, where -1 is one per core. No result depends on it.
    hidden_market : "auto" or bool, default "auto"
        Whether an unobserved market is the first parent of every variable. Where the graph is left
        to the model, ``"auto"`` adds it if six or more columns share one. It also adds it to a
        graph that was learned with ``factors="market"``.
    background : "auto" or bool, default "auto"
        Whether one Student-t copula joins the variables' noises, to hold all the links that are too
        faint for an arc. ``"auto"`` adds it only where the graph is left to the model.
    estimation : {"sequential", "joint"}, default "sequential"
        ``"joint"`` goes on from the sequential estimates of parametric pairs to the maximum of the
        whole likelihood. As in Bauer and Czado (2016), open margins are then integrated, the pairs
        do not move, and there is no hidden market or background.

    Attributes
    ----------
    dag_ : networkx.DiGraph
        The graph of the columns. A hidden market is not among its nodes. An arc that PC did not
        find has ``added=True``.
    background_ : DataFrame or None
        The correlations of the noises, if the network has a background.
    hidden_market_ : bool
        Whether the network has a hidden market.
    factorisation_ : Factorisation
        The terms of the density, and where each takes its inputs from.
    pairs_ : dict
        Each term's fitted copula, whose first argument is the child.
    names_ : list
        The columns.
    n_rows_ : int
        The number of rows fitted.
    loglik_ : float
        Their log-likelihood.
    n_parameters_ : float
        The effective number of parameters of the terms and the background. Auxiliary pairs do not
        count.
    aic_ : float
        Akaike's information criterion. Where terms are chosen stepwise, it charges that search.
    deviance_ : float
        Minus twice the log-likelihood, which Chatrabgoun et al. (2018) print as their "AIC".
    notes_ : list of Note
        The fallbacks that the fit took, and the bounds that it met.

    See Also
    --------
    ReturnsModel : Margins and a network together, for returns.
    MinInfoCopula : The default pair-copula.
    learn_dag : The learner of the graph.

    Notes
    -----
    If the variable :math:`v` has the ordered parents :math:`w_1, \ldots, w_k`, and :math:`S_j`
    stands for those before :math:`w_j`, the density is

    .. math::

        c(u) = \prod_v \prod_j c_{v, w_j \mid S_j}
        \bigl(F(u_v \mid u_{S_j}), F(u_{w_j} \mid u_{S_j})\bigr).

    The terms are fitted in turn, by their number of conditioning variables. A variable's *noise* is
    its distribution function given all its parents. A background multiplies the density by a
    Student-t copula of the noises, and a hidden market is then integrated out.

    Left to the model, the graph is that of ``learn_dag(u, alpha="auto", refine=False)``, with
    ``factors="market"`` under a hidden market. Strong links that PC has missed are added. Where the
    columns depend on one another in curves, as measurements often do, it is ``learn_dag(u)``.

    References
    ----------
    - Bauer and Czado (2016), "Pair-copula Bayesian networks".
    - Chatrabgoun et al. (2018), "Approximating non-Gaussian Bayesian networks using minimum
      information vine model with applications in financial modelling".
    - Krupskii and Joe (2013), "Factor copula models for multivariate data".

    Examples
    --------
    >>> import bnpcc
    >>> u = bnpcc.to_uniforms(bnpcc.demo_returns().iloc[:500])
    >>> arcs = [("SPX", "NASDAQ"), ("SPX", "VIX"), ("SPX", "WTI")]
    >>> network = bnpcc.CopulaNetwork(arcs).fit(u)
    >>> sorted(network.table().index)
    ['c(NASDAQ,SPX)', 'c(VIX,SPX)', 'c(WTI,SPX)']

    On the worst 5% of the S&P 500's days, the VIX is high:

    >>> draws = network.sample(1000, given={"SPX": (None, 0.05)}, seed=1)
    >>> bool(draws["VIX"].median() > 0.9)
    True
    """

    def __init__(
        self,
        dag: Any = None,
        *,
        pair: str | PairCopula | PairProtocol | Mapping[Any, Any] = "mi",
        open_margins: str = "auxiliary",
        parent_orders: Mapping[Hashable, Sequence[Hashable]] | None = None,
        dag_options: Mapping[str, Any] | None = None,
        n_jobs: int | None = -1,
        hidden_market: bool | str = "auto",
        background: bool | str = "auto",
        estimation: str = "sequential",
    ) -> None:
        self.dag = reusable("dag", dag)
        self.pair = pair
        self.open_margins = open_margins
        self.parent_orders = reusable("parent_orders", parent_orders)
        self.dag_options = reusable("dag_options", dag_options)
        self.n_jobs = n_jobs
        self.hidden_market = hidden_market
        self.background = background
        self.estimation = estimation

    @classmethod
    def paper(cls, basis: str = "legendre", **settings: Any) -> Self:
        """Return the recipe of Chatrabgoun et al. (2018), unfitted.

        It learns the graph by PC alone. Each pair has a uniform reference, four stepwise terms, a
        Chebyshev grid of 200 nodes, and four bins of equal width on each conditioning variable.

        PC here tests normal scores. The authors took their own graph from the test of Bauer and
        Czado (2016), which is slower: pass ``dag_options={"test": "copula", "refine": False}``.

        Parameters
        ----------
        basis : {"legendre", "polynomial", "fourier"}, default "legendre"
            The functions whose products are the pairs' terms.
        **settings
            Changes to the recipe, as for `set_params`, such as ``pair__grid_size=50``.

        Returns
        -------
        CopulaNetwork
            A network to be fitted.

        Examples
        --------
        >>> import bnpcc
        >>> bnpcc.CopulaNetwork.paper("fourier", pair__bins=2).pair.bins
        2
        """
        one_of("basis", basis, ("polynomial", "legendre", "fourier"))
        pair = MinInfoCopula(
            basis, terms=4, reference="uniform", grid="chebyshev", grid_size=200, bins=4
        )
        options = {"refine": False, "max_depth": 4} if settings.get("dag") is None else None
        return cls(pair=pair, dag_options=options).set_params(**settings)

    @classmethod
    def from_pairs(cls, dag: Any, pairs: Mapping[tuple[Hashable, Hashable], PairCopula]) -> Self:
        """Assemble a network from ready pair-copulas, with no data.

        Parameters
        ----------
        dag : graph, list of (parent, child) or path
            The graph.
        pairs : dict
            For each arc, from (child, parent) to the copula of that term. It is conditional on
            those of the child's parents that come before it in this dict.

        Returns
        -------
        CopulaNetwork
            A network that needs no fit. Its open margins are integrated. If one would need over
            three dimensions, they all come from auxiliary pairs. These are exact for Gaussian
            pairs. Otherwise they are fitted to the network's own draws, and a note gives the error.

        Examples
        --------
        >>> import bnpcc
        >>> clayton = bnpcc.ParametricCopula.from_parameters("clayton", [2.0])
        >>> network = bnpcc.CopulaNetwork.from_pairs([("A", "B")], {("B", "A"): clayton})
        >>> network.sample(5, seed=1).shape
        (5, 2)
        """
        from bnpcc.network.construction.by_hand import assemble
        from bnpcc.network.construction.settings import orders_of_pairs, own_copy
        from bnpcc.structure.graphs import as_dag

        graph = as_dag(dag)
        if not graph:
            raise BnpccError("dag has no variables; give it at least one.")
        orders = orders_of_pairs(graph, pairs)
        with recorded_notes() as notes:
            fitted = assemble(graph, orders, {arc: own_copy(x) for arc, x in pairs.items()})
        open_margins = "auxiliary" if fitted.plan.auxiliary else "integrate"
        network = cls(graph, open_margins=open_margins, parent_orders=orders)
        network.names_ = list(graph)
        network.n_rows_ = 0
        network.notes_ = list(notes)
        network._adopt(fitted, graph.copy(), 0.0)
        return network

    def sample(
        self,
        n: int,
        *,
        seed: Seed = None,
        given: Mapping[Any, Any] | None = None,
        do: Mapping[Any, float] | None = None,
        sobol: bool = False,
    ) -> pd.DataFrame:
        """Draw rows on the copula scale, freely, under conditions or under an intervention.

        Parameters
        ----------
        n : int
            The number of rows.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws, on any number of threads.
        given : dict, optional
            By column, an observed value, or an interval (low, high) with None for an open end. All
            other variables respond, ancestors too.
        do : dict, optional
            By column, a value that is set by intervention. Only descendants respond. A warning
            says if the answer rests on an arrow whose direction is not identified.
        sobol : bool, default False
            Use scrambled Sobol points in place of independent ones. This does not go with `given`.

        Returns
        -------
        DataFrame of shape (n, n_columns)
            Values strictly between 0 and 1. With `given`, its ``attrs`` hold ``"effective_size"``,
            ``"notes"`` and, if every condition is an interval, their ``"probability"``.

        Notes
        -----
        Free draws invert the Rosenblatt transform. Draws under `given` come from importance
        resampling, with a proposal that sequential Monte Carlo finds.
        """
        from bnpcc.network.stress.target import stress

        runner = runner_of(self)
        rng = generator(seed)
        rows = draw_count(n, runner.width)
        positions = dict(zip(self.names_, runner.positions, strict=True))
        conditions = read_conditions(given, do, positions)
        is_conditional = bool(conditions.values or conditions.intervals)
        if flag("sobol", sobol) and is_conditional:
            raise BnpccError("Draws under given are resampled; leave sobol off.")
        notes = list(unresolved_tails(conditions.levels, runner.plan, runner.pairs))
        forced = [runner.plan.order[node] for node in conditions.interventions]
        if forced and (doubt := doubt_of_intervention(self, forced)):
            notes.append(doubt)
        facts: dict[str, Any] = {}
        if is_conditional:
            stressed = stress(runner.engine, conditions, rows, rng)
            noise = stressed.noise
            notes += stressed.notes
            facts["effective_size"] = stressed.effective_size
            facts["probability"] = stressed.probability
        elif sobol:
            noise = sobol_source(runner.width, rng)(rows)
        else:
            noise = rng.random((rows, runner.width))
        if is_conditional or notes:
            facts["notes"] = notes
        for note in notes:
            warn(note)
        frame = pd.DataFrame(runner.draw(noise, conditions), columns=self.names_, copy=False)
        frame.attrs.update(facts)
        return frame

    def query(
        self,
        target: Hashable,
        given: Mapping[Any, Any] | None = None,
        *,
        do: Mapping[Any, float] | None = None,
        quantiles: float | Sequence[float] = QUANTILES,
        above: float | Sequence[float] | None = None,
        below: float | Sequence[float] | None = None,
        n: int = 160_000,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return one variable's mean, standard deviation, quantiles and tail probabilities.

        Parameters
        ----------
        target : hashable
            The column to describe.
        given : dict, optional
            Observed values or intervals, as in `sample`.
        do : dict, optional
            Interventions, as in `sample`.
        quantiles : float or list of float, default (0.05, 0.5, 0.95)
            The levels of the quantiles.
        above : float or list of float, optional
            Limits, each of which gets the probability of lying strictly above it.
        below : float or list of float, optional
            Limits, each of which gets the probability of lying strictly below it.
        n : int, default 160,000
            The number of draws. Four times as many halve the errors.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same answer.

        Returns
        -------
        DataFrame
            A row per figure, such as ``"mean"``, ``"5%"`` and ``"P(> 0.9)"``, with its ``value``
            and the standard ``error`` that the draws leave. That omits the error of the fit.

        Examples
        --------
        >>> import bnpcc
        >>> network = bnpcc.CopulaNetwork().fit(bnpcc.to_uniforms(bnpcc.demo_returns().iloc[:300]))
        >>> list(network.query("VIX", {"SPX": 0.05}, above=0.9, n=4000, seed=1).index)
        ['mean', 'sd', '5%', '50%', '95%', 'P(> 0.9)']
        """
        require_fit(self, "names_")
        sample = partial(self.sample, given=given, do=do)
        return answer(
            sample,
            self.names_,
            target,
            quantiles=quantiles,
            above=above,
            below=below,
            n=n,
            seed=seed,
        )

    def marginal_logpdf(self, u: Any, *, seed: Seed = 0) -> pd.DataFrame:
        """Return the log density of some of the variables, with the others integrated out.

        Parameters
        ----------
        u : DataFrame, array or dict
            Values in [0, 1]. Absent columns and NaN are integrated out.
        seed : int or numpy.random.Generator, default 0
            It randomises the Sobol points of the integration.

        Returns
        -------
        DataFrame
            For each row, its ``logpdf`` and the standard ``error`` of the integration.
        """
        return subset_logpdf(runner_of(self), u, generator(seed))

    def table(self, level: float = 0.05) -> pd.DataFrame:
        """Return a row for each term of the density.

        Parameters
        ----------
        level : float, default 0.05
            The probability of each tail, between 0.00001 and 0.5, for the tail dependence.

        Returns
        -------
        DataFrame
            The term's ``child``, ``parent`` and ``given`` variables; its ``copula``, Kendall's
            ``tau``, ``loglik`` and ``n_parameters``; and whether its parent's margin is ``open``.
            ``lower_tail`` is P(U <= level | V <= level) under the term's copula, and ``upper_tail``
            is its mirror image. Under independence both equal `level`, which ``attrs`` records.
        """
        require_fit(self, "names_")
        table = summary.term_table(self.pairs_, self._fitted.term_logliks)
        return summary.with_tails(table, self.pairs_, number("level", level, 1e-5, 0.5))

    def bin_table(self) -> pd.DataFrame:
        """Return a row for each bin of each minimum-information term.

        Returns
        -------
        DataFrame
            The ``term`` and the ``bin``; its ``rows``; its basis ``terms`` with their ``moments``
            and ``multipliers``; and its ``loglik``.
        """
        require_fit(self, "names_")
        return summary.bin_table(self.pairs_)

    def parameters(self, u: Any, *, known_margins: bool = False) -> pd.DataFrame:
        """Return every pair's parameters and multipliers, by bin, with their standard errors.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            The rows that the network was fitted to. Others are refused.
        known_margins : bool, default False
            Whether `u` comes from the true margins, as in a simulation. By default the errors allow
            for margins that were estimated by ranks. A minimum-information pair always reads ranks.

        Returns
        -------
        DataFrame
            The ``term``, ``bin`` and ``parameter``; its ``estimate`` and standard error ``se``; the
            ``copula`` that it belongs to; and a ``note`` on what the error means, or why it is NaN.
            Auxiliary pairs come last. A background's correlations are in `background_`.

        Notes
        -----
        The errors are sandwich estimates for independent rows, and allow for the terms fitted
        before. They take the graph, the families, the bins and any stepwise terms as given, so a
        term that was chosen for its size is less significant than its error suggests. A shrunk
        estimate has the error that it would have had without shrinkage, which is often far larger.
        Under a hidden market all errors are NaN, since the terms take draws of it for data.

        References
        ----------
        - Genest, Ghoudi and Rivest (1995), "A semiparametric estimation procedure of dependence
          parameters in multivariate families of distributions".
        - Hobaek Haff (2013), "Parameter estimation for pair-copula constructions".

        Examples
        --------
        >>> import bnpcc
        >>> u = bnpcc.to_uniforms(bnpcc.demo_returns()[["SPX", "VIX"]])
        >>> network = bnpcc.CopulaNetwork([("SPX", "VIX")], pair="student").fit(u)
        >>> network.parameters(u)["parameter"].tolist()
        ['rho', 'df']
        """
        from bnpcc.network.parameters import check_fitted_rows, parameter_table

        runner = runner_of(self)
        values = checked_rows(self, u).to_numpy()
        if self.n_rows_:
            check_fitted_rows(runner, values, self.n_rows_, self.loglik_)
        obstacle = "" if self.n_rows_ else "given, not fitted"
        known_margins = flag("known_margins", known_margins)
        return parameter_table(self._fitted, runner, values, known_margins, obstacle)

    def margin_uniformity(self, n: int = 100_000, *, seed: Seed = 0) -> pd.DataFrame:
        """Measure how uniform the margins are; auxiliary pairs and a background bend them a little.

        Parameters
        ----------
        n : int, default 100,000
            The number of draws, which are taken at scrambled Sobol points.
        seed : int or numpy.random.Generator, default 0
            It scrambles the points.

        Returns
        -------
        DataFrame
            For each column, the shares of the draws ``below_1%`` and ``above_99%``, and the
            ``largest_gap`` between its distribution function and the uniform one.
        """
        return diagnostics.tail_shares(self.sample(n, seed=seed, sobol=True))

    def auxiliary_gaps(self, u: Any, max_rows: int = 200) -> pd.DataFrame:
        """Measure how far each open margin from auxiliary pairs is from the exact integral.

        Parameters
        ----------
        u : DataFrame or array of shape (n_rows, n_columns)
            The rows to compare them on, with values in [0, 1].
        max_rows : int, default 200
            At most this many rows are used, evenly spaced, since integration is slow.

        Returns
        -------
        DataFrame
            For each open margin, the ``mean_gap`` and ``max_gap`` in probability, and ``how`` the
            exact one was found. The gaps are NaN where it would need over three dimensions.
        """
        runner = runner_of(self)
        values = runner.filled(runner.in_plan_order(checked_rows(self, u).to_numpy()))
        step = math.ceil(len(values) / whole_number("max_rows", max_rows))
        terms = list(map(pair_of, self.pairs_.values()))
        threads = thread_count(runner.n_jobs)
        return diagnostics.auxiliary_gaps(runner.engine, terms, values[::step], threads)

    def _describe(self) -> list[str]:
        return [
            repr(self.factorisation_),
            *summary.link_lines(self.dag_, self._fitted, _SUMMARY_LINKS),
            *graph_lines(self.dag_),
            *summary.term_lines(summary.term_table(self.pairs_, self._fitted.term_logliks)),
            *uniformity_lines(self),
        ]

    def _rosenblatt(self, values: Floats) -> Floats:
        return runner_of(self).rosenblatt(values)

    def _fit(self, table: pd.DataFrame) -> None:
        self._fit_in_context(table, FitContext())

    def _fit_in_context(
        self, table: pd.DataFrame, context: FitContext
    ) -> dict[int, TimeVaryingCopula]:
        from bnpcc.network.construction.breadth import check_breadth
        from bnpcc.network.construction.settings import Settings
        from bnpcc.network.fit import fit_network

        built = fit_network(Settings.of(self.get_params(deep=False)), table, context)
        self._adopt(built.fitted, built.dag, built.loglik)
        runner = runner_of(self)
        values = table.to_numpy()
        draw_rows = None
        # A wide network's states take too much memory, and its hidden market carries the tail.
        if built.varying_pairs and not self.hidden_market_:
            network = MovingNetwork(runner, built.varying_pairs)
            draw_rows = partial(network.draw_through_time, values, context.log_k)
        check_breadth(runner, values, context.seen, draw_rows)
        return built.varying_pairs

    def _adopt(self, fitted: FittedPlan, graph: nx.DiGraph, loglik: float) -> None:
        self._fitted = fitted
        self.dag_ = graph
        self.hidden_market_ = fitted.market is not None
        self.factorisation_ = Factorisation(fitted.plan)
        self.pairs_ = fitted.term_copulas
        self.n_parameters_ = float(sum(copula.n_parameters_ for copula in self.pairs_.values()))
        self.background_ = None
        if fitted.background:
            self.n_parameters_ += fitted.background.n_parameters
            self.background_ = summary.background_table(runner_of(self))
        self.loglik_ = loglik
        self.aic_ = 2 * (self.n_parameters_ + fitted.search_cost - loglik)
        self.deviance_ = -2 * loglik

    def _logpdf(self, values: Floats) -> Floats:
        return runner_of(self).logpdf(values)

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        runner = runner_of(self)
        return runner.draw(rng.random((rows, runner.width)))

    def _complexity(self, table: pd.DataFrame) -> float:
        samples = runner_of(self).pair_samples(table.to_numpy(), list(self.pairs_))
        return sum(pair_of(x).complexity(samples[term]) for term, x in self.pairs_.items())

    def _search_cost(self) -> float:
        return self._fitted.search_cost

    def _saved_settings(self) -> dict[str, Any]:
        from bnpcc.structure.vines import VINES

        settings = super()._saved_settings()
        is_named = self.dag is None or (isinstance(self.dag, str) and self.dag in VINES)
        if not is_named:  # a path may be gone by the time that the file is opened
            settings["dag"] = getattr(self, "dag_", self.dag)
        return settings

    def _to_state(self) -> State:
        return super()._to_state() | self._fitted.to_state() | {"graph": graph_state(self.dag_)}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        fitted = FittedPlan.from_state(state)
        shown = set(fitted.plan.order[1:] if fitted.market else fitted.plan.order)
        require(shown == set(self.names_), "the plan has other variables")
        graph = nx.DiGraph()
        graph.add_nodes_from((name, {}) for name in self.names_)
        graph.add_edges_from((x.parent, x.child) for x in fitted.plan.terms if x.parent in shown)
        self._adopt(fitted, restore_graph(graph, state["graph"]), self.loglik_)
        if isinstance(self.dag, nx.DiGraph):  # a saved setting has lost which arrows are identified
            self.dag = self.dag_.copy()
        return self


def fitted_plan(network: CopulaNetwork) -> FittedPlan:
    """Return the plan and the copulas behind a network."""
    require_fit(network, "names_")
    return network._fitted  # noqa: SLF001


def runner_of(network: CopulaNetwork) -> Runner:
    """Return what evaluates and draws from a network, on bare arrays."""
    fitted = fitted_plan(network)
    return Runner(
        names=network.names_,
        plan=fitted.plan,
        pairs=fitted.pairs,
        n_jobs=checked_jobs(network.n_jobs),
        market=fitted.market,
        background=fitted.background,
    )


def doubt_of_intervention(
    network: CopulaNetwork, forced: Sequence[Hashable], factors: Sequence[Hashable] = ()
) -> Note | None:
    """Return a warning if the answer to ``do(forced)`` rests on what the data cannot tell."""
    if note := intervention_note(network.dag_, forced, factors):
        return note
    assets = [name for name in forced if name not in factors]
    if network.dag is not None or not (assets and network.hidden_market_):
        return None
    text = (
        f"The answer to this intervention takes all that {listing(assets)} shares with the hidden "
        "market and the background for common causes, so only its descendants respond. The data "
        "cannot confirm that. Condition with given= instead, or name an index as a factor."
    )
    return Note(text, "graph.unidentified_intervention", columns=assets, values={"arcs": []})


def uniformity_lines(network: CopulaNetwork) -> list[str]:
    """Say how uniform the margins are, if auxiliary pairs or a background make that a question."""
    if not network.factorisation_.auxiliary and network.background_ is None:
        return []
    return [summary.uniformity_line(network.margin_uniformity(_SUMMARY_DRAWS), _SUMMARY_DRAWS)]


def fit_in_time(
    template: CopulaNetwork, u: pd.DataFrame, context: FitContext
) -> tuple[CopulaNetwork, dict[int, TimeVaryingCopula]]:
    """Return a copy fitted as the long-run network, and those of its pairs that move."""
    with fitting_copy(template, u) as (network, table):
        varying_pairs = network._fit_in_context(table, context)  # noqa: SLF001
    return network, varying_pairs
