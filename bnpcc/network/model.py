"""The pair-copula Bayesian network."""

from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from bnpcc._core.arrays import Floats, Seed
from bnpcc._core.checks import draw_count, flag, generator, one_of, whole_number
from bnpcc._core.errors import BnpccError, warn
from bnpcc._core.state import State, require, texts
from bnpcc._core.threads import thread_count
from bnpcc.copulas.base import PairCopula, PairSample
from bnpcc.copulas.mininfo import MinInfoCopula
from bnpcc.factorisation.ordering import OPEN_MARGINS, factorise
from bnpcc.factorisation.plan import Term
from bnpcc.network import assembly, diagnostics, summary
from bnpcc.network.conditions import Conditions, read_conditions, unresolved_tails
from bnpcc.network.engine import Engine
from bnpcc.network.fitted import FittedPlan
from bnpcc.network.fitting import fit_plan
from bnpcc.network.joint import JointCopula
from bnpcc.network.noise import sobol_source
from bnpcc.network.stress import stress
from bnpcc.structure.graphs import as_dag
from bnpcc.structure.vines import VINES

_SUMMARY_DRAWS = 2**16


class CopulaNetwork(JointCopula):
    """A DAG whose arcs are conditional pair-copulas, for data on the copula scale.

    Parameters
    ----------
    dag : graph, (parent, child) pairs, path, "dvine", "cvine" or "rvine", optional
        By default `learn_dag` learns one.
    pair : "mi", "gaussian", "student", "parametric" or a pair-copula
        What each term is fitted as.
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
        pair: str | PairCopula = "mi",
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
        graph = as_dag(dag)
        if not graph:
            raise BnpccError("dag has no variables; give it at least one.")
        orders = assembly.orders_of_pairs(graph, pairs)
        network = cls(graph, open_margins="integrate", parent_orders=orders)
        plan = factorise(graph, parent_orders=orders, open_margins="integrate")
        copulas = [deepcopy(pairs[term.child, term.parent]) for term in plan.terms]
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
        engine, rng, width = self._engine(), generator(seed), len(self.names_)
        rows = draw_count(n, width)
        conditions, facts = read_conditions(given, do, engine.plan._position), {}
        notes = unresolved_tails(conditions, self.factorisation_.order, self.pairs_)
        if conditions.values or conditions.intervals:
            if flag("sobol", sobol):
                raise BnpccError("Draws under given are resampled; leave sobol off.")
            facts = stress(engine, conditions, rows, rng)._asdict()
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
        draws = engine.draw(noise, conditions, self._positions())
        frame = pd.DataFrame(draws, columns=self.names_, copy=False)
        frame.attrs.update(facts)
        return frame

    def table(self) -> pd.DataFrame:
        """Return a row per term: its copula, Kendall's tau, log-likelihood and parameters."""
        self._require("names_")
        return summary.term_table(self.pairs_, self._fitted.term_logliks)

    def bin_table(self) -> pd.DataFrame:
        """Return a row per term and bin: basis terms, moments, multipliers and log-likelihood."""
        self._require("names_")
        return summary.bin_table(self.pairs_)

    def margin_uniformity(self, n: int = 100_000, *, seed: Seed = 0) -> pd.DataFrame:
        """Return, from `n` draws, each margin's 1% tail shares and its largest gap from uniform."""
        return diagnostics.tail_shares(self.sample(n, seed=seed, sobol=True))

    def auxiliary_gaps(self, u: Any, max_rows: int = 200) -> pd.DataFrame:
        """Return how far each auxiliary margin is from the integrated one, on rows of `u`."""
        values = self._in_plan_order(self._checked(u).to_numpy())
        values = values[:: -(-len(values) // whole_number("max_rows", max_rows))]
        factors, threads = list(self.pairs_.values()), thread_count(self.n_jobs)
        return diagnostics.auxiliary_gaps(
            self.factorisation_, factors, self._engine(), values, threads
        )

    def _describe(self) -> list[str]:
        terms = summary.term_lines(self.table())
        return [repr(self.factorisation_), *terms, *self._uniformity_lines()]

    def _uniformity_lines(self) -> list[str]:
        if not self.factorisation_.auxiliary:
            return []
        return [summary.uniformity_line(self.margin_uniformity(_SUMMARY_DRAWS), _SUMMARY_DRAWS)]

    def _rosenblatt(self, values: Floats) -> Floats:
        plan = self.factorisation_
        slots = [
            plan._output_slots(plan._chains[node][-1])[0] if plan._chains[node] else node
            for node in self._positions()
        ]
        return self._engine().margins(self._in_plan_order(values), slots)

    def _fit(self, table: pd.DataFrame) -> None:
        one_of("open_margins", self.open_margins, OPEN_MARGINS)
        template, threads = assembly.pair_template(self.pair), thread_count(self.n_jobs)
        template._check_workload([])
        graph, orders = assembly.choose_graph(
            self.dag, self.dag_options, self.parent_orders, table, template, threads
        )
        plan = factorise(graph, table, parent_orders=orders, open_margins=self.open_margins)
        self.notes_ += [*graph.graph.get("notes", ()), *plan.notes]
        if conflicts := graph.graph.get("conflicts"):
            self.notes_.append(
                f"The learner settled {len(conflicts):,} conflicting orientations, so read little "
                'into the arrows. `bnpcc show --plan` and dag_.graph["conflicts"] list them.'
            )
        fitted, notes = fit_plan(
            plan, self._in_plan_order(table.to_numpy(), plan.order), template, threads
        )
        self.notes_ += notes
        self._adopt(fitted, graph)

    def _adopt(self, fitted: FittedPlan, graph: nx.DiGraph) -> None:
        self._fitted, self.dag_ = fitted, graph
        self.factorisation_, self.pairs_ = fitted.plan, fitted.term_copulas
        self.loglik_ = float(sum(fitted.term_logliks))
        self.n_parameters_ = float(sum(copula.n_parameters_ for copula in self.pairs_.values()))
        self.aic_ = 2 * (self.n_parameters_ - self.loglik_)

    def _engine(self) -> Engine:
        self._require("names_")
        return Engine(self._fitted.plan, self._fitted.copulas, thread_count(self.n_jobs))

    def _positions(self) -> list[int]:
        return [self.factorisation_._position[name] for name in self.names_]

    def _in_plan_order(self, values: Floats, order: Sequence[Hashable] = ()) -> Floats:
        column = {name: i for i, name in enumerate(self.names_)}
        return values[:, [column[name] for name in order or self.factorisation_.order]]

    def _logpdf(self, values: Floats) -> Floats:
        return self._engine().logpdf(self._in_plan_order(values))

    def _draw(self, rows: int, rng: np.random.Generator) -> Floats:
        return self._engine().draw(
            rng.random((rows, len(self.names_))), Conditions(), self._positions()
        )

    def _from_noise(self, noise: Floats) -> Floats:
        return self._engine().draw(np.array(noise), Conditions(), self._positions())

    def _complexity(self, table: pd.DataFrame) -> float:
        samples = self._pair_samples(table, list(self.pairs_))
        return sum(copula._complexity(samples[term]) for term, copula in self.pairs_.items())

    def _pair_samples(self, u: Any, terms: Sequence[Term]) -> dict[Term, PairSample]:
        """Return the inputs and conditioning variables of these terms, on these rows."""
        values, plan = self._in_plan_order(self._checked(u).to_numpy()), self.factorisation_
        slots = [m._slot for term in terms for m in (term.child_margin, term.parent_margin)]
        inputs, columns = iter(self._engine().margins(values, slots).T), values.T.copy()
        return {
            term: PairSample(
                next(inputs), next(inputs), [columns[plan._position[x]] for x in term.given]
            )
            for term in terms
        }

    def _saved_settings(self) -> dict[str, Any]:
        is_named = self.dag is None or (isinstance(self.dag, str) and self.dag in VINES)
        return super()._saved_settings() | (
            {} if is_named else {"dag": getattr(self, "dag_", self.dag)}
        )

    def _to_state(self) -> State:
        graph = {key: list(self.dag_.graph.get(key, ())) for key in ("notes", "conflicts")}
        return super()._to_state() | self._fitted.to_state() | {"graph": graph}

    def _restore(self, state: State) -> Self:
        super()._restore(state)
        fitted = FittedPlan.from_state(state)
        require(set(fitted.plan.order) == set(self.names_), "the plan has other variables")
        graph = as_dag([(term.parent, term.child) for term in fitted.plan.terms], self.names_)
        graph.graph.update({key: texts(state["graph"][key]) for key in ("notes", "conflicts")})
        self._adopt(fitted, graph)
        return self
