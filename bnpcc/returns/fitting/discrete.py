"""Fitting measurements that have discrete values, through the network of a table.

A `CopulaNetwork` would cut a continuous variable into such values, and its children would read the
uncut one. So the network of `bnpcc.tables` gives the draws and the densities. The `CopulaNetwork`
is fitted on the same graph, and serves the copula scale alone.
"""

from copy import copy
from dataclasses import replace

import pandas as pd

from bnpcc._core.checks import options_for
from bnpcc._core.notes import Note, as_note, held_notes, inform, warn
from bnpcc._core.threads import single_blas_thread
from bnpcc.copulas.mininfo.copula import MinInfoCopula
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.data.table.checking import pseudo_observations
from bnpcc.network.construction.settings import Settings
from bnpcc.network.model import CopulaNetwork, fitted_plan
from bnpcc.returns.dependence import Dependence
from bnpcc.returns.fitting.joining import Joiner
from bnpcc.returns.measurements import count_parameters_of, latent_note
from bnpcc.structure.learning import learn_dag
from bnpcc.structure.marks import MARKET
from bnpcc.tables import rows
from bnpcc.tables.fit import fit_network
from bnpcc.tables.network import Network

_BREADTH = "fit.broad_portfolio"


def fit_discrete(
    template: CopulaNetwork, frame: pd.DataFrame, joiner: Joiner
) -> tuple[Dependence, Network | None]:
    """Return the fitted copula and, if the settings allow one, the table's network."""
    settings = Settings.of(template.get_params(deep=False))
    options = options_for("dag_options", settings.dag_options, learn_dag)
    has_hidden = settings.hidden_market or options.get("factors") == MARKET
    is_own_pair = not isinstance(settings.template, MinInfoCopula | ParametricCopula)
    if has_hidden or is_own_pair or (template.background != "auto" and settings.has_background):
        warn(latent_note("With a hidden market, a background or a pair-copula of your own"))
        return joiner.join(template, moving=False), None
    if settings.arc_templates or settings.is_joint:
        warn(latent_note("With a family for each arc, or joint estimation"))
        return joiner.join(template, moving=False), None
    if isinstance(template.pair, MinInfoCopula):
        text = (
            "The table has discrete values, so the draws and densities are a BayesianNetwork's. "
            "The settings of the MinInfoCopula apply only to network_."
        )
        inform(Note(text, "settings.pair_unused"))
    pair = settings.template if isinstance(settings.template, ParametricCopula) else None
    if settings.dag is None and settings.parent_orders is None:
        with single_blas_thread():
            dag = learn_dag(plain_ranks(frame), **options) if options else None
            network = fit_network(frame, dag, pair, {})
        on_graph = copy(template).set_params(dag=network.dag, dag_options=None)
        dependence, copula = _join(joiner, on_graph)
        copula.set_params(dag=None, dag_options=template.dag_options)
    else:
        dependence, copula = _join(joiner, template)
        if copula.hidden_market_:
            warn(latent_note("With a hidden market"))
            return joiner.join(template, moving=False), None
        with single_blas_thread():
            network = fit_network(frame, copula.dag_, pair, {}, fitted_plan(copula).plan.parents)
    with held_notes():
        copula.loglik_ = float(rows.log_ratio(network, frame.to_numpy()).sum())
    count_parameters_of(network, copula)
    return dependence, network


def _join(joiner: Joiner, template: CopulaNetwork) -> tuple[Dependence, CopulaNetwork]:
    """Fit the copula, without its advice on portfolios, which are not drawn from it."""
    with held_notes() as notes:
        dependence = replace(joiner, intervals=None).join(template, moving=False)
    copula = dependence.copula
    assert isinstance(copula, CopulaNetwork)
    copula.notes_ = [note for note in copula.notes_ if as_note(note).code != _BREADTH]
    for note in notes.warnings:
        if note.code != _BREADTH:
            warn(note)
    return dependence, copula


def plain_ranks(frame: pd.DataFrame) -> pd.DataFrame:
    """Return ranks in which tied values stay tied, so that a test counts no drawn value."""
    return pd.DataFrame(pseudo_observations(frame.to_numpy()), frame.index, frame.columns)
