"""The models that can be asked for by name."""

from collections.abc import Callable, Collection, Hashable
from functools import partial
from typing import Any

import networkx as nx

from bnpcc._core.checks import one_of
from bnpcc._core.estimator import unfitted
from bnpcc.copulas.parametric.copula import ParametricCopula
from bnpcc.copulas.parametric.families import FAMILIES
from bnpcc.network.joint import JointCopula
from bnpcc.network.model import CopulaNetwork
from bnpcc.rivals.dcc_copula import DccCopula
from bnpcc.rivals.elliptical import GaussianCopula, StudentCopula
from bnpcc.rivals.generators import GENERATORS
from bnpcc.rivals.hac import HierarchicalArchimedean
from bnpcc.rivals.hkc import HierarchicalKendall
from bnpcc.rivals.linear_gaussian import LinearGaussianNetwork
from bnpcc.structure.vines import VINES

_WITHOUT_BB = tuple(name for name in FAMILIES if not name.startswith("bb"))


def _vine(kind: str) -> CopulaNetwork:
    return CopulaNetwork(kind, pair=ParametricCopula(_WITHOUT_BB))


_ON_A_DAG: dict[str, Callable[..., JointCopula]] = {
    "mi": CopulaNetwork,
    "paper-legendre": partial(CopulaNetwork.paper, "legendre"),
    "paper-polynomial": partial(CopulaNetwork.paper, "polynomial"),
    "paper-fourier": partial(CopulaNetwork.paper, "fourier"),
    "network-gaussian": partial(CopulaNetwork, pair="gaussian"),
    "network-student": partial(CopulaNetwork, pair="student"),
    "network-parametric": partial(CopulaNetwork, pair="parametric"),
    "linear-gaussian": LinearGaussianNetwork,
}
# A copula holds no dynamics itself: these names are the same networks, fitted another way.
_DYNAMICS = {
    f"{name}-{suffix}": moves
    for name in ("mi", "network-gaussian", "network-student")
    for suffix, moves in (("moving", True), ("static", False))
}
_ON_A_DAG |= {name: _ON_A_DAG[name.rpartition("-")[0]] for name in _DYNAMICS}
_OTHERS: dict[str, Callable[[], JointCopula]] = {
    "gaussian": GaussianCopula,
    "student": StudentCopula,
    "dcc": DccCopula,
}
_OTHERS |= {kind: partial(_vine, kind) for kind in VINES}
_OTHERS |= {f"{kind}-mi": partial(CopulaNetwork, kind) for kind in VINES}
_OTHERS |= {
    f"{prefix}-{family}{suffix}": partial(kind, family, hierarchy)
    for prefix, kind in (("hac", HierarchicalArchimedean), ("hkc", HierarchicalKendall))
    for family in GENERATORS
    for suffix, hierarchy in (("", "auto"), ("-nested", "nested"), ("-non-nested", "non-nested"))
}
RIVALS = (*_ON_A_DAG, *_OTHERS)


def rival(name: str, dag: Any = None) -> JointCopula:
    """Return the unfitted dependence model that a name stands for.

    Parameters
    ----------
    name : str
        One of `RIVALS`, such as "dcc", "rvine", "network-parametric" or "hac-gumbel". A name that
        ends in "-moving" or "-static" gives the plain name's network: within a `ReturnsModel`, the
        setting `dynamics` decides whether it moves.
    dag : graph, (parent, child) pairs or path, optional
        The graph of a network, which otherwise learns one. Other models do not use it.

    Returns
    -------
    CopulaNetwork or another model of `bnpcc.comparison`
        It can be fitted to uniforms, or be given to `ReturnsModel` as its `network`.

    Examples
    --------
    >>> from bnpcc.comparison import rival
    >>> type(rival("dcc")).__name__
    'DccCopula'
    >>> rival("hac-gumbel-nested").hierarchy
    'nested'
    """
    if one_of("A model's name", name, RIVALS) in _ON_A_DAG:
        return _ON_A_DAG[name](dag=dag)
    return _OTHERS[name]()


def dynamics_of(name: str) -> bool | None:
    """Return whether a name asks its network to move or to hold still; None if it does not say."""
    return _DYNAMICS.get(name)


def on_columns(template: JointCopula, left_out: Collection[Hashable]) -> JointCopula:
    """Return an unfitted model whose given graph, if any, does without these columns."""
    dag = template.get_params(deep=False).get("dag")
    if not (left_out and isinstance(dag, nx.DiGraph)):
        return template
    graph = dag.copy()
    graph.remove_nodes_from(left_out)
    return unfitted(template).set_params(dag=graph)


def default_rivals(columns: int, moving: bool | None = None) -> list[str]:
    """Return the names that are quick at this size.

    For rows in time order, `moving` says what the plain names do; two networks then also run the
    other way, and DCC joins.
    """
    most_columns = {"network-student": 30, "rvine": 30, "network-parametric": 8}
    quick = [name for name, most in most_columns.items() if columns <= most]
    names = ["mi", "network-gaussian", *quick, "gaussian", "student"]
    if moving is None:
        return names
    other = "static" if moving else "moving"
    parametric = "network-student" if "network-student" in quick else "network-gaussian"
    return [*names, f"mi-{other}", f"{parametric}-{other}", "dcc"]
