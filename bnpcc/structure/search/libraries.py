"""Searches that run in causal-learn and pgmpy."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bnpcc._core.arrays import Bools, Floats
from bnpcc.structure.importing import quiet_import
from bnpcc.structure.search.colliders import Colliders
from bnpcc.structure.search.knowledge import Knowledge
from bnpcc.structure.search.seeded import seeded

CAUSAL_LEARN_TESTS = ("fisherz", "kci", "fastkci", "rcit")
_ONE_AT_A_TIME = threading.Lock()


class Found(NamedTuple):
    """Adjacencies, those of them with a direction, and the colliders that the search claims."""

    adjacent: Bools
    arcs: Bools
    colliders: Colliders

    @classmethod
    def of_dag(cls, arcs: Bools, knowledge: Knowledge) -> "Found":
        """Read a DAG. Two parents that a rule keeps apart are no evidence of a collider."""
        adjacent = arcs | arcs.T
        may_be_adjacent = knowledge.allowed | knowledge.allowed.T
        return cls(adjacent, arcs, Colliders.of_arcs(arcs, adjacent | ~may_be_adjacent))


def causal_learn_pc(z: Floats, alpha: float, max_depth: int | None, test: str) -> Found:
    """Run causal-learn's PC-stable: the steps of its `pc`, with a test that we can seed."""
    with _contained("causallearn.search.ConstraintBased.PC"):
        from causallearn.utils.cit import CIT
        from causallearn.utils.PCUtils import Meek, SkeletonDiscovery, UCSepset

        with seeded(CIT(z, test)) as tester:
            skeleton = SkeletonDiscovery.skeleton_discovery(
                z, alpha, tester, max_k=max_depth, show_progress=False
            )
        found = _read_marks(Meek.meek(UCSepset.uc_sepset(skeleton, 2)).G.graph)
    # It settles conflicts in silence, so its own arrows would overstate what is known.
    pairs = found.colliders.pairs
    sets = [sorted(set().union(*skeleton.sepset[x, y] or ())) for x, y in pairs]
    separators = np.full((len(pairs), max(map(len, sets), default=0)), -1)
    for row, members in zip(separators, sets, strict=True):
        row[: len(members)] = members
    return found._replace(colliders=Colliders(found.adjacent, pairs, separators))


def ges(z: Floats) -> Found:
    """Run causal-learn's greedy equivalence search under BIC."""
    with _contained("causallearn.search.ScoreBased.GES"):
        from causallearn.search.ScoreBased.GES import ges as search

        return _read_marks(search(z)["G"].graph)


def hill_climb(z: Floats, knowledge: Knowledge) -> Found:
    """Run pgmpy's hill climbing under the Gaussian BIC."""
    # Integers hash alike in every process, so the result does not depend on the hash seed.
    frame = pd.DataFrame(z)
    banned = ~knowledge.allowed & ~np.eye(z.shape[1], dtype=bool)
    required = [tuple(arc) for arc in np.argwhere(knowledge.required).tolist()]
    forbidden = [tuple(arc) for arc in np.argwhere(banned).tolist()]
    with _contained("pgmpy.causal_discovery"):
        from pgmpy.causal_discovery import ExpertKnowledge, HillClimbSearch
        from pgmpy.structure_score import BICGauss

        # pgmpy's own score wants text names, and fits a GLM for each candidate.
        score = BICGauss(frame)
        score.local_score = partial(_gaussian_bic, np.asarray(np.corrcoef(z.T)), len(z))

        search = HillClimbSearch(
            scoring_method=score,
            expert_knowledge=ExpertKnowledge(required_edges=required, forbidden_edges=forbidden),
            return_type="dag",
            show_progress=False,
        ).fit(frame)
    arcs = np.zeros_like(banned)
    for parent, child in search.causal_graph_.edges:
        arcs[int(parent), int(child)] = True
    return Found.of_dag(arcs, knowledge)


def _gaussian_bic(correlation: Floats, rows: int, variable: int, parents: Sequence[int]) -> float:
    local = [*sorted(parents), variable]
    spread = np.linalg.cholesky(correlation[np.ix_(local, local)])[-1, -1]
    return float(-rows * np.log(spread) - len(parents) * np.log(rows) / 2)


def _read_marks(marks: Floats) -> Found:
    adjacent = marks != 0
    arcs = (marks == -1) & (marks.T == 1)
    return Found(adjacent, arcs, Colliders.of_arcs(arcs, adjacent))


@contextmanager
def _contained(module: str) -> Iterator[None]:
    """Take turns: below these searches, code saves and restores the process's warning filters."""
    quiet_import(module)
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        yield
