"""The pair-copula Bayesian network."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, one_of, whole_number
from bnpcc._core.errors import BnpccError
from bnpcc._core.estimator import require_fit, unfitted
from bnpcc._core.notes import warn
from bnpcc._core.threads import checked_jobs, single_blas_thread, thread_count
from bnpcc.copulas.base import PairCopula, pair_of
from bnpcc.copulas.foreign import PairProtocol
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.moving.score_driven import TimeVaryingCopula
from bnpcc.data.table.checking import training_uniforms
from bnpcc.factorisation.result import Factorisation
from bnpcc.network import diagnostics, summary
from bnpcc.network.conditions import read_conditions, unresolved_tails
from bnpcc.network.fitted import FitContext, FittedPlan
from bnpcc.network.joint import JointCopula, checked_rows
from bnpcc.network.noise import sobol_source
from bnpcc.network.queries.answers import QUANTILES, answer
from bnpcc.network.queries.subset import subset_logpdf
from bnpcc.network.runner import Runner
from bnpcc.saving.values import State, require
from bnpcc.structure.marks import graph_lines, graph_state, restore_graph

_SUMMARY_DRAWS = 2**16


class CopulaNetwork(JointCopula):
    """A DAG whose arcs are conditional pair-copulas, for data on the copula scale.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, path, "dvine", "cvine" or "rvine", optional
        By default `learn_dag` learns one. From 40 columns on, where a market drives them, that
        market is a hidden first parent of all, and the graph is dense.
    pair : "mi", "gaussian", "student", "parametric" or a pair-copula
        What each term is fitted as; your own must follow `PairProtocol`.
    open_margins : {"auxiliary", "integrate"}
        How margins that no term yields are obtained: from extra pair-copulas, or exactly.
    parent_orders : dict, optional
        For any child, all its parents in the order to use in place of Kendall's tau's.
    dag_options : dict, optional
        Arguments of `learn_dag`; for a vine, "truncate" (the number of trees) and "weight"
        ("tau", "rho", "aic", "bic" or "caic").
    n_jobs : int
        Threads; -1 is one per core. No result depends on it.

    Attributes
    ----------
    dag_ : networkx.DiGraph
    factorisation_ : Factorisation
    pairs_ : dict
        Each term's fitted copula, whose first argument is the child.
    names_, n_rows_, loglik_, n_parameters_, aic_, notes_
        Parameters are those of the terms; auxiliary pairs are not factors and do not count.
    """

    def __init__(
        self,
        dag: Any = None,
        *,
        pair: str | PairCopula | PairProtocol = "mi",
        open_margins: str = "auxiliary",
        parent_orders: Mapping[Hashable, Sequence[Hashable]] | None = None,
        dag_options: Mapping[str, Any] | None = None,
        n_jobs: int | None = -1,
    ) -> None:
        self.dag = dag
        self.pair = pair
        self.open_margins = open_margins
        self.parent_orders = parent_orders
        self.dag_options = dag_options
        self.n_jobs = n_jobs

    @classmethod
    def paper(cls, basis: str = "legendre", **settings: Any) -> Self:
        """Return the recipe of Chatrabgoun et al. (2018), unfitted; `settings` change it."""
        one_of("basis", basis, ("polynomial", "legendre", "fourier"))
        pair = MinInfoCopula(
            basis, terms=4, reference="uniform", grid="chebyshev", grid_size=200, bins=4
        )
        options = {"refine": False, "max_depth": 4} if settings.get("dag") is None else None
        return cls(pair=pair, dag_options=options).set_params(**settings)

    @classmethod
    def from_pairs(cls, dag: Any, pairs: Mapping[tuple[Hashable, Hashable], PairCopula]) -> Self:
        """Assemble a network that needs no fit; its open margins are integrated.

        Parameters
        ----------
        dag : graph, (parent, child) pairs or path
        pairs : dict
            From (child, parent) to the copula of that term, given the child's parents before it
            in this dict.
        """
        from bnpcc.factorisation.ordering import make_plan
        from bnpcc.network.construction import assembly
        from bnpcc.structure.graphs import as_dag

        graph = as_dag(dag)
        if not graph:
            raise BnpccError("dag has no variables; give it at least one.")
        orders = assembly.orders_of_pairs(graph, pairs)
        network = cls(graph, open_margins="integrate", parent_orders=orders)
        plan = make_plan(graph, None, None, orders, "integrate")
        copulas = [assembly.own_copy(pairs[term.child, term.parent]) for term in plan.terms]
        network.names_, network.n_rows_, network.notes_ = list(graph), 0, []
        network._adopt(FittedPlan(plan, copulas, [0.0] * len(copulas)), graph.copy())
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
        """Draw `n` rows.

        Parameters
        ----------
        given : dict, optional
            Values, or intervals (low, high) with None for an open end. All other variables
            respond, upstream too.
        do : dict, optional
            Values set by intervention, to which only descendants respond.
        sobol : bool
            Use scrambled Sobol points; not with `given`.

        Returns
        -------
        DataFrame
            With `given`, its `attrs` hold "effective_size", "notes" and, if every condition is an
            interval, their "probability".
        """
        from bnpcc.network.stress.target import stress

        runner, rng = runner_of(self), generator(seed)
        width = runner.width
        rows = draw_count(n, width)
        conditions, facts = (
            read_conditions(given, do, dict(zip(self.names_, runner.positions, strict=True))),
            {},
        )
        notes = unresolved_tails(conditions.levels, runner.plan, runner.pairs)
        if conditions.values or conditions.intervals:
            if flag("sobol", sobol):
                raise BnpccError("Draws under given are resampled; leave sobol off.")
            facts = stress(runner.engine, conditions, rows, rng)._asdict()
            noise = facts.pop("noise")
            notes = facts["notes"] = notes + facts["notes"]
        else:
            noise = (
                sobol_source(width, rng)(rows)
                if flag("sobol", sobol)
                else rng.random((rows, width))
            )
        for note in notes:
            warn(note)
        draws = runner.draw(noise, conditions)
        frame = pd.DataFrame(draws, columns=self.names_, copy=False)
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
        given, do : dict, optional
            As in `sample`.
        above, below : number or list, optional
            Limits; the probability of lying strictly past each is given.
        n : int
            Draws. Four times as many halve the errors.

        Returns
        -------
        DataFrame
            A row per figure, such as "mean", "5%" and "P(> 0.9)", with its `value` and the
            standard `error` that the draws leave. That does not cover the error of the fit.
        """
        require_fit(self, "names_")
        sample = partial(self.sample, given=given, do=do)
        return answer(sample, self.names_, target, quantiles, above, below, n, seed)

    def marginal_logpdf(self, u: Any, *, seed: Seed = 0) -> pd.DataFrame:
        """Return the `logpdf` of some of the variables, and its numerical standard `error`.

        `u` is a table or dict. Absent columns and NaN are integrated out.
        """
        return subset_logpdf(runner_of(self), u, generator(seed))

    def table(self) -> pd.DataFrame:
        """Return a row per term: its copula, Kendall's tau, log-likelihood and parameters."""
        require_fit(self, "names_")
        return summary.term_table(self.pairs_, self._fitted.term_logliks)

    def bin_table(self) -> pd.DataFrame:
        """Return a row per term and bin: basis terms, moments, multipliers and log-likelihood."""
        require_fit(self, "names_")
        return summary.bin_table(self.pairs_)

    def margin_uniformity(self, n: int = 100_000, *, seed: Seed = 0) -> pd.DataFrame:
        """Return, from `n` draws, each margin's 1% tail shares and its largest gap from uniform."""
        return diagnostics.tail_shares(self.sample(n, seed=seed, sobol=True))

    def auxiliary_gaps(self, u: Any, max_rows: int = 200) -> pd.DataFrame:
        """Return how far each auxiliary margin is from the integrated one, on rows of `u`."""
        runner = runner_of(self)
        values = runner.filled(runner.in_plan_order(checked_rows(self, u).to_numpy()))
        values = values[:: -(-len(values) // whole_number("max_rows", max_rows))]
        factors = list(map(pair_of, self.pairs_.values()))
        return diagnostics.auxiliary_gaps(
            runner.plan, factors, runner.engine, values, thread_count(runner.n_jobs)
        )

    def _describe(self) -> list[str]:
        terms = summary.term_lines(self.table())
        return [repr(self.factorisation_), *graph_lines(self.dag_), *terms, *uniformity_lines(self)]

    def _rosenblatt(self, values: Floats) -> Floats:
        return runner_of(self).rosenblatt(values)

    def _fit(self, table: pd.DataFrame) -> None:
        self._fit_under(table, FitContext())

    def _fit_under(self, table: pd.DataFrame, known: FitContext) -> dict[int, TimeVaryingCopula]:
        from bnpcc.network.construction.breadth import BROAD, breadth_notes
        from bnpcc.network.construction.building import build

        fit, graph = build(self.get_params(deep=False), table, known)
        self._adopt(fit.fitted, graph)
        if fit.fitted.market:  # the terms' own sum takes the market as seen
            self._take_loglik(float(self._logpdf(table.to_numpy()).sum()))
        misses = breadth_notes(runner_of(self), table.to_numpy(), known.seen)
        self.notes_ += fit.notes + misses
        if misses and len(self.names_) >= BROAD:
            warn(misses[0])
        return fit.varying_pairs

    def _adopt(self, fitted: FittedPlan, graph: nx.DiGraph) -> None:
        self._fitted, self.dag_ = fitted, graph
        self.factorisation_, self.pairs_ = Factorisation(fitted.plan), fitted.term_copulas
        self.n_parameters_ = float(sum(copula.n_parameters_ for copula in self.pairs_.values()))
        self._take_loglik(float(sum(fitted.term_logliks)))

    def _take_loglik(self, loglik: float) -> None:
        self.loglik_, self.aic_ = loglik, 2 * (self.n_parameters_ - loglik)

    def _logpdf(self, values: Floats) -> Floats:
        return runner_of(self).logpdf(values)

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        runner = runner_of(self)
        return runner.draw(rng.random((rows, runner.width)))

    def _complexity(self, table: pd.DataFrame) -> float:
        samples = runner_of(self).pair_samples(table.to_numpy(), list(self.pairs_))
        return sum(pair_of(x).complexity(samples[term]) for term, x in self.pairs_.items())

    def _saved_settings(self) -> dict[str, Any]:
        from bnpcc.structure.vines import VINES

        is_named = self.dag is None or (isinstance(self.dag, str) and self.dag in VINES)
        return super()._saved_settings() | (
            {} if is_named else {"dag": getattr(self, "dag_", self.dag)}
        )

    def _to_state(self) -> State:
        return super()._to_state() | self._fitted.to_state() | {"graph": graph_state(self.dag_)}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        fitted = FittedPlan.from_state(state)
        shown = fitted.plan.order[fitted.market is not None :]
        require(set(shown) == set(self.names_), "the plan has other variables")
        graph, hidden = nx.DiGraph(), set(fitted.plan.order) - set(shown)
        graph.add_nodes_from((name, {}) for name in self.names_)
        graph.add_edges_from(
            (x.parent, x.child) for x in fitted.plan.terms if x.parent not in hidden
        )
        loglik = self.loglik_
        self._adopt(fitted, restore_graph(graph, state["graph"]))
        self._take_loglik(loglik)
        return self


def fitted_plan(network: CopulaNetwork) -> FittedPlan:
    """Return the plan and the copulas behind a network."""
    require_fit(network, "names_")
    return network._fitted  # noqa: SLF001


def runner_of(network: CopulaNetwork) -> Runner:
    """Return what evaluates and draws from a network, on bare arrays."""
    fitted = fitted_plan(network)
    return Runner(
        network.names_, fitted.plan, fitted.pairs, checked_jobs(network.n_jobs), fitted.market
    )


def uniformity_lines(network: CopulaNetwork) -> list[str]:
    """Say how uniform the margins are, if auxiliary pairs make that a question."""
    if not network.factorisation_.auxiliary:
        return []
    return [summary.uniformity_line(network.margin_uniformity(_SUMMARY_DRAWS), _SUMMARY_DRAWS)]


def fit_in_time(
    template: CopulaNetwork, u: pd.DataFrame, known: FitContext
) -> tuple[CopulaNetwork, dict[int, TimeVaryingCopula]]:
    """Return a copy fitted as the long-run network, and those of its pairs that move."""
    network = unfitted(template)
    with single_blas_thread():
        table = training_uniforms(u)
        network.names_, network.n_rows_, network.notes_ = list(table.columns), len(table), []
        return network, network._fit_under(table, known)  # noqa: SLF001
